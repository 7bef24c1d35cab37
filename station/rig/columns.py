"""The columns that a rig adds to its records, exports and trends, and the names that they may have."""

import re
from typing import NamedTuple

from drivers.instruments import FLOW
from station.rig.network_rig import NetworkRig
from station.rig.schema import Rig

NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,39}")
"""What SQL, MATLAB and a spreadsheet all take for a plain name."""
FLOW_SETPOINT = "flow_setpoint_lph"
_MOST_SIGNALS = 32
_TAKEN = re.compile(
    "level|time_s|setpoint_pct|(level|output)_(pct|ma|raw)|level_cm|flow_lph|mode|quality|experiment|closed_loop|"
    f"rig_name|started_at|simulated|end_reason|{FLOW_SETPOINT}|rowid|oid|.*_(unit|names)"
)


class Chart(NamedTuple):
    """One further plot of a trend."""

    name: str
    unit: str
    column: str
    setpoint_column: str | None = None

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def signal_units(rig: Rig) -> dict[str, str]:
    """The names in `Sample.signals`, with their units."""
    units = {name: signal.unit for name, signal in rig.signals.items()}
    if isinstance(rig, NetworkRig):
        return network_columns(rig) | units
    return units | ({FLOW_SETPOINT: "L/h"} if rig.flow_meter else {})


def network_columns(rig: NetworkRig) -> dict[str, str]:
    """A tank with no transmitter has its estimated level. A mode is counted from 1, as in a MAT export."""
    file, columns = rig.file, {}
    for name, tank in file.tanks.items():
        columns[f"{name}_level_pct"] = "%"
        if tank.controlled_by:
            columns |= {f"{name}_setpoint_pct": "%", f"{name}_mode": ""}
    for name in file.actuators:
        columns |= {f"{name}_output_pct": "%", f"{name}_drive_pct": "%"}
    return columns


def charts(rig: Rig) -> list[Chart]:
    flow = [Chart("Flow", "L/h", FLOW, FLOW_SETPOINT)] if rig.flow_meter else []
    return flow + [Chart(name, signal.unit, name) for name, signal in rig.signals.items()]


def name_problem(name: str, earlier: list[str]) -> str | None:
    if not NAME.fullmatch(name):
        return "name it with up to 40 of A to Z, digits and _, and start with a letter"
    if _TAKEN.fullmatch(name.lower()):
        return "the station uses this name itself, like any that ends in _unit or _names; choose another"
    if len(earlier) == _MOST_SIGNALS:
        return f"a rig has at most {_MOST_SIGNALS} signals; remove some"
    if name.lower() in map(str.lower, earlier):
        return "another signal has this name but for its capitals; choose another"
    return None
