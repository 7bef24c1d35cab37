"""Tells when a noisy level has settled, however slow the tank."""

import math
from statistics import fmean

_BLOCKS = 32
_SHARE = 0.02  # of the whole change; a first-order response gets there after six time constants
_LARGEST_DRIFT_PCT = 0.15
_NEGLIGIBLE_PCT = 0.02
_PATIENCE = 10


class SteadyDetector:
    """Compares the last two quarters of the time since the step.

    The windows grow with the wait, so a slow ramp never looks steady: its last quarter always holds a
    quarter of the change. A level that has not moved at all counts as steady after `quiet_s`.
    """

    def __init__(self, start_pct: float, least_s: float, quiet_s: float) -> None:
        self._start_pct = start_pct
        self._least_s, self._quiet_s = least_s, quiet_s
        self._means: list[float] = []
        self._block_size = 1
        self._sum = self._count = 0.0
        self._passes = 0

    def update(self, elapsed_s: float, level_pct: float) -> bool:
        self._sum += level_pct
        self._count += 1
        if self._count < self._block_size:
            return False
        means = self._means
        means.append(self._sum / self._count)
        self._sum = self._count = 0.0
        if len(means) == 2 * _BLOCKS:
            means[:] = [(a + b) / 2 for a, b in zip(means[::2], means[1::2], strict=True)]
            self._block_size *= 2
        if len(means) < _BLOCKS or elapsed_s < self._least_s:
            return False
        self._passes = self._passes + 1 if self._looks_steady(elapsed_s) else 0
        return self._passes >= 3

    def _looks_steady(self, elapsed_s: float) -> bool:
        quarter = len(self._means) // 4
        half = self._means[-2 * quarter :]
        last = fmean(half[quarter:])
        drift, change = abs(last - fmean(half[:quarter])), abs(last - self._start_pct)
        # Second differences of the block means see the noise, correlated or not, and hardly the trend.
        scatter = math.sqrt(
            fmean((a - 2 * b + c) ** 2 for a, b, c in zip(half, half[1:], half[2:], strict=False)) / 6
        )
        error = scatter * math.sqrt(2 / quarter)
        allowed = min(_SHARE * change, _LARGEST_DRIFT_PCT)
        if elapsed_s < self._quiet_s:
            if change < max(1.0, error / _SHARE):
                return False
        elif error <= max(_SHARE * change, _NEGLIGIBLE_PCT) or elapsed_s >= _PATIENCE * self._quiet_s:
            allowed = max(allowed, 2 * error, _NEGLIGIBLE_PCT / 2)
        else:  # the noise could still hide a slow tank's whole answer
            return False
        swing = max(half[quarter:]) - min(half[quarter:])  # an oscillation can have equal means
        return drift <= allowed and swing <= min(allowed, _LARGEST_DRIFT_PCT) + min(5 * scatter, 1.0)
