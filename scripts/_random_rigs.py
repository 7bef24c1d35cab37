"""Seeded rigs with the flaws of real ones. The station is told only their shape and wiring."""

import math
import random
from typing import Any, NamedTuple

import tomlkit
from _rig_traits import TRAITS, Draft, choose

from calibration import Shape
from station.rig import Rig, parse_rig

SHAPES = ("sphere", "hemisphere", "cylinder", "cone", "hopper", "table")
ELEMENTS = ("linear", "equal-percentage", "quick-opening", "pump")
ODDITIES = ("large pump", "shut outlet", "no supply", "wrong diameter")
_LEAST_TIME_CONSTANT_S = 8.0


class Drawn(NamedTuple):
    rig: Rig
    element: str
    time_constant_s: float


def draw_lab_rig(seed: int, traits: tuple[str, ...] | None = None) -> tuple[Drawn, tuple[str, ...]]:
    """Every other rig has traits, and a third have hardly any delay. Half of the former lack each wear."""
    dice = random.Random(f"traits {seed}")
    chosen = choose(dice) if seed // len(SHAPES) % 2 else ()
    traits = chosen if traits is None else traits
    needed = {TRAITS[name].element for name in traits}
    element = "pump" if "pump" in needed else dice.choice(ELEMENTS[:-1]) if "valve" in needed else None
    least_s = max([_LEAST_TIME_CONSTANT_S, *(TRAITS[name].least_time_constant_s for name in traits)])
    tables, shape, element, lag_s = _tables(seed, None, False, element, least_s)
    truth = tables["simulation"]
    if dice.random() < 1 / 3:
        delay_s, share = dice.uniform(0.002, 0.02) * lag_s, dice.random()
        truth.update(dead_time_s=share * delay_s, valve_lag_s=(1 - share) * delay_s)
    for key in ("backlash_pct", "stiction_pct", "supply_wander_pct") if traits else ():
        truth[key] *= dice.choice([0, 1])
    draft = Draft(tables, shape, lag_s, dice)
    for name in traits:
        TRAITS[name].apply(draft)
    return Drawn(parse_rig(tomlkit.dumps(tables), f"rig {seed}"), element, draft.time_constant_s), traits


def draw(seed: int, oddity: str | None = None, pneumatic: bool = False) -> Drawn:
    """A shut outlet and a lack of supply are for the caller to bring about."""
    element = "pump" if oddity == "large pump" else None
    tables, _, element, lag_s = _tables(seed, oddity, pneumatic, element, _LEAST_TIME_CONSTANT_S)
    return Drawn(parse_rig(tomlkit.dumps(tables), f"rig {seed}"), element, lag_s)


def _tables(
    seed: int, oddity: str | None, pneumatic: bool, element: str | None, least_s: float
) -> tuple[dict[str, Any], Shape, str, float]:
    dice = random.Random(seed)
    shape, any_element = SHAPES[seed % len(SHAPES)], dice.choice(ELEMENTS)
    element = element or any_element
    lag_s = math.exp(dice.uniform(math.log(least_s), math.log(600)))
    wired = {"device": "io", "converter": "1-5V"}
    tables: dict[str, Any] = {
        "format": 1,
        "tank": _tank(shape, dice),
        "devices": {"io": {"driver": "simulated"}},
        "level": {**wired, "channel": "ai0", "range_cm": [0, 1]},
        "inflow": {**wired, "channel": "ao0"}
        | (
            {"element": "pump"}
            if element == "pump"
            else {"action": dice.choice(["air-to-open", "air-to-close"])}
        ),
        "loop": {"period_s": max(round(lag_s / 600, 1), 0.1)},
    }
    geometry = parse_rig(tomlkit.dumps(tables)).tank.geometry()
    height_cm = tables["level"]["range_cm"][1] = geometry.height_cm
    drop_cm, exponent = dice.uniform(0, height_cm), dice.uniform(0.5, 0.9)
    outlet = (
        geometry.area_cm2(height_cm / 2) * (height_cm / 2 + drop_cm) ** (1 - exponent) / (exponent * lag_s)
    )
    spare = dice.uniform(1.1, 2) * (5 if oddity == "large pump" else 1)
    valve_s, dead_s = dice.uniform(0, 0.1) * lag_s, dice.uniform(0.02, 0.2) * lag_s
    shrink = min(45 / (valve_s + dead_s), 1.0)
    tables["simulation"] = {
        "seed": seed,
        "outlet_coefficient": outlet,
        "outlet_drop_cm": drop_cm,
        "outlet_exponent": exponent,
        "max_flow_lph": 3.6 * spare * outlet * (height_cm + drop_cm) ** exponent,
        "valve_lag_s": valve_s * shrink,
        "dead_time_s": dead_s * shrink,
        "backlash_pct": dice.uniform(0, 5),
        "stiction_pct": dice.uniform(0, 2),
        "noise_pct": dice.uniform(0.02, 0.4),
        "ripple_pct": dice.uniform(0, 1),
        "ripple_period_s": dice.uniform(0.5, 2.5),
        "supply_wander_pct": dice.uniform(0, 2),
        "supply_wander_s": dice.uniform(0.5, 4) * lag_s,
        **({"pump_shutoff_pct": dice.uniform(15, 45)} if element == "pump" else {"characteristic": element}),
        **({"valve_authority": dice.uniform(0.2, 0.9)} if element == "equal-percentage" else {}),
    }
    if pneumatic and element != "pump":  # the air lags, and a freed stem stops short of it
        tables["simulation"] |= {"lag_first": True, "slip_share": dice.uniform(0.4, 1)}
    if oddity == "wrong diameter" and shape != "table":
        tables["simulation"]["diameter_cm"] = tables["tank"]["diameter_cm"] * dice.choice([0.8, 1.3])
    return tables, geometry, element, lag_s


def _tank(shape: str, dice: random.Random) -> dict[str, object]:
    diameter_cm, height_cm = round(dice.uniform(15, 50)), round(dice.uniform(25, 80))
    if shape == "table":  # a vase
        areas = [math.pi * diameter_cm**2 / 4 * (0.5 + 0.5 * math.sin(0.3 * i)) for i in range(10)]
        pairs = [[height_cm * i / 10, sum(areas[:i]) * height_cm / 10_000] for i in range(11)]
        return {"shape": shape, "level_volume": pairs}
    tank: dict[str, object] = {"shape": shape, "diameter_cm": diameter_cm}
    if "sphere" not in shape:
        tank["height_cm"] = height_cm
    if shape == "hopper":
        tank["cone_height_cm"] = round(height_cm * dice.uniform(0.3, 0.7))
    return tank
