"""Bounded least squares on a handful of parameters."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from station.identification.samples import Array, Samples, rms

_SEARCH_SAMPLES = 10_000


@dataclass(frozen=True, slots=True, eq=False)
class Problem:
    """An output-error fit: make `simulate(samples, parameters)` follow the samples' output."""

    simulate: Callable[[Samples, Array], Array]
    lower: Array
    upper: Array
    scale: Callable[[Array], Array]
    """For each parameter, a change that alters the response a good deal."""
    tick: Callable[[], None]

    def solve(self, samples: Samples, starts: Iterable[Iterable[float]], lag_s: float) -> Array:
        """Descend from each start on part of the samples, then from the best on all. Ties go to the first.

        `lag_s` is roughly the time constant, which says how finely the first descents need the input.
        """
        few = samples.thinned(_SEARCH_SAMPLES)
        if few is not samples:
            few = few.coarsened(lag_s / 20)
        ends = [self._descend(few, np.fromiter(start, np.float64)) for start in starts]
        errors = np.array([rms(self.simulate(few, end) - few.output) for end in ends])
        tie = errors.min() * (1 + 0.5 / len(few.output)) + 1e-9 * np.std(few.output)
        best = ends[int(np.argmax(errors <= tie))]
        return best if few is samples else self._descend(samples, best)

    def _descend(self, samples: Samples, start: Array) -> Array:
        start = np.clip(start, self.lower, self.upper)
        scale, spread = self.scale(start), float(np.std(samples.output)) or 1.0

        def errors(moved: Array) -> Array:
            self.tick()
            return (self.simulate(samples, start + scale * (moved - 1)) - samples.output) / spread

        # The variables start at 1, because SciPy sizes its first step and its differences by their values.
        bounds = (1 + (self.lower - start) / scale, 1 + (self.upper - start) / scale)
        found = least_squares(
            errors, np.ones(len(start)), bounds=bounds, ftol=1e-3 / max(len(samples.output), 1e4), max_nfev=60
        )
        end = np.clip(start + scale * (found.x - 1), self.lower, self.upper)
        return np.where(end - self.lower < 1e-6 * scale, self.lower, end)


def slopes(function: Callable[[Array], Array], point: Array, scale: Array) -> Array:
    """The Jacobian by forward differences, with a column for each parameter."""
    here, steps = function(point), 1e-5 * scale
    columns = np.empty((len(here), len(point)), order="F")
    for index, nudge in enumerate(np.diag(steps)):
        columns[:, index] = (function(point + nudge) - here) / steps[index]
    return columns


def regress(columns: list[Array], target: Array) -> tuple[Array, Array]:
    """The weights of the columns, then of a constant, that come nearest the target; and that nearest sum."""
    centred = np.array(columns)
    means, mean = centred.mean(axis=1), target.mean()
    centred -= means[:, None]
    gram = centred @ centred.T
    sizes = np.sqrt(np.diag(gram))
    sizes[sizes < 1e-100] = 1.0
    weights = np.linalg.lstsq(gram / np.outer(sizes, sizes), centred @ (target - mean) / sizes, 1e-12)[0]
    weights /= sizes
    return np.append(weights, mean - weights @ means), weights @ centred + mean
