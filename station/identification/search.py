"""A search of every dead time and a wide range of time constants, for where a fit should start."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from station.identification.response import decay, lag_response
from station.identification.samples import Array, Samples

_MOST_BINS = 16_384
_LAGS_PER_DECADE = 5
_MOST_STARTS = 3

Start = tuple[float, float]
"""A time constant and a dead time, in s."""


def starting_points(samples: Samples, tick: Callable[[], None]) -> tuple[list[Start], list[Start]]:
    """The best few FOPDT models for a log that starts at rest, and for one that starts anywhere.

    The output is averaged into even bins. For each time constant, the least squared error over gain,
    offset and initial state is then a matter of a few correlations, which an FFT gives for all dead times.
    """
    count = min(round(samples.duration_s / samples.period_s), max(_MOST_BINS, len(samples.time_s) // 8))
    width_s = samples.duration_s / count
    bins = np.rint(samples.time_s / width_s).astype(np.intp)
    weight = np.bincount(bins).astype(np.float64)
    output = np.bincount(bins, samples.output - samples.output.mean()) / np.maximum(weight, 1)
    time_s = width_s * np.arange(count + 1, dtype=np.float64)
    size = fft.next_fast_len(2 * count + 2, real=True)
    delays = int(samples.longest_dead_time_s / width_s) + 1
    weight_spectrum, output_spectrum = fft.rfft(weight, size), fft.rfft(weight * output, size)

    def correlate(fixed: Array, delayed: Array) -> Array:
        return np.asarray(fft.irfft(fixed * delayed.conj(), size)[:delays])

    decades = math.log10(30 * count)
    lags_s = np.geomspace(width_s / 3, 10 * samples.duration_s, round(_LAGS_PER_DECADE * decades))
    total = float(weight @ output**2)
    best = np.full((2, delays), np.inf)
    best_lag_s = np.zeros((2, delays))
    for lag_s in lags_s:
        tick()
        response = lag_response(samples, time_s, lag_s)
        spectrum = fft.rfft(response, size)
        floor = 1e-10 * (weight @ response**2) + 1e-300
        match = correlate(output_spectrum, spectrum)
        power = correlate(weight_spectrum, fft.rfft(response**2, size))
        power -= correlate(weight_spectrum, spectrum) ** 2 / weight.sum()
        at_rest = total - match**2 / np.maximum(power, floor)

        transient = decay(time_s, lag_s)
        transient -= np.average(transient, weights=weight)
        transient /= math.sqrt(weight @ transient**2)
        share = (weight * transient) @ output
        overlap = correlate(fft.rfft(weight * transient, size), spectrum)
        anywhere = total - share**2 - (match - share * overlap) ** 2 / np.maximum(power - overlap**2, floor)

        errors = np.array([at_rest, anywhere])
        best_lag_s[errors < best] = lag_s
        best = np.minimum(best, errors)
    rest, free = (
        [(float(lags[i]), i * width_s) for i in _valleys(errors, total)]
        for errors, lags in zip(best, best_lag_s, strict=True)
    )
    return rest, free


def _valleys(errors: Array, total: float) -> list[int]:
    """The deepest local minima, and the earliest that could rival them: a periodic input has many alike."""
    padded = np.pad(errors, 1, constant_values=np.inf)
    rivals = errors <= 1.2 * max(errors.min(), 0.0) + 0.02 * total
    minima = np.flatnonzero((errors < padded[:-2]) & (errors <= padded[2:]) & rivals)
    deepest = minima[np.argsort(errors[minima])[:_MOST_STARTS]]
    return sorted({int(minima[0]), *map(int, deepest)})
