"""The model's terms, a line each.

A term's name is its field of `TankModel`, its key in the rig file and in [simulation], and its place in a
`tank_table`. Loading, saving, the reports and the simulator's truth all read this table.
"""

from typing import NamedTuple


class Term(NamedTuple):
    table: str
    """That of the rig file which holds it."""
    plain: float | None
    """The value at which it does nothing."""
    label: str
    unit: str = ""


NEEDED = ("outlet_coefficient", "max_flow_lph", "dead_time_s")
"""The terms without which there is no model."""
TERMS = {
    "outlet_coefficient": Term("tank", None, "outlet coefficient", "cm³/s at 1 cm"),
    "max_flow_lph": Term("inflow", None, "full flow", "L/h"),
    "dead_time_s": Term("tank", None, "dead time", "s"),
    "outlet_drop_cm": Term("tank", 0.0, "outlet drop", "cm"),
    "outlet_exponent": Term("tank", 0.5, "outlet exponent"),
    "outlet_height_cm": Term("tank", 0.0, "outlet height", "cm"),
    "pumped_out_lph": Term("tank", 0.0, "pumped draw", "L/h"),
    "lag_s": Term("inflow", 0.0, "lag", "s"),
    "lag_first": Term("inflow", False, "lag before the backlash"),
    "lag_is_tank": Term("inflow", False, "lag of a tank above"),
    "backlash_pct": Term("inflow", 0.0, "backlash", "%"),
    "stiction_pct": Term("inflow", 0.0, "stiction", "%"),
    "stroke_s": Term("inflow", 0.0, "stroke", "s"),
    "start_pct": Term("inflow", None, "pump's start", "%"),
    "cycle_s": Term("inflow", None, "pulse cycle", "s"),
    "lowest_cm": Term("level", None, "lowest reading", "cm"),
    "filter_s": Term("level", 0.0, "filter", "s"),
    "noise_pct": Term("level", None, "noise", "%"),
}
PLAIN = {name: term.plain for name, term in TERMS.items() if name not in NEEDED}
LEAST_OUTLET = 1e-3
"""An outlet coefficient in cm³/s per √cm that is next to nothing, for a tank that is only pumped out."""
_LEAST_CYCLE_S, _LEAST_CYCLE_TICKS = 2.0, 10


def pulse_cycle_s(element: str, stated_s: float | None, period_s: float) -> float | None:
    """An on-off element's cycle, which the rig file may leave out. Other elements have none."""
    if element == "on-off" and stated_s is None:
        return max(_LEAST_CYCLE_S, _LEAST_CYCLE_TICKS * period_s)
    return stated_s
