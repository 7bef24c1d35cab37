"""The model as a flat list of numbers, and its mass balance in functions that Numba can compile.

The fit, the predictive law and the tuner all run these functions and `flow_path`'s.
The tank is a stack of thin cylinders. A `place` is a level, counted in those slices from the outlet.
Flows are in % of full inflow, volumes in % × s, and the drive in % of travel.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

from calibration.bounds import clamp
from calibration.elements import FlowCurve, Linear, MeasuredFlow
from calibration.shapes import Shape

if TYPE_CHECKING:
    from calibration.tank_model import TankModel

_SLICES, _MOST_POINTS = 1000, 65
_TOP, _LAST = float(_SLICES), _SLICES - 1
_SLICES_PER_PCT, _PLACE_AT_ZERO, DEAD_TIME_S, LAG_S, LAG_FIRST, BACKLASH_PCT, FILTER_S, POINTS, DRIVES = (
    range(9)
)
FLOWS = DRIVES + _MOST_POINTS
_VOLUMES = FLOWS + _MOST_POINTS
_OUTFLOWS = _VOLUMES + _SLICES + 1
TABLE_SIZE = _OUTFLOWS + _SLICES + 1


def tabulate(model: "TankModel") -> list[float]:
    table = [0.0] * TABLE_SIZE
    drives, flows = curve_points(model.curve or Linear())
    set_curve(table, drives, flows)
    set_tank(table, slice_volumes(model.shape), model.shape.height_cm, *model.range_cm, model.max_flow_cm3_s,
             model.outlet_coefficient, model.outlet_drop_cm, model.outlet_exponent)  # fmt: skip
    table[DEAD_TIME_S], table[LAG_S], table[LAG_FIRST] = (
        model.dead_time_s,
        model.lag_s,
        float(model.lag_first),
    )
    table[BACKLASH_PCT], table[FILTER_S] = model.backlash_pct, model.filter_s
    return table


@lru_cache(maxsize=16)
def slice_volumes(shape: Shape) -> list[float]:
    return [shape.volume_cm3(shape.height_cm * i / _SLICES) for i in range(_SLICES + 1)]


def curve_points(curve: FlowCurve) -> tuple[list[float], list[float]]:
    """The corners of a curve as drives and flows, from the last drive that gives nothing to full flow."""
    if isinstance(curve, Linear):
        return [0.0, 100.0], [0.0, 100.0]
    first = round(curve.drive(1e-12), 9)
    if isinstance(curve, MeasuredFlow) and len(curve.points) <= _MOST_POINTS - 2:
        drives = [first, *(drive / 100 for drive, flow in curve.points if flow and drive < 100), 1.0]
    else:  # closer together near shut, where a small error is a large share of the flow
        drives = [first + (1 - first) * (i / (_MOST_POINTS - 1)) ** 1.5 for i in range(_MOST_POINTS)]
    return [100 * drive for drive in drives], [0.0, *(100 * curve.flow(drive) for drive in drives[1:])]


def set_curve(table: list[float], drives: list[float], flows: list[float]) -> None:
    table[POINTS] = float(len(drives))
    for i in range(len(drives)):
        table[DRIVES + i], table[FLOWS + i] = drives[i], flows[i]


def set_tank(
    table: list[float],
    volumes_cm3: list[float],
    height_cm: float,
    low_cm: float,
    high_cm: float,
    full_cm3_s: float,
    coefficient: float,
    drop_cm: float,
    exponent: float,
) -> None:
    slice_cm, per_cm3 = height_cm / _SLICES, 100 / full_cm3_s
    table[_SLICES_PER_PCT], table[_PLACE_AT_ZERO] = (high_cm - low_cm) / 100 / slice_cm, low_cm / slice_cm
    for i in range(_SLICES + 1):
        table[_VOLUMES + i] = per_cm3 * volumes_cm3[i]
        table[_OUTFLOWS + i] = per_cm3 * coefficient * (i * slice_cm + drop_cm) ** exponent


def place_of(table: list[float], level_pct: float) -> float:
    return clamp(table[_PLACE_AT_ZERO] + level_pct * table[_SLICES_PER_PCT], 0.0, _TOP)


def level_at(table: list[float], place: float) -> float:
    return (place - table[_PLACE_AT_ZERO]) / table[_SLICES_PER_PCT]


def volume_at(table: list[float], place: float) -> float:
    i = int(place) if place < _TOP else _LAST
    return table[_VOLUMES + i] + (place - i) * (table[_VOLUMES + i + 1] - table[_VOLUMES + i])


def outflow_at(table: list[float], place: float) -> float:
    i = int(place) if place < _TOP else _LAST
    return table[_OUTFLOWS + i] + (place - i) * (table[_OUTFLOWS + i + 1] - table[_OUTFLOWS + i])


def rate_between(table: list[float], place: float, other: float) -> float:
    """The change of outflow with volume, which is one over the time constant, in 1/s."""
    low, high = (place, other) if place < other else (other, place)
    i, j = int(low) if low < _TOP else _LAST, int(high) + 1 if high < _TOP else _SLICES
    return (table[_OUTFLOWS + j] - table[_OUTFLOWS + i]) / (table[_VOLUMES + j] - table[_VOLUMES + i])


def pour(table: list[float], place: float, added: float) -> float:
    """The place after a volume is added or taken, as far as full or empty."""
    i = int(place) if place < _TOP else _LAST
    below, held = table[_VOLUMES + i], table[_VOLUMES + i + 1] - table[_VOLUMES + i]
    share = place - i + added / held
    if 0.0 <= share <= 1.0:
        return i + share
    volume = below + (place - i) * held + added
    while i < _LAST and volume > table[_VOLUMES + i + 1]:
        i += 1
    while i > 0 and volume < table[_VOLUMES + i]:
        i -= 1
    share = (volume - table[_VOLUMES + i]) / (table[_VOLUMES + i + 1] - table[_VOLUMES + i])
    return i + clamp(share, 0.0, 1.0)


def advance(table: list[float], place: float, inflow: float, duration_s: float) -> float:
    """The place after a time at constant inflow.

    Each part of the step solves the balance as linearised where it starts, which is stable however fast
    a narrow bottom drains. A step that is long beside the time constant is taken in up to eight parts.
    """
    left_s = duration_s
    while left_s > 0.0:
        i = int(place) if place < _TOP else _LAST
        share = place - i
        held = table[_VOLUMES + i + 1] - table[_VOLUMES + i]
        rise = table[_OUTFLOWS + i + 1] - table[_OUTFLOWS + i]
        net = inflow - table[_OUTFLOWS + i] - share * rise
        if i == 0 and share == 0.0 and net <= 0.0:
            break
        part_s = left_s
        if rise * part_s > 0.2 * held and abs(net) > 0.1 * rise:
            part_s = min(left_s, max(0.2 * held / rise, duration_s / 8))
        left_s -= part_s
        # With z = part / τ, (1 − exp(−z)) / z is close to (6 + z) / (6 + 4z + z²).
        drained = rise * part_s
        slices = (
            net * part_s * (6.0 * held + drained) / (held * (6.0 * held + 4.0 * drained) + drained * drained)
        )
        place = place + slices if 0.0 <= share + slices <= 1.0 else pour(table, place, slices * held)
    return place
