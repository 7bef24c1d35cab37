"""Finding the unknowns, and which of them the data support."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from calibration.tank_model import EMPTY_PCT
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.disturbance import Disturbance, Sizes, tempered
from station.identification.plumbing.evidence import Evidence
from station.identification.plumbing.first_guess import first_guesses
from station.identification.samples import Array, noise_of

# A term is kept if it lowers the cost, which is a χ², by this much.
_SUPPORT = {u.BACKLASH: 6.0, u.LAG: 5.0, u.EXPONENT: 5.0, u.DROP: 5.0}
_CURVE_SUPPORT, _ORDER_SUPPORT = 16.0, 6.0
_VALVE = [u.DEAD_TIME, u.LAG, u.BACKLASH, u.STICTION, u.LAG_FIRST]
_MOST_STEPS, _NO_GAIN = 30, 0.3
_USUAL_LENGTH = 10.0  # of a log, in time constants
_STICTION_SUPPORT, _STICTION_DOUBT = 8.0, 5.0
_STICTIONS_PCT = np.concatenate([np.arange(0, 2.5, 0.05), np.arange(2.5, 6, 0.1)])
_ALL = frozenset(range(u.SIZE)) - {u.WIDER, u.STICTION, u.LAG_FIRST}


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    point: Array
    free: frozenset[int]
    cost: float = math.inf

    @property
    def learned(self) -> bool:
        """Whether the inflow's curve is fitted, or is the rig's own."""
        return u.TILT in self.free


class Search:
    disturbance: Disturbance
    """What the errors are weighed by. `best` sets it."""

    def __init__(
        self,
        evidence: Evidence,
        unknowns: u.Unknowns,
        tick: Callable[[], None],
        longest_dead_time_s: float = math.inf,
    ) -> None:
        self.evidence, self.unknowns, self.tick = evidence, unknowns, tick
        self._longest_s = min(longest_dead_time_s, evidence.samples.longest_dead_time_s)
        self._bounds = unknowns.bounds(self._longest_s, evidence.highest_drive_pct)
        self.stiction_range_pct = [0.0, 0.0]
        """The least and the most that `with_stiction` found plausible."""
        self._measured_pct = unknowns.as_volume(np.maximum(evidence.level_pct, EMPTY_PCT))

    def replay(self, solution: Solution) -> tuple[Array, Array]:
        point, unknowns = solution.point, self.unknowns
        curve = unknowns.curve(point, solution.learned)
        return self.evidence.timeline.replay(unknowns.figures(point), unknowns.volumes_cm3(point), *curve)

    def best(self, earlier: Solution | None = None) -> Solution:
        """With every term free. `earlier` is a solution for part of the same log."""
        points = first_guesses(self.evidence, self.unknowns, self._longest_s, 1 if earlier else 4)
        starts = [Solution(point, _ALL) for point in points]
        if earlier is not None:
            starts.insert(0, Solution(earlier.point, _ALL))
        samples = self.evidence.samples
        noise_pct = max(noise_of(samples.output) / math.sqrt(self.evidence.counts.max()), 0.05)
        self._listen(starts[0], Sizes(noise_pct, 0.04, samples.duration_s / 20))
        best = min(map(self.solve, starts), key=lambda each: each.cost)
        return self.refined(self._in_best_order(self.refined(best)))

    def _in_best_order(self, solution: Solution) -> Solution:
        """A pneumatic valve lags before its lost motion, and a pump's speed after its drive's."""
        other = self.solve(_with(solution, u.LAG_FIRST, 1 - solution.point[u.LAG_FIRST]))
        return min(solution, other, key=lambda each: each.cost + _ORDER_SUPPORT * each.point[u.LAG_FIRST])

    def refined(self, solution: Solution) -> Solution:
        """Solved again, under the disturbance that its own errors show."""
        self._listen(solution, self.disturbance.sizes)
        self.disturbance = self.disturbance.sized_for(self._errors_pct(solution))
        return self.solve(solution)

    def with_stiction(self, solution: Solution) -> Solution:
        """Stiction's effect is too jagged for a descent, so try every size, each with a linear refit."""
        smooth = self.solve(_with(solution, u.STICTION, 0.0))
        # Stiction can pass for a lag that comes first, and shows its size only in the other order.
        solution = self.solve(_with(smooth, u.LAG_FIRST, 0.0))
        basis = np.linalg.qr(self._slopes(solution))[0]

        def cost_near(trial: Solution) -> float:
            residuals = self._residuals(trial)
            return float(residuals @ residuals - np.square(basis.T @ residuals).sum())

        costs = np.array([cost_near(_with(solution, u.STICTION, size)) for size in _STICTIONS_PCT])
        self.stiction_range_pct = _STICTIONS_PCT[costs < costs.min() + _STICTION_DOUBT][[0, -1]].tolist()
        sticky = self.solve(_with(solution, u.STICTION, _STICTIONS_PCT[costs.argmin()]))
        return self.refined(sticky) if sticky.cost < smooth.cost - _STICTION_SUPPORT else smooth

    def pruned(self, solution: Solution) -> Solution:
        """With each term that the data do not support back at its plain value."""
        # The rig's own curve may fit quite another outlet than a learned one does, so it gets its own start.
        (point,) = first_guesses(self.evidence, self.unknowns, self._longest_s, 1, learned=False)
        point[_VALVE], point[list(u.CURVE)] = solution.point[_VALVE], u.PLAIN[list(u.CURVE)]
        own = self.solve(Solution(point, solution.free - set(u.CURVE)))
        solution = own if own.cost < solution.cost + _CURVE_SUPPORT else solution
        # Anything this small may be an artefact of sampling, so it needs far more support.
        least = {u.BACKLASH: 0.3, u.LAG: self.evidence.samples.period_s, u.EXPONENT: 0.03, u.DROP: 0.02}
        for term, support in _SUPPORT.items():
            point = solution.point.copy()
            point[u.DEAD_TIME] += point[u.LAG] * (term == u.LAG)
            point[term] = u.PLAIN[term]
            plain = self.solve(Solution(point, solution.free - {term}))
            negligible = abs(solution.point[term] - u.PLAIN[term]) < least[term]
            solution = plain if plain.cost < solution.cost + support * (5 if negligible else 1) else solution
        return solution

    def solve(self, start: Solution) -> Solution:
        """Levenberg–Marquardt with bounded steps.

        SciPy's solvers stall here: several terms rest on their bounds, and a tank that runs dry has kinks.
        """
        free, (lower, upper) = sorted(start.free), self._bounds
        sizes, best = self._sizes[free], Solution(np.clip(start.point, lower, upper), start.free)
        residuals, damping, idle = self._residuals(best), 10.0, 0
        for _ in range(_MOST_STEPS):
            basis, square = np.linalg.qr(self._slopes(best) * sizes)
            target, before = np.append(-basis.T @ residuals, np.zeros(len(free))), residuals @ residuals
            room = [(limit - best.point)[free] / sizes for limit in (lower, upper)]
            for _ in range(8):
                step = lsq_linear(
                    np.vstack([square, math.sqrt(damping) * np.eye(len(free))]), target, room, "bvls"
                ).x
                point = best.point.copy()
                point[free] += sizes * step
                trial = Solution(np.clip(point, lower, upper), start.free)
                if (tried := self._residuals(trial)) @ tried < before:
                    best, residuals, damping = trial, tried, max(damping / 6, 1e-3)
                    break
                damping *= 5
            idle = idle + 1 if before - residuals @ residuals < _NO_GAIN else 0
            if idle == 3 or damping > 1e9:
                break
        return replace(best, cost=float(residuals @ residuals))

    def first_level(self, solution: Solution) -> Solution:
        """With the level at the start, and nothing else, fitted by plain least squares."""
        first = least_squares(
            lambda level: self._errors_pct(_with(solution, u.FIRST, level[0])), [solution.point[u.FIRST]]
        )
        return _with(solution, u.FIRST, first.x[0])

    def spread(self, solution: Solution, of: Callable[[Array], Array]) -> Array:
        """The covariance of some function of the unknowns."""
        sizes = self._sizes[sorted(solution.free)]
        slopes, change = (
            self._slopes(solution) * sizes,
            self._derivatives(solution, lambda each: of(each.point)),
        )
        curvature = slopes.T @ slopes + 1e-4 * np.eye(len(sizes))
        return np.asarray((change * sizes) @ np.linalg.solve(curvature, (change * sizes).T))

    def _listen(self, solution: Solution, sizes: Sizes) -> None:
        point, evidence = solution.point, self.evidence
        levels_pct, inflows_pct = (evidence.means @ each for each in self.replay(solution))
        inflows = inflows_pct * math.exp(point[u.LOG_FULL]) / 100
        self.disturbance = Disturbance.along(evidence, self.unknowns, point, levels_pct, inflows, sizes)
        self._sizes = self.unknowns.sizes(
            min(self.unknowns.time_constant_s(point), evidence.samples.duration_s)
        )

    def _errors_pct(self, solution: Solution) -> Array:
        levels_pct = np.maximum(self.evidence.means @ self.replay(solution)[0], EMPTY_PCT)
        return np.asarray(self.unknowns.as_volume(levels_pct) - self._measured_pct)

    def _residuals(self, solution: Solution) -> Array:
        priors = ((solution.point - u.PLAIN) / self._sizes)[u.HAS_PRIOR]
        # A log that hardly moves says nothing of the time constant, which would otherwise run away.
        lengths = self.evidence.samples.duration_s / self.unknowns.time_constant_s(solution.point)
        away_pct = solution.point[u.FIRST] - self.evidence.level_pct[0]
        priors = np.append(priors, (math.log(lengths / _USUAL_LENGTH) / 2, away_pct / 2))
        return np.concatenate([tempered(self.disturbance.surprises(self._errors_pct(solution))), priors])

    def _slopes(self, solution: Solution) -> Array:
        self.tick()
        return self._derivatives(solution, self._residuals)

    def _derivatives(self, solution: Solution, function: Callable[[Solution], Array]) -> Array:
        here, point = function(solution), solution.point
        steps = {index: 1e-3 * self._sizes[index] for index in sorted(solution.free)}
        return np.column_stack(
            [(function(_with(solution, i, point[i] + step)) - here) / step for i, step in steps.items()]
        )


def _with(solution: Solution, index: int, value: float) -> Solution:
    point = solution.point.copy()
    point[index] = value
    return Solution(point, solution.free)
