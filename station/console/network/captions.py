"""What the mimic and the header say of each tank, actuator and flow."""

import math

from calibration.level_range import cm_from_pct
from station.client import Status
from station.console.parts.places import has_tripped
from station.ipc.status import describe_confirmation, shows_output
from station.rig.network_sections import NetworkFile

BAD_SIGNAL, UNKNOWN, HELD_BACK, TRIP_HERE = "NO READING", "UNKNOWN", "▲ held back", "■ TRIP HERE"
"""The lines that stand out."""


def series_of(file: NetworkFile) -> dict[str, int]:
    """Which of the theme's series has each one's colour. A loop's actuator has that of its tank."""
    series = {name: i for i, name in enumerate(file.tanks)}
    series |= {actuator: series[tank] for tank, actuator in file.loops.items()}
    return series | {
        name: -1 - i for i, name in enumerate(each for each in file.actuators if each not in series)
    }


def level_pct(status: Status | None, tank: str) -> float:
    return status.levels_pct[tank] if status else math.nan


def output_pct(status: Status | None, actuator: str) -> float:
    return status.outputs_pct[actuator] if status and shows_output(status) else math.nan


def mode_caption(mode: str) -> str:
    return "TEST" if mode == "experiment" else mode.upper()


def tank_caption(file: NetworkFile, status: Status | None, name: str) -> list[str]:
    """The lines under its name."""
    tank, level = file.tanks[name], level_pct(status, name)
    if math.isnan(level):
        lines = ["Unknown", "no sensor" if tank.level is None else BAD_SIGNAL if status else "no data"]
    elif tank.level is None:
        lines = [f"≈ {level:z.0f} %", "estimated"]
    else:
        lines = [f"{level:z.1f} %", f"{cm_from_pct(tank.range_cm, level):z.1f} cm"]
    if has_tripped(status, name):
        lines.append(TRIP_HERE)
    elif status and (loop := status.loops.get(name)):
        lines.append(mode_caption(loop.mode))
        lines += [f"SP {loop.setpoint_pct:.1f} %"] * (loop.mode == "auto")
    return lines


def actuator_caption(status: Status | None, name: str) -> str:
    output = output_pct(status, name)
    return UNKNOWN if math.isnan(output) else f"{output:.1f} %{' sent' * bool(status and status.only_sent)}"


def flow_caption(flow_lph: float, least_lph: float = 0.0) -> str:
    size = abs(flow_lph)
    if 0 < size < least_lph:
        return f"<{math.ceil(least_lph)} L/h"
    if math.isnan(size):
        return "? L/h"
    return f"{size / 1000:.0f} m³/h" if size >= 9999.5 else f"{size:.{int(size < 99.95)}f} L/h"


def rig_summary(status: Status, file: NetworkFile) -> str:
    """The actuators that are not shut. One with no loop comes first, as the end of a long line is cut off."""
    names = sorted(file.actuators, key=lambda name: name in file.loops.values())
    parts = [f"{name} output {actuator_caption(status, name)}" for name in names if output_pct(status, name)]
    return "     ".join(parts) or f"outputs 0 %{describe_confirmation(status)}"
