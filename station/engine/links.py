"""A rig's devices taken together: readings in, output out."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple

from drivers.base import Device, DeviceError, Quality, Reading
from drivers.clock import Clock
from drivers.instruments import Instruments, Level
from drivers.link import Link
from station.errors import RigFault

_NO_READING = Reading(math.nan, math.nan, Quality.BAD)
_CLOSING_WAIT_S = 0.6


class Inputs(NamedTuple):
    level: Level
    float_high: bool | None
    """None when the switch cannot be read."""
    flow_lph: float


class Links:
    def __init__(
        self, instruments: Instruments, devices: Mapping[str, Device], clock: Clock, *, threaded: bool
    ) -> None:
        self._instruments = instruments
        self._links = {name: Link(name, device, clock, threaded=threaded) for name, device in devices.items()}
        self._opened: list[Link] = []

    def open(self) -> None:
        """Open every device, or raise one error that lists all that failed."""
        problems = []
        for link in self._links.values():
            try:
                link.open()
                self._opened.append(link)
            except DeviceError as error:
                problems.append(str(error))
        if problems:
            raise RigFault("\n".join(problems))

    def read(self) -> Inputs:
        readings = {name: link.read() for name, link in self._links.items()}
        level, switch, meter = (
            self._instruments.level,
            self._instruments.float_switch,
            self._instruments.flow_meter,
        )
        float_high: bool | None = False
        flow_lph = math.nan
        if switch is not None:
            reading = readings[switch.device].get(switch.channel.address, _NO_READING)
            float_high = None if reading.quality is Quality.BAD else switch.is_high(reading)
        if meter is not None:
            flow_lph = meter.flow_lph(readings[meter.device].get(meter.channel.address, _NO_READING))
        return Inputs(
            level.level(readings[level.device].get(level.channel.address, _NO_READING)), float_high, flow_lph
        )

    def write(self, drive: float, *, running: bool) -> tuple[float, float]:
        """Set the inflow's opening or speed, from 0 to 1, and return its current in mA and its raw value."""
        inflow = self._instruments.inflow
        current_ma = inflow.current_for_drive(drive)
        pump_on = running and (drive > 0 or not inflow.is_pump)
        writes = self._instruments.writes(current_ma, pump_on=pump_on)
        for name, values in writes.items():
            self._links[name].write(values)
        return current_ma, writes[inflow.device][inflow.channel.address]

    def problem(self) -> str | None:
        """What is wrong with the first device that is down."""
        for link in self._links.values():
            if (problem := link.problem) is not None:
                return f"[devices.{link.name}] {problem}"
        return None

    @property
    def output_confirmed(self) -> bool:
        """Whether the inflow's device answers, so that the inflow is as it was last written."""
        return self._links[self._instruments.inflow.device].problem is None

    @property
    def known_safe(self) -> bool:
        return all(link.known_safe for link in self._links.values())

    def close(self) -> None:
        """Shut every device that opened, whatever happens on the others. Healthy ones go first."""
        with ExitStack() as closing:
            for link in sorted(self._opened, key=lambda link: link.problem is None):
                closing.callback(link.close, _CLOSING_WAIT_S)
            self._opened = []
