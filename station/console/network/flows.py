"""The flow in each pipe, by the station's model at the levels and outputs of one moment."""

import math

from calibration.network import NetworkModel, Vessel
from calibration.tank_model import CM3_S_PER_LPH
from station.client import Status
from station.console.network.routing import Link
from station.ipc.status import shows_output
from station.rig.network_sections import SUMP

_RESOLVED_PCT = 0.5  # of a tank's range: a smaller head may be only the transmitter's noise or offset


def _least_head_cm(vessel: Vessel) -> float:
    return vessel.level_cm(_RESOLVED_PCT) - vessel.level_cm(0.0)


def flows_lph(model: NetworkModel, status: Status) -> dict[Link, float]:
    """NaN where it depends on a level or an output that is not known. A pipe's is below zero backwards."""
    names = [vessel.name for vessel in model.vessels]
    levels_cm = [vessel.level_cm(status.levels_pct[vessel.name]) for vessel in model.vessels]
    for i, vessel in enumerate(model.vessels):  # noise on an empty tank is no water
        if levels_cm[i] < _least_head_cm(vessel):
            levels_cm[i] = 0.0
    flows: dict[Link, float] = {}
    for vessel, level_cm in zip(model.vessels, levels_cm, strict=True):
        target = SUMP if vessel.drains_into is None else names[vessel.drains_into]
        opening = 1 + status.leaks_pct.get(vessel.name, 0.0) / 100  # of a simulated outlet
        flows[Link("outlet", vessel.name, target)] = opening * vessel.outflow_cm3_s(level_cm)
    for pipe in model.pipes:
        flows[Link("pipe", names[pipe.first], names[pipe.second])] = model.pipe_flow_cm3_s(pipe, levels_cm)
    for feed in model.feeds:
        known = shows_output(status) and (feed.source is None or math.isfinite(levels_cm[feed.source]))
        flow = model.feed_flow_cm3_s(feed, levels_cm, status.outputs_pct[feed.name]) if known else math.nan
        shares = {name: share for name, share in zip(names, feed.shares, strict=True) if share}
        for target, share in (shares or {SUMP: 1.0}).items():
            flows[Link("delivery", feed.name, target)] = share * flow
    return {link: flow / CM3_S_PER_LPH for link, flow in flows.items()}


def least_flows_lph(model: NetworkModel) -> dict[Link, float]:
    """The smallest flow that the levels can show in each pipe between two tanks.

    Flow goes with the root of the head, so noise on two equal levels would show as a large flow.
    """
    names = [vessel.name for vessel in model.vessels]
    heads_cm = list(map(_least_head_cm, model.vessels))
    flows: dict[Link, float] = {}
    for pipe in model.pipes:
        head_cm = max(heads_cm[pipe.first], heads_cm[pipe.second])
        flows[Link("pipe", names[pipe.first], names[pipe.second])] = pipe.coefficient * math.sqrt(head_cm)
    return {link: flow / CM3_S_PER_LPH for link, flow in flows.items()}
