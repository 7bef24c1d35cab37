"""Each signal's chain, from the device's units to the rig's, and what is wrong with it."""

import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from calibration import Converter, psi_from_current, units
from drivers import Quality, Reading
from drivers.instruments import FLOW, Level, Wired, gauge_title
from station.rig import Rig


@dataclass(frozen=True, slots=True)
class Stage:
    """One value along a signal's chain. The inflow's are what would be written; the others are measured."""

    signal: str
    value: float
    unit: str


def raw_unit(converter: Converter) -> str:
    return "mA at the device" if (unit := units.raw_unit(converter)) == "mA" else unit


class Signals:
    """The chain of every signal, and what is wrong with it."""

    def __init__(
        self, rig: Rig, scans: Mapping[str, list[dict[str, Reading]]], output_pct: float | None = None
    ) -> None:
        """The inflow is shown at `output_pct`, or else shut and full."""
        self._outputs = (
            {"inflow shut": 0.0, "inflow full": 100.0} if output_pct is None else {"inflow": output_pct}
        )
        self._rig, self._wired, self._scans = rig, rig.instruments(), scans
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.unread: list[str] = []
        """The channels that gave nothing, in words."""
        self.level_quality: Quality | None = None
        self.noise_pct = math.nan
        self.chain = [*self._level(), *self._float_switch(), *self._gauges(), *self._inflow()]

    def _readings(self, wired: Wired) -> list[Reading]:
        address = wired.channel.address
        found = [scan[address] for scan in self._scans[wired.device] if address in scan]
        words = f"[devices.{wired.device}] gives no reading of {address}."
        self.unread += [] if found or words in self.unread else [words]
        return found

    def _level(self) -> Iterator[Stage]:
        transmitter = self._wired.level
        levels = [transmitter.level(reading) for reading in self._readings(transmitter)]
        if not levels:
            return
        bad = [level for level in levels if level.quality is Quality.BAD]
        level = bad[0] if bad else sorted(levels)[len(levels) // 2]
        self.level_quality = level.quality
        yield Stage("level", level.raw, raw_unit(transmitter.converter))
        yield Stage("level", level.current_ma, "mA")
        if bad:
            self.problems.append(
                f"The level signal is bad in {len(bad)} of {len(levels)} readings. {_cause(level)}"
            )
            return
        yield Stage("level", *self._rig.level.sensed(level.current_ma))
        yield Stage("level", level.cm, "cm")
        yield Stage("level", level.pct, "%")
        self.noise_pct = statistics.stdev(each.pct for each in levels) if len(levels) > 1 else math.nan
        self._judge(level)

    def _judge(self, level: Level) -> None:
        if level.pct >= self._rig.safety.high_trip_pct:
            self.problems.append(
                f"The level reads {level.pct:.1f} %, so the rig would trip at once. Drain the tank, or if "
                "it is not that full, correct [level] or calibrate it."
            )
        if level.quality is Quality.UNCERTAIN:
            self.warnings.append(
                "The level current is outside 3.8 to 20.5 mA. Check the transmitter's range."
            )
        if not self._wired.level.converter.shows_broken_wire and abs(level.current_ma - 4) < 0.16:
            self.warnings.append("The level reads empty, as a broken wire would. Add water and check again.")
        if self.noise_pct > 1:
            self.warnings.append(
                "The level is noisy or moving. Check the shield, the ground and the terminal mode."
            )

    def _float_switch(self) -> Iterator[Stage]:
        switch = self._wired.float_switch
        if switch is None or not self._readings(switch):
            return
        reading = self._readings(switch)[-1]
        if reading.quality is Quality.BAD:
            self.problems.append("The float switch cannot be read. Check its channel.")
            return
        yield Stage("float switch", reading.value, "(lifted)" if switch.is_high(reading) else "(down)")
        if switch.is_high(reading):
            self.problems.append(
                "The float switch reads lifted, so the rig would trip at once. If it is down, check its "
                "wire and float_switch.high_value."
            )

    def _gauges(self) -> Iterator[Stage]:
        for name, gauge in self._wired.gauges().items():
            for reading in self._readings(gauge)[-1:]:
                signal, measured = gauge_title(name) if name == FLOW else name, gauge.measure(reading)
                yield Stage(signal, reading.value, raw_unit(gauge.converter))
                yield Stage(signal, gauge.converter.current_ma(reading.value), "mA")
                if measured.quality is not Quality.BAD:
                    yield Stage(signal, measured.value, measured.unit)
                if measured.quality is not Quality.GOOD:
                    state = "bad" if measured.quality is Quality.BAD else "outside 3.8 to 20.5 mA"
                    remedy = "Check its supply, wire and converter."
                    self.warnings.append(f"{signal}: the signal is {state}. {remedy}")

    def _inflow(self) -> Iterator[Stage]:
        inflow = self._wired.inflow
        for signal, output_pct in self._outputs.items():
            current_ma = inflow.current_ma(output_pct)
            yield Stage(signal, output_pct, "%")
            yield Stage(signal, inflow.converter.raw(current_ma), raw_unit(inflow.converter))
            yield Stage(signal, current_ma, "mA")
            if not inflow.is_pump:
                yield Stage(signal, psi_from_current(current_ma), "psi")


def _cause(level: Level) -> str:
    if level.current_ma < 4:
        return "Look for a broken wire, no loop supply, the wrong channel, or the wrong level.converter."
    if level.current_ma > 20:
        return "Look for a short, a transmitter in fault, or the wrong level.converter."
    return "The device gives no usable number. Check the channel, data_type and word_order."
