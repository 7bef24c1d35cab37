"""The proof for several tanks: a step on each loop, compared with the model's response in all loops."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from calibration.network import NetworkModel
from station.commissioning.network.runner import NetworkRunner
from station.commissioning.network.setpoints import Rest
from station.commissioning.proof import ProofStep
from station.commissioning.runner import smoothed_level
from station.identification.network.result import NetworkFit
from station.identification.samples import Array
from station.tuning import Case, Measures, measure
from station.tuning.network import Hold, Scenario, simulate_network
from station.tuning.network_response import NetworkController

_WORST_IAE = 1.5  # times the model's
_ALLOWANCES_PCT = (0.5, 4.0)  # for the disturbances, at least and at most
_SETTLED_SHARE, _UNSETTLED_SHARE = 0.1, 0.35  # of a step
_ENDS_SHARE = 0.2  # of a step: the most of the final error that a poor fit may excuse
_HOLD_PACES, _HOLD_SETTLINGS = (1.5, 6.0), 2.0
_APPROACH_PACES, _APPROACH_PCT, _APPROACH_OTHERS_PCT = 5.0, 0.5, 2.5
_STEP_TRAVEL_PCT, _TRAVEL_PCT_PER_PACE = 300.0, 100.0  # beyond what the model expects
_MOST_SWING_PCT = 4.0
_RUNAWAY_PCT = 20.0  # above a setpoint, and above where the level began
_LOOKS, _LEAST_TICKS = 10, 60  # checks of the levels in one hold, and its fewest ticks


class _Trace(NamedTuple):
    """A row for each loop."""

    time_s: Array
    levels_pct: list[Array]
    outputs_pct: list[Array]


class Proof:
    def __init__(
        self, runner: NetworkRunner, fit: NetworkFit, controller: NetworkController, pace_s: float
    ) -> None:
        self._runner, self._model, self._controller, self._pace_s = runner, fit.model, controller, pace_s
        self._loops = [(runner.tanks[i], runner.actuators[j]) for i, j in fit.model.loops]
        self._tanks = [i for i, _ in fit.model.loops]
        noises_pct = np.array([fit.model.vessels[i].noise_pct or 0.0 for i in self._tanks])
        misses_pct = np.array([fit.rmse_pct[name] for name, _ in self._loops])
        wander_pct = np.sqrt(np.maximum(misses_pct**2 - noises_pct**2, 0.0))
        self._quiet_pct = _ALLOWANCES_PCT[0] + noises_pct
        self._allowed_pct = np.minimum(self._quiet_pct + 2 * wander_pct, _ALLOWANCES_PCT[1])

    def run(self, rests: list[Rest]) -> tuple[ProofStep, ...]:
        """The station must have the model and the controller. After a runaway, the steps left all fail."""
        runner, steps = self._runner, []
        runner.tell(0.0, "Going to the first setpoints")
        problem = self._approach(rests[0])
        for count, (before, after) in enumerate(pairwise(rests), 1):
            loop = int(np.argmax(np.abs(after.levels_pct - before.levels_pct)[self._tanks]))
            name = self._loops[loop][0]
            case = Case(*(round(float(each.levels_pct[self._tanks[loop]]), 1) for each in (before, after)))
            hold_s = self._hold_s(before, after)
            expected = self._predict(self._model, before, after, hold_s)
            runner.tell(count / len(rests), f"Stepping {name} from {case}")
            runner.look()
            began_s = runner.now_s
            if problem := problem or self._hold(after, hold_s):
                nothing = Measures(*[math.nan] * 9)
                steps.append(
                    ProofStep(case, nothing, self._measures(expected, after, loop, case), problem, tank=name)
                )
                continue
            measured = self._recorded(began_s)
            got, due = (self._measures(each, after, loop, case) for each in (measured, expected))
            verdict = self._verdict(measured, expected, after, case, got, due)
            steps.append(ProofStep(case, got, due, verdict, tank=name))
        return tuple(steps)

    def _setpoints_pct(self, rest: Rest) -> dict[str, float]:
        return {self._runner.tanks[i]: round(float(rest.levels_pct[i]), 1) for i in self._tanks}

    def _approach(self, home: Rest) -> str | None:
        """In auto until the levels have been near their rest for a while. Returns a problem, if any."""
        runner = self._runner
        runner.set_outputs(home.outputs_pct.tolist())
        runner.wait(runner.period_s)
        runner.set_auto()
        until_s, near = runner.now_s + _APPROACH_PACES * self._pace_s, 0
        within_pct = np.full(len(runner.tanks), _APPROACH_OTHERS_PCT + self._allowed_pct.max())
        within_pct[self._tanks] = _APPROACH_PCT + self._allowed_pct / 2
        while near < 3 and runner.now_s < until_s:
            if problem := self._hold(home, max(self._pace_s / 10, runner.calm_s), looks=1):
                return problem
            near = near + 1 if (np.abs(runner.levels_pct() - home.levels_pct) < within_pct).all() else 0
        return None

    def _hold(self, rest: Rest, hold_s: float, looks: int = _LOOKS) -> str | None:
        """If a controlled level runs away, the inflow is shut and this says so."""
        runner = self._runner
        runner.set_setpoints(self._setpoints_pct(rest))
        limits_pct = np.maximum(rest.levels_pct + _RUNAWAY_PCT, 0.85 * runner.trips_pct)
        for _ in range(looks):
            runner.wait(hold_s / looks)
            for i in self._tanks:
                if runner.levels_pct()[i] > limits_pct[i]:
                    runner.shut()
                    return f"{runner.tanks[i]} passed {limits_pct[i]:.0f} %"
        return None

    def _predict(self, plant: NetworkModel, before: Rest, after: Rest, hold_s: float) -> _Trace:
        runner = self._runner
        outputs_pct = dict(zip(runner.actuators, before.outputs_pct.tolist(), strict=True))
        scenario = Scenario(
            self._setpoints_pct(before), [Hold(self._setpoints_pct(after))], hold_s, outputs_pct
        )
        response = simulate_network(runner.rig, self._model, self._controller, scenario, plant)
        levels_pct = [response.levels_pct[tank] for tank, _ in self._loops]
        return _Trace(response.time_s, levels_pct, [response.outputs_pct[each] for _, each in self._loops])

    def _hold_s(self, before: Rest, after: Rest) -> float:
        """Until the model has settled, and then long enough to see it stay."""
        model, (least, most) = self._model, _HOLD_PACES
        quiet = replace(model, vessels=tuple(replace(each, noise_pct=0.0) for each in model.vessels))
        trace = self._predict(quiet, before, after, most * self._pace_s)
        errors_pct = np.abs(np.array(trace.levels_pct) - after.levels_pct[self._tanks, None]).max(axis=0)
        step_pct = np.abs(after.levels_pct - before.levels_pct)[self._tanks].max()
        settling_s = trace.time_s[errors_pct > _SETTLED_SHARE * step_pct].max(initial=0.0)
        hold_s = np.clip(_HOLD_SETTLINGS * settling_s, least * self._pace_s, most * self._pace_s)
        return max(float(hold_s), _LEAST_TICKS * self._runner.period_s, 4 * self._runner.calm_s)

    def _recorded(self, since_s: float) -> _Trace:
        """The levels are without noise, spikes and waves."""
        runner = self._runner
        names = [name for tank, each in self._loops for name in (f"{tank}_level_pct", f"{each}_output_pct")]
        with runner.station.open_record() as record:
            time_s, *columns = record.arrays(("time_s", *names), since_s, runner.now_s).values()
        levels_pct, window = [], max(round(runner.calm_s / runner.period_s), len(time_s) // 40)
        for each in columns[::2]:
            good = np.isfinite(each)
            levels_pct.append(smoothed_level(np.interp(time_s, time_s[good], each[good]), window))
        return _Trace(time_s, levels_pct, [np.nan_to_num(each) for each in columns[1::2]])

    def _measures(self, trace: _Trace, after: Rest, loop: int, case: Case) -> Measures:
        """The stepped loop's figures, with the error integrals summed and the largest travel of all loops."""
        cases = [Case(each, each) for each in self._setpoints_pct(after).values()]
        cases[loop] = case
        each = [
            measure(one, trace.time_s, *rows)
            for one, *rows in zip(cases, trace.levels_pct, trace.outputs_pct, strict=True)
        ]
        sums: dict[str, Any] = {
            name: sum(getattr(one, name) for one in each) for name in ("ise", "iae", "itae")
        }
        return replace(each[loop], **sums, effort_pct=max(one.effort_pct for one in each))

    def _verdict(
        self, real: _Trace, model: _Trace, after: Rest, case: Case, measured: Measures, expected: Measures
    ) -> str | None:
        hold_s, step_pct = float(np.ptp(real.time_s)), abs(case.to_pct - case.from_pct)
        for k, (name, setpoint_pct) in enumerate(self._setpoints_pct(after).items()):
            error_pct, slow_pct = (abs(_final(each.levels_pct[k]) - setpoint_pct) for each in (real, model))
            allowed_pct = min(self._allowed_pct[k], self._quiet_pct[k] + _ENDS_SHARE * step_pct)
            if error_pct > allowed_pct + min(slow_pct, _UNSETTLED_SHARE * step_pct):
                return f"{name} ended {error_pct:.2f} % from its setpoint"
            late_pct = real.levels_pct[k][len(real.time_s) // 2 :]
            rise_pct = (late_pct - np.minimum.accumulate(late_pct)).max()
            if (
                swing_pct := min(rise_pct, (np.maximum.accumulate(late_pct) - late_pct).max())
            ) > _MOST_SWING_PCT:
                return f"{name} cycles by {swing_pct:.1f} %"
        if measured.iae > _WORST_IAE * expected.iae + self._allowed_pct.sum() / 2 * hold_s:
            return "its IAE is too large"
        spare_pct = _STEP_TRAVEL_PCT + _TRAVEL_PCT_PER_PACE * hold_s / self._pace_s
        if measured.effort_pct > expected.effort_pct + spare_pct:
            return f"an output travelled {measured.effort_pct:.0f} %"
        return None


def _final(levels_pct: Array) -> float:
    return float(levels_pct[-max(len(levels_pct) // 8, 1) :].mean())
