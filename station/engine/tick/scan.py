"""The first part of a tick: from the devices to readings, each with its health."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from drivers.base import BAD, Reading
from drivers.instruments import Instruments, Level, Measurement, Wired
from drivers.link import Link

_NO_READING = Reading(math.nan, math.nan, BAD)


class Inputs(NamedTuple):
    level: Level
    float_high: bool | None = False
    """None when the switch cannot be read."""
    problem: str | None = None
    """Why a device gave no level, or did not read the float switch."""
    gauges: Mapping[str, Measurement] = {}
    """The flow meter and the rig's own signals, by name."""
    gauge_problems: Mapping[str, str] = {}


class Scan:
    def __init__(self, instruments: Instruments, links: Mapping[str, Link]) -> None:
        self._wired, self._gauges, self._links = instruments, instruments.gauges(), links
        self.scanned: dict[str, Mapping[str, Reading]] = {}

    def read(self) -> Inputs:
        wired, scanned = self._wired, self.scanned
        for name, link in self._links.items():
            scanned[name] = link.read()
        reading, problem = self._pick(scanned, wired.level)
        level = wired.level.level(reading)
        float_high: bool | None = False
        if (switch := wired.float_switch) is not None:
            reading, float_problem = self._pick(scanned, switch)
            unusable = reading.quality is BAD or math.isnan(reading.value)
            float_high, problem = None if unusable else switch.is_high(reading), problem or float_problem
        gauges, problems = {}, {}
        for name, gauge in self._gauges.items():
            reading, why = self._pick(scanned, gauge)
            gauges[name] = gauge.measure(reading)
            if gauges[name].quality is BAD:
                problems[name] = why or "Its signal is bad."
        return Inputs(level, float_high, problem, gauges, problems)

    def _pick(self, scanned: Mapping[str, Mapping[str, Reading]], wired: Wired) -> tuple[Reading, str | None]:
        address = wired.channel.address
        if (reading := scanned[wired.device].get(address)) is not None:
            return reading, None
        why = self._links[wired.device].unread.get(address, f"It gave no reading of {address}.")
        return _NO_READING, f"[devices.{wired.device}] {why}"
