"""The tick, which is scan → control → safety → actuate, and the orders that come between ticks."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from calibration import TankModel
from drivers.instruments import FLOW, Measurement
from drivers.link import Link
from station.control import Controller, FlowLoopSettings
from station.engine.tick.actuate import Actuate
from station.engine.tick.alarms import AlarmList, GaugeAlarms, LimitAlarms, raise_health_alarms
from station.engine.tick.control import Control
from station.engine.tick.experiment import Experiment
from station.engine.tick.flow_loop import FlowLoop
from station.engine.tick.model_watch import ModelWatch
from station.engine.tick.safety.interlocks import Safety
from station.engine.tick.safety.trips import Trip
from station.engine.tick.scan import Scan
from station.engine.tick.watch import Watch
from station.errors import InputError
from station.experiments.plans import Plan
from station.experiments.sequencer import Sequencer
from station.ipc.status import ExperimentStatus, Mode
from station.records.schema import Entry, Event, Sample, with_signals
from station.rig import Rig
from station.rig.columns import FLOW_SETPOINT, signal_units
from station.rig.controller_keys import table_of
from station.rig.model_keys import curve_of, model_figures

_SHUT = (Mode.OFF, Mode.TRIPPED)


class Loop:
    """Knows no clock and no thread: `tick` is given the time, and orders come between ticks.

    `holding_pct` is the output that has been in force until now. Orders raise InputError and then
    change nothing.
    """

    def __init__(
        self, rig: Rig, links: Mapping[str, Link], publish: Callable[[Entry], None], holding_pct: float = 0.0
    ) -> None:
        self.rig, self.model = rig, rig.model()
        self.controller_table: dict[str, Any] | None = None
        self.flow_loop: FlowLoopSettings | None = None
        self.gauges: Mapping[str, Measurement] = {}
        self.now_s = 0.0
        self.sample = Sample._make([0.0, *[math.nan] * 3, Mode.OFF.value, "bad", *[math.nan] * 6])
        self.alarms = AlarmList(self.log)
        wired = rig.instruments()
        self.scan = Scan(wired, links)
        self.safety = Safety(rig, holding_pct, self._tripped)
        self.control = Control(
            rig, holding_pct, lambda why: self.safety.latch(Trip("controller-failed", why))
        )
        self.actuate = Actuate(rig, wired, links, holding_pct)
        self._limit_alarms = LimitAlarms(rig, self.alarms)
        self._gauge_alarms = GaugeAlarms(self.alarms)
        self._watch = Watch(rig, self.alarms, self.safety.guard)
        self.model_watch = ModelWatch(self.alarms, self.safety.guard)
        self._publish, self._signals = publish, tuple(signal_units(rig))
        self._ticked = False

    def tick(self, now_s: float) -> None:
        control, safety, actuate = self.control, self.safety, self.actuate
        dt_s = now_s - self.now_s if self._ticked else self.rig.loop.period_s
        self.now_s, self._ticked = now_s, True
        inputs = self.scan.read()
        gauges = self.gauges = inputs.gauges
        flow_lph = gauges[FLOW].value if FLOW in gauges else math.nan
        control.begin(now_s, dt_s, flow_lph)
        if control.rest_pct is not None:
            safety.guard.readings.probed_rest_pct = control.rest_pct
        level = safety.judge(
            now_s,
            dt_s,
            inputs,
            actuate.applied_pct,
            actuate.problem,
            expects_rise=not control.probing,
            made_up_pct=control.flow_loop.made_up_pct if control.flow_loop else 0.0,
        )
        demand_pct = control.demand(safety.believed_pct, held=safety.hold is not None)
        output_pct = safety.allow(demand_pct, control.aim_pct)
        limited = safety.trip is None and safety.guard.reason is not None
        shut = safety.trip is not None or control.mode in _SHUT or (limited and not output_pct)
        current_ma, raw = actuate.write(output_pct, running=not shut, kicks=not control.probing)
        control.applied(output_pct, limited=limited, cut=limited and safety.guard.is_checking)
        self._watch.update(now_s, control, demand_pct if limited else output_pct, seen=safety.seen)
        self.model_watch.update(now_s, seen=safety.seen)
        self._limit_alarms.update(
            now_s, safety.believed_pct, control.error_pct, 0.0 if output_pct else flow_lph
        )
        not_shut = actuate.problem if control.mode in _SHUT and not actuate.confirmed else None
        raise_health_alarms(self.alarms, now_s, safety.trouble, not_shut)
        self.sample = Sample(
            now_s, control.setpoint_pct, level.pct, output_pct, control.mode.value, level.quality.value,
            level.cm, level.current_ma, level.raw, current_ma, raw, flow_lph,
        )  # fmt: skip
        if gauges:
            self._note_gauges(inputs.gauge_problems)
        self._publish(self.sample)

    def _note_gauges(self, problems: Mapping[str, str]) -> None:
        flow_loop = self.control.flow_loop
        self._gauge_alarms.update(self.now_s, problems, flow_loop.fallback if flow_loop else None)
        values = {name: each.value for name, each in self.gauges.items()} | {
            FLOW_SETPOINT: self.flow_setpoint_lph
        }
        self.sample = with_signals(self.sample, {name: values[name] for name in self._signals})

    def _tripped(self, trip: Trip) -> None:
        if trip.blames_reading:
            self.model_watch.restart(self.now_s)
        if self.mode is Mode.TRIPPED:
            self.log("trip", f"Also: {trip.text}")
        else:
            self.alarms.raise_(self.now_s, "trip", trip.text, trip.remedy)
            self.control.enter(Mode.TRIPPED, "tripped")

    def log(self, kind: str, text: str) -> None:
        self._publish(Event(self.now_s, kind, text))

    @property
    def mode(self) -> Mode:
        return self.control.mode

    @property
    def trip(self) -> Trip | None:
        return self.safety.trip

    @property
    def setpoint_pct(self) -> float:
        return self.control.setpoint_pct

    @property
    def output_pct(self) -> float:
        return self.control.output_pct

    @property
    def limit_pct(self) -> float:
        return self.safety.guard.limit_pct

    @property
    def controller(self) -> Controller | None:
        return self.control.controller

    @property
    def flow_setpoint_lph(self) -> float:
        return self.control.flow_loop.setpoint_lph if self.control.flow_loop else math.nan

    @property
    def experiment(self) -> ExperimentStatus | None:
        return self.control.experiment.status() if self.control.experiment else None

    def set_mode(self, mode: Mode) -> None:
        """Go to off, manual or auto, aborting any experiment. Off takes effect at once, between ticks."""
        if mode in (Mode.EXPERIMENT, Mode.TRIPPED):
            raise InputError(f"The mode cannot be set to {mode}. Choose off, manual or auto.")
        if mode is Mode.OFF and self.trip is not None:
            return
        self._refuse_when_tripped()
        if mode is Mode.AUTO and self.controller is None:
            raise InputError(f"{self.rig.source}: auto needs a [controller]. Enter gains, or tune one.")
        if mode is not self.mode:
            self.log("action", f"Mode {mode}")
        if mode is not self.mode or mode is Mode.OFF:
            self.control.enter(mode)
        if mode is Mode.OFF and self._ticked:
            self.actuate.write(0.0, running=False)
        self.control.take_over()

    def set_setpoint(self, setpoint_pct: float) -> None:
        self._refuse_during_experiment()
        trip_pct = self.rig.safety.high_trip_pct
        if not 0 <= setpoint_pct < trip_pct:
            raise InputError(
                f"The setpoint must be from 0 to below the trip at {trip_pct:g} %, not {setpoint_pct:g}."
            )
        self.log("action", f"Setpoint {setpoint_pct:g} %")
        self.control.setpoint_pct = setpoint_pct
        self.control.restart_measures()

    def set_output(self, output_pct: float) -> None:
        """Go to manual at this output."""
        self._refuse_during_experiment()
        most_pct = self.rig.loop.output_max_pct
        if not 0 <= output_pct <= most_pct:
            raise InputError(f"The output must be from 0 to {most_pct:g} %, not {output_pct:g}.")
        self.set_mode(Mode.MANUAL)
        self.log("action", f"Output {output_pct:g} %")
        self.control.manual_pct = output_pct

    def set_controller(self, controller: Controller | None, table: dict[str, Any] | None) -> None:
        """None is only for a station whose inflow is shut."""
        pairs = sorted((table or {}).items(), key=lambda pair: (pair[0] != "type", "_weight" in pair[0]))
        self._log_change("Controller", dict(pairs))
        self.controller_table = table
        self.control.use_controller(controller)

    def set_flow_loop(self, settings: FlowLoopSettings | None) -> None:
        if settings is not None and self.rig.flow_meter is None:
            raise InputError(f"{self.rig.source}: a flow loop needs a [flow_meter]. Add one.")
        self._log_change("Flow loop", table_of(settings or {}))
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

    def _log_change(self, what: str, table: Mapping[str, object]) -> None:
        self.log(
            "action", f"{what} {', '.join(f'{key} = {value}' for key, value in table.items()) or 'set aside'}"
        )

    def set_model(self, model: TankModel | None) -> None:
        """From now on guard the tank, vet experiments, drive the valve and filter the level by this model.

        With none, the last two go by the rig file.
        """
        words = {name: f"{value:g}" for name, value in model_figures(model).items()} if model else {}
        points = model and curve_of(model)
        self._log_change("Model", words | ({"calibration": str(list(map(list, points)))} if points else {}))
        self.model, inflow, control, actuate = model, self.rig.inflow, self.control, self.actuate
        control.filter_s = model.filter_s if model else self.rig.level.filter_s
        if (curve := (model and model.curve) or inflow.flow_curve()) != actuate.curve:
            control.change_curve(actuate.curve, curve)
            actuate.change_curve(curve)
        actuate.use_terms(model)
        self.safety.use_model(model, self.now_s, list(control.recent_pct)[:-1])
        self.model_watch.restart(self.now_s)
        self._build_flow_loop()

    def start_experiment(self, plan: Plan) -> None:
        """Start a plan that `vet` has passed."""
        self._refuse_when_tripped()
        self._refuse_during_experiment()
        control, most_pct = self.control, self.rig.loop.output_max_pct
        sequencer = Sequencer(
            plan, self.model, self.controller is not None, self.now_s, self.actuate.curve, most_pct
        )
        number = control.experiment.number + 1 if control.experiment else 1
        before = (self.mode, self.setpoint_pct, control.manual_pct)
        control.experiment = Experiment(number, sequencer, before, self._publish, self.now_s)
        control.mode = Mode.EXPERIMENT

    def abort_experiment(self) -> None:
        if self.mode is Mode.EXPERIMENT:
            self.control.resume()

    def reset_trip(self) -> None:
        """Unlatch a trip whose cause has gone. The inflow stays shut."""
        if self.trip is not None:
            self.safety.reset()
            self.log("action", "Trip reset")
            self.control.enter(Mode.OFF)
            self.alarms.acknowledge("trip")
            self.alarms.clear(self.now_s, "trip")

    def acknowledge(self, name: str | None = None) -> None:
        for alarm in list(self.alarms.listed.values()):
            if name in (None, alarm.name) and not alarm.acknowledged:
                self.log("action", f"Acknowledged: {alarm.text}")
                self.alarms.acknowledge(alarm.name)

    def halt(self) -> None:
        """Leave the mode that it is in, as the run ends."""
        if self.trip is None:
            self.control.enter(Mode.OFF)

    def _refuse_when_tripped(self) -> None:
        if self.trip is not None:
            raise InputError(f"The rig is tripped. {self.trip.text} {self.trip.remedy}")

    def _refuse_during_experiment(self) -> None:
        if self.mode is Mode.EXPERIMENT:
            raise InputError("An experiment is running. Wait for it, or abort it first.")
