"""A run of the fault campaign on one tank."""

import random

from _campaign_base import BaseRun, Fault
from _campaign_replays import could_have_been_shut, episode_s
from _campaign_rigs import draw, late_s, output_for, with_flow_loop
from _campaign_stand import Stand

from drivers.instruments import ONLY_TANK
from sim_backend import FAULTS
from station.experiments import Steps
from station.ipc.status import Mode


class Run(BaseRun):
    def __init__(self, seed: int, *, cascade: bool = False) -> None:
        dice = random.Random(seed)
        self.drawn = with_flow_loop(draw(dice), dice) if cascade else draw(dice)
        self._rig, self._truth = self.drawn.rig, self.drawn.truth
        self._late_s = late_s(self._rig, self._truth)
        self._scale_s = self._late_s + self._truth.time_constant_s(50)
        self._episode_s, self._knowledge = episode_s(self.drawn), self.drawn.knowledge
        super().__init__(seed, dice, Stand(self._rig))

    def _could_have_been_shut(self, spilt_s: float) -> bool:
        return could_have_been_shut(self.drawn, self.stand, spilt_s)

    def _set_output(self, output_pct: float) -> None:
        self._do(lambda stand: stand.loop.set_output(output_pct))

    def _hold(self, setpoint_pct: float) -> None:
        self._do(lambda stand: stand.hold(setpoint_pct))

    def _turn_outlet(self, factor: float) -> None:
        self._injected.append("outlet opened" if factor > self._outlet else "outlet closed")
        self._do(lambda stand: stand.bench.set_leak(100 * (factor - 1)))

    @property
    def _outlet(self) -> float:
        return 1 + self.stand.bench.leaks_pct[ONLY_TANK] / 100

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

    def _give_reckless_order(self) -> None:
        dice = self._dice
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
        vessel, volume_cm3 = self.stand.bench.vessels[ONLY_TANK], self._truth.shape.volume_cm3(level_cm)
        self._let_pass(2 * self._scale_s, lambda: vessel.volume_cm3 >= volume_cm3)
        self._add_faults()

    def _possible_faults(self) -> list[Fault]:
        """All but those of an instrument that the rig does not have."""
        rig = self._rig
        lacking = {
            "run-line-refused": not rig.run_line,
            "float-refused": not rig.float_switch,
            **dict.fromkeys(("meter-refused", "meter-frozen", "meter-jammed"), not rig.flow_meter),
            "signals-broken": not rig.signals,
        }
        return [Fault(name) for name in FAULTS if not lacking.get(name)]
