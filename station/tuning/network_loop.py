"""Tuning one loop of several tanks, as if the other actuators were in manual."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from calibration.network import NetworkModel
from station.errors import InputError
from station.tuning.plants import Tank

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig

_WEAK_INTERACTION = (0.67, 2.0)
"""Relative gains at which the other loops change this one's steady gain by half at most."""


def model_of_loop(rig: "NetworkRig", tank: str) -> NetworkModel:
    """All the tanks, but only that loop. `tune_network` takes it."""
    actuator, model = rig.loop_named(tank), rig.require_network_model("tuning")
    return replace(
        model, loops=((list(rig.file.tanks).index(tank), list(rig.file.actuators).index(actuator)),)
    )


def loop_plant(rig: "NetworkRig", tank: str) -> Tank:
    """The loop as a plant for `tune`. Water from the other tanks counts as a load."""
    model, loop = model_of_loop(rig, tank), rig.loop
    if (alone := model.loop_model(*model.loops[0])) is None:
        raise InputError(
            f"{rig.source}: this controller or method needs a tank that its actuator feeds directly, with an "
            f"outlet and no pipe, and {tank} is not one. Use --controller pi with pso or ga, or leave "
            "out --tank."
        )
    limits = (loop.output_min_pct, loop.output_max_pct, loop.rate_limit_pct_s or math.inf)
    return Tank(alone, loop.period_s, *limits, rig.file.trip_pct(tank))


def relative_gain(rig: "NetworkRig", tank: str) -> float:
    """At the usual levels. It is 1 for a lone loop or with no model, and 0 if the gains are singular."""
    # These load SciPy and Numba. The console needs `loop_plant` as it opens, and must not wait for them.
    from station.identification.network.linear import linearise_network
    from station.tuning.network_scenario import usual_setpoints_pct

    if (model := rig.network_model()) is None or len(model.loops) == 1:
        return 1.0
    try:
        gains = linearise_network(model, usual_setpoints_pct(model)).relative_gains
    except InputError:
        return 0.0
    return gains[tank][rig.loop_named(tank)] if gains else 0.0


def interaction_warnings(rig: "NetworkRig", tank: str) -> list[str]:
    gain, (least, most) = relative_gain(rig, tank), _WEAK_INTERACTION
    if least <= gain <= most:
        return []
    effect = "They change its response a lot" if gain > 0 else "It cannot hold its level"
    return [
        f"This loop has a relative gain of {gain:.2g}, and was tuned with the others in manual. {effect} "
        "when they are in auto. Leave out --tank, to tune all the loops together."
    ]
