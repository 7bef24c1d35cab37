"""What real teaching rigs have beyond a worn valve. Each trait changes the tables of a rig file."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from calibration import Shape


@dataclass
class Draft:
    tables: dict[str, Any]
    shape: Shape
    time_constant_s: float
    """At half height. A trait that changes it says so here."""
    dice: random.Random

    @property
    def truth(self) -> dict[str, Any]:
        truth: dict[str, Any] = self.tables["simulation"]
        return truth

    def outflow_cm3_s(self, share: float) -> float:
        """At a share of the tank's height."""
        truth = self.truth
        head_cm = share * self.shape.height_cm - truth.get("outlet_height_cm", 0) + truth["outlet_drop_cm"]
        falling = truth["outlet_coefficient"] * head_cm ** truth["outlet_exponent"]
        return float(falling + truth.get("pumped_out_lph", 0) / 3.6)


def _raised_outlet(draft: Draft) -> None:
    """With the same time constant, and as much flow to spare."""
    truth, height_cm, brim_cm3_s = draft.truth, draft.shape.height_cm, draft.outflow_cm3_s(1)
    truth["outlet_height_cm"] = draft.dice.uniform(0.1, 0.2) * height_cm
    if "pumped_out_lph" not in truth:
        head_cm = height_cm / 2 + truth["outlet_drop_cm"]
        truth["outlet_coefficient"] *= (1 - truth["outlet_height_cm"] / head_cm) ** (
            1 - truth["outlet_exponent"]
        )
        truth["max_flow_lph"] *= draft.outflow_cm3_s(1) / brim_cm3_s


def _raised_tapping(draft: Draft) -> None:
    draft.truth["lowest_cm"] = draft.dice.uniform(0.07, 0.17) * draft.shape.height_cm


def _pumped_outlet(draft: Draft) -> None:
    """It has no time constant. In its place goes the time to draw the tank's height at its middle area."""
    shape, truth = draft.shape, draft.truth
    draw_lph = 3.6 * shape.area_cm2(shape.height_cm / 2) * shape.height_cm / draft.time_constant_s
    truth |= {"outlet_coefficient": 1e-3, "outlet_drop_cm": 0, "outlet_exponent": 0.5}
    truth |= {"pumped_out_lph": draw_lph, "max_flow_lph": draw_lph * draft.dice.uniform(1.5, 2.5)}


def _dc_pump(draft: Draft) -> None:
    stall_pct = draft.dice.uniform(20, 35)
    draft.truth.update(
        start_pct=stall_pct + draft.dice.uniform(15, 30),
        pump_stall_pct=stall_pct,
        pump_shutoff_pct=stall_pct - draft.dice.uniform(0, 3),
        backlash_pct=0,
        stiction_pct=0,
    )


def _motorised_valve(draft: Draft) -> None:
    """A motor drives through any friction."""
    draft.truth.update(stroke_s=draft.dice.uniform(30, 60), valve_lag_s=0, stiction_pct=0)


def _on_off(draft: Draft) -> None:
    cycle_s = max(round(draft.time_constant_s * draft.dice.uniform(0.02, 0.06)), 2)
    inflow = draft.tables["inflow"]
    draft.tables["inflow"] = {key: inflow[key] for key in ("device", "channel")}
    draft.tables["inflow"] |= {"element": "on-off", "cycle_s": cycle_s}
    for key in ("backlash_pct", "stiction_pct", "pump_shutoff_pct"):
        del draft.truth[key]


def _falling_sump(draft: Draft) -> None:
    fall = draft.dice.uniform(0.1, 0.3)
    draft.truth.update(sump_fall_pct=100 * fall, max_flow_lph=draft.truth["max_flow_lph"] / (1 - fall))


def _backflow(draft: Draft) -> None:
    back_cm3_s = draft.dice.uniform(0.2, 0.6) * draft.outflow_cm3_s(0.5)
    draft.truth["backflow_coefficient"] = back_cm3_s / math.sqrt(draft.shape.height_cm / 2)


def _hose(draft: Draft) -> None:
    filling_s = min(draft.dice.uniform(0.03, 0.1) * draft.time_constant_s, 15)
    draft.truth["hose_ml"] = filling_s * draft.outflow_cm3_s(0.5)


def _second_tank(draft: Draft) -> None:
    """One above, which can just pass what fills the lower one. Their time constants add."""
    height_cm, lag_s = draft.shape.height_cm, draft.dice.uniform(0.3, 1) * draft.time_constant_s
    filling_cm3_s = draft.outflow_cm3_s(1) * (1.4 if "pumped_out_lph" in draft.truth else 1)
    outlet = draft.dice.uniform(1.05, 1.3) * filling_cm3_s / math.sqrt(height_cm)
    area_cm2 = lag_s * outlet**2 / (2 * draft.outflow_cm3_s(0.5))
    draft.truth["upper_tank"] = {
        "diameter_cm": math.sqrt(4 * area_cm2 / math.pi),
        "height_cm": height_cm,
        "outlet_coefficient": outlet,
    }
    draft.time_constant_s += lag_s


def _stepping_sensor(draft: Draft) -> None:
    draft.truth.update(step_cm=draft.dice.uniform(0.1, 0.3), update_s=draft.dice.uniform(0.3, 1))


@dataclass(frozen=True)
class Trait:
    apply: Callable[[Draft], None]
    element: str | None = None
    """The kind of inflow that it needs."""
    least_time_constant_s: float = 0.0
    """Nobody puts so slow a part on a faster tank."""


TRAITS = {
    "pumped outlet": Trait(_pumped_outlet),
    "raised outlet": Trait(_raised_outlet),
    "raised tapping": Trait(_raised_tapping),
    "DC pump": Trait(_dc_pump, "pump"),
    "motorised valve": Trait(_motorised_valve, "valve", 30),
    "falling sump": Trait(_falling_sump, "pump"),
    "backflow": Trait(_backflow, "pump"),
    "hose": Trait(_hose, "pump"),
    "on-off": Trait(_on_off, "pump", 30),
    "second tank": Trait(_second_tank),
    "stepping sensor": Trait(_stepping_sensor, None, 15),
}
"""In the order in which they are applied."""
_NOT_TOGETHER = [{"raised outlet", "raised tapping"}, {"DC pump", "on-off"}, {"backflow", "second tank"}]


def choose(dice: random.Random) -> tuple[str, ...]:
    """One trait, or two that one rig can have."""
    while True:
        names = set(dice.sample(list(TRAITS), dice.choice([1, 2])))
        if names not in _NOT_TOGETHER and len({TRAITS[name].element for name in names} - {None}) < 2:
            return tuple(name for name in TRAITS if name in names)
