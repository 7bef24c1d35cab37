"""A whole rig: its tables, and the checks that span several of them."""

from typing import Literal

from pydantic import Field, PrivateAttr

from calibration import TankModel
from calibration.signals import MEASURING_HIGH_MA, MEASURING_LOW_MA
from drivers.instruments import Instruments
from drivers.settings import AnyDeviceSettings
from sim_backend.settings import SimulationSettings
from station.control.settings import ControllerSettings
from station.errors import InputError
from station.rig import sections

__all__ = ["RIG_FORMAT", "Rig"]

RIG_FORMAT = 1


class Rig(sections.Section):
    """A validated rig file. Get one from `load_rig` or `parse_rig`."""

    format: Literal[1] = Field(description="the rig file's format version")
    name: str = Field("Tank rig", min_length=1, max_length=200)
    tank: sections.TankSection
    devices: dict[str, AnyDeviceSettings]
    level: sections.LevelSection
    inflow: sections.InflowSection
    run_line: sections.RunLineSection | None = None
    float_switch: sections.FloatSwitchSection | None = None
    flow_meter: sections.FlowMeterSection | None = None
    loop: sections.LoopSection = Field(default_factory=lambda: sections.LoopSection.model_validate({}))
    controller: ControllerSettings | None = None
    safety: sections.SafetySection = Field(default_factory=lambda: sections.SafetySection.model_validate({}))
    simulation: SimulationSettings = Field(default_factory=lambda: SimulationSettings.model_validate({}))

    _text: str = PrivateAttr("")
    _source: str = PrivateAttr("")

    @property
    def text(self) -> str:
        """The file as written, comments and all."""
        return self._text

    @property
    def source(self) -> str:
        """The path or preset name that the rig came from."""
        return self._source

    @property
    def always_simulated(self) -> bool:
        return any(device.driver == "simulated" for device in self.devices.values())

    def instruments(self) -> Instruments:
        return Instruments(
            self.level.build(),
            self.inflow.build(),
            self.run_line.build() if self.run_line else None,
            self.float_switch.build() if self.float_switch else None,
            self.flow_meter.build() if self.flow_meter else None,
        )

    def model(self) -> TankModel | None:
        """The tank as the station knows it, or None until its outlet, flow and dead time are all given."""
        return self._model(self._figures()) if None not in self._figures().values() else None

    def require_model(self, purpose: str) -> TankModel:
        """The model, or an InputError that says what `purpose` (such as "tuning") lacks."""
        return self._model(self._figures(), purpose)

    def plant_model(self) -> TankModel:
        """The tank that the simulator runs: the model, with whatever [simulation] says is really so."""
        truth = self.simulation
        hidden = (truth.outlet_coefficient, truth.max_flow_lph, truth.dead_time_s)
        figures = zip(self._figures().items(), hidden, strict=True)
        return self._model({key: own if true is None else true for (key, own), true in figures}, "simulation")

    def _figures(self) -> dict[str, float | None]:
        return {
            "tank.outlet_coefficient": self.tank.outlet(),
            "inflow.max_flow_lph": self.inflow.full_flow_lph(),
            "tank.dead_time_s": self.tank.dead_time_s,
        }

    def _model(self, figures: dict[str, float | None], purpose: str = "") -> TankModel:
        outlet, flow, dead_time = figures.values()
        if outlet is None or flow is None or dead_time is None:
            missing = ", ".join(key for key, value in figures.items() if value is None)
            raise InputError(
                f"{self.source}: {purpose} needs {missing}. Add what is missing, or measure it with "
                "`tank-station commission`."
            )
        return TankModel(self.tank.geometry(), outlet, flow, dead_time, self.level.range_cm)


def cross_check(rig: Rig) -> list[tuple[tuple[str, ...], str]]:
    """The mistakes that no table shows by itself, each with its place."""
    return [*_check_wiring(rig), *_check_trip(rig), *_check_devices(rig)]


def _check_wiring(rig: Rig) -> list[tuple[tuple[str, ...], str]]:
    problems: list[tuple[tuple[str, ...], str]] = []
    used: dict[tuple[str, str], str] = {}
    for name in ("level", "inflow", "run_line", "float_switch", "flow_meter"):
        section = getattr(rig, name)
        if section is None:
            continue
        if section.device not in rig.devices:
            known = ", ".join(rig.devices) or "none"
            problems.append(((name, "device"), f"there is no [devices.{section.device}]; defined: {known}"))
            continue
        try:
            rig.devices[section.device].check_channel(section.build().channel)
        except ValueError as error:
            problems.append(((name, "channel"), str(error)))
        other = used.setdefault((section.device, section.channel), name)
        if other != name:
            problems.append(((name, "channel"), f"[{other}] uses this channel too; give each its own"))
    return problems


def _check_trip(rig: Rig) -> list[tuple[tuple[str, ...], str]]:
    low, high = rig.level.range_cm
    trip_cm = low + (high - low) * rig.safety.high_trip_pct / 100
    height_cm = rig.tank.geometry().height_cm
    trip_ma = rig.level.build().cell.current_ma(trip_cm)
    if trip_cm >= height_cm:
        problem = f"the trip, at {trip_cm:g} cm, is not below the tank's brim at {height_cm:g} cm"
    elif not MEASURING_LOW_MA < trip_ma < MEASURING_HIGH_MA:
        problem = (
            f"the trip, at {trip_cm:g} cm, would take {trip_ma:.1f} mA, which the transmitter cannot give"
        )
    else:
        return []
    return [(("safety", "high_trip_pct"), f"{problem}; lower it or correct the ranges in [level]")]


def _check_devices(rig: Rig) -> list[tuple[tuple[str, ...], str]]:
    problems: list[tuple[tuple[str, ...], str]] = []
    for name, device in rig.devices.items():
        watchdog_s = device.armed_watchdog_s()
        if watchdog_s is not None and watchdog_s < 2 * rig.loop.period_s:
            problem = f"its watchdog of {watchdog_s:g} s needs two ticks in that time; shorten loop.period_s"
            problems.append((("devices", name), problem))
        if rig.always_simulated and device.driver != "simulated":
            problems.append((("devices", name), "a rig cannot mix real and simulated devices"))
    return problems
