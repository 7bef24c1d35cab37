"""The tick of a rig with one tank, which alone can have a flow loop and have its model watched."""

from collections.abc import Callable, Mapping, Sequence

from calibration import TankModel
from drivers.instruments import ONLY_ACTUATOR, ONLY_TANK, by_name
from drivers.link import Link
from station.control import FlowLoopSettings
from station.engine.tick.actuate import Actuate, Actuator
from station.engine.tick.alarms import LimitAlarms
from station.engine.tick.changes import flow_loop_event, model_event
from station.engine.tick.flow_loop import FlowLoop
from station.engine.tick.loop import Loop
from station.engine.tick.model_watch import ModelWatch
from station.engine.tick.rig_loop import RigLoop
from station.engine.tick.safety.interlocks import Safety
from station.engine.tick.safety.trips import Trip
from station.engine.tick.watch import Watch
from station.records.schema import Entry
from station.rig import Rig
from station.rig.columns import FLOW_SETPOINT
from station.rig.controller_keys import table_of
from station.rig.model_keys import curve_of, model_figures


class OneTank(RigLoop):
    """`holding_pct` is the output that has been in force until now."""

    safety: Safety
    model: TankModel | None

    def __init__(
        self, rig: Rig, links: Mapping[str, Link], publish: Callable[[Entry], None], holding_pct: float = 0.0
    ) -> None:
        wired = rig.instruments()
        super().__init__(rig, by_name(wired), links, publish)
        self.safety = Safety(rig, holding_pct, self._tripped)
        actuator = Actuator(rig, wired.inflow, wired.run_line, holding_pct)
        self.actuate = Actuate([actuator], links)
        self.first = Loop(rig, actuator, self.safety.check, self.safety, publish)
        self.loops, self.named = [self.first], {ONLY_TANK: self.first, ONLY_ACTUATOR: self.first}
        self.model = self.first.model = rig.model()
        self._limit_alarms = LimitAlarms(rig, self.alarms)
        self._watch = Watch(rig, self.alarms, self.safety.guard)
        self.model_watch = ModelWatch(self.alarms, self.safety.guard)

    def _before_judging(self) -> None:
        control, safety = self.first.control, self.safety
        if control.rest_pct is not None:
            safety.guard.readings.probed_rest_pct = control.rest_pct
        safety.expects_rise = not control.probing
        safety.made_up_pct = control.flow_loop.made_up_pct if control.flow_loop else 0.0

    def _raise_alarms(self, demands_pct: Sequence[float], flow_lph: float) -> None:
        control, check, now_s = self.first.control, self.safety.check, self.now_s
        limited = self.safety.trip is None and self.safety.guard.reason is not None
        self._watch.update(now_s, control, demands_pct[0] if limited else control.output_pct, seen=check.seen)
        self.model_watch.update(now_s, seen=check.seen)
        shut_lph = 0.0 if control.output_pct else flow_lph
        self._limit_alarms.update(now_s, check.validated_pct, control.error_pct, shut_lph)

    def _own_columns(self) -> dict[str, float]:
        return {FLOW_SETPOINT: self.flow_setpoint_lph}

    def levels_pct(self) -> dict[str, float]:
        return {ONLY_TANK: self.sample.level_pct}

    def _tripped(self, trip: Trip) -> None:
        if trip.blames_reading:
            self.model_watch.restart(self.now_s)
        super()._tripped(trip)

    def set_flow_loop(self, settings: FlowLoopSettings | None) -> None:
        super().set_flow_loop(settings)
        self.log("action", flow_loop_event(table_of(settings or {})))
        self.flow_loop = settings
        self._build_flow_loop()

    def _build_flow_loop(self) -> None:
        """With no model, full flow is the rig file's, or else the top of the meter's range."""
        rig, model, built = self.rig, self.model, None
        if self.flow_loop is not None and rig.flow_meter is not None:
            range_lph, lag_s = rig.flow_meter.range_lph, (model or rig.inflow).lag_s
            full_lph = model.max_flow_lph if model else rig.inflow.full_flow_lph() or range_lph[1]
            timeout_s = rig.safety.signal_timeout_s
            built = FlowLoop(self.flow_loop, range_lph, full_lph, lag_s, timeout_s, self.output_pct)
            built.measure(self.now_s, 0.0, self.sample.flow_lph)
        if built or self.control.flow_loop:
            self.control.flow_loop = built
            self.control.use_controller(self.controller)

    def set_model(self, model: TankModel | None) -> None:
        figures: dict[str, object] = {**model_figures(model)} if model else {}
        if points := model and curve_of(model):
            figures["calibration"] = points
        if model or self.model:
            self.log("action", model_event(figures))
        self.model = self.first.model = model
        self.control.filter_s = model.filter_s if model else self.rig.level.filter_s
        self.first.use_curve(model.curve if model else None)
        self.first.actuator.use_terms(model)
        self.safety.use_model(model, self.now_s, list(self.control.recent_pct)[:-1])
        self.model_watch.restart(self.now_s)
        self._build_flow_loop()
