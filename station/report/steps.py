"""The steps in a run, each cut out so that several can be laid over each other."""

from typing import NamedTuple

import numpy as np

from station.records import Record
from station.records.reader import Columns
from station.report.analysis import MOST_STEPS, closed_loop_spells
from station.report.loops import ONLY_LOOP, Loop

_LEAST_STEP_PCT, _LEAST_TICKS = 0.5, 10
_BEFORE = 0.05  # of a step's length


class RunStep(NamedTuple):
    """`what` stepped is the "Setpoint" in closed loop, or else the "Output"."""

    start_s: float
    end_s: float
    what: str
    from_pct: float
    to_pct: float

    def __str__(self) -> str:
        return f"{self.what} {self.from_pct:.3g} to {self.to_pct:.3g} % at {self.start_s:.0f} s"


def steps_in(record: Record, loop: Loop = ONLY_LOOP) -> list[RunStep]:
    """The first `MOST_STEPS`. One that begins a spell of control counts from the level."""
    found, last = [], (-np.inf, 0.0)
    period_s = record.duration_s / max(record.sample_count - 1, 1)
    for start_s, end_s, setpoint_pct in closed_loop_spells(record, loop):
        goes_on = start_s - last[0] < 3 * period_s
        from_pct = last[1] if goes_on else _level_at(record, loop, start_s, period_s)
        found.append(RunStep(start_s, end_s, "Setpoint", from_pct, setpoint_pct))
        last = (end_s, setpoint_pct)
    found += _output_steps(record, loop, period_s)
    clear = (each for each in found if abs(each.to_pct - each.from_pct) >= _LEAST_STEP_PCT)
    return sorted(each for each in clear if each.end_s - each.start_s >= _LEAST_TICKS * period_s)[:MOST_STEPS]


def _level_at(record: Record, loop: Loop, time_s: float, period_s: float) -> float:
    level = loop.column("level_pct")
    levels = record.arrays((level,), time_s, time_s + 3 * period_s)[level]
    return float(np.median(good)) if len(good := levels[np.isfinite(levels)]) else np.nan


def _output_steps(record: Record, loop: Loop, period_s: float) -> list[RunStep]:
    """Outputs that were held in manual or in an open-loop test. A rate limit's ramp belongs to the step."""
    spans = [span for span in loop.experiments(record) if span.kind in ("steps", "prbs", "hold")]
    found: list[RunStep] = []
    since_s = moved_s = last_s = 0.0
    held_pct, from_pct, was_open = np.nan, np.nan, False

    def close(end_s: float) -> None:
        if was_open and end_s - since_s >= _LEAST_TICKS * period_s:
            found.append(RunStep(moved_s, end_s, "Output", from_pct, held_pct))

    output, mode = loop.column("output_pct"), loop.column("mode")
    for chunk in record.chunks(("time_s", output, mode)):
        times, is_open = chunk["time_s"], loop.is_in("manual", chunk[mode])
        for span in spans:
            is_open |= (times >= span.start_s) & (times <= (span.end_s or np.inf))
        marks = np.where(is_open, chunk[output], -1.0)
        for i in np.flatnonzero(np.diff(marks, prepend=held_pct if was_open else -1.0)):
            close(float(times[i - 1]) if i else last_s)
            if not was_open or times[i] - since_s > 1.5 * period_s:
                moved_s, from_pct = float(times[i]), float(chunk[output][i - 1]) if i else held_pct
            since_s, held_pct, was_open = float(times[i]), float(chunk[output][i]), bool(is_open[i])
        last_s, held_pct = float(times[-1]), float(chunk[output][-1])
    close(last_s)
    return found


def aligned(
    record: Record, step: RunStep, *, as_change: bool, points: int = 2**31, loop: Loop = ONLY_LOOP
) -> Columns:
    """A step's trend with time 0 at the step. `as_change` counts each value from where it stood before."""
    data = loop.overview(record, points, step.start_s - _BEFORE * (step.end_s - step.start_s), step.end_s)
    data["time_s"] = data["time_s"] - step.start_s
    before = np.flatnonzero(data["time_s"] < 0)[-10:]
    if as_change:
        level, output = (
            np.nan_to_num(data[name][before if len(before) else [0]]).mean()
            for name in ("level_pct", "output_pct")
        )
        level = step.from_pct if step.what == "Setpoint" else level
        data |= {name: data[name] - level for name in ("level_pct", "setpoint_pct")}
        data["output_pct"] = data["output_pct"] - output
    return data
