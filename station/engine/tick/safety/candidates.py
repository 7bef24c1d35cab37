"""What the guard assumes before it has seen any water: a set of candidate rigs.

Volumes are shares of the tank's capacity, and flows are in those shares a second.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration import TankModel

Array = NDArray[np.float64]
SEGMENTS = 5  # straight pieces of the inflow curve, enough to follow an equal-percentage valve
VOLUME, GAINS, OUTLET, DRAIN, STATES = 0, slice(1, 1 + SEGMENTS), 1 + SEGMENTS, 2 + SEGMENTS, 3 + SEGMENTS

_DEAD_TIMES_S = (0, 0.4, 0.8, 1.3, 2, 2.8, 4, 5.6, 8, 11, 15, 21, 30, 42, 60)  # each within 20 % of any rig's
_FILL_TIMES_S = (2.5, 8, 25, 80, 250, 800)  # at full flow; each within a factor of 1.8 of any rig's
_MOST_IN_PIPE = 1.3  # tanks of water that full flow may put on its way; the presets have up to 0.7
_USUAL_DEAD_TIME_S, _USUAL_FILL_TIME_S = 15.0, 80.0  # the first choice while the data say nothing
_MODEL_ERROR = 0.15  # standard deviation of a model's flows and dead time, which may have been typed in
_SENSING_S = 0.5  # by which a transmitter may add to the dead time


class Candidates(NamedTuple):
    """One row for each candidate."""

    dead_time_s: Array
    full_flow: Array
    state: Array
    covariance: Array
    cost: Array
    """Minus the logarithm of its probability."""
    least: Array
    """The lowest value of each state."""


def for_unknown_rig() -> Candidates:
    pairs = [(late, fill) for fill in _FILL_TIMES_S for late in _DEAD_TIMES_S if late <= _MOST_IN_PIPE * fill]
    dead_time_s, fill_time_s = np.array(pairs, dtype=float).T
    cost = abs(np.log((dead_time_s + 1) / _USUAL_DEAD_TIME_S)) + abs(np.log(fill_time_s / _USUAL_FILL_TIME_S))
    # Most rigs can just be overfilled: about two thirds of full flow leave at the brim.
    return _with_flows(dead_time_s, 1 / fill_time_s, cost / 10, (0.5, 0.15), (0.5, 0.6, 0.4, 0.25), 0.0)


def around(model: TankModel) -> Candidates:
    """The model's flows, behind dead times from a third of the model's to three times as much."""
    ratios = 1.12 ** np.array([-10, -7, -5, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 10])
    dead_time_s = np.maximum((model.dead_time_s + _SENSING_S) * ratios - _SENSING_S, 0.0)
    dead_time_s, first = np.unique(dead_time_s, return_index=True)
    cost = (
        np.log(np.maximum(ratios[first], _SENSING_S / (model.dead_time_s + _SENSING_S))) / _MODEL_ERROR
    ) ** 2 / 2
    full_flow = np.full_like(dead_time_s, model.max_flow_cm3_s / model.shape.capacity_cm3)
    outlet = model.outflow_cm3_s(model.shape.height_cm) / model.max_flow_cm3_s
    deviations = (_MODEL_ERROR, _MODEL_ERROR, _MODEL_ERROR * outlet, _MODEL_ERROR / 3 * outlet)
    return _with_flows(dead_time_s, full_flow, cost, (outlet, 0.0), deviations, 0.6)


def _with_flows(
    dead_time_s: Array,
    full_flow: Array,
    cost: Array,
    outflow: tuple[float, float],
    deviations: tuple[float, ...],
    least_gain: float,
) -> Candidates:
    """In shares of full flow: the two terms of the `outflow`, and the standard `deviations` of all gains
    together, of each gain (related to its neighbours'), and of those two terms."""
    together, each, outlet, drain = deviations
    mean = np.array([0.0, *[1 / SEGMENTS] * SEGMENTS, *outflow])
    covariance = np.diag([0.0, *[0.0] * SEGMENTS, outlet**2, drain**2])
    apart = abs(np.subtract.outer(range(SEGMENTS), range(SEGMENTS)))
    covariance[GAINS, GAINS] = (together**2 + each**2 * 0.5**apart) / SEGMENTS**2
    scale = full_flow[:, None]
    return Candidates(
        dead_time_s,
        full_flow,
        scale * mean,
        scale[:, None] ** 2 * covariance,
        cost,
        scale * np.array([0, *[least_gain / SEGMENTS] * SEGMENTS, 0, 0]),
    )
