"""The proof: steps across the range under the new controller, held against what the model expects."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from station.commissioning.design import Design
from station.commissioning.diagnosis import AFTER_A_CUT
from station.commissioning.runner import Runner, smoothed_level, time_unit_s
from station.control import PredictiveSettings
from station.experiments import LoadSteps, SetpointSteps
from station.identification.samples import Array
from station.tuning import Case, Measures, Tank, measure, simulate
from station.tuning.wording import figure

_SETPOINTS_PCT = (50, 25, 70, 75)  # for a working range of 0 to 90 %; the sweep ends at the first
_WORST_IAE, _WORST_IAE_IF_LACKING = 1.5, 2.5  # times the model's
_OFFSETS_PCT = (0.5, 4.0)  # what may be allowed for the disturbances, at least and at most
_STEP_TRAVEL_PCT, _TRAVEL_PCT_PER_SCALE = 300.0, 100.0
_COLUMNS = ("time_s", "level_pct", "output_pct", "output_ma")
_LEAST_TICKS = 60
_MOST_SWING_PCT = 4.0  # of level, up and down again: more is a cycle, whatever the model expects
_WATCHED_SWING_PCT = 2.5  # seen in a step: this calls for a longer look
_WATCHED_ERROR_PCT = 0.8  # expected by the model: so does this
_WATCH_SCALES = (1.5, 2.5)  # at least, and if there is time


@dataclass(frozen=True, slots=True)
class ProofStep:
    """Passes if its final error, its IAE and the valve's travel are what the model and the noise allow.

    No step passes at whose setpoint the level cycles.
    """

    case: Case
    measured: Measures
    expected: Measures
    problem: str | None
    _is_excused: bool = field(default=False, repr=False)
    """The guard disturbed the step, so it was held for longer and its IAE was not judged."""
    tank: str | None = None
    """With several tanks, the one whose setpoint steps. The IAE is then the sum over all the loops."""

    @property
    def passed(self) -> bool:
        return self.problem is None


def guard_in_words(proof: tuple[ProofStep, ...]) -> list[str]:
    return [
        f"In the proof's step from {step.case}, the guard held the inflow back. It does this to test a "
        "reading that differs from the model. So only the final level of that step was checked. The level "
        "may sometimes dip like this, especially when it is high."
        for step in proof
        if step._is_excused
    ][:1]


def proof_rows(proof: tuple[ProofStep, ...]) -> list[tuple[str, ...]]:
    """A table in words, with its headings first."""
    return [
        ("Proof step", "IAE (%·s)", "By the model", "Verdict"),
        *(
            (
                f"{step.tank}, {step.case}" if step.tank else str(step.case),
                figure(step.measured.iae),
                figure(step.expected.iae),
                f"FAILED: {step.problem}" if step.problem else "passed",
            )
            for step in proof
        ),
    ]


def prove(runner: Runner, design: Design) -> tuple[ProofStep, ...]:
    """A step down, a large one up and a small one near the top. None is left out if one goes too high."""
    tank = design.tank
    cases = [Case(*pair) for pair in pairwise(map(tank.within_range_pct, _SETPOINTS_PCT))]
    runner.station.set_controller(design.tuning.table, tank.model)
    now_pct = runner.level_pct()
    approach = Case(min(max(now_pct, tank.lowest_pct()), tank.highest_pct()), cases[0].from_pct)
    holds_s = [_hold_s(design, approach) if abs(now_pct - approach.to_pct) > 5 else tank.period_s]
    holds_s += [_hold_s(design, case) for case in cases]
    if (share := 0.9 * runner.left_s / sum(holds_s)) < 1:
        holds_s = [max(share * each, tank.period_s) for each in holds_s]
    held = _hold(runner, tank, approach.to_pct, holds_s[0])
    is_inconclusive = design.is_erratic or design.error_pct > _WATCHED_ERROR_PCT
    steps, watched_pct = [], -math.inf if is_inconclusive else _WATCHED_SWING_PCT
    for i, (case, hold_s) in enumerate(zip(cases, holds_s[1:], strict=True)):
        expected = simulate(tank, design.tuning.settings, case, hold_s).measures
        before, held = held, held and _hold(runner, tank, case.to_pct, hold_s)
        if before is None or held is None:
            steps.append(ProofStep(case, Measures(*[math.nan] * 9), expected, _too_high(tank)))
            continue
        measured = held.measures(case)
        problem = _problem(design, measured, expected.iae, held)
        # The guard may cut the inflow to test the reading. That is no fault of the controller's.
        is_excused = bool(problem and (before.limited_s or held.limited_s))
        has_time = runner.left_s > holds_s[2] + sum(holds_s[i + 2 :]) + design.scale_s / 4
        if problem and has_time and (is_excused or not design.model_is_whole):
            first, held = held, _hold(runner, tank, case.to_pct, holds_s[2])
            if held is None:
                problem = _too_high(tank)
            else:
                ended = replace(measured, final_error_pct=held.measures(case).final_error_pct)
                problem = _problem(design, ended, math.inf if is_excused else expected.iae, first)
        if problem and held and held.limited_s:
            problem += f", {AFTER_A_CUT}"
        may_pass = not problem and all(step.passed for step in steps)
        if may_pass and held and (swing_pct := _swing_pct(design, held, case)) > watched_pct:
            watched_pct = max(swing_pct, _WATCHED_SWING_PCT)
            problem = _cycling(runner, design, case.to_pct, sum(holds_s[i + 2 :]))
        steps.append(ProofStep(case, measured, expected, problem, is_excused and not problem))
    return tuple(steps)


class _Held(NamedTuple):
    """The record of one setpoint."""

    time_s: Array
    level_pct: Array
    output_pct: Array
    travel_pct: float
    limited_s: float
    """For how long the guard held the output back."""

    def measures(self, case: Case) -> Measures:
        return measure(
            case, self.time_s, smoothed_level(self.level_pct, len(self.time_s) // 40 + 1), self.output_pct
        )


def _hold(runner: Runner, tank: Tank, setpoint_pct: float, hold_s: float) -> _Held | None:
    """None, with the inflow shut, if the level goes too high."""
    plan = SetpointSteps(
        setpoints_pct=(setpoint_pct,) * 2,
        holds_s=(hold_s / 2,) * 2,
        max_level_pct=_limit_pct(tank),
        then="hold",
    )
    began_s = runner.station.status().time_s
    if (ended := runner.run(plan)).outcome != "done":
        runner.shut()
        return None
    with runner.station.open_record() as record:
        data = record.arrays((*_COLUMNS, "setpoint_pct"), began_s, ended.end_s)
    during = (data["setpoint_pct"] == setpoint_pct) & np.isfinite(data["level_pct"])
    time_s, level_pct, output_pct, output_ma = (data[name][during] for name in _COLUMNS)
    travel_pct = np.abs(np.diff(output_pct if tank.model.cycle_s else output_ma / 0.16)).sum()
    return _Held(time_s, level_pct, output_pct, float(travel_pct), ended.limited_s)


def _too_high(tank: Tank) -> str:
    return f"the level passed {_limit_pct(tank):.3g} %"


def _swing_pct(design: Design, held: _Held, case: Case) -> float:
    """How far the level goes back and then on again, or twice how far it passes the setpoint going back."""
    errors_pct = (_smoothed(design, held.level_pct) - case.to_pct) * np.sign(case.to_pct - case.from_pct)
    before_pct, after_pct = np.maximum.accumulate(errors_pct), np.maximum.accumulate(errors_pct[::-1])[::-1]
    dips_pct = np.minimum(before_pct, after_pct) - errors_pct
    return float(max(dips_pct.max(), -2 * errors_pct[before_pct >= 0].min(initial=0.0)))


def _cycling(runner: Runner, design: Design, setpoint_pct: float, kept_s: float) -> str | None:
    """Stay at the setpoint, and say so if the level goes on swinging. `kept_s` is for the later steps."""
    tank, approach_s = design.tank, 0.0
    least_s, most_s = (each * time_unit_s(tank) for each in _WATCH_SCALES)
    problem: str | None = "the level may cycle, and no time was left to watch it"
    for _ in range(2):  # once more if the guard caused the swing
        if (watch_s := min(most_s, 0.9 * (runner.left_s - kept_s - approach_s))) < least_s:
            break
        if (held := _hold(runner, tank, setpoint_pct, approach_s + watch_s)) is None:
            return _too_high(tank)
        levels_pct = _smoothed(design, held.level_pct[held.time_s > held.time_s[-1] - watch_s])
        rise_pct = (levels_pct - np.minimum.accumulate(levels_pct)).max()
        fall_pct = (np.maximum.accumulate(levels_pct) - levels_pct).max()
        swing_pct = float(min(rise_pct, fall_pct))
        problem = f"the level cycles by {swing_pct:.1f} %" if swing_pct > _MOST_SWING_PCT else None
        if not (problem and held.limited_s):
            break
        approach_s = design.scale_s / 2
    return problem


def _smoothed(design: Design, level_pct: Array) -> Array:
    """Without noise, waves, or the ripple of an on-off element's pulses."""
    tank = design.tank
    window_s = tank.model.cycle_s or max(design.scale_s / 30, min(2.0, design.scale_s / 8))
    return smoothed_level(level_pct, max(round(window_s / tank.period_s), 1))


def load_iae(runner: Runner, design: Design) -> float:
    """At half level, after the output loses a tenth of its flow. Infinite if the level goes too high."""
    tank = design.tank
    middle_pct, top_pct = (tank.within_range_pct(_SETPOINTS_PCT[i]) for i in (0, -1))
    hold_s = round(max(_hold_s(design, Case(top_pct, middle_pct)), 1.5 * design.scale_s), 2)
    plan = LoadSteps(
        setpoint_pct=middle_pct,
        loads_pct=(-10.0,),
        hold_s=hold_s,
        max_level_pct=_limit_pct(tank),
        then="hold",
    )
    ended = runner.run(plan)
    if ended.outcome != "done" or ended.end_s is None:
        runner.shut()
        return math.inf
    log = runner.log(ended.end_s - hold_s, ended.end_s)
    return float(np.abs(smoothed_level(log.output, len(log.output) // 40 + 1) - middle_pct).mean() * hold_s)


def _limit_pct(tank: Tank) -> float:
    return max(tank.highest_pct(), tank.high_trip_pct - 5)


def _hold_s(design: Design, case: Case) -> float:
    """Until the model has settled, and then long enough to see it stay."""
    tank, settings = design.tank, design.tuning.settings
    smooth = replace(tank, model=replace(tank.model, stiction_pct=0.0, backlash_pct=0.0, cycle_s=None))
    if isinstance(settings, PredictiveSettings):
        settings = settings.model_copy(update={"least_move_pct": None})
    rehearsed = simulate(smooth, settings, case)
    settling_s = float(np.fmin(rehearsed.measures.settling_time_s, rehearsed.time_s[-1]))
    staying_s = 0.5 * design.scale_s if isinstance(settings, PredictiveSettings) else settling_s
    return round(max(settling_s + staying_s, _LEAST_TICKS * tank.period_s), 2)


def _problem(design: Design, measured: Measures, expected_iae: float, held: _Held) -> str | None:
    travel_pct, hold_s = held.travel_pct, float(np.ptp(held.time_s))
    least_pct, most_pct = _OFFSETS_PCT
    allowed_pct = min(least_pct + 4 * design.error_pct + (design.tank.model.noise_pct or 0.0), most_pct)
    if abs(measured.final_error_pct) > allowed_pct:
        return f"it ended {abs(measured.final_error_pct):.2f} % from the setpoint"
    worst = _WORST_IAE if design.model_is_whole else _WORST_IAE_IF_LACKING
    if measured.iae > worst * expected_iae + allowed_pct / 2 * hold_s:
        return "its IAE is too large"
    if travel_pct > _STEP_TRAVEL_PCT + _TRAVEL_PCT_PER_SCALE * hold_s / design.scale_s:
        return f"the output travelled {travel_pct:.0f} %"
    return None
