"""A whole run for plotting, in memory that does not grow: recent samples, and the extremes of all."""

import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.float64]
"""A row for each of `COLUMNS` and of any further signals, and a column for each sample."""
COLUMNS = ("time_s", "setpoint_pct", "level_pct", "output_pct")
_RECENT, _BINS = 40_000, 8192


def _extremes(rows: Rows, width: int) -> Rows:
    """Each `width` samples as two: their least and greatest. One bad sample makes both NaN, and so a gap."""
    starts = np.arange(0, rows.shape[1], width)
    low, high = np.minimum.reduceat(rows, starts, axis=1), np.maximum.reduceat(rows, starts, axis=1)
    falling = rows[:, starts] > rows[:, np.minimum(starts + width, rows.shape[1]) - 1]
    return np.stack([np.where(falling, high, low), np.where(falling, low, high)], axis=2).reshape(
        len(rows), -1
    )


def thinned(rows: Rows, points: int) -> Rows:
    return rows if rows.shape[1] <= points else _extremes(rows, -(-2 * rows.shape[1] // points))


class History:
    """One thread may add while another looks."""

    def __init__(self, signals: Sequence[str] = ()) -> None:
        self.columns = (*COLUMNS, *signals)
        self._lock = threading.Lock()
        self._recent = np.empty((len(self.columns), 2 * _RECENT))
        self._count = 0
        self._coarse: Rows = np.empty((len(self.columns), 0))
        self._waiting = self._coarse  # the samples after the last whole bin
        self._width = 4
        self.end_s = 0.0
        self.samples = 0

    def add(self, rows: Rows) -> None:
        if not rows.shape[1]:
            return
        with self._lock:
            new = rows[:, -_RECENT:]
            if rows.shape[1] > _RECENT:
                self._count = 0
            elif self._count + new.shape[1] > 2 * _RECENT:
                self._recent[:, :_RECENT] = self._recent[:, self._count - _RECENT : self._count]
                self._count = _RECENT
            self._recent[:, self._count : self._count + new.shape[1]] = new
            self._count += new.shape[1]
            waiting = np.hstack([self._waiting, rows])
            whole = waiting.shape[1] - waiting.shape[1] % self._width
            if whole:
                self._coarse = np.hstack([self._coarse, _extremes(waiting[:, :whole], self._width)])
            self._waiting = waiting[:, whole:].copy()
            while self._coarse.shape[1] > 2 * _BINS:
                self._coarse, self._width = _extremes(self._coarse, 4), 2 * self._width
            self.end_s, self.samples = float(rows[0, -1]), self.samples + rows.shape[1]

    def view(self, start_s: float, end_s: float, points: int) -> tuple[Rows, bool]:
        """About `points` that keep every peak, and whether the record could show more detail."""
        with self._lock:
            exact = self._count == self.samples or self._recent[0, 0] <= start_s
            rows = self._recent[:, : self._count] if exact else np.hstack([self._coarse, self._waiting])
            first, last = np.searchsorted(rows[0], (start_s, end_s))
            shown = rows[:, max(first - 1, 0) : last + 1]
            return thinned(shown, points).copy(), not exact and shown.shape[1] < points / 2
