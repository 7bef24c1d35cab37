"""The tick and the modes: read → check quality → interlocks → control law → limits → write → publish."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any

from calibration import FlowCurve, TankModel
from calibration.flow_path import smooth
from station.control import Controller, limit_output
from station.engine.alarms import AlarmList, LimitAlarms
from station.engine.interlocks import Interlocks
from station.engine.links import Links
from station.engine.positioner import Positioner
from station.engine.status import ExperimentStatus, Mode
from station.engine.trial import Trial
from station.engine.trips import Trip
from station.errors import InputError
from station.experiments.plans import Plan
from station.experiments.programs import Program
from station.records.schema import Entry, Event, Sample
from station.rig import Rig
from station.rig.model_keys import curve_of, model_figures

_REMEMBERED_S = 120.0
_RIDDEN_THROUGH_S = 2.0  # after a longer loss of the signal, the controller takes over afresh


class Loop:
    """Knows no clock and no thread: `tick` is given the time, and commands come between ticks.

    `holding_pct` is the output that has been in force until now. Commands raise InputError and then
    change nothing.
    """

    def __init__(
        self, rig: Rig, links: Links, publish: Callable[[Entry], None], holding_pct: float = 0.0
    ) -> None:
        self.rig = rig
        self.model = rig.model()
        self.mode = Mode.OFF
        self.trip: Trip | None = None
        self.setpoint_pct = min(50.0, rig.safety.high_trip_pct / 1.5)
        self.output_pct = self._manual_pct = holding_pct
        self.controller: Controller | None = None
        self.controller_table: dict[str, Any] | None = None
        self.now_s = self.ise = self.iae = 0.0
        self.sample = Sample._make([0.0, *[math.nan] * 3, self.mode.value, "bad", *[math.nan] * 6])
        self.alarms = AlarmList(self.log)
        self._links, self._publish, self._limits = links, publish, rig.loop
        self._rate_pct_s = rig.loop.rate_limit_pct_s or math.inf
        remembered = math.ceil(max(_REMEMBERED_S, 2 * (rig.tank.dead_time_s or 0.0)) / rig.loop.period_s)
        self._recent_pct = deque([holding_pct] * remembered, maxlen=remembered)
        self._interlocks = Interlocks(rig, [holding_pct])
        self._positioner = Positioner(rig.inflow.flow_curve(), rig.inflow.backlash_pct, holding_pct)
        self.filtered_pct = math.nan
        """The level as the controller and the experiments last saw it: without spikes, and filtered."""
        self._filter_s = rig.level.filter_s
        self._unseen_s = 0.0  # since the last usable reading
        self._limit_alarms = LimitAlarms(rig, self.alarms)
        self._trial: Trial | None = None
        self._danger: Trip | None = None
        self._load_pct = 0.0
        self._ticked = False
        self._in_control = False  # whether the controller's state matches the output

    def log(self, kind: str, text: str) -> None:
        self._publish(Event(self.now_s, kind, text))

    @property
    def experiment(self) -> ExperimentStatus | None:
        return self._trial.status() if self._trial else None

    @property
    def closed_loop(self) -> bool:
        return self._in_control

    def tick(self, now_s: float) -> None:
        dt_s = now_s - self.now_s if self._ticked else self._limits.period_s
        self.now_s = now_s
        interlocks, inputs = self._interlocks, self._links.read()
        probing = self.mode is Mode.EXPERIMENT and self._trial is not None and self._trial.program.probing
        level, danger = interlocks.judge(
            now_s, dt_s, inputs, self._links.problem(), self.output_pct, probing=probing
        )
        believed_pct = math.nan if math.isnan(level.pct) else interlocks.spikes.level_pct
        self._unseen_s += dt_s
        self._filter(believed_pct)
        if danger is None:
            seen_pct = believed_pct if probing else self.filtered_pct
            demand_pct = self._held() if interlocks.signal_problem else self._demand(seen_pct, dt_s)
            danger = interlocks.foresee(demand_pct)
            self.output_pct = demand_pct
        self._danger = danger
        if danger is not None:
            self._latch(danger)
        mode = self.mode
        if not interlocks.signal_problem:
            self._unseen_s = 0.0
        drive = self._positioner.drive(self.output_pct)
        current_ma, raw = self._links.write(drive, running=mode not in (Mode.OFF, Mode.TRIPPED))
        self._recent_pct.append(self.output_pct)
        self._ticked = True
        self._watch(dt_s, believed_pct, inputs.flow_lph)
        self.sample = Sample(
            now_s, self.setpoint_pct, level.pct, self.output_pct, mode.value, level.quality.value,
            level.cm, level.current_ma, level.raw, current_ma, raw, inputs.flow_lph,
        )  # fmt: skip
        self._publish(self.sample)

    def _filter(self, level_pct: float) -> None:
        if math.isnan(self.filtered_pct):
            self.filtered_pct = level_pct
        elif not math.isnan(level_pct):
            self.filtered_pct = smooth(self.filtered_pct, level_pct, self._unseen_s, self._filter_s)

    @property
    def _seen_pct(self) -> float:
        return math.nan if math.isnan(self.sample.level_pct) else self.filtered_pct

    def _held(self) -> float:
        if self._unseen_s > _RIDDEN_THROUGH_S:
            self._in_control = False
        return min(self.output_pct, self._manual_pct) if self.mode is Mode.MANUAL else self.output_pct

    def _demand(self, level_pct: float, dt_s: float) -> float:
        if self.mode is Mode.EXPERIMENT:
            assert self._trial is not None
            demand = self._trial.step(self.now_s, level_pct, self.output_pct)
            if demand is None:
                self._resume(self._trial, level_pct)
            elif demand.setpoint_pct is None:
                self._in_control = False
                return self._limited(demand.output_pct or 0.0, dt_s, 0.0)
            else:
                if demand.setpoint_pct != self.setpoint_pct or demand.load_pct != self._load_pct:
                    if not self._in_control:  # the step is from the level, not from a setpoint long unused
                        self.setpoint_pct = level_pct
                    self._take_control(level_pct)
                    self.restart_measures()
                self.setpoint_pct = demand.setpoint_pct
                return self._control(level_pct, dt_s, demand.load_pct)
        if self.mode is Mode.AUTO:
            return self._control(level_pct, dt_s, 0.0)
        return self._limited(self._manual_pct, dt_s, 0.0) if self.mode is Mode.MANUAL else 0.0

    def _limited(self, demand_pct: float, dt_s: float, low_pct: float) -> float:
        return limit_output(
            demand_pct, self.output_pct, dt_s, low_pct, self._limits.output_max_pct, self._rate_pct_s
        )

    def _control(self, level_pct: float, dt_s: float, load_pct: float) -> float:
        assert self.controller is not None
        elapsed_s = self._unseen_s if self._in_control else dt_s
        self._take_control(level_pct)
        if self.trip is not None:
            return 0.0
        try:
            applied_pct = self.output_pct - self._load_pct
            demand_pct = float(self.controller.step(self.setpoint_pct, level_pct, applied_pct, elapsed_s))
            if not math.isfinite(demand_pct):
                raise ValueError(f"it asked for an output of {demand_pct}")
        except (Exception, SystemExit) as error:
            self._latch(Trip("controller-failed", f"{type(error).__name__}: {error}"))
            return 0.0
        self._load_pct = load_pct
        return self._limited(demand_pct + load_pct, dt_s, self._limits.output_min_pct)

    def _take_control(self, level_pct: float) -> None:
        """Hand the present output to the controller, unless it has it or there is no level to start from."""
        if self._in_control or self.controller is None or math.isnan(level_pct):
            return
        # On the very first tick the setpoint counts as a step from where the level is.
        setpoint_pct = self.setpoint_pct if self._ticked else level_pct
        try:
            self.controller.reset(
                setpoint_pct, level_pct, self.output_pct - self._load_pct, list(self._recent_pct)
            )
            self._in_control = True
        except (Exception, SystemExit) as error:
            self._latch(Trip("controller-failed", f"{type(error).__name__}: {error}"))

    def _watch(self, dt_s: float, level_pct: float, flow_lph: float) -> None:
        error_pct = 0.0
        if self._in_control:
            error_pct = self.setpoint_pct - level_pct
            if not math.isnan(error_pct):
                self.ise += error_pct * error_pct * dt_s
                self.iae += abs(error_pct) * dt_s
        self._limit_alarms.update(self.now_s, level_pct, error_pct, 0.0 if self.output_pct else flow_lph)
        if problem := self._interlocks.signal_problem:
            self.alarms.raise_(
                self.now_s, "signal", problem.text, "The output is held; the rig trips if it lasts."
            )
        elif self.alarms.listed:
            self.alarms.clear("signal")

    def _enter(self, mode: Mode, outcome: str = "aborted") -> None:
        if self.mode is Mode.EXPERIMENT and self._trial is not None:
            self._trial.finish(self.now_s, outcome)
        self.mode, self._in_control, self._load_pct = mode, False, 0.0
        if mode in (Mode.OFF, Mode.TRIPPED):
            self.output_pct = 0.0
        self._manual_pct = self.output_pct

    def _latch(self, trip: Trip) -> None:
        self.output_pct = 0.0
        if self.trip is None:
            self.trip = trip
            self.alarms.raise_(self.now_s, "trip", trip.text, trip.remedy)
            self._enter(Mode.TRIPPED, "tripped")

    def _resume(self, trial: Trial, level_pct: float) -> None:
        outcome = "aborted" if trial.program.outcome == "running" else trial.program.outcome
        if outcome == "done" and trial.program.plan.then == "hold":
            mode, setpoint_pct, manual_pct = (
                Mode.AUTO if self._in_control else Mode.MANUAL,
                self.setpoint_pct,
                self.output_pct,
            )
        else:
            mode, setpoint_pct, manual_pct = trial.before
        carries_on = self._in_control and not self._load_pct and setpoint_pct == self.setpoint_pct
        self._enter(Mode.OFF if outcome == "level limit" and mode is Mode.MANUAL else mode, outcome)
        if self.mode is Mode.AUTO:
            self._in_control = carries_on
            self._take_control(level_pct)
        self.setpoint_pct, self._manual_pct = setpoint_pct, manual_pct

    def restart_measures(self) -> None:
        self.ise = self.iae = 0.0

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
            self._enter(mode)
        if mode is Mode.OFF:
            self.output_pct = 0.0
            if self._ticked:
                self._links.write(0.0, running=False)
        elif mode is Mode.AUTO:
            self._take_control(self._seen_pct)

    def set_setpoint(self, setpoint_pct: float) -> None:
        self._refuse_during_experiment()
        trip_pct = self.rig.safety.high_trip_pct
        if not 0 <= setpoint_pct < trip_pct:
            raise InputError(
                f"The setpoint must be from 0 to below the trip at {trip_pct:g} %, not {setpoint_pct:g}."
            )
        self.log("action", f"Setpoint {setpoint_pct:g} %")
        self.setpoint_pct = setpoint_pct
        self.restart_measures()

    def set_output(self, output_pct: float) -> None:
        """Go to manual at this output."""
        self._refuse_during_experiment()
        if not 0 <= output_pct <= self._limits.output_max_pct:
            raise InputError(
                f"The output must be from 0 to {self._limits.output_max_pct:g} %, not {output_pct:g}."
            )
        self.set_mode(Mode.MANUAL)
        self.log("action", f"Output {output_pct:g} %")
        self._manual_pct = output_pct

    def set_controller(self, controller: Controller, table: dict[str, Any]) -> None:
        keys = sorted(table, key=lambda key: (key != "type", "_weight" in key))
        self.log("action", "Controller " + ", ".join(f"{key} = {table[key]}" for key in keys))
        self.controller, self.controller_table = controller, table
        if self._in_control or self.mode is Mode.AUTO:
            self._in_control = False
            self._take_control(self._seen_pct)

    def set_model(self, model: TankModel | None) -> None:
        """From now on predict trips, vet experiments, drive the valve and filter the level by this model.

        With none, the last two go by the rig file.
        """
        words = [f"{name} = {value:g}" for name, value in model_figures(model).items()] if model else []
        words += [f"calibration = {list(map(list, points))}"] if model and (points := curve_of(model)) else []
        self.log("action", f"Model {', '.join(words) or 'set aside'}")
        self.model, inflow = model, self.rig.inflow
        self._filter_s = model.filter_s if model else self.rig.level.filter_s
        self._use_curve((model and model.curve) or inflow.flow_curve())
        self._positioner.backlash_pct = (model or inflow).backlash_pct
        self._interlocks.use_model(model, self.now_s, list(self._recent_pct)[:-1])

    def _use_curve(self, curve: FlowCurve) -> None:
        """The valve stays where it is, so every output that is remembered takes a new value."""
        old, self._positioner.curve = self._positioner.curve, curve
        if curve == old:
            return
        converted = cache(lambda output_pct: 100 * curve.flow(old.drive(output_pct / 100)))
        self._recent_pct = deque(map(converted, self._recent_pct), self._recent_pct.maxlen)
        most_pct = self._limits.output_max_pct
        self.output_pct = min(converted(self.output_pct), most_pct)
        self._manual_pct = min(converted(self._manual_pct), most_pct)
        self._in_control = False

    def start_experiment(self, plan: Plan) -> None:
        """Start a plan that `vet` has passed."""
        self._refuse_when_tripped()
        self._refuse_during_experiment()
        program = Program(
            plan,
            self.model,
            self.controller is not None,
            self.now_s,
            self._positioner.curve,
            self._limits.output_max_pct,
        )
        number = self._trial.number + 1 if self._trial else 1
        before = (self.mode, self.setpoint_pct, self._manual_pct)
        self._trial, self.mode = Trial(number, program, before, self._publish, self.now_s), Mode.EXPERIMENT

    def abort_experiment(self) -> None:
        if self.mode is Mode.EXPERIMENT and self._trial is not None:
            self._resume(self._trial, self._seen_pct)

    def reset_trip(self) -> None:
        """Unlatch a trip whose cause has gone. The inflow stays shut."""
        if self.trip is None:
            return
        danger = self._danger or self._interlocks.signal_problem
        if danger is not None and not (
            danger.cause == "bad-signal" and self._interlocks.takes_wire_as_broken
        ):
            raise InputError(f"The trip cannot be reset yet. {danger.text} {danger.remedy}")
        self.log("action", "Trip reset")
        self._interlocks.forgive()
        self.trip, self.mode = None, Mode.OFF
        self.alarms.acknowledge("trip")
        self.alarms.clear("trip")

    def acknowledge(self, name: str | None = None) -> None:
        for alarm in list(self.alarms.listed.values()):
            if name in (None, alarm.name) and not alarm.acknowledged:
                self.log("action", f"Acknowledged: {alarm.text}")
                self.alarms.acknowledge(alarm.name)

    def halt(self) -> None:
        """Shut the inflow as the run ends."""
        if self.trip is None:
            self._enter(Mode.OFF)

    def _refuse_when_tripped(self) -> None:
        if self.trip is not None:
            raise InputError(f"The rig is tripped. {self.trip.text} {self.trip.remedy}")

    def _refuse_during_experiment(self) -> None:
        if self.mode is Mode.EXPERIMENT:
            raise InputError("An experiment is running. Wait for it, or abort it first.")
