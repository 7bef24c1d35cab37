"""What a record shows: its setpoint steps and the model of its last open-loop test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from station.identification import Fit, KnownTank, identify
from station.logs import Log
from station.logs.spans import span_log
from station.records import Record
from station.rig import Rig
from station.tuning import Case, Measures, measure

MOST_STEPS = 50
_MOST_SAMPLES = 300_000
_LEAST_STEP_PCT = 0.5
_WIDE_PCT = 20.0


class Step(NamedTuple):
    start_s: float
    duration_s: float
    case: Case
    measures: Measures


def setpoint_steps(record: Record, period_s: float) -> list[Step]:
    """The first `MOST_STEPS` spells of closed loop at one setpoint that began away from it."""
    steps = []
    for start_s, end_s, setpoint_pct in _spells(record):
        end_s = min(end_s, start_s + _MOST_SAMPLES * period_s)
        data = record.arrays(("time_s", "level_pct", "output_pct"), start_s, end_s)
        good = np.isfinite(data["level_pct"])
        time_s, level_pct, output_pct = (values[good] for values in data.values())
        if len(time_s) >= 20 and abs(setpoint_pct - level_pct[0]) >= _LEAST_STEP_PCT:
            case = Case(round(float(np.median(level_pct[:3])), 1), setpoint_pct)
            steps.append(Step(start_s, end_s - start_s, case, measure(case, time_s, level_pct, output_pct)))
            if len(steps) == MOST_STEPS:
                break
    return steps


def _spells(record: Record) -> Iterator[tuple[float, float, float]]:
    spans = [span for span in record.experiments() if span.kind in ("setpoint", "load")]
    start_s, last_s, current = 0.0, 0.0, -1.0  # −1 stands for an open loop
    for chunk in record.chunks(("time_s", "setpoint_pct", "mode")):
        times, closed = chunk["time_s"], chunk["mode"] == "auto"
        for span in spans:
            closed |= (times >= span.start_s) & (times <= (span.end_s or np.inf))
        setpoints = np.where(closed, chunk["setpoint_pct"], -1.0)
        for i in np.flatnonzero(np.diff(setpoints, prepend=current)):
            if current >= 0:
                yield start_s, float(times[i - 1]) if i else last_s, current
            start_s, current = float(times[i]), float(setpoints[i])
        last_s = float(times[-1])
    if current >= 0:
        yield start_s, last_s, current


def last_test(record: Record, rig: Rig) -> tuple[Log, Fit] | None:
    """A linear model of the last step test or PRBS; or the tank's, if the level ranged widely."""
    spans = [span for span in record.experiments() if span.kind in ("steps", "prbs")]
    if not spans:
        return None
    start_s = spans[-1].start_s
    log = span_log(
        record, start_s, min(spans[-1].end_s or np.inf, start_s + _MOST_SAMPLES * rig.loop.period_s)
    )
    if len(log.output) and np.ptp(log.output) > _WIDE_PCT:
        return log, identify(log, "tank", tank=KnownTank(rig.tank.geometry(), rig.level.range_cm))
    return log, identify(log)
