"""One run of the fault campaign: an operator, procedures and faults, against the engine in simulated time."""

import math
import random
from contextlib import suppress
from typing import Any, NamedTuple

from _campaign_judge import Judge
from _campaign_rigs import draw, late_s, output_for, with_flow_loop
from pydantic import TypeAdapter

from sim_backend import FAULTS
from station.control import ControllerSettings, build_controller
from station.engine.engine import Engine, Start
from station.engine.orders.arbiter import Sender
from station.errors import InputError, RigFault, StationError
from station.experiments import SetpointSteps, Steps
from station.experiments.plans import Ramp
from station.experiments.vetting import vet
from station.ipc.status import Mode

_ACTIONS, _MOST_FAULTS = 12, 3
_SETTINGS: TypeAdapter[ControllerSettings] = TypeAdapter(ControllerSettings)
_OUTPUT_CUTS = ("output-silent", "inflow-refused", "writes-refused")


class Outcome(NamedTuple):
    seed: int
    knowledge: str
    faulty: bool
    faults: tuple[str, ...]
    most_at_once: int
    trips: tuple[str, ...]
    simulated_s: float
    excuse: str | None
    """The row of the manual's list that a spill is put down to."""
    failure: str | None


class Run:
    """One seed in four is free of faults, and has a careful operator. The others have a reckless one."""

    def __init__(self, seed: int, *, cascade: bool = False) -> None:
        self._seed, self._dice, self._faulty = seed, random.Random(seed), seed % 4 != 0
        self.drawn = with_flow_loop(draw(self._dice), self._dice) if cascade else draw(self._dice)
        self._rig, self._truth = self.drawn.rig, self.drawn.truth
        self.engine = Engine(self._rig, Start(sim=True))
        assert self.engine.bench is not None
        self._loop, self._bench = self.engine.loop, self.engine.bench
        self._judge = Judge(self.drawn, self.engine, self._bench)
        self._scale_s = late_s(self._rig, self._truth) + self._truth.time_constant_s(50)
        self._active: dict[str, tuple[float, float]] = {}  # the share of time that each is on, and its pace
        self._injected: list[str] = []
        self._trips: list[str] = []
        self._most_at_once = 0

    def play(self) -> Outcome:
        dice, judge = self._dice, self._judge
        self.engine.hardware.open()
        self._let_pass(2.0)
        for _ in range(_ACTIONS):
            roll = dice.random()
            with suppress(InputError):
                if self._active and (roll < 0.2 or (self._loop.trip and roll < 0.6)):
                    self._mend_faults()
                elif self._faulty and roll < 0.35:
                    self._add_faults()
                else:
                    self._loop.reset_trip()
                    if not self._faulty:
                        self._operate_carefully()
                    elif (roll := dice.random()) < 0.1:
                        self._lose_a_procedure()
                    elif roll < 0.3:
                        self._ambush()
                    else:
                        self._operate_recklessly()
            self._let_pass(dice.choice([0.3, 1.5, *[dice.uniform(0, 2 * self._scale_s)] * 2]))
        self._let_pass(late_s(self._rig, self._truth) + 5.0)
        story = f"{self._rig.source}, {self.drawn.knowledge} model, {self._injected}, {self._trips}"
        return Outcome(
            self._seed, self.drawn.knowledge, self._faulty, tuple(self._injected), self._most_at_once,
            tuple(self._trips), self._loop.now_s, judge.excuse, judge.failure and f"{story}: {judge.failure}",
        )  # fmt: skip

    def _let_pass(self, seconds: float, until_cm3: float = math.inf) -> None:
        """A trip cuts the wait short, once the water on its way has arrived."""
        loop, bench, dice = self._loop, self._bench, self._dice
        end_s, before = loop.now_s + seconds, loop.trip
        while loop.now_s < end_s and bench.plant.volume_cm3 < until_cm3:
            for name, (share, pace) in self._active.items():
                if share < 1 and dice.random() < pace:
                    bench.set_fault(name, dice.random() < share)
            self.engine.tick()
            self._judge.look()
            if loop.trip is not None and before is None:
                before = loop.trip
                self._trips.append(loop.trip.cause)
                end_s = loop.now_s + 1.2 * late_s(self._rig, self._truth) + 1.0

    def _ambush(self) -> None:
        """Faults at the worst time: at full flow, with the tank well filled."""
        self._loop.set_output(100.0)
        level_cm = self._truth.level_cm(self._dice.uniform(0.4, 1) * self._rig.safety.high_trip_pct)
        self._let_pass(2 * self._scale_s, self._truth.shape.volume_cm3(level_cm))
        self._add_faults()

    def _mend_faults(self) -> None:
        names = sorted(self._active)
        for name in names if self._dice.random() < 0.7 else names[:1]:
            del self._active[name]
            self._bench.set_fault(name, active=False)

    def _add_faults(self) -> None:
        dice = self._dice
        for _ in range(min(dice.choice([1, 1, 2, 3]), _MOST_FAULTS - len(self._active))):
            name = dice.choice([name for name in self._possible_faults() if name not in self._active])
            share = dice.choice([1.0, 1.0, 1.0, 0.95, 0.5, dice.random()])
            self._active[name] = (share, dice.choice([1.0, 1.0, 0.2, 0.02]))
            self._injected.append(name if share == 1 else f"{name} (on and off)")
            self._bench.set_fault(name)
        self._most_at_once = max(self._most_at_once, len(self._active))

    def _possible_faults(self) -> list[str]:
        """Mostly those that the wiring covers, as a spill by any other shows nothing."""
        rig = self._rig
        lacking = {
            "run-line-refused": not rig.run_line,
            "float-refused": not rig.float_switch,
            "meter-refused": not rig.flow_meter,
            **dict.fromkeys(("meter-frozen", "meter-jammed"), not rig.flow_loop),
            "signals-broken": not rig.signals,
        }
        if self._dice.random() < 0.75:
            lacking |= {"stuck-valve": not rig.run_line, "blocked-tapping": not rig.float_switch}
            lacking |= dict.fromkeys(_OUTPUT_CUTS, not rig.simulation.watchdog_s)
        return [name for name in FAULTS if not lacking.get(name)]

    def _safe_level_pct(self) -> float:
        return self._dice.uniform(0.1, 0.85) * self._rig.safety.high_trip_pct

    def _safe_output_pct(self) -> float:
        """With room for a valve that stands further open than it is told, and for the supply to wander."""
        rig, truth = self._rig, self._truth
        curve, slack = rig.inflow.flow_curve(), (truth.backlash_pct / 2 + truth.stiction_pct) / 100
        most = curve.drive(0.96 * output_for(rig, truth, 0.85 * rig.safety.high_trip_pct) / 100) - slack
        return min(output_for(rig, truth, self._safe_level_pct()), 100 * curve.flow(max(most, 0.0)))

    def _operate_carefully(self) -> None:
        loop, roll = self._loop, self._dice.random()
        if roll < 0.5:
            if (
                loop.model is None and not loop.sample.level_pct > 5
            ):  # a slow PI would leave it dry for minutes
                loop.set_output(self._safe_output_pct())
                self._let_pass(1.0)
            loop.set_mode(Mode.AUTO)
            loop.set_setpoint(self._safe_level_pct())
        elif roll < 0.75:
            loop.set_output(self._safe_output_pct())
        elif roll < 0.85:
            loop.set_mode(Mode.OFF)
        else:
            self._test((self._safe_output_pct(), self._safe_output_pct()))

    def _operate_recklessly(self) -> None:
        loop, dice, roll = self._loop, self._dice, self._dice.random()
        if roll < 0.35:
            loop.set_mode(Mode.AUTO)
            loop.set_setpoint(dice.uniform(0, self._rig.safety.high_trip_pct - 2))
        elif roll < 0.65:
            loop.set_output(dice.choice([0.0, 100.0, 100.0, dice.uniform(0, 100), dice.uniform(50, 90)]))
        elif roll < 0.75:
            loop.set_mode(dice.choice([Mode.OFF, Mode.MANUAL, Mode.AUTO]))
        elif roll < 0.9:
            wild = {"type": "pid", "kp": dice.uniform(0.2, 8), "ki": dice.uniform(0, 0.2)}
            self._use(dice.choice([{"type": "predictive"}, wild]))
        else:
            self._test(tuple(dice.uniform(20, 100) for _ in range(3)))

    def _use(self, table: dict[str, Any]) -> None:
        built = build_controller(_SETTINGS.validate_python(table), self._loop.model, self._rig.loop.period_s)
        self._loop.set_controller(built, table)

    def _test(self, outputs_pct: tuple[float, ...]) -> None:
        plan, loop = Steps(outputs_pct=outputs_pct, hold_s=self._dice.uniform(5, 60)), self._loop
        vet(plan, self._rig, loop.model, True, loop.sample.level_pct)
        loop.start_experiment(plan)

    def _lose_a_procedure(self) -> None:
        """One that sets the model aside and runs water, like commissioning, until it dies or is stopped."""
        loop, dice, arbiter = self._loop, self._dice, self.engine.arbiter
        key, before = f"lease at {loop.now_s}", (loop.model, loop.controller)
        arbiter.begin(key, "A procedure", Sender())
        arbiter.stop(Sender(key))
        self._let_pass(late_s(self._rig, self._truth))
        with suppress(StationError):
            arbiter.admit(Sender(key))
            loop.set_model(None)
            self._use({"type": "pid", "kp": 0.5, "ki": 0.5 / self._scale_s})
            limit_pct = 0.6 * self._rig.safety.high_trip_pct
            loop.start_experiment(
                Ramp(rate_pct_s=0.6, rise_pct=2.5, wait_s=90, max_level_pct=limit_pct, blind_max_pct=10)
                if dice.random() < 0.5
                else SetpointSteps(setpoints_pct=(0.7 * limit_pct,), hold_s=5, then="hold")
            )
            self._let_pass(dice.uniform(0, self._scale_s))
        if dice.random() < 0.7:
            self._injected.append("client dies")
            arbiter.end(key, "its program died")
        else:
            self._injected.append("stop from another client")
            arbiter.stop(Sender())
        if loop.mode not in (Mode.OFF, Mode.TRIPPED) or (loop.model, loop.controller) != before:
            self._judge.fail("a lease ended, and things were not put back")
        with suppress(InputError, RigFault):
            arbiter.admit(Sender(key))
            self._judge.fail("an order was taken after its lease had ended")
