"""A user's own simulated rig, which stands in for all of a rig's devices."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from drivers.base import Channel, ChannelError, Device, Reading
from drivers.clock import Clock
from station.engine.own_code import OwnCode

_REMEDY = "Correct the file, and start the station again."
_Names = dict[str, dict[str, str]]
"""What the class calls each channel, by its device and its address."""


def own_devices(spec: str, channels: Mapping[str, Sequence[Channel]], clock: Clock) -> dict[str, Device]:
    """A device for each name in `channels`, all backed by one instance of the class "FILE.py:CLASS"."""
    plant = _Plant(spec, channels, clock)
    return {name: _OwnDevice(plant, name, used) for name, used in channels.items()}


def _names(channels: Mapping[str, Sequence[Channel]], *, output: bool) -> _Names:
    """Of the inputs or the outputs. An address that several devices use becomes DEVICE.ADDRESS."""
    used = {
        device: dict.fromkeys(channel.address for channel in wired if channel.output == output)
        for device, wired in channels.items()
    }
    users = Counter(address for addresses in used.values() for address in addresses)
    return {
        device: {address: f"{device}.{address}" if users[address] > 1 else address for address in addresses}
        for device, addresses in used.items()
        if addresses
    }


class _Plant:
    """Gathers the devices' reads into one call of the class, and their writes into another.

    Whatever goes wrong in the class is a ChannelError, so that the rig trips as for a failed device.
    """

    def __init__(self, spec: str, channels: Mapping[str, Sequence[Channel]], clock: Clock) -> None:
        self._code = OwnCode(spec, "plant", {"read": "now_s", "write": "now_s, values"})
        self._clock = clock
        self._input_names = _names(channels, output=False)
        self._output_names = _names(channels, output=True)
        self._read_s = math.nan
        self._inputs: dict[Any, Any] = {}
        self._read_problem: str | None = None
        self._outputs: dict[str, float] = {}
        self._yet_to_write = set(self._output_names)

    def read(self, device: str) -> dict[str, Reading]:
        if (now_s := self._clock()) != self._read_s:
            self._read_s = now_s
            self._read_problem = self._read_all(now_s)
        readings, problems = {}, {}
        for address, name in self._input_names[device].items():
            if self._read_problem is not None:
                problems[address] = self._read_problem
            elif name not in self._inputs:
                given = ", ".join(map(repr, self._inputs)) or "nothing"
                lack = f"no {name!r}, which the rig needs. It gave {given:.200}"
                problems[address] = self._wrong_reply(lack)
            elif (value := _number(self._inputs[name])) is None:
                shown = repr(self._inputs[name])
                problems[address] = self._wrong_reply(f"{shown:.60} for {name!r}, which is not a number")
            else:
                readings[address] = Reading(value, now_s)
        if problems:
            raise ChannelError(problems, readings)
        return readings

    def _read_all(self, now_s: float) -> str | None:
        """Returns what went wrong, if anything did."""
        try:
            reply = self._code.instance.read(now_s)
            if not isinstance(reply, Mapping):
                return self._wrong_reply(f"{reply!r:.60}, which is not a dict of values by channel")
            self._inputs = dict(reply)
        except (Exception, SystemExit) as error:
            return self._raised(error, "read")
        return None

    def write(self, device: str, values: Mapping[str, float]) -> None:
        """The class gets all the outputs together, once the last device has given its own."""
        names = self._output_names[device]
        self._outputs |= {names[address]: value for address, value in values.items()}
        self._yet_to_write.discard(device)
        if not self._yet_to_write:
            self._yet_to_write = set(self._output_names)
            self.send(device)

    def send(self, device: str) -> None:
        try:
            self._code.instance.write(self._clock(), dict(self._outputs))
        except (Exception, SystemExit) as error:
            problem = self._raised(error, "write")
            raise ChannelError(dict.fromkeys(self._output_names[device], problem)) from None

    def _wrong_reply(self, what: str) -> str:
        return f"{self._code.path}: {self._code.name}.read gave {what}. {_REMEDY}"

    def _raised(self, error: BaseException, method: str) -> str:
        return f"{self._code.describe(error, f'{self._code.name}.{method}')} {_REMEDY}"


def _number(value: Any) -> float | None:
    """None for text, even if it has digits. A number that is not finite is NaN, and so a bad signal."""
    if not isinstance(value, str | bytes):
        with suppress(Exception):  # the value may be of any type
            number = float(value)
            return number if math.isfinite(number) else math.nan
    return None


class _OwnDevice(Device):
    def __init__(self, plant: _Plant, name: str, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self._plant, self._name = plant, name

    def open(self, *, passive: bool = False) -> None:
        """There is nothing to connect to."""

    def read(self) -> dict[str, Reading]:
        self._traced("request", "read")
        readings = self._plant.read(self._name)
        if self.trace is not None:
            self._traced("reply", str({address: each.value for address, each in readings.items()}))
        return readings

    def write(self, values: Mapping[str, float]) -> None:
        if self.trace is not None:
            self._traced("request", str(values))
        self._plant.write(self._name, values)
        self._traced("reply", "written")

    def shut(self) -> dict[str, str]:
        try:
            self.write({channel.address: channel.safe_value for channel in self.outputs})
            self._plant.send(self._name)  # without waiting for the other devices
        except ChannelError as error:
            return error.problems
        return {}

    def close(self) -> None:
        """There is nothing to let go of."""
