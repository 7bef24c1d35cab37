"""Seeded rigs of two to four tanks, with flaws. The station is told only shapes, plumbing and wiring."""

import math
import random
from typing import Any, NamedTuple

import numpy as np
import tomlkit
from _network_layouts import LAYOUTS, Layout

from calibration.network_balance import state_space
from station.rig import parse_rig
from station.rig.network_rig import NetworkRig
from station.rig.network_truth import true_model

_TURNS = (*LAYOUTS, "series", "joined")  # the two most usual layouts come twice
_TIME_CONSTANT_S = (20.0, 300.0)
_MOST_FLOW_CM3_S = 400.0  # at the operating point: a large lab rig is slow, and has no fire hose
_OTHER_SHAPES = ("cylinder", "sphere", "cone", "hopper")
# Stated so that the plant does not follow a model that is written into the file later.
_PLAIN_TRUTH = {
    **dict.fromkeys(("outlet_height_cm", "pumped_out_lph", "lowest_cm", "stroke_s", "start_pct"), 0.0),
    **dict.fromkeys(("backlash_pct", "stiction_pct"), 0.0),
    "lag_first": False,
}


class DrawnNetwork(NamedTuple):
    rig: NetworkRig
    layout: str
    time_constant_s: float
    """The slowest, at the operating point."""
    levels_pct: dict[str, float]
    """A steady operating point, with room on both sides of it."""
    outputs_pct: dict[str, float]
    """The true flows there, in % of the full ones."""


def random_network(seed: int) -> NetworkRig:
    """Every level is measured, and the tanks start empty. The truth and the flaws are in [simulation]."""
    return draw_network(seed).rig


def draw_network(seed: int, layout: str | None = None) -> DrawnNetwork:
    dice = random.Random(f"network {seed}")
    name = layout or _TURNS[seed % len(_TURNS)]
    plan = LAYOUTS[name](dice)
    tables = _tables(plan, dice)
    outputs_pct = {each: dice.uniform(35, 55) for each in plan.actuators}
    laws = {each: (dice.choice([0, dice.uniform(0, 0.3)]), dice.uniform(0.5, 0.6)) for each in plan.tanks}
    heights_cm = {each: table["level"]["range_cm"][1] for each, table in tables["tanks"].items()}
    levels_cm = [tank.level * heights_cm[each] for each, tank in plan.tanks.items()]

    tables["simulation"] = _figures(plan, heights_cm, laws, outputs_pct, _MOST_FLOW_CM3_S)
    a, _ = state_space(true_model(_parsed(tables, seed)), levels_cm, list(outputs_pct.values()))
    rates = np.abs(np.linalg.eigvals(a).real)
    wanted_s = math.exp(dice.uniform(*map(math.log, _TIME_CONSTANT_S)))
    slowest_s = max(wanted_s, 1 / float(rates.min()))
    flow_cm3_s = _MOST_FLOW_CM3_S / float(rates.min()) / slowest_s

    tables["simulation"] = _figures(plan, heights_cm, laws, outputs_pct, flow_cm3_s)
    tables["loop"] = {"period_s": min(max(round(slowest_s / 600, 1), 0.1), 0.5)}
    _add_flaws(tables, dice, seed, slowest_s * math.sqrt(rates.min() / rates.max()))
    levels_pct = {each: 100 * tank.level for each, tank in plan.tanks.items()}
    return DrawnNetwork(_parsed(tables, seed), name, slowest_s, levels_pct, outputs_pct)


def _parsed(tables: dict[str, Any], seed: int) -> NetworkRig:
    rig = parse_rig(tomlkit.dumps(tables), f"network {seed}")
    assert isinstance(rig, NetworkRig)
    return rig


def _tables(plan: Layout, dice: random.Random) -> dict[str, Any]:
    """What the station is told."""
    wired = {"device": "io", "converter": "1-5V"}
    tables: dict[str, Any] = {"format": 2, "devices": {"io": {"driver": "simulated"}}, "tanks": {}}
    for i, ((name, tank), shape) in enumerate(zip(plan.tanks.items(), _shapes(plan, dice), strict=True)):
        height_cm = shape.get("height_cm", shape["diameter_cm"])
        tables["tanks"][name] = {
            **shape,
            "outlet_into": tank.into if tank.outflow else "none",
            **({"controlled_by": tank.controlled_by} if tank.controlled_by else {}),
            "level": {**wired, "channel": f"ai{i}", "range_cm": [0, height_cm]},
        }
    tables["actuators"], usual = {}, dice.choice(["pump", "pump", "valve"])
    for i, (name, actuator) in enumerate(plan.actuators.items()):
        table: dict[str, Any] = {
            **wired,
            "channel": f"ao{i}",
            "element": actuator.element or usual,
        }
        if table["element"] == "valve":
            table["action"] = dice.choice(["air-to-open", "air-to-close"])
        if targets := list(actuator.into):
            table["into"] = targets if len(targets) > 1 else targets[0]
        if actuator.out_of:
            table["out_of"] = actuator.out_of
        tables["actuators"][name] = table
    if plan.pipes:
        tables["pipes"] = [{"between": [high, low]} for high, low, _ in plan.pipes]
    return tables


def _shapes(plan: Layout, dice: random.Random) -> list[dict[str, Any]]:
    """Half the rigs have only cylinders. All the tanks of a rig are of one height and a similar width."""
    kinds = dice.choice([["cylinder"], ["cylinder"], ["cylinder"], ["sphere"], _OTHER_SHAPES, _OTHER_SHAPES])
    slim = len(kinds) == 1 and "sphere" not in kinds
    height_cm = round(dice.uniform(20, 60) if slim else dice.uniform(20, 35))
    width_cm = height_cm * (dice.uniform(0.15, 0.45) if slim else 0.85)
    shapes = []
    for _ in plan.tanks:
        kind, diameter_cm = dice.choice(kinds), round(width_cm * dice.uniform(0.85, 1.15), 1)
        shape = {"shape": kind, "diameter_cm": diameter_cm, "height_cm": height_cm}
        if kind == "sphere":
            shape = {"shape": kind, "diameter_cm": height_cm}
        elif kind == "cone":
            shape["diameter_cm"] = round(1.5 * diameter_cm)
        elif kind == "hopper":
            shape["cone_height_cm"] = round(height_cm * dice.uniform(0.2, 0.5))
        shapes.append(shape)
    return shapes


def _figures(
    plan: Layout,
    heights_cm: dict[str, float],
    laws: dict[str, tuple[float, float]],
    outputs_pct: dict[str, float],
    unit_cm3_s: float,
) -> dict[str, Any]:
    """The truth that makes the plan's operating point steady. A law is a drop in heights, and an exponent."""
    levels_cm = {name: tank.level * heights_cm[name] for name, tank in plan.tanks.items()}
    truth: dict[str, Any] = {**_PLAIN_TRUTH, "tanks": {}, "actuators": {}}
    if plan.pipes:
        truth["pipe_coefficients"] = [
            flow * unit_cm3_s / math.sqrt(levels_cm[high] - levels_cm[low]) for high, low, flow in plan.pipes
        ]
    for name, tank in plan.tanks.items():
        drop_cm, exponent = laws[name][0] * heights_cm[name], laws[name][1]
        outlet = {
            "outlet_coefficient": tank.outflow * unit_cm3_s / (levels_cm[name] + drop_cm) ** exponent,
            "outlet_drop_cm": drop_cm,
            "outlet_exponent": exponent,
        }
        truth["tanks"][name] = outlet if tank.outflow else {}
    for name, actuator in plan.actuators.items():
        head = plan.tanks[actuator.out_of].level if actuator.out_of and actuator.element == "valve" else 1
        full_lph = 3.6 * actuator.flow * unit_cm3_s * 100 / outputs_pct[name] / math.sqrt(head)
        split = {"into": actuator.into} if len(actuator.into) > 1 else {}
        truth["actuators"][name] = {"max_flow_lph": full_lph, **split}
    return truth


def _add_flaws(tables: dict[str, Any], dice: random.Random, seed: int, pace_s: float) -> None:
    """`pace_s` lies between the rig's fastest time constant and its slowest."""
    truth = tables["simulation"]
    noise_pct, ripple_pct = dice.uniform(0.03, 0.3), dice.choice([0, dice.uniform(0, 0.6)])
    truth |= {
        "seed": seed,
        "supply_wander_pct": dice.choice([0, dice.uniform(0, 1.5)]),
        "supply_wander_s": max(dice.uniform(0.5, 4) * pace_s, 1),
    }
    for own in truth["tanks"].values():
        own |= {
            "noise_pct": noise_pct * dice.uniform(0.7, 1.3),
            "ripple_pct": ripple_pct * dice.uniform(0.3, 1),
            "ripple_period_s": dice.uniform(0.5, 2.5),
        }
    for name, own in truth["actuators"].items():
        own["dead_time_s"] = min(dice.uniform(0.005, 0.06) * pace_s, 6)
        own["valve_lag_s"] = min(dice.uniform(0, 0.05) * pace_s, 5)
        if tables["actuators"][name]["element"] == "pump":
            own["pump_shutoff_pct"] = dice.uniform(10, 35)
            continue
        own["characteristic"] = dice.choice(["linear", "linear", "equal-percentage", "quick-opening"])
        if own["characteristic"] == "equal-percentage":
            own["valve_authority"] = dice.uniform(0.2, 0.7)
        own["backlash_pct"] = dice.choice([0, dice.uniform(0, 3)])
        own["stiction_pct"] = dice.choice([0, dice.uniform(0, 1)])
