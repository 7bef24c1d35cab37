"""The outputs of the last minutes, which say what water is on its way."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration import TankModel, flow_path
from calibration.tank_table import tabulate

_FIRST_STEP_S = 0.25  # in which the outputs from before the start are taken in
_SPARE = 1024  # entries


class OutputHistory:
    """Outputs come back from 0 to 1. With a model they are kept as the valve passes them, behind its lag."""

    def __init__(
        self, model: TankModel | None, now_s: float, recent_pct: Sequence[float], period_s: float
    ) -> None:
        self._table = tabulate(model) if model else None
        self._valve = flow_path.after(self._table, recent_pct[:1], period_s) if self._table else []
        self._span_s = 300.0 + 5 * (model.dead_time_s if model else 0.0)  # longer than any look back
        self.now_s = now_s - len(recent_pct) * period_s
        self._rows = np.zeros((3, _SPARE))  # a time, the mean output until then, and the output's integral
        self._rows[:, 0] = self.now_s - self._span_s, recent_pct[0] / 100, 0.0
        self._rows[:, 1] = self.now_s, recent_pct[0] / 100, self._span_s * recent_pct[0] / 100
        self._count = 2
        ticks = max(round(_FIRST_STEP_S / period_s), 1)
        for start in range(0, len(recent_pct), ticks):
            held = recent_pct[start : start + ticks]
            self.add(self.now_s + len(held) * period_s, sum(held) / len(held))

    def add(self, now_s: float, output_pct: float) -> None:
        """The mean output since the last call."""
        step_s, self.now_s = now_s - self.now_s, now_s
        if self._table is not None:
            output_pct = flow_path.pass_output(self._table, self._valve, output_pct, step_s)
        if self._count == self._rows.shape[1]:
            first = max(int(np.searchsorted(self._rows[0], now_s - step_s - self._span_s)) - 1, 0)
            self._rows = np.hstack([self._rows[:, first:], np.zeros((3, _SPARE))])
            self._count -= first
        sent = self._rows[2, self._count - 1] + step_s * output_pct / 100
        self._rows[:, self._count] = now_s, output_pct / 100, sent
        self._count += 1

    def at(self, time_s: ArrayLike) -> NDArray[np.float64]:
        return self._along(time_s, 1)

    def sent_by(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """The integral of the output."""
        return self._along(time_s, 2)

    def _along(self, time_s: ArrayLike, row: int) -> NDArray[np.float64]:
        times_s = np.asarray(time_s, dtype=float)
        return np.asarray(np.interp(times_s, self._rows[0, : self._count], self._rows[row, : self._count]))
