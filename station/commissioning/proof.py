"""The closed-loop part: steps at three levels, held against what the model expects."""

import math
from dataclasses import dataclass

import numpy as np

from station.client import Station
from station.commissioning.survey import Run
from station.errors import RigFault
from station.experiments import SetpointSteps
from station.progress import Progress
from station.tuning import Case, Measures, Tank, Tuning, measure, simulate
from station.tuning.wording import figure

_WORST_IAE, _WORST_OFFSET_PCT = 1.5, 0.5
_LEAST_TICKS = 400


@dataclass(frozen=True, slots=True)
class ProofStep:
    """Passes if it ends within 0.5 % of the setpoint, with under 1.5 times the model's IAE plus noise."""

    case: Case
    measured: Measures
    expected: Measures
    problem: str | None

    @property
    def passed(self) -> bool:
        return self.problem is None


def proof_rows(proof: tuple[ProofStep, ...]) -> list[tuple[str, ...]]:
    """A table in words, with its headings first."""
    return [
        ("Proof step", "IAE (%·s)", "By the model", "Verdict"),
        *(
            (
                str(step.case),
                figure(step.measured.iae),
                figure(step.expected.iae),
                f"FAILED: {step.problem}" if step.problem else "passed",
            )
            for step in proof
        ),
    ]


def prove(
    station: Station, tank: Tank, tuning: Tuning, noise_pct: float, run: Run, progress: Progress
) -> tuple[ProofStep, ...]:
    """From the top down, since the staircase ends there. The steps are of 5 %, or less in a narrow range."""
    span_pct, steps = tank.highest_pct() - tank.lowest_pct(), []
    for i, share in enumerate((75, 50, 20)):
        low_pct = round(tank.lowest_pct() + span_pct * share / 90, 1)
        case = Case(low_pct, round(low_pct + min(5, span_pct / 15), 1))

        def tell(done: float, text: str, i: int = i) -> None:
            progress((i + done) / 3, text)

        steps.append(_step(station, tank, tuning, case, min(noise_pct, 1.0), run, tell))
    return tuple(reversed(steps))


def _step(
    station: Station, tank: Tank, tuning: Tuning, case: Case, noise_pct: float, run: Run, progress: Progress
) -> ProofStep:
    limit_pct = tank.highest_pct()
    approach = Case(min(np.nan_to_num(station.status().level_pct, nan=case.to_pct), limit_pct), case.from_pct)
    rehearsed = [
        simulate(tank, tuning.settings, each) for each in (case, approach) if each.from_pct != each.to_pct
    ]
    settling_s = max(np.fmin(each.measures.settling_time_s, each.time_s[-1]) for each in rehearsed)
    hold_s = math.ceil(max(2 * settling_s, _LEAST_TICKS * tank.period_s))
    plan = SetpointSteps(
        setpoints_pct=case[:2], hold_s=hold_s, max_level_pct=limit_pct, limit_s=1e9, then="hold"
    )
    ended = run(plan, progress)
    if ended.outcome != "done":
        raise RigFault(
            f"The new controller took the level past {limit_pct:.3g} % and was not kept. Calibrate the flow, "
            f"and check the valve for sticking. The data are in {station.record_path}."
        )
    with station.open_record() as record:
        data = record.arrays(
            ("time_s", "level_pct", "output_pct", "setpoint_pct"), ended.start_s, ended.end_s
        )
    after = (data["setpoint_pct"] == case.to_pct) & np.isfinite(data["level_pct"])
    time_s, level_pct, output_pct, _ = (values[after] for values in data.values())
    measured, expected = (
        measure(case, time_s, level_pct, output_pct),
        simulate(tank, tuning.settings, case, hold_s).measures,
    )
    problem = None
    if abs(measured.final_error_pct) > _WORST_OFFSET_PCT:
        problem = f"it ended {abs(measured.final_error_pct):.2f} % from the setpoint"
    elif measured.iae > _WORST_IAE * expected.iae + noise_pct * hold_s:
        problem = "its IAE is too large"
    return ProofStep(case, measured, expected, problem)
