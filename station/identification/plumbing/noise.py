"""The readings' noise, taken from a fit's errors, in a form that a tuner can play back."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from station.identification.samples import Array, noise_of, rms

_WET_ABOVE_PCT, _MOSTLY = 8.0, 0.8
_QUICK_S, _QUICK, _SWELL = 10.0, 0.4, 0.1  # the last two in time constants


class Noise:
    def __init__(self, errors_pct: Array, depths_pct: Array, period_s: float, time_constant_s: float) -> None:
        """`depths_pct` are above the level of the drained tank. That has no waves, so it is left out."""
        self._period_s, self._quick_s = period_s, min(_QUICK * time_constant_s, _QUICK_S)
        deepest_pct = float(depths_pct.max())
        wet = depths_pct >= min(_WET_ABOVE_PCT, deepest_pct / 2, deepest_pct)
        slow = self._smoothed(errors_pct, self._quick_s)
        quick = (errors_pct - slow)[wet]
        self._slow_pct = slow[wet]
        parts = sorted(np.array_split(quick, min(len(quick) // 100 + 1, 40)), key=rms)
        self.quick_pct = np.concatenate(parts[len(parts) // 10 : len(parts) // 2 + 1])
        """From the calmer half of the log: the model's own errors come and go, and the noise does not."""
        self._swell_pct = (slow - self._smoothed(errors_pct, max(_SWELL * time_constant_s, self._quick_s)))[
            wet
        ]

    @property
    def waves_pct(self) -> float:
        """The amplitude of the part that lasts from one reading to the next."""
        return math.sqrt(2 * max(rms(self.quick_pct) ** 2 - noise_of(self.quick_pct) ** 2, 0.0))

    @property
    def explains_misfit(self) -> bool:
        """Whether the slow error is mostly no larger than those waves or steps, which a level can rest on."""
        return float(np.quantile(np.abs(self._slow_pct), _MOSTLY)) <= self.waves_pct

    def series_pct(self, white_pct: float) -> Array:
        """The quick part with a slow one added.

        Slow noise is hard to tell from a wandering supply, so it is drawn as white noise of the given size.
        But waves that nearly keep step with the ticks show as a larger swell, which is then used instead.
        """
        count = len(self.quick_pct)
        drawn = self._smoothed(np.random.default_rng(0).normal(0, white_pct, count), self._quick_s)
        usual_pct = 1.48 * float(np.median(np.abs(self._swell_pct)))
        swell = np.clip(self._swell_pct[-count:], -3 * usual_pct, 3 * usual_pct)
        return np.asarray(self.quick_pct + (swell if usual_pct > 1.5 * rms(drawn) else drawn))

    def _smoothed(self, values: Array, window_s: float) -> Array:
        window = max(round(window_s / self._period_s), 9)
        return np.asarray(uniform_filter1d(uniform_filter1d(values, window), window))
