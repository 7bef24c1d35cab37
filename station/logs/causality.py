"""What the readings themselves say about which column moves which."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.logs.cells.columns import Column, Floats, Unreadable

_LARGE_STEP = 0.15  # of the range


def known(column: Column) -> Floats:
    try:
        return column.values[np.isfinite(column.values)]
    except Unreadable:  # it is reported if the column is used
        return np.empty(0)


def drives(input: Column, output: Column) -> bool:
    """Whether the one moves in a few large steps, and the other in many small ones."""
    u, y = _jumps(known(input)), _jumps(known(output))
    if len(y) < 8 or not len(known(input)):
        return False
    if not len(u):
        return bool(y.max() < 0.5)
    if 3 * len(u) <= len(y) and np.median(u) >= 2 * np.median(y) and y.max() < max(0.5, u.max()):
        return True
    is_noisy = bool(np.median(u) < 0.1)  # as a valve's own position is
    return is_noisy and _leap(known(input)) > 0.6 > 3 * _leap(known(output))


def is_backwards(input: Column, output: Column) -> bool:
    """Whether the output is plainly the one that was stepped. A coarse sensor's steps are too small."""
    moves = _jumps(known(output))
    few_and_large = 0 < len(moves) < len(known(output)) / 2 and np.median(moves) > _LARGE_STEP
    if not (few_and_large or moves.max(initial=0) > 0.6):
        return False
    return drives(output, input) and not drives(input, output) and 2 * _leap(known(input)) < moves.max()


def follows(setpoint: Column | None, column: Column, rival: Column) -> bool:
    """Whether the column keeps much nearer to a setpoint that moves than its rival does."""
    if setpoint is None or not setpoint.rows == column.rows == rival.rows or not len(_jumps(known(setpoint))):
        return False
    if not (len(known(column)) and len(known(rival))):
        return False
    off = [np.abs(each.values - setpoint.values) for each in (column, rival)]
    near, far = (np.median(np.append(each[np.isfinite(each)], np.inf)) for each in off)
    return bool(near < 0.25 * min(far, np.ptp(known(setpoint))))


def _jumps(values: Floats) -> Floats:
    """The size of each change, as a share of the range."""
    steps = np.abs(np.diff(values))
    return steps[steps > 0] / np.ptp(values) if len(values) else steps


def _leap(values: Floats) -> float:
    """The largest change that lasts."""
    values = values[:: len(values) // 20_000 + 1]
    steady = np.median(sliding_window_view(values, 5), axis=1) if len(values) > 5 else values
    return float(_jumps(steady).max(initial=0))
