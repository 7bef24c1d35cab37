"""The tables of a rig file, with their units and ranges, and the objects that each describes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

import calibration as cal
from calibration.terms import LEAST_OUTLET
from calibration.transmitters import WATER_KG_M3, WATER_PERMITTIVITY, kpa_from_head
from drivers.base import Channel, DataType, WordOrder
from drivers.instruments import FloatSwitch, InflowElement, RunLine, Transmitter

NAMED_CONVERTERS = {"1-5V": (1, 5), "0-5V": (0, 5), "0-10V": (0, 10), "2-10V": (2, 10), "4-20mA": (4, 20)}
CONVERTER_KEYS = (("at_4ma", "at_20ma"), ("at_0pct", "at_100pct"))
_LINE = {"at_4ma": 0, "at_20ma": 1}
DIMENSION_KEYS = ("diameter_cm", "height_cm", "cone_height_cm", "level_volume")
_DIMENSIONS = {
    "sphere": ("diameter_cm",),
    "hemisphere": ("diameter_cm",),
    "cylinder": ("diameter_cm", "height_cm"),
    "cone": ("diameter_cm", "height_cm"),
    "hopper": ("diameter_cm", "height_cm", "cone_height_cm"),
    "table": ("level_volume",),
}
_SHAPES: dict[str, type[cal.Shape]] = {
    "sphere": cal.Sphere,
    "hemisphere": cal.Hemisphere,
    "cylinder": cal.Cylinder,
    "cone": cal.Cone,
    "hopper": cal.Hopper,
    "table": cal.TableShape,
}


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[1] - pair[0] < 1e-6:
        raise ValueError("write it as [low, high], with the second number above the first")
    return pair


def _named_converter(value: object) -> object:
    if not isinstance(value, str):
        return value
    for name, (low, high) in NAMED_CONVERTERS.items():
        if value.replace(" ", "").replace("–", "-").lower() == name.lower():
            return {"at_4ma": low, "at_20ma": high}
    names = ", ".join(f'"{name}"' for name in NAMED_CONVERTERS)
    raise ValueError(
        f"use one of {names}, {{ at_4ma = ..., at_20ma = ... }} or {{ at_0pct = ..., at_100pct = ... }}"
    )


_Number = Annotated[float, Field(ge=-1e10, le=1e10)]  # holds a 32-bit count, and no product overflows
Range = Annotated[tuple[_Number, _Number], AfterValidator(_rising)]
_Points = tuple[tuple[_Number, _Number], ...]


def _flow_points(points: _Points) -> _Points:
    cal.MeasuredFlow(points)
    return points


_FlowPoints = Annotated[_Points, AfterValidator(_flow_points)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class TankSection(Section):
    shape: Literal["sphere", "hemisphere", "cylinder", "cone", "hopper", "table"]
    diameter_cm: float | None = Field(
        None, ge=0.1, le=10_000, description="the widest inside diameter, in cm"
    )
    height_cm: float | None = Field(None, ge=0.1, le=10_000, description="the whole inside height, in cm")
    cone_height_cm: float | None = Field(None, ge=0.1, le=10_000, description="the cone's height, in cm")
    level_volume: _Points | None = Field(None, description="[level in cm, volume in L] pairs from [0, 0]")
    outlet_coefficient: float | None = Field(
        None, ge=LEAST_OUTLET, le=1e7, description="the outflow in cm³/s under 1 cm of head"
    )
    outlet_drop_cm: float = Field(
        0.0, ge=0, le=10_000, description="how far below the tank the drain ends, in cm"
    )
    outlet_exponent: float = Field(0.5, ge=0.2, le=1, description="the power of the head in the outflow")
    outlet_diameter_cm: float | None = Field(None, ge=0.01, le=500, description="the outlet's bore, in cm")
    dead_time_s: float | None = Field(
        None, ge=0, le=3600, description="the delay from a change of output to a change of inflow, in s"
    )
    outlet_height_cm: float = Field(
        0.0, ge=0, le=10_000, description="the level below which no water drains, in cm"
    )
    pumped_out_lph: float = Field(0.0, ge=0, le=1e8, description="a constant draw, as by a pump, in L/h")

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = _DIMENSIONS[self.shape]
        problems = [f"a {self.shape} needs {key}" for key in needed if getattr(self, key) is None]
        problems += [
            f"a {self.shape} takes no {key}; remove it"
            for key in DIMENSION_KEYS
            if key not in needed and getattr(self, key) is not None
        ]
        if self.outlet_coefficient is not None and self.outlet_diameter_cm is not None:
            problems.append("give outlet_coefficient or outlet_diameter_cm, not both")
        if self.outlet_diameter_cm is not None and self.outlet_exponent != 0.5:
            problems.append("outlet_diameter_cm implies an outlet_exponent of 0.5; give outlet_coefficient")
        if problems:
            raise ValueError("; ".join(problems))
        if self.outlet_height_cm >= (height_cm := self.geometry().height_cm):
            raise ValueError(f"outlet_height_cm must be below the brim at {height_cm:g} cm")
        return self

    def geometry(self) -> cal.Shape:
        return _SHAPES[self.shape](*(getattr(self, key) for key in _DIMENSIONS[self.shape]))

    def outlet(self) -> float | None:
        """The outlet coefficient, however the file gives it. A pumped outlet needs none."""
        if self.outlet_diameter_cm is not None:
            return cal.outlet_coefficient(self.outlet_diameter_cm)
        return self.outlet_coefficient or (LEAST_OUTLET if self.pumped_out_lph else None)

    def outflow(self) -> Callable[[float], float] | None:
        """The outflow in cm³/s at a level in cm, if the outlet is known."""
        if (outlet := self.outlet()) is None:
            return None
        return cal.TankModel(
            self.geometry(), outlet, 1.0, 0.0, (0.0, 1.0),
            outlet_drop_cm=self.outlet_drop_cm, outlet_exponent=self.outlet_exponent,
            outlet_height_cm=self.outlet_height_cm, pumped_out_lph=self.pumped_out_lph,
        ).outflow_cm3_s  # fmt: skip


class ConverterSection(Section):
    at_4ma: _Number | None = Field(None, description="the device's value at 4 mA, in its own units")
    at_20ma: _Number | None = Field(None, description="the device's value at 20 mA, in its own units")
    at_0pct: _Number | None = Field(None, description="the device's value at the start of the range")
    at_100pct: _Number | None = Field(None, description="the device's value at the end of the range")
    unit: str | None = Field(
        None, max_length=12, description='the device\'s own unit, such as "counts" or "mm"'
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit and not self.unit.isprintable():
            raise ValueError("write the unit on one line")
        self.build()
        return self

    def build(self) -> cal.Converter:
        pairs = {keys: (getattr(self, keys[0]), getattr(self, keys[1])) for keys in CONVERTER_KEYS}
        given = [(keys, ends) for keys, ends in pairs.items() if ends != (None, None)]
        if len(given) != 1 or None in given[0][1]:
            raise ValueError(
                "give at_4ma and at_20ma for a 4 to 20 mA signal, or at_0pct and at_100pct for any other"
            )
        keys, (start, end) = given[0]
        if start == end:
            raise ValueError(f"{keys[0]} and {keys[1]} must differ")
        return cal.Converter(start, end, keys == CONVERTER_KEYS[0], self.unit or "")


class WiredSection(Section):
    device: str = Field(description="the NAME of a [devices.NAME] table")
    channel: str = Field(description='the register or terminal, such as "input:0" or "ai0"')


class AnalogSection(WiredSection):
    converter: Annotated[ConverterSection, BeforeValidator(_named_converter)] = Field(
        description='a name such as "1-5V", or the device\'s own values as { at_4ma = ..., at_20ma = ... } '
        "or { at_0pct = ..., at_100pct = ... }"
    )
    data_type: DataType = Field("uint16", description="how a Modbus register holds the value")
    word_order: WordOrder = Field("big", description="which half of a 32-bit Modbus value comes first")

    def io_channel(self, *, safe_value: float | None = None) -> Channel:
        converter, is_output = self.converter.build(), safe_value is not None
        span = (converter.at_4ma, converter.at_20ma)
        return Channel(self.channel, is_output, span, safe_value or 0.0, self.data_type, self.word_order)


class LevelRange(Section):
    range_cm: Range = Field(description="[level at 0 %, level at 100 %], in cm")


class LevelSection(LevelRange, AnalogSection):
    transmitter: Literal["dp", "capacitive", "ultrasonic"] = "dp"
    range_kpa: Range | None = Field(None, description="DP: the pressures at 4 and 20 mA, in kPa")
    density_kg_m3: float = Field(WATER_KG_M3, ge=300, le=20_000, description="DP: the liquid's density")
    mounting_offset_cm: float = Field(
        0.0, ge=-10_000, le=10_000, description="DP: how far the cell sits below the tank's zero, in cm"
    )
    empty_pf: float = Field(50.0, gt=0, description="capacitive: the probe at 4 mA, in pF")
    full_pf: float = Field(500.0, gt=0, description="capacitive: the probe at 20 mA, in pF")
    permittivity: float = Field(
        WATER_PERMITTIVITY,
        gt=1,
        le=1000,
        description="capacitive: the relative permittivity of the liquid in use",
    )
    calibration_permittivity: float = Field(
        WATER_PERMITTIVITY,
        gt=1,
        le=1000,
        description="capacitive: the relative permittivity of the liquid that the probe was calibrated in",
    )
    mounting_height_cm: float | None = Field(
        None, gt=0, le=20_000, description="ultrasonic: how far its face is above the floor, in cm"
    )
    range_distance_cm: tuple[_Number, _Number] | None = Field(
        None, description="ultrasonic: the distances to the water at 4 and at 20 mA, in cm"
    )
    blind_cm: float = Field(2.0, ge=0, le=1000, description="ultrasonic: the nearest that it can see, in cm")
    calibration: _Points | None = Field(
        None,
        description="measured [mA, cm] pairs, used in place of the nominal range; with no 4 to 20 mA signal, "
        "[device's value, cm]",
    )
    filter_s: float = Field(
        0.0, ge=0, le=600, description="the time constant of the controller's filter, in s"
    )
    noise_pct: float | None = Field(
        None, ge=0, le=50, description="the readings' measured standard deviation, in % of span"
    )
    lowest_cm: float | None = Field(
        None, ge=0, le=10_000, description="the level below which the transmitter sees nothing, in cm"
    )

    @field_validator("calibration")
    @classmethod
    def _check_points(cls, points: _Points | None, info: ValidationInfo) -> _Points | None:
        if points is not None and "converter" in info.data:
            _measured_cell(points, info.data["converter"].build())
        return points

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.full_pf <= self.empty_pf:
            raise ValueError("full_pf must be above empty_pf")
        if self.transmitter == "ultrasonic" and self.mounting_height_cm is None:
            raise ValueError("an ultrasonic transmitter needs mounting_height_cm, its height above the floor")
        if (reach := self.range_distance_cm) and (min(reach) < 0 or abs(reach[0] - reach[1]) < 1e-6):
            raise ValueError("range_distance_cm takes two different distances, of zero or more")
        return self

    def nominal_cell(self) -> cal.DpCell | cal.CapacitiveCell | cal.UltrasonicCell:
        """The transmitter by its physics, before any calibration."""
        if self.transmitter == "ultrasonic" and (height_cm := self.mounting_height_cm):
            ranged = (height_cm - self.range_cm[0], height_cm - self.range_cm[1])
            return cal.UltrasonicCell(height_cm, self.range_distance_cm or ranged)
        if self.transmitter == "capacitive":
            return cal.CapacitiveCell(
                self.range_cm, self.empty_pf, self.full_pf, self.permittivity, self.calibration_permittivity
            )
        range_kpa = self.range_kpa or (kpa_from_head(self.range_cm[0]), kpa_from_head(self.range_cm[1]))
        return cal.DpCell(range_kpa, self.density_kg_m3, self.mounting_offset_cm)

    def sensed(self, current_ma: float) -> tuple[float, str]:
        """What the transmitter itself measures, with its unit."""
        cell = self.nominal_cell()
        if isinstance(cell, cal.UltrasonicCell):
            scale = cell if self.range_distance_cm else self.build().cell  # else its range is only a guess
            return cell.mounting_height_cm - scale.level_cm(current_ma), "cm away"
        if isinstance(cell, cal.DpCell):
            return cell.pressure_kpa(current_ma), "kPa"
        return cell.capacitance_pf(current_ma), "pF"

    def names_its_sensor(self) -> bool:
        """Whether `sensed` means anything. A file for counts or cm need not say what measures them."""
        return self.converter.build().is_current or self.transmitter != "dp" or self.range_kpa is not None

    def build(self) -> Transmitter:
        converter = self.converter.build()
        cell = (
            self.nominal_cell() if self.calibration is None else _measured_cell(self.calibration, converter)
        )
        return Transmitter(self.device, self.io_channel(), converter, cell, self.range_cm)


def _measured_cell(points: _Points, converter: cal.Converter) -> cal.MeasuredCell:
    if converter.is_current:
        form = "each pair is [mA, cm], with the current first and within 0 to 25 mA"
    else:
        form = (
            "each pair is [the device's value, cm], with the value first and in or near the converter's range"
        )
        points = tuple((converter.current_ma(raw), level_cm) for raw, level_cm in points)
    if not all(0 <= current_ma <= 25 for current_ma, _ in points):
        raise ValueError(form)
    return cal.MeasuredCell(points)


class InflowSection(AnalogSection):
    element: Literal["valve", "pump", "on-off"] = "valve"
    action: Literal["air-to-open", "air-to-close"] | None = Field(
        None, description="a valve's action, which decides the current that shuts it"
    )
    characteristic: Literal["linear", "equal-percentage", "quick-opening"] = "linear"
    rangeability: float = Field(50.0, ge=2, le=1000, description="of an equal-percentage valve")
    dead_zone_pct: float = Field(
        0.0, ge=0, le=90, description="the speed up to which a pump gives nothing, in %"
    )
    max_flow_lph: float | None = Field(None, ge=1e-3, le=1e8, description="the flow at full output, in L/h")
    calibration: _FlowPoints | None = Field(
        None, description="measured [opening or speed in %, L/h] pairs, which replace the characteristic"
    )
    lag_s: float = Field(0.0, ge=0, le=600, description="the valve's or pump's time constant, in s")
    backlash_pct: float = Field(0.0, ge=0, le=25, description="the lost motion, in % of travel")
    lag_first: bool = Field(
        False, description="whether the lag comes before the backlash, as in a pneumatic valve"
    )
    lag_is_tank: bool = Field(
        False, description="whether the lag is that of a tank which the water passes first"
    )
    stiction_pct: float = Field(
        0.0, ge=0, le=20, description="the change of signal that frees a stuck stem, in % of travel"
    )
    stroke_s: float = Field(0.0, ge=0, le=600, description="a motor's time for the whole travel, in s")
    start_pct: float | None = Field(
        None, ge=0, le=100, description="the speed at which a stopped pump starts, in %"
    )
    cycle_s: float | None = Field(
        None, ge=0.01, le=3600, description="on-off: the time from one pulse to the next, in s"
    )

    @model_validator(mode="before")
    @classmethod
    def _digital_by_default(cls, table: object) -> object:
        on_off = isinstance(table, dict) and table.get("element") == "on-off"
        return {"converter": _LINE, **table} if on_off and isinstance(table, dict) else table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.element == "on-off":
            own = {*AnalogSection.model_fields, "element", "max_flow_lph", "lag_s", "lag_is_tank", "cycle_s"}
            for key, field in InflowSection.model_fields.items():
                if key not in own and getattr(self, key) not in (field.default, "air-to-open"):
                    raise ValueError(f"an on-off element has no {key}; remove it")
        elif self.cycle_s is not None:
            raise ValueError('cycle_s is for element = "on-off"; remove it')
        if self.element == "valve" and self.start_pct:
            raise ValueError("start_pct is for a pump; remove it")
        if self.element == "valve" and self.action is None:
            raise ValueError('a valve needs action = "air-to-open" or "air-to-close", or it cannot be shut')
        if self.element == "valve" and self.dead_zone_pct:
            raise ValueError("dead_zone_pct is for a pump; give a valve a calibration instead")
        if self.element == "pump" and (self.action == "air-to-close" or self.characteristic != "linear"):
            raise ValueError("a pump has no action or characteristic; remove them")
        return self

    def flow_curve(self) -> cal.FlowCurve:
        return self.inherent_curve() if self.calibration is None else cal.MeasuredFlow(self.calibration)

    def inherent_curve(self, characteristic: str | None = None) -> cal.FlowCurve:
        """The element by its data sheet, or as it would be with another characteristic."""
        characteristic = characteristic or self.characteristic
        if characteristic == "equal-percentage":
            return cal.EqualPercentage(self.rangeability)
        if characteristic == "quick-opening":
            return cal.QuickOpening()
        return cal.PumpCurve(self.dead_zone_pct / 100) if self.dead_zone_pct else cal.Linear()

    def full_flow_lph(self) -> float | None:
        """The flow at full output, as stated or else as calibrated."""
        if self.max_flow_lph is None and self.calibration is not None:
            return cal.MeasuredFlow(self.calibration).max_flow_lph
        return self.max_flow_lph

    def build(self) -> InflowElement:
        converter, closes = self.converter.build(), self.action == "air-to-close"
        channel = self.io_channel(safe_value=converter.at_20ma if closes else converter.at_4ma)
        if self.element == "on-off" and {converter.at_4ma, converter.at_20ma} == {0, 1}:
            channel = replace(channel, span=None)
        return InflowElement(
            self.device, channel, converter, self.flow_curve(), self.element != "valve", closes
        )


class RunLineSection(WiredSection):
    run_value: int = Field(1, ge=0, le=65535, description="the line's state, or the word, that runs the pump")
    stop_value: int = Field(
        0, ge=0, le=65535, description="the line's state, or the word, that stops the pump"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.run_value == self.stop_value:
            raise ValueError("run_value and stop_value must differ")
        return self

    def build(self) -> RunLine:
        return RunLine(self.device, Channel(self.channel, True, safe_value=self.stop_value), self.run_value)


class FloatSwitchSection(WiredSection):
    high_value: Literal[0, 1] = Field(description="what the line reads when the float is lifted")
    level_pct: float = Field(97.0, gt=0, le=120, description="where the simulated float sits, in %")

    def build(self) -> FloatSwitch:
        return FloatSwitch(
            self.device, Channel(self.channel, safe_value=self.high_value), self.high_value, self.level_pct
        )


class LoopSection(Section):
    period_s: float = Field(0.1, ge=0.002, le=10, description="the sample time of the control loop, in s")
    output_min_pct: float = Field(
        0.0, ge=0, le=100, description="the lowest output that a controller may give, in %"
    )
    output_max_pct: float = Field(100.0, gt=0, le=100, description="the highest output in any mode, in %")
    rate_limit_pct_s: float | None = Field(
        None, gt=0, description="the output's fastest change, in % a second"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.output_min_pct >= self.output_max_pct:
            raise ValueError("output_min_pct must be below output_max_pct")
        return self


class SafetySection(Section):
    high_trip_pct: float = Field(95.0, gt=0, le=100, description="the level that shuts the inflow, in %")
    near_full: Literal["trip", "limit"] = Field(
        "trip", description="whether an output that would overfill the tank trips, or is only held back"
    )
    signal_timeout_s: float = Field(
        2.0, ge=0, le=60, description="how long the station waits with a bad signal before it trips, in s"
    )
    stall_s: float = Field(
        2.0, gt=0, le=600, description="how late the control loop may run before the station trips, in s"
    )
    frozen_s: float = Field(
        5.0,
        ge=0,
        description="how long a reading may stay exactly the same before it is tested, in s; 0 is off",
    )
    no_response_s: float = Field(
        60.0, ge=0, description="how long water may flow into a tank that reads empty, in s; 0 is off"
    )
    spike_s: float = Field(
        0.5, ge=0, le=5, description="how long a sudden jump in the reading is ignored, in s; 0 is off"
    )
    high_alarm_pct: float | None = Field(None, gt=0, le=100, description="in %; 3 below the trip if left out")
    low_alarm_pct: float | None = Field(None, ge=0, lt=100, description="in %; none if left out")
    deviation_alarm_pct: float | None = Field(None, gt=0, le=100, description="in %; none if left out")
    alarm_hysteresis_pct: float = Field(
        1.0, ge=0, le=20, description="how far the level must return past the limit to clear an alarm, in %"
    )
    alarm_delay_s: float = Field(
        2.0, ge=0, description="how long the level must be past a limit before the alarm is raised, in s"
    )

    def high_alarm(self) -> float:
        return self.high_alarm_pct or self.high_trip_pct - 3.0
