"""What the model lacks, which would otherwise pass for backlash, stiction or an unsteady supply.

The fit is repeated with effects that the station does not model. Wear counts only if it shows beside them,
and an effect is named only if no other one can stand in for it.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from station.identification.plumbing import selection
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.search import Search, Solution

_NAMES = {
    u.HEAD_LOSS: "head",
    u.SUMP_LOSS: "head",
    u.BACKFLOW: "backflow",
    u.HOSE: "hose",
    u.UPPER_SHARE: "tank above",
    u.SIDE_SHARE: "tank beside",
}
_TIMES = {u.HOSE: u.HOSE_LOG_TIME, u.SIDE_SHARE: u.SIDE_LOG_TIME}
_SUPPORT = 25.0  # in χ²
_LEAST = {
    u.HEAD_LOSS: 0.05,
    u.SUMP_LOSS: 0.05,
    u.BACKFLOW: 0.1,
    u.HOSE: 0.0,
    u.UPPER_SHARE: 0.4,
    u.SIDE_SHARE: 0.15,
}
_LONG_LAG = 0.11  # in time constants: few valves are as slow


class Verdict(NamedTuple):
    lacks: tuple[str, ...]
    search: Search
    """With the disturbance that is left beside the effects that were named."""
    solution: Solution
    """With those effects."""
    stiction_range_pct: tuple[float, float]


def with_rivals(search: Search, solution: Solution) -> Solution:
    """The best fit with all the effects free."""
    start = solution.freeing(dict.fromkeys(u.RIVALS - {u.UPPER_SHARE}, 0.0))
    return min(filter(None, (search.solve(start), _tank_above(search, start))), key=lambda each: each.cost)


def _tank_above(search: Search, solution: Solution) -> Solution | None:
    if solution.point[u.LAG] < _LONG_LAG * search.unknowns.pace_s(solution.point):
        return None
    # A lag that stands for a tank bends the curves, so they get a start of their own too.
    (fresh,) = selection.guessed(search, solution, 1)
    late_s = fresh.point[u.DEAD_TIME]
    fresh = fresh.freeing({u.DEAD_TIME: late_s / 10, u.LAG: max(late_s, solution.point[u.LAG])})
    starts = (each.freeing({u.UPPER_SHARE: 0.9}).fixing({u.LAG_FIRST: 0.0}) for each in (solution, fresh))
    return min(map(search.solve, starts), key=lambda each: each.cost)


def tank_above_is_likely(search: Search, solution: Solution) -> bool:
    """This needs little support, as it only makes the tests gentler."""
    found = _tank_above(search, solution)
    is_better = found is not None and found.cost < solution.cost - _SUPPORT / 5
    return is_better and found is not None and found.point[u.UPPER_SHARE] > _LEAST[u.UPPER_SHARE]


def judge(search: Search, whole: Solution) -> Verdict:
    whole, stiction_range_pct = selection.with_stiction(search, whole)
    unaided = Verdict((), search, whole, stiction_range_pct)
    found = with_rivals(search, whole)
    if found.cost > whole.cost - _SUPPORT / 2:
        return unaided
    search = copy(search)
    found = selection.simplest(search, search.refined(found))
    while supports := _supports(search, found):
        weakest = min(supports, key=supports.__getitem__)
        if supports[weakest] >= _SUPPORT:
            found, stiction_range_pct = selection.with_stiction(search, found)
            return Verdict(
                tuple(dict.fromkeys(map(_NAMES.__getitem__, supports))), search, found, stiction_range_pct
            )
        found = search.solve(found.fixing(dict.fromkeys((weakest, _TIMES.get(weakest, weakest)), 0.0)))
    return unaided


def _supports(search: Search, solution: Solution) -> dict[int, float]:
    """By how much the cost would rise without each effect (Wald's test). One too small to matter has none."""
    terms = [term for term in _NAMES if term in solution.free]
    if not terms:
        return {}
    variances = np.diag(search.spread(solution, lambda point: point[terms]))
    return {
        term: float(solution.point[term] ** 2 / variance) * bool(solution.point[term] > _LEAST[term])
        for term, variance in zip(terms, variances, strict=True)
    }


def without_rivals(search: Search, verdict: Verdict) -> Solution:
    """The model alone, with no more wear than it has beside what it lacks."""
    if not verdict.lacks:
        return verdict.solution
    worn = selection.pruned(verdict.search, verdict.solution).point[u.BACKLASH]
    bare = verdict.solution.fixing(dict.fromkeys(u.RIVALS, 0.0) | {u.BACKLASH: worn})
    return search.refined(search.solve(bare))
