"""The first part of a tick: from the devices to readings, each with its health."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from drivers.base import BAD, GOOD, Reading
from drivers.instruments import FloatSwitch, Level, Measurement, NetworkInstruments, Wired
from drivers.link import Link

_NO_READING = Reading(math.nan, math.nan, BAD)
_NO_TRANSMITTER = Level(0.0, 4.0, 0.0, 0.0, GOOD)  # a tank with only a float has no level that could trip it


class Inputs(NamedTuple):
    """Those of one tank."""

    level: Level
    float_high: bool | None = False
    """None when the switch cannot be read."""
    problem: str | None = None
    """Why a device gave no level, or did not read the float switch."""


class Scan:
    def __init__(self, instruments: NetworkInstruments, links: Mapping[str, Link]) -> None:
        self._wired, self._gauges, self._links = instruments, instruments.gauges(), links
        self.tanks = list({**instruments.levels, **instruments.floats})
        """Those that have a transmitter or a float."""
        self.scanned: dict[str, Mapping[str, Reading]] = {}
        self.gauges: Mapping[str, Measurement] = {}
        """The flow meter and the rig's own signals, by name."""
        self.gauge_problems: Mapping[str, str] = {}

    def read(self) -> list[Inputs]:
        """Reads each device once. There is an entry for each of `tanks`."""
        for name, link in self._links.items():
            self.scanned[name] = link.read()
        if self._gauges:
            self._read_gauges()
        return [self._inputs(tank, self._wired.floats.get(tank)) for tank in self.tanks]

    def _inputs(self, tank: str, switch: FloatSwitch | None) -> Inputs:
        level, problem = _NO_TRANSMITTER, None
        if (transmitter := self._wired.levels.get(tank)) is not None:
            reading, problem = self._pick(transmitter)
            level = transmitter.level(reading)
        if switch is None:
            return Inputs(level, False, problem)
        reading, float_problem = self._pick(switch)
        unusable = reading.quality is BAD or math.isnan(reading.value)
        return Inputs(level, None if unusable else switch.is_high(reading), problem or float_problem)

    def _read_gauges(self) -> None:
        gauges, problems = {}, {}
        for name, gauge in self._gauges.items():
            reading, why = self._pick(gauge)
            gauges[name] = gauge.measure(reading)
            if gauges[name].quality is BAD:
                problems[name] = why or "Its signal is bad."
        self.gauges, self.gauge_problems = gauges, problems

    def _pick(self, wired: Wired) -> tuple[Reading, str | None]:
        address = wired.channel.address
        if (reading := self.scanned[wired.device].get(address)) is not None:
            return reading, None
        why = self._links[wired.device].unread.get(address, f"It gave no reading of {address}.")
        return _NO_READING, f"Device {wired.device} failed. {why}"
