"""The largest output that cannot overfill the tank, by every candidate that is kept and by the bound.

    ahead = V + ∫ (inflow on its way − outflow) dt + lag × net inflow        over the dead time θ
    inflow(limit) = outflow(ahead) + (ceiling − ahead − margin) / hold

So the limit, held for the time `hold` and then shut, takes the volume to the ceiling. As the level nears the
ceiling, the limit falls smoothly to the flow that holds it there. The margin is the standard deviation of
`ahead`, by the filter's covariance.
"""

from typing import NamedTuple

import numpy as np

from station.engine.tick.safety.candidates import DRAIN, GAINS, OUTLET, SEGMENTS, VOLUME
from station.engine.tick.safety.estimator import BOUND, Estimator, ramps

_PARTS = np.linspace(0.0, 1.0, 6)[:, None]  # of the dead time, in which the tank is run ahead
_UNSEEN_SHARE = 0.45  # of the water that the bound has above the reading: its flows may be that wrong


class Limits(NamedTuple):
    """Outputs from 0 to 1."""

    by_estimate: float
    by_bound: float
    ahead: float
    """The volume to come by the best candidate."""
    margin: float
    hold_s: float
    free_s: float
    """For this long not even full output can bring a limit about, unless there is a surprise."""


def limits(
    estimator: Estimator,
    ceiling: float,
    lag_s: float,
    stretch: float,
    hold: tuple[float, float],
    reserve: float,
) -> Limits:
    """Each dead time is taken `stretch` times as long. `hold` is a share of it, and further seconds."""
    kept, history = estimator.kept, estimator.history
    rows = np.concatenate([[BOUND, estimator.best], kept])
    state, late_s = estimator.state[rows], stretch * estimator.dead_time_s[rows]
    gains, outlet, drain = state[:, GAINS], state[:, OUTLET], state[:, DRAIN]
    span_s = late_s + (history.now_s - estimator.now_s + 1e-6)
    part_s = span_s / (len(_PARTS) - 1)
    sent = history.sent_by(history.now_s - span_s * (1 - _PARTS))
    opened = ramps((sent[1:] - sent[:-1]) / part_s)
    ahead = state[:, VOLUME]
    for inflow in (opened * gains).sum(2) - drain:
        head = estimator.head(ahead)
        ahead = np.maximum(ahead + part_s * (inflow - outlet * head), 0.0)
    outflow = np.maximum(outlet * estimator.head(ahead) + drain, 0.0)
    if lag_s:
        ahead += lag_s * np.maximum(gains @ ramps(history.at(history.now_s)) - outflow, 0.0)
    hold_s = hold[0] * (late_s + lag_s) + hold[1]

    slopes = np.ones_like(state)  # of `ahead`, by the state
    slopes[:, GAINS], slopes[:, OUTLET], slopes[:, DRAIN] = (
        opened.sum(0) * part_s[:, None],
        -head * span_s,
        -span_s,
    )
    margin = np.sqrt(np.maximum(np.einsum("ni,nij,nj->n", slopes, estimator.covariance[rows], slopes), 0.0))
    margin[2:] *= np.sqrt(1 - estimator.cost[kept] / 5.0)
    margin += reserve * outflow * (late_s + lag_s)
    margin[BOUND] = margin[1] + _UNSEEN_SHARE * max(state[BOUND, VOLUME] - state[1, VOLUME], 0.0)

    inflow = outflow + (ceiling - ahead - margin) / hold_s
    gains = np.maximum(gains, 1e-9)
    shares = (inflow[:, None] - gains.cumsum(1)) / gains + 1.0
    outputs = np.minimum(np.maximum(shares, 0.0), 1.0).sum(1) / SEGMENTS
    full_flow = gains.sum(1)
    free_s = ((inflow - full_flow) * hold_s / full_flow).min() / 2
    return Limits(*map(float, (outputs[1:].min(), outputs[BOUND], ahead[1], margin[1], hold_s[1], free_s)))
