"""The plumbing of the lab rigs of several tanks, each at a steady operating point.

Levels are shares of a tank's height. Flows are in any one unit, and they balance in every tank.
"""

import random
from collections.abc import Callable
from typing import NamedTuple


class Tank(NamedTuple):
    level: float
    outflow: float
    """Zero if it has no outlet."""
    into: str = "sump"
    controlled_by: str | None = None


class Actuator(NamedTuple):
    flow: float
    into: dict[str, float]
    out_of: str | None = None
    element: str | None = None
    """None leaves the choice open."""


class Layout(NamedTuple):
    tanks: dict[str, Tank]
    actuators: dict[str, Actuator]
    pipes: tuple[tuple[str, str, float], ...] = ()
    """The higher tank, the lower one, and the flow between them."""


def _series(dice: random.Random) -> Layout:
    tanks = {"upper": Tank(dice.uniform(0.3, 0.55), 1, "lower"), "lower": Tank(0.5, 1, controlled_by="feed")}
    return Layout(tanks, {"feed": Actuator(1, {"upper": 1})})


def _joined(dice: random.Random) -> Layout:
    leaving = dice.choice([0, dice.uniform(0.2, 0.5)])
    tanks = {
        "first": Tank(dice.uniform(0.52, 0.62), leaving),
        "second": Tank(0.45, 1 - leaving, controlled_by="feed"),
    }
    return Layout(tanks, {"feed": Actuator(1, {"first": 1})}, (("first", "second", 1 - leaving),))


def _joined_with_two_feeds(dice: random.Random) -> Layout:
    crossing, second = dice.uniform(0.2, 0.4), dice.uniform(0.6, 1)
    tanks = {
        "left": Tank(0.55, 1 - crossing, controlled_by="feed1"),
        "right": Tank(0.4, second + crossing, controlled_by="feed2"),
    }
    actuators = {"feed1": Actuator(1, {"left": 1}), "feed2": Actuator(second, {"right": 1})}
    return Layout(tanks, actuators, (("left", "right", crossing),))


def _three_in_a_row(dice: random.Random) -> Layout:
    second = dice.uniform(0.7, 1.2)
    tanks = {
        "left": Tank(0.6, 0, controlled_by="feed1"),
        "middle": Tank(dice.uniform(0.44, 0.51), 0),
        "right": Tank(0.35, 1 + second, controlled_by="feed2"),
    }
    actuators = {"feed1": Actuator(1, {"left": 1}), "feed2": Actuator(second, {"right": 1})}
    return Layout(tanks, actuators, (("left", "middle", 1), ("middle", "right", 1)))


def _quadruple(dice: random.Random, direct: tuple[float, float], *, crossed: bool) -> Layout:
    """Each feed sends a share in the range `direct` to its lower tank, and the rest to the other side."""
    first, second = dice.uniform(*direct), dice.uniform(*direct)
    feeds = ["feed2", "feed1"] if crossed else ["feed1", "feed2"]
    tanks = {
        "tank1": Tank(0.5, first + 1 - second, controlled_by=feeds[0]),
        "tank2": Tank(0.5, second + 1 - first, controlled_by=feeds[1]),
        "tank3": Tank(dice.uniform(0.2, 0.4), 1 - second, "tank1"),
        "tank4": Tank(dice.uniform(0.2, 0.4), 1 - first, "tank2"),
    }
    actuators = {
        "feed1": Actuator(1, {"tank1": first, "tank4": 1 - first}),
        "feed2": Actuator(1, {"tank2": second, "tank3": 1 - second}),
    }
    return Layout(tanks, actuators)


def _driven_outlet(dice: random.Random) -> Layout:
    leaving = dice.choice([0, dice.uniform(0.2, 0.4)])
    tanks = {"upper": Tank(0.5, 1, "lower", "feed"), "lower": Tank(0.5, leaving, controlled_by="drain")}
    actuators = {"feed": Actuator(1, {"upper": 1}), "drain": Actuator(1 - leaving, {}, "lower", "valve")}
    return Layout(tanks, actuators)


def _transfer_pump(dice: random.Random) -> Layout:
    moved = dice.uniform(0.3, 0.55)
    tanks = {
        "first": Tank(0.5, 1 - moved, controlled_by="feed"),
        "second": Tank(0.5, moved, controlled_by="transfer"),
    }
    actuators = {
        "feed": Actuator(1, {"first": 1}),
        "transfer": Actuator(moved, {"second": 1}, "first", "pump"),
    }
    return Layout(tanks, actuators)


LAYOUTS: dict[str, Callable[[random.Random], Layout]] = {
    "series": _series,
    "joined": _joined,
    "three-in-a-row": _three_in_a_row,
    "quadruple": lambda dice: _quadruple(dice, (0.6, 0.8), crossed=False),
    "quadruple-nmp": lambda dice: _quadruple(dice, (0.25, 0.4), crossed=dice.random() < 0.5),
    "joined-two-feeds": _joined_with_two_feeds,
    "driven-outlet": _driven_outlet,
    "transfer-pump": _transfer_pump,
}
