"""Exact responses of first- and second-order lags to a held input, at any instants and any dead time."""

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import get_blas_funcs

from station.identification.samples import Array, Samples

_GONE = 60.0  # time constants; the cap keeps exp() out of slow subnormal numbers


def decay(time_s: Array, lag_s: complex) -> NDArray[Any]:
    """e^(−t/τ), real unless τ is complex."""
    rate = 1 / lag_s
    return np.asarray(np.exp(-rate * np.minimum(time_s, _GONE / rate.real)))


def lag_response(samples: Samples, time_s: Array, lag_s: complex) -> NDArray[Any]:
    """The response of 1/(τs + 1), from rest, to the input less its value before the log.

    The gap g between state and input obeys g[i] = e^(−Δt/τ) g[i−1] − Δu[i] from one move to the next.
    That is a bidiagonal system, which BLAS solves in one pass however uneven the moves are.
    """
    starts, inputs = samples.hold_start_s, samples.hold_input
    kept = decay(np.diff(starts), lag_s)
    band = np.zeros((2, len(starts)), kept.dtype, order="F")
    band[1, :-1] = -kept
    moves = np.diff(inputs, prepend=inputs[0]).astype(kept.dtype)
    gaps = get_blas_funcs("tbsv", (band,))(1, band, -moves, lower=1, diag=1)
    hold = np.searchsorted(starts[1:], time_s)
    elapsed_s = np.maximum(time_s - starts[hold], 0.0)
    return np.asarray(inputs[hold] - inputs[0] + gaps[hold] * decay(elapsed_s, lag_s))


def lag_pair(total_s: float, coupling: float) -> tuple[complex, complex]:
    """τ₁ ≥ τ₂ of 1 + Ts + a(Ts)² = (τ₁s + 1)(τ₂s + 1). They are complex for a above ¼.

    Equal lags are parted by a hair, so that partial fractions serve for every a.
    """
    square = 1 - 4 * coupling
    root = cmath.sqrt(square if abs(square) > 1e-9 else 1e-9)
    slow = total_s * (1 + root) / 2
    fast = coupling * total_s**2 / slow
    return (slow, fast) if root.imag else (slow.real, fast.real)


def forced(samples: Samples, lag_s: float, dead_time_s: float, coupling: float | None = None) -> Array:
    """The response at unit gain: of first order, or of second order where `coupling` is given."""
    time_s = samples.time_s - dead_time_s
    if coupling is None:
        return lag_response(samples, time_s, lag_s)
    slow, fast = lag_pair(lag_s, coupling)
    first = slow * lag_response(samples, time_s, slow)
    second = first.conj() if slow.imag else fast * lag_response(samples, time_s, fast)
    return np.asarray(((first - second) / (slow - fast)).real)


def transients(samples: Samples, lag_s: float, coupling: float | None = None) -> list[Array]:
    """The ways the output moves with no input. The first starts at 1, and a second starts at 0."""
    if coupling is None:
        return [decay(samples.time_s, lag_s)]
    slow, fast = lag_pair(lag_s, coupling)
    first, second = decay(samples.time_s, slow), decay(samples.time_s, fast)
    return [
        ((slow * first - fast * second) / (slow - fast)).real,
        (lag_s * (first - second) / (slow - fast)).real,
    ]
