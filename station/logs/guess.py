"""Which columns are the time, the input and the output, where that is safe to say."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from station.logs.causality import drives, follows, known
from station.logs.cells.columns import UNMATCHED, Column
from station.logs.cells.words import Role, is_bare_input, role_of, seconds_in, words_of


def _role(column: Column) -> Role:
    return role_of(column.title)


def _runs_one_way(column: Column, share_moving: float = 0.0) -> bool:
    steps = np.diff(known(column))
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    return max(rising, falling) > max(20 * min(rising, falling), share_moving * len(steps))


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns of one group that could be its time."""
    named = [c for c in columns if c.kind == "stamp" or (c.kind == "number" and _role(c) == "time")]
    if len(named) > 1:
        return [c for c in named if _runs_one_way(c)] or named[:1]
    if named:
        return named if len(known(named[0])) != 1 or named[0].rows == 1 else []
    numbers = [c for c in columns if c.kind == "number" and _role(c) != "count"]
    timely = [
        c for c in numbers if _role(c) == "unknown" and (c.unit in ("", UNMATCHED) or seconds_in(c.unit))
    ]
    own = [c for c in columns[:-1:2] if c in timely and c.title[:1] in ("t", "T") and _runs_one_way(c)]
    if 2 * len(own) == len(columns) > 2 and words_of(columns[-1].title) != ["t"]:  # as in t_u,u,t_y,y
        return own
    marked = [c for c in timely if seconds_in(c.unit) or words_of(c.title)[:1] == ["t"]]
    if found := [c for c in marked if _runs_one_way(c)]:
        return sorted(found, key=lambda c: c.title != "t")[:1]
    if len(numbers) < 3:
        return []
    # With no heading to go by: the first column if it alone runs on, or any that alone does so evenly.
    running = [c for c in numbers[:20] if _runs_one_way(c, 0.05)]
    even = [c for c in running if _is_even(c)]
    found = even or [c for c in running if c is numbers[0]]
    unlabelled = any(c.title for c in columns) and found and not found[0].title  # a data frame's index
    return found if len(found) == 1 and found[0] in timely and not unlabelled else []


def _is_even(column: Column) -> bool:
    steps = np.abs(np.diff(known(column)))
    low, high = np.percentile(steps[steps > 0], [10, 90])
    return bool(high < 3 * low and (steps > 0).mean() > 0.4)


def _is_bare_clock(column: Column) -> bool:
    return not column.title and _runs_one_way(column, 0.9) and _is_even(column)


def time_for(column: Column | None, columns: Sequence[Column]) -> Column | None:
    """The time of this column's samples. Some files give every channel its own."""
    if column is None and len({c.group for c in columns}) > 1:
        column = max(columns, key=lambda c: c.rows)
    group = [c for c in columns if column is None or c.group == column.group]
    found = time_columns(group)
    places = [group.index(c) for c in found]
    strides = {b - a for a, b in pairwise(places)}
    if column is not None and len(strides) == 1 and strides != {1}:
        return next((c for c in reversed(found) if group.index(c) < group.index(column)), found[0])
    return min(found, key=lambda c: 1 if c.kind == "stamp" else 0 if seconds_in(c.unit) else 2, default=None)


def readings_in(columns: Sequence[Column], *taken: Column | None) -> list[Column]:
    """The columns of numbers that are no time, count or index."""
    groups = {c.group for c in columns}
    times = [t for group in groups for t in time_columns([c for c in columns if c.group == group])]
    free = [
        c
        for c in columns
        if c.kind == "number" and c not in (*taken, *times) and _role(c) not in ("time", "count")
    ]
    free = [c for c in free if c.title or c is not columns[0] or not any(other.title for other in free)]
    if len(free) == 3 and times and _is_bare_clock(free[0]):
        return free[1:]  # a board's own clock, beside a monitor's
    return free


def setpoint_in(columns: Sequence[Column]) -> Column | None:
    return next((c for c in columns if c.kind == "number" and _role(c) == "setpoint"), None)


def is_controlled(columns: Sequence[Column], input: Column, output: Column) -> bool:
    """Whether the output follows a setpoint in the file, while the input does more than step."""
    return (
        follows(setpoint_in(columns), output, input)
        and len(np.unique(known(input))) > 20
        and not drives(input, output)
    )


def guess_drain(
    columns: Sequence[Column], time: Column | None, output: Column | None
) -> tuple[Column | None, Column | None]:
    """The time, where no heading names it, and the level of a log that has no other reading."""
    free = readings_in(columns, time, output)
    if (
        not (time or time_for(output, columns))
        and len(free) == 1 + (output is None)
        and _is_bare_clock(free[0])
    ):
        time = free.pop(0)
    levels = [output, *free] if output else free
    return time, levels[0] if len(levels) == 1 and _role(levels[0]) in ("output", "unknown") else None


def guess_signals(
    columns: Sequence[Column], time: Column | None, input: Column | None, output: Column | None
) -> tuple[Column | None, Column | None]:
    """The input and the output, given those that the user chose."""
    if input and output:
        return input, output
    free = readings_in(columns, time, input, output)
    if {"w", "x", "y"} <= (letters := {"".join(words_of(c.title)[:1]): c for c in free}).keys():
        return letters["y"], letters["x"]  # as German books have them
    setpoint = setpoint_in(free)
    free = [c for c in free if _role(c) != "setpoint"]
    if len(free) == 1 and (input or output):
        return input or free[0], output or free[0]
    inputs = [input] if input else [c for c in free if _role(c) == "input"]
    outputs = [output] if output else [c for c in free if _role(c) == "output"]
    outputs = [c for c in outputs if "temp" not in c.title.lower()] or outputs
    if inputs and not outputs and all(_role(c) != "unknown" for c in free):
        outputs = [c for c in free if _role(c) == "meter"]  # of flow, pressure or temperature
    # "Output" is the plant's beside an input, and the controller's beside a level.
    either = [c for c in free if _role(c) == "either"]
    if len(either) == 1 and bool(inputs) != bool(outputs):
        inputs, outputs = inputs or either, outputs or either
    # A temperature or a bare "output" is the output only if no unknown column could be the level.
    if not output and any(_role(c) == "unknown" for c in free) and len(inputs) == len(outputs) == 1:
        is_pair = outputs == either and (
            is_bare_input(inputs[0].title) or words_of(inputs[0].title)[:1] == ["u"]
        )
        if not is_pair and (outputs == either or outputs[0].title.lower().count("temp")):
            outputs = []
    if len(inputs) == len(outputs) == 1:
        (u,), (y,) = inputs, outputs
        # PID libraries call the measurement Input and the valve Output.
        if y in either and not input and is_bare_input(u.title) and not drives(u, y):
            if drives(y, u) or follows(setpoint, u, y):
                return y, u
            if setpoint and not follows(setpoint, y, u):
                return None, None
        return u, y
    if len(free) == 2 and not (input or output):
        for u, y in (free, free[::-1]):
            may_drive = _role(u) not in ("output", "other") and (_role(u) != "meter" or _role(y) == "output")
            if may_drive and _role(y) not in ("input", "other") and drives(u, y):
                return u, y
    return inputs[0] if len(inputs) == 1 else None, outputs[0] if len(outputs) == 1 else None
