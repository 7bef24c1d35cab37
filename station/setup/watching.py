"""Each channel from its raw value to its own unit, as it is now: through a station, or with none running."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Protocol

from drivers import DeviceError, Reading
from drivers.base import ChannelError, Device
from drivers.clock import system_clock
from station.engine.hardware import make_devices
from station.host.locks import DeviceLocks
from station.rig import Rig
from station.setup.signals import Signals

RawInputs = Mapping[str, Mapping[str, float | None]]
"""By device and address. None where the device gave no number."""


class _Reader(Protocol):
    def __call__(self) -> RawInputs: ...


def signals_from(rig: Rig, raw: RawInputs, output_pct: float | Mapping[str, float] | None = None) -> Signals:
    """By this rig's conversions, which may be newer than those of the station that took the readings."""
    scans = {
        name: [
            {
                key: Reading(math.nan if value is None else value, 0.0)
                for key, value in raw.get(name, {}).items()
            }
        ]
        for name in rig.devices
    }
    return Signals(rig, scans, output_pct)


@contextmanager
def listening(rig: Rig) -> Iterator[_Reader]:
    """Hold a rig's devices, with nothing written to them, and give a function that reads them all."""
    with ExitStack() as held:
        if not rig.always_simulated:
            held.enter_context(DeviceLocks(rig.resources()))
        devices = {
            name: each for name, each in make_devices(rig, system_clock, False)[0].items() if each.inputs
        }
        for name, device in devices.items():
            held.enter_context(closing(device))
            with _naming(name):
                device.open(passive=True)
        yield partial(_read, devices)


def _read(devices: Mapping[str, Device]) -> RawInputs:
    found = {}
    for name, device in devices.items():
        with _naming(name):
            try:
                readings = device.read()
            except ChannelError as error:
                readings = error.readings
        found[name] = {address: reading.value for address, reading in readings.items()}
    return found


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except DeviceError as error:
        raise DeviceError(f"[devices.{name}] {error}") from None
