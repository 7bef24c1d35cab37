"""What a record shows: its setpoint steps and the model of its last open-loop test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from station.identification import Fit, KnownTank, identify
from station.logs import Log
from station.records import Record
from station.report.loops import ONLY_LOOP, Loop
from station.rig import Rig
from station.tuning import Case, Measures, measure

MOST_STEPS = 50
_MOST_SAMPLES = 300_000
_LEAST_STEP_PCT = 0.5
_WIDE_PCT = 20.0


Spell = tuple[float, float, float]
"""The start, end and setpoint of a time in closed loop."""


class Step(NamedTuple):
    start_s: float
    duration_s: float
    case: Case
    measures: Measures


def closed_loop_cases(
    record: Record, spells: list[Spell], period_s: float, loop: Loop = ONLY_LOOP
) -> list[Step]:
    """The first `MOST_STEPS` load tests, and spells that began clearly away from their setpoint."""
    steps, level = [], loop.column("level_pct")
    for span in loop.experiments(record):
        if span.kind == "load":
            case = Case(span.plan["setpoint_pct"], span.plan["setpoint_pct"], span.plan["loads_pct"][0])
            steps += _measured(record, span.start_s, span.end_s or record.duration_s, case, period_s, loop)
    for start_s, end_s, setpoint_pct in spells:
        first = record.arrays((level,), start_s, start_s + 30 * period_s)[level]
        first = first[np.isfinite(first)]
        if len(first) > 3 and len(steps) < MOST_STEPS:
            from_pct, noise_pct = (
                float(np.median(first[:3])),
                float(np.median(np.abs(np.diff(first, 2)))) / 1.65,
            )
            if abs(setpoint_pct - from_pct) >= max(_LEAST_STEP_PCT, 4 * noise_pct):
                case = Case(round(from_pct, 1), setpoint_pct)
                steps += _measured(record, start_s, end_s, case, period_s, loop)
    return sorted(steps, key=lambda step: step.start_s)


def _measured(
    record: Record, start_s: float, end_s: float, case: Case, period_s: float, loop: Loop
) -> list[Step]:
    end_s = min(end_s, start_s + _MOST_SAMPLES * period_s)
    log = loop.log(record, start_s, end_s)
    if len(log.time_s) < 20:
        return []
    return [Step(start_s, end_s - start_s, case, measure(case, log.time_s, log.output, log.input))]


def closed_loop_spells(record: Record, loop: Loop = ONLY_LOOP) -> Iterator[Spell]:
    setpoint, mode = loop.column("setpoint_pct"), loop.column("mode")
    spans = [span for span in loop.experiments(record) if span.kind in ("setpoint", "load")]
    start_s, last_s, current = 0.0, 0.0, -1.0  # −1 stands for an open loop
    for chunk in record.chunks(("time_s", setpoint, mode)):
        times, closed = chunk["time_s"], loop.is_in("auto", chunk[mode])
        for span in spans:
            closed |= (times >= span.start_s) & (times <= (span.end_s or np.inf))
        setpoints = np.where(closed, chunk[setpoint], -1.0)
        for i in np.flatnonzero(np.diff(setpoints, prepend=current)):
            if current >= 0:
                yield start_s, float(times[i - 1]) if i else last_s, current
            start_s, current = float(times[i]), float(setpoints[i])
        last_s = float(times[-1])
    if current >= 0:
        yield start_s, last_s, current


def last_test(record: Record, rig: Rig, loop: Loop = ONLY_LOOP) -> tuple[Log, Fit] | None:
    """A linear model of the last step test or PRBS; or a single tank's, if the level ranged widely."""
    spans = [span for span in loop.experiments(record) if span.kind in ("steps", "prbs")]
    if not spans:
        return None
    start_s = spans[-1].start_s
    log = loop.log(
        record, start_s, min(spans[-1].end_s or np.inf, start_s + _MOST_SAMPLES * rig.loop.period_s)
    )
    if loop.tank:
        second_order = identify(log, "sopdt")
        return log, identify(log) if second_order.parameters.get(
            "second_time_constant_s"
        ) == 0 else second_order
    if len(log.output) and np.ptp(log.output) > _WIDE_PCT:
        return log, identify(log, "tank", tank=KnownTank.from_rig(rig))
    return log, identify(log)
