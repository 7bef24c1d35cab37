"""Each signal's chain, from the device's units to the rig's, and what is wrong with it."""

import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from calibration import Converter, psi_from_current, units
from drivers import Quality, Reading
from drivers.instruments import FLOW, Level, Transmitter, Wired, by_name, gauge_title, loop_quality
from station.rig import Rig
from station.rig.network_rig import NetworkRig
from station.rig.sections import LevelSection

_BEST_FIRST = (None, Quality.GOOD, Quality.UNCERTAIN, Quality.BAD)
_MOUNTING_SHARE = 0.05  # of the span: the air's temperature and a ruler's error explain less


@dataclass(frozen=True, slots=True)
class Stage:
    """One value along a signal's chain. The inflow's are what would be written; the others are measured."""

    signal: str
    value: float
    unit: str


def raw_unit(converter: Converter) -> str:
    if converter.unit or not converter.is_current:
        return converter.unit or "at the device"
    return "mA at the device" if (unit := units.raw_unit(converter)) == "mA" else unit


class Signals:
    """The chain of every signal, and what is wrong with it."""

    def __init__(
        self,
        rig: Rig,
        scans: Mapping[str, list[dict[str, Reading]]],
        output_pct: float | Mapping[str, float] | None = None,
    ) -> None:
        """An actuator is shown at its `output_pct`, or else shut and full. One number is the first loop's."""
        self._rig, self._wired, self._scans = rig, by_name(rig.instruments()), scans
        self._network = rig if isinstance(rig, NetworkRig) else None
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.unread: list[str] = []
        """The channels that gave nothing, in words."""
        self.level_quality: Quality | None = None
        self.noise_pct = math.nan
        """Of several transmitters, these two are the worst."""
        self.chain = [stage for tank in self._wired.levels for stage in self._level(tank)]
        self.chain += [stage for tank in self._wired.floats for stage in self._float_switch(tank)]
        self.chain += self._gauges()
        for name, each in self._wired.actuators.items():
            if isinstance(output_pct, Mapping):
                self.chain += self._actuator(name, output_pct.get(name))
            else:
                self.chain += self._actuator(name, output_pct if each == self._wired.inflow else None)

    def _titled(self, signal: str, tank: str) -> str:
        return f"{signal} of {tank}" if self._network else signal

    def _key(self, key: str, tank: str) -> str:
        return f"tanks.{tank}.{key}" if self._network else key

    def _readings(self, wired: Wired) -> list[Reading]:
        address = wired.channel.address
        found = [scan[address] for scan in self._scans[wired.device] if address in scan]
        words = f"[devices.{wired.device}] gives no reading of {address}."
        self.unread += [] if found or words in self.unread else [words]
        return found

    def _level(self, tank: str) -> Iterator[Stage]:
        transmitter, signal = self._wired.levels[tank], self._titled("level", tank)
        rig = self._network.view(tank) if self._network else self._rig
        levels = [transmitter.level(reading) for reading in self._readings(transmitter)]
        if not levels:
            return
        bad = [level for level in levels if level.quality is Quality.BAD]
        level = bad[0] if bad else sorted(levels)[len(levels) // 2]
        self.level_quality = max(self.level_quality, level.quality, key=_BEST_FIRST.index)
        yield from _on_the_wire(signal, transmitter.converter, level.raw)
        if bad:
            self.problems.append(
                f"The {self._titled('level signal', tank)} is bad in {len(bad)} of {len(levels)} readings. "
                f"{_cause(transmitter, level, self._key('level.converter', tank))}"
            )
            return
        if rig.level.names_its_sensor():
            yield Stage(signal, *rig.level.sensed(level.current_ma))
        yield Stage(signal, level.cm, "cm")
        yield Stage(signal, level.pct, "%")
        noise_pct = statistics.stdev(each.pct for each in levels) if len(levels) > 1 else math.nan
        self.noise_pct = noise_pct if math.isnan(self.noise_pct) else max(self.noise_pct, noise_pct)
        self._assess(tank, level, noise_pct, rig.safety.high_trip_pct)
        self._compare_with_mounting(tank, rig.level, level)

    def _compare_with_mounting(self, tank: str, section: LevelSection, level: Level) -> None:
        """A calibration replaces the mounting height, so a new height alone would change nothing."""
        if section.transmitter == "ultrasonic" and section.range_distance_cm:
            apart_cm = abs(section.nominal_cell().level_cm(level.current_ma) - level.cm)
            if apart_cm > _MOUNTING_SHARE * (section.range_cm[1] - section.range_cm[0]):
                self.warnings.append(
                    f"The calibration and {self._key('level', tank)}.mounting_height_cm disagree by "
                    f"{apart_cm:.1f} cm. The calibration is used. If the sensor has moved, calibrate again."
                )

    def _assess(self, tank: str, level: Level, noise_pct: float, trip_pct: float) -> None:
        title = self._titled("level", tank)
        if level.pct >= trip_pct:
            self.problems.append(
                f"The {title} reads {level.pct:.1f} %, so the rig would trip at once. Drain the tank, or if "
                f"it is not that full, correct [{self._key('level', tank)}] or calibrate it."
            )
        converter = self._wired.levels[tank].converter
        if level.quality is Quality.UNCERTAIN and not _beyond_band(converter, level.raw):
            self.warnings.append(
                f"The device marks the {title} as uncertain. Look at the device's own messages."
            )
        elif level.quality is Quality.UNCERTAIN:
            self.warnings.append(
                f"The {self._titled('level current', tank)} is outside 3.8 to 20.5 mA. Check the "
                "transmitter's range."
            )
        if not converter.shows_broken_wire and abs(level.current_ma - 4) < 0.16:
            self.warnings.append(
                f"The {title} reads empty, as a broken wire would. Add water and check again."
            )
        if noise_pct > 1:
            self.warnings.append(
                f"The {title} is noisy or moving. Check the shield, the ground and the terminal mode."
            )

    def _float_switch(self, tank: str) -> Iterator[Stage]:
        switch, title = self._wired.floats[tank], self._titled("float switch", tank)
        if not self._readings(switch):
            return
        reading = self._readings(switch)[-1]
        if reading.quality is Quality.BAD:
            self.problems.append(f"The {title} cannot be read. Check its channel.")
            return
        yield Stage(title, reading.value, "(lifted)" if switch.is_high(reading) else "(down)")
        if switch.is_high(reading):
            self.problems.append(
                f"The {title} reads lifted, so the rig would trip at once. If it is down, check its "
                f"wire and {self._key('float_switch', tank)}.high_value."
            )

    def _gauges(self) -> Iterator[Stage]:
        for name, gauge in self._wired.gauges().items():
            for reading in self._readings(gauge)[-1:]:
                signal, measured = gauge_title(name) if name == FLOW else name, gauge.measure(reading)
                yield from _on_the_wire(signal, gauge.converter, reading.value)
                if measured.quality is not Quality.BAD:
                    yield Stage(signal, measured.value, measured.unit)
                if measured.quality is not Quality.GOOD:
                    state = measured.quality.value
                    if state == "uncertain" and _beyond_band(gauge.converter, reading.value):
                        state = "outside 3.8 to 20.5 mA"
                    remedy = "Check its supply, wire and converter."
                    self.warnings.append(f"{signal}: the signal is {state}. {remedy}")

    def _actuator(self, name: str, at_pct: float | None) -> Iterator[Stage]:
        inflow, title = self._wired.actuators[name], f"output {name}" if self._network else "inflow"
        outputs = {f"{title} shut": 0.0, f"{title} full": 100.0} if at_pct is None else {title: at_pct}
        for signal, output_pct in outputs.items():
            current_ma = inflow.current_ma(output_pct)
            yield Stage(signal, output_pct, "%")
            yield from _on_the_wire(signal, inflow.converter, inflow.converter.raw(current_ma))
            if inflow.converter.is_current and not inflow.is_pump:
                yield Stage(signal, psi_from_current(current_ma), "psi")


def _on_the_wire(signal: str, converter: Converter, raw: float) -> Iterator[Stage]:
    yield Stage(signal, raw, raw_unit(converter))
    if converter.is_current:
        yield Stage(signal, converter.current_ma(raw), "mA")


def _beyond_band(converter: Converter, raw: float) -> bool:
    return converter.is_current and loop_quality(converter.current_ma(raw)) is not Quality.GOOD


def _cause(transmitter: Transmitter, level: Level, converter_key: str) -> str:
    if not _beyond_band(transmitter.converter, level.raw):
        why = transmitter.why_bad(level)
        return f"{why[0].upper()}{why[1:]}. Check the sensor, the channel and {converter_key}."
    if level.current_ma < 4:
        return f"Look for a broken wire, no loop supply, the wrong channel, or the wrong {converter_key}."
    if level.current_ma > 20:
        return (
            f"Look for a short, a transmitter in fault, or the wrong {converter_key}. On Modbus, a value "
            'near 65535 needs data_type = "int16", and a huge one needs the other word_order.'
        )
    return "The device gives no usable number. Check the channel, data_type and word_order."
