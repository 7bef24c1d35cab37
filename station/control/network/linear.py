"""The linear models that the gains are designed on: one at each point of the schedule."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calibration import network_table as kernel
from calibration.network import NetworkModel
from calibration.network_balance import state_space
from station.control.network.layout import SCHEDULE_PCT
from station.errors import InputError

Array = NDArray[np.float64]
MIDDLE = len(SCHEDULE_PCT) // 2
_USUAL_OUTPUT_PCT, _LEAST_OUTPUT_PCT, _MOST_OUTPUT_PCT = 40.0, 3.0, 85.0
_LEAST_DEPTH, _MOST_DEPTH = 0.02, 0.92  # of a tank's height above its outlet
_MOST_OUTPUT_PER_LEVEL = 100.0  # %/%: above it, a full move of an output separates the levels by under 1 %


@dataclass(frozen=True, slots=True)
class Schedule:
    """dx/dt = A x + B u at each point. x is each tank's volume, in units of 1 % of level at mid-range.

    With volumes for states, the same weights give about the same speed at every level of a sphere or a cone.
    """

    levels_pct: Array
    outputs_pct: Array
    a: Array
    b: Array
    cm3_per_unit: Array
    filling_s: Array
    """For each feed: the time in which it would fill or drain the range of the tank that it moves fastest."""
    pace_s: float
    """The slowest time constant in the middle. A tank that never settles counts with its filling time."""


def usual_rest(model: NetworkModel, mean_pct: float) -> tuple[list[float], list[float]]:
    """Levels in cm and outputs at which the rig rests, with the controlled levels about this mean.

    Of such rests it takes one where the levels are alike, the outputs are alike, and none is at a limit.
    """
    from scipy.optimize import least_squares

    table, count = kernel.tabulate(model), len(model.vessels)
    largest = max(feed.max_flow_cm3_s for feed in model.feeds)

    def misfit(variables: Array) -> Array:
        s, outputs = [0.0] * kernel.STATE_SIZE, variables[count:]
        s[:count] = levels = [each.level_cm(pct) for each, pct in zip(model.vessels, variables, strict=False)]
        s[kernel.OUTPUTS : kernel.OUTPUTS + len(outputs)] = outputs.tolist()
        kernel.balance(table, s, 0)
        errors = np.array([model.vessels[i].level_pct(levels[i]) - mean_pct for i, _ in model.loops])
        net_pct = np.array(s[kernel.NET : kernel.NET + count]) * 100 / largest
        wishes = [0.3 * errors, outputs - outputs.mean(), 0.03 * (outputs - _USUAL_OUTPUT_PCT)]
        return np.concatenate([100 * net_pct, [3 * errors.mean()], *wishes, 0.01 * (variables[:count] - 50)])

    def at_depth(share: float) -> list[float]:
        return [
            each.level_pct(each.outlet_height_cm + share * (each.shape.height_cm - each.outlet_height_cm))
            for each in model.vessels
        ]

    low = np.array(at_depth(_LEAST_DEPTH) + [_LEAST_OUTPUT_PCT] * len(model.feeds))
    high = np.array(at_depth(_MOST_DEPTH) + [_MOST_OUTPUT_PCT] * len(model.feeds))
    passed = [i for i in range(count) if i not in dict(model.loops)]  # water may run straight through these
    low[passed] = np.array(at_depth(0.0))[passed]
    start = low + (high - low) * np.linspace(0.55, 0.45, len(low))
    found = least_squares(misfit, start, bounds=(low, high), ftol=1e-5, max_nfev=80).x.tolist()
    return [each.level_cm(pct) for each, pct in zip(model.vessels, found, strict=False)], found[count:]


def _cm3_per_pct(model: NetworkModel, levels_cm: list[float]) -> Array:
    table = kernel.tabulate(model)
    return np.array(
        [
            kernel.area_at(table, i, level_cm) * (each.range_cm[1] - each.range_cm[0]) / 100
            for i, (each, level_cm) in enumerate(zip(model.vessels, levels_cm, strict=True))
        ]
    )


@lru_cache(maxsize=8)
def schedule_of(model: NetworkModel) -> Schedule:
    rests = [usual_rest(model, mean_pct) for mean_pct in SCHEDULE_PCT]
    unit = _cm3_per_pct(model, [each.level_cm(50.0) for each in model.vessels])
    all_a, all_b = [], []
    for levels_cm, outputs_pct in rests:
        a, b = state_space(model, levels_cm, outputs_pct)
        scale = _cm3_per_pct(model, levels_cm) / unit
        all_a.append(a * scale[:, None] / scale)
        all_b.append(b * scale[:, None])
    filling_s = 1 / np.abs(all_b[MIDDLE]).max(axis=0)
    slowest_s = 1 / max(np.abs(np.linalg.eigvals(all_a[MIDDLE]).real).min(), 1e-12)
    pace_s = slowest_s if slowest_s < 100 * filling_s.max() else 2 * filling_s.max()
    levels_pct = [[each.level_pct(cm) for each, cm in zip(model.vessels, at, strict=True)] for at, _ in rests]
    outputs = np.array([outputs_pct for _, outputs_pct in rests])
    return Schedule(
        np.array(levels_pct), outputs, np.array(all_a), np.array(all_b), unit, filling_s, float(pace_s)
    )


def require_controllable(model: NetworkModel) -> None:
    """Raise InputError if the steady gain from the loops' outputs to their levels is singular, or nearly."""
    schedule, (tanks, feeds) = schedule_of(model), map(list, zip(*model.loops, strict=True))
    leak = 1e-6 / schedule.pace_s * np.eye(len(model.vessels))
    gain = np.linalg.solve(leak - schedule.a[MIDDLE], schedule.b[MIDDLE])[tanks][:, feeds]
    if np.linalg.svd(gain, compute_uv=False).min() * _MOST_OUTPUT_PER_LEVEL >= 1:
        return
    levels = " and ".join(model.vessels[i].name for i in tanks)
    outputs = " and ".join(model.feeds[j].name for j in feeds)
    if len(tanks) == 1:
        raise InputError(
            f"{outputs} has almost no lasting effect on the level of {levels}. Check the rig's figures, or "
            "give controlled_by another actuator."
        )
    raise InputError(
        f"{outputs} cannot hold {levels} at separate setpoints: the steady gain is singular, or nearly so. "
        "Change the split of the flows or a pipe's valve, or remove controlled_by from one tank."
    )
