"""The levels and flows at which a plant of several tanks starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from calibration.network import NetworkModel
from drivers.settings.simulation import NetworkSimulationSettings

# The weights of the aims that give way to the balance of the controlled tanks and of those that follow.
_GIVEN_TANK_BALANCE, _ACTUATOR_IDLE = 1e-2, 1e-4
_STEADY = 1e-3  # of the largest full flow: a smaller net inflow is none
_CLEAR_OF_BRIM = 0.8  # of the height: the most for a tank that follows, if no steady start exists
_ROUNDING = 1e-5  # of a height or a full flow


class Start(NamedTuple):
    levels_cm: list[float]
    flows: list[float]
    """Each actuator's, as a share of its full flow."""


def stated_levels_cm(model: NetworkModel, settings: NetworkSimulationSettings) -> dict[int, float]:
    """By a tank's place. The level in [simulation] itself is for the controlled tanks only."""
    controlled, found = dict(model.loops), {}
    for i, tank in enumerate(model.vessels):
        for table in (settings if i in controlled else None, settings.tanks.get(tank.name)):
            if table is not None and "initial_level_pct" in table.model_fields_set:
                level_cm = tank.level_cm(table.initial_level_pct) if table.initial_level_pct else 0.0
                found[i] = min(max(level_cm, 0.0), tank.shape.height_cm)
    return found


def steady_start(
    model: NetworkModel,
    settings: NetworkSimulationSettings,
    idle_flows: list[float],
    net_inflows: Callable[[Start], list[float]],
) -> Start:
    """Empty if no level is stated. Otherwise the stated levels hold, and the rest is as steady as can be.

    An actuator stays at its idle flow, unless it controls a stated level or a steady start needs it.
    """
    stated = stated_levels_cm(model, settings)
    if not any(stated.values()):
        return Start([0.0] * len(model.vessels), idle_flows)
    heights_cm = [each.shape.height_cm for each in model.vessels]
    free = [i for i in range(len(heights_cm)) if i not in stated]
    controlled = dict(model.loops)
    busy = {feed for tank, feed in model.loops if tank in stated}
    weights = [
        _GIVEN_TANK_BALANCE if i in stated and i not in controlled else 1.0 for i in range(len(heights_cm))
    ]
    largest_cm3_s = max(each.max_flow_cm3_s for each in model.feeds)

    def start_of(shares: NDArray[np.float64]) -> Start:
        """The unknowns are the free levels and the flows, each from 0 to 1."""
        levels_cm = stated | {i: float(share) * heights_cm[i] for i, share in zip(free, shares, strict=False)}
        return Start([levels_cm[i] for i in range(len(heights_cm))], shares[len(free) :].tolist())

    def errors(shares: NDArray[np.float64]) -> NDArray[np.float64]:
        start = start_of(shares)
        moved = [flow - idle_flows[j] for j, flow in enumerate(start.flows) if j not in busy]
        balances = np.multiply(net_inflows(start), weights) / largest_cm3_s
        return np.concatenate([balances, np.multiply(moved, _ACTUATOR_IDLE)])

    for highest in (1.0, _CLEAR_OF_BRIM):
        tops = [highest] * len(free) + [1.0] * len(idle_flows)
        outlets = [model.vessels[i].outlet_height_cm / heights_cm[i] for i in free]
        guess = [min((1.1 + each) / 2, 0.99 * highest) for each in outlets] + [0.5] * len(idle_flows)
        found = least_squares(
            errors, guess, bounds=(0.0, tops), xtol=1e-14, ftol=1e-14, gtol=None, max_nfev=200
        )
        if np.abs(found.fun).max() < _STEADY:
            break
    return start_of(np.where(found.x < _ROUNDING, 0.0, found.x))
