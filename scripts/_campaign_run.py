"""One run of the fault campaign: an operator, procedures and faults, against the engine in simulated time."""

import math
import random
from contextlib import suppress
from typing import NamedTuple

from _campaign_judge import Judge
from _campaign_replays import could_have_been_shut, episode_s, unguarded
from _campaign_rigs import draw, late_s, output_for, with_flow_loop
from _campaign_stand import Stand

from sim_backend import FAULTS
from station.engine.orders.arbiter import Sender
from station.errors import InputError, RigFault, StationError
from station.experiments import SetpointSteps, Steps
from station.experiments.plans import Ramp
from station.ipc.status import Mode

_ACTIONS, _MOST_FAULTS = 12, 3


class Outcome(NamedTuple):
    seed: int
    knowledge: str
    near_full: str
    careful: bool
    faults: tuple[str, ...]
    trips: tuple[str, ...]
    simulated_s: float
    spilt: bool
    in_time: str | None
    """The story of a spill that a guard which knew everything would have prevented."""
    iae_ratio: float | None
    """Of a careful run with time in auto: to that of the same run with no guard."""
    overfills: bool
    """Whether a careful run that tripped passes the trip level with no guard."""
    failure: str | None


class Run:
    """One seed in four is free of faults, and has a careful operator. The others have a reckless one."""

    def __init__(self, seed: int, *, cascade: bool = False) -> None:
        self._seed, self._dice, self._careful = seed, random.Random(seed), seed % 4 == 0
        self.drawn = with_flow_loop(draw(self._dice), self._dice) if cascade else draw(self._dice)
        self._rig, self._truth = self.drawn.rig, self.drawn.truth
        self.stand = Stand(self._rig)
        self._loop, self._plant, self._do = self.stand.loop, self.stand.bench.plant, self.stand.do
        self._judge = Judge(self.drawn, self.stand)
        self._late_s = late_s(self._rig, self._truth)
        self._scale_s = self._late_s + self._truth.time_constant_s(50)
        self._active: dict[str, tuple[float, float]] = {}  # the share of time that each is on, and its pace
        self._injected: list[str] = []
        self._trips: list[str] = []

    def play(self) -> Outcome:
        dice = self._dice
        self._let_pass(2.0)
        for _ in range(_ACTIONS):
            with suppress(InputError):
                self._operate_carefully() if self._careful else self._operate_recklessly()
            self._let_pass(dice.choice([0.3, 1.5, *[dice.uniform(0, 2 * self._scale_s)] * 2]))
        self._let_pass(self._late_s + 5.0)
        if self._judge.spills:
            self._let_pass(self._judge.spills[-1][0] + episode_s(self.drawn) - self._loop.now_s)
        return self._outcome()

    def _outcome(self) -> Outcome:
        drawn, stand, judge, safety = self.drawn, self.stand, self._judge, self._rig.safety
        story = f"{self._rig.source}, {drawn.knowledge} model, {safety.near_full}"
        in_time = next(
            (
                f"{story}: at {at_s:.0f} s with {', '.join(faults) or 'no fault'}"
                for at_s, faults in judge.spills
                if could_have_been_shut(drawn, stand, at_s)
            ),
            None,
        )
        plain = unguarded(drawn, stand) if self._careful and (stand.limited_s or self._trips) else stand
        return Outcome(
            seed=self._seed,
            knowledge=drawn.knowledge,
            near_full=safety.near_full,
            careful=self._careful,
            faults=tuple(self._injected),
            trips=tuple(self._trips),
            simulated_s=self._loop.now_s,
            spilt=bool(judge.spills),
            in_time=in_time,
            iae_ratio=stand.iae / plain.iae if self._careful and plain.iae else None,
            overfills=plain.peak_pct >= safety.high_trip_pct,
            failure=judge.failure and f"{story}, {self._injected}, {self._trips}: {judge.failure}",
        )

    def _let_pass(self, seconds: float, until_cm3: float = math.inf) -> None:
        """A trip cuts the wait short, once the water on its way has arrived."""
        loop, dice = self._loop, self._dice
        end_s, before = loop.now_s + seconds, loop.trip
        while loop.now_s < end_s and self._plant.volume_cm3 < until_cm3:
            for name, (share, pace) in self._active.items():
                if share < 1 and dice.random() < pace:
                    self._set_fault(name, dice.random() < share)
            self.stand.tick()
            self._judge.look(self._active)
            if loop.trip is not None and before is None:
                before = loop.trip
                self._trips.append(loop.trip.cause)
                end_s = loop.now_s + 1.2 * self._late_s + 1.0

    def _set_fault(self, name: str, active: bool) -> None:
        if active != (name in self.stand.bench.faults):
            self._do(lambda stand: stand.bench.set_fault(name, active))

    def _set_output(self, output_pct: float) -> None:
        self._do(lambda stand: stand.loop.set_output(output_pct))

    def _set_mode(self, mode: Mode) -> None:
        self._do(lambda stand: stand.loop.set_mode(mode))

    def _hold(self, setpoint_pct: float) -> None:
        self._do(lambda stand: stand.hold(setpoint_pct))

    def _turn_outlet(self, factor: float) -> None:
        self._injected.append("outlet opened" if factor > self._outlet else "outlet closed")
        self._do(lambda stand: stand.bench.plant.set_leak(100 * (factor - 1)))

    @property
    def _outlet(self) -> float:
        return 1 + self._plant.leak_pct / 100

    def _test(self, *outputs_pct: float) -> None:
        plan = Steps(outputs_pct=outputs_pct, hold_s=self._dice.uniform(5, 60))
        self._do(lambda stand: stand.test(plan))

    def _operate_carefully(self) -> None:
        loop, roll = self._loop, self._dice.random()
        self._do(lambda stand: stand.loop.reset_trip())
        if roll < 0.5 and loop.mode is Mode.AUTO and max(loop.sample.level_pct, loop.setpoint_pct) < 60:
            self._turn_outlet(self._dice.uniform(0.75 * max(self._outlet, 1.0), 1.5))
        elif roll < 0.6:
            self._hold(self._safe_level_pct())
        elif roll < 0.8:
            self._set_output(self._safe_output_pct())
        elif roll < 0.88:
            self._set_mode(Mode.OFF)
        else:
            self._test(self._safe_output_pct(), self._safe_output_pct())

    def _safe_level_pct(self) -> float:
        return self._dice.uniform(0.1, 0.85) * self._rig.safety.high_trip_pct

    def _safe_output_pct(self) -> float:
        """With room for a valve that stands further open than it is told, and for the supply to wander."""
        rig, truth = self._rig, self._truth
        curve, slack = rig.inflow.flow_curve(), (truth.backlash_pct / 2 + truth.stiction_pct) / 100
        top_pct = output_for(rig, truth, 0.85 * rig.safety.high_trip_pct, self._outlet)
        most = curve.drive(0.96 * top_pct / 100) - slack
        return min(
            output_for(rig, truth, self._safe_level_pct(), self._outlet), 100 * curve.flow(max(most, 0.0))
        )

    def _operate_recklessly(self) -> None:
        loop, dice, roll = self._loop, self._dice, self._dice.random()
        if self._active and (roll < 0.2 or (loop.trip and roll < 0.6)):
            self._mend_faults()
            return
        if roll < 0.35:
            self._add_faults()
            return
        self._do(lambda stand: stand.loop.reset_trip())
        if (roll := dice.random()) < 0.1:
            self._lose_a_procedure()
        elif roll < 0.27:
            self._ambush()
        elif roll < 0.39:
            self._turn_outlet(dice.choice([0.0, dice.uniform(0.3, 1), dice.uniform(1, 2), 1.0]))
        elif roll < 0.6:
            self._hold(dice.uniform(0, self._rig.safety.high_trip_pct - 2))
        elif roll < 0.79:
            self._set_output(dice.choice([0.0, 100.0, 100.0, dice.uniform(0, 100), dice.uniform(50, 90)]))
        elif roll < 0.85:
            self._set_mode(dice.choice([Mode.OFF, Mode.MANUAL, Mode.AUTO]))
        elif roll < 0.94:
            wild: dict[str, object] = {"type": "pid", "kp": dice.uniform(0.2, 8), "ki": dice.uniform(0, 0.2)}
            table = wild if dice.random() < 0.5 else {"type": "predictive"}
            self._do(lambda stand: stand.use(table))
        else:
            self._test(*(dice.uniform(20, 100) for _ in range(3)))

    def _ambush(self) -> None:
        """Faults at the worst time: at full flow, with the tank well filled."""
        self._set_output(100.0)
        level_cm = self._truth.level_cm(self._dice.uniform(0.4, 1) * self._rig.safety.high_trip_pct)
        self._let_pass(2 * self._scale_s, self._truth.shape.volume_cm3(level_cm))
        self._add_faults()

    def _mend_faults(self) -> None:
        names = sorted(self._active)
        for name in names if self._dice.random() < 0.7 else names[:1]:
            del self._active[name]
            self._set_fault(name, active=False)

    def _add_faults(self) -> None:
        dice = self._dice
        for _ in range(min(dice.choice([1, 1, 2, 3]), _MOST_FAULTS - len(self._active))):
            name = dice.choice([name for name in self._possible_faults() if name not in self._active])
            share = dice.choice([1.0, 1.0, 1.0, 0.95, 0.5, dice.random()])
            self._active[name] = (share, dice.choice([1.0, 1.0, 0.2, 0.02]))
            self._injected.append(name if share == 1 else f"{name} (on and off)")
            self._set_fault(name, active=True)

    def _possible_faults(self) -> list[str]:
        """All but those of an instrument that the rig does not have."""
        rig = self._rig
        lacking = {
            "run-line-refused": not rig.run_line,
            "float-refused": not rig.float_switch,
            **dict.fromkeys(("meter-refused", "meter-frozen", "meter-jammed"), not rig.flow_meter),
            "signals-broken": not rig.signals,
        }
        return [name for name in FAULTS if not lacking.get(name)]

    def _lose_a_procedure(self) -> None:
        """One that sets the model aside and runs water, like commissioning, until it dies or is stopped."""
        loop, dice, arbiter = self._loop, self._dice, self.stand.engine.arbiter
        key, before = f"lease at {loop.now_s}", (loop.model, loop.controller)
        self._do(lambda stand: stand.engine.arbiter.begin(key, "A procedure", Sender()))
        self._do(lambda stand: stand.engine.arbiter.stop(Sender(key)))
        self._let_pass(self._late_s)
        limit_pct = 0.6 * self._rig.safety.high_trip_pct
        plan = (
            Ramp(rate_pct_s=0.6, rise_pct=2.5, wait_s=90, max_level_pct=limit_pct, blind_max_pct=10)
            if dice.random() < 0.5
            else SetpointSteps(setpoints_pct=(0.7 * limit_pct,), hold_s=5, then="hold")
        )

        def explore(stand: Stand) -> None:
            stand.engine.arbiter.admit(Sender(key))
            stand.loop.set_model(None)
            stand.use({"type": "pid", "kp": 0.5, "ki": 0.5 / self._scale_s})
            stand.loop.start_experiment(plan)

        with suppress(StationError):
            self._do(explore)
            self._let_pass(dice.uniform(0, self._scale_s))
        if dice.random() < 0.7:
            self._injected.append("client dies")
            self._do(lambda stand: stand.engine.arbiter.end(key, "its program died"))
        else:
            self._injected.append("stop from another client")
            self._do(lambda stand: stand.engine.arbiter.stop(Sender()))
        if loop.mode not in (Mode.OFF, Mode.TRIPPED) or (loop.model, loop.controller) != before:
            self._judge.fail("a lease ended, and things were not put back")
        with suppress(InputError, RigFault):
            arbiter.admit(Sender(key))
            self._judge.fail("an order was taken after its lease had ended")
