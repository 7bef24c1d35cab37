"""The model as a flat list of numbers, and its mass balance in functions that Numba can compile.

The fit, the predictive law and the tuner all run these functions and `flow_path`'s.
The tank is a stack of thin cylinders. A `place` is a level, counted in those slices from the bottom.
Flows are in % of full inflow, volumes in % × s, and the drive in % of travel.
"""

from functools import lru_cache

from calibration.bounds import clamp
from calibration.elements import FlowCurve, Linear, MeasuredFlow
from calibration.shapes import Shape
from calibration.tank_model import CM3_S_PER_LPH, TankModel
from calibration.terms import TERMS

_SLICES, _MOST_POINTS = 1000, 65
_TOP, _LAST = float(_SLICES), _SLICES - 1
_LEAST_RATE = 1e-9  # in 1/s, where the outflow does not change with the level

# A table starts with its head: the model's terms, and the heights of the brim and of the range's ends.
_place = list(TERMS).index
DEAD_TIME_S, FILTER_S = _place("dead_time_s"), _place("filter_s")
LAG_S, STROKE_S = _place("lag_s"), _place("stroke_s")
LAG_FIRST, LAG_IS_TANK = _place("lag_first"), _place("lag_is_tank")
BACKLASH_PCT, STICTION_PCT = _place("backlash_pct"), _place("stiction_pct")
START_PCT, CYCLE_S = _place("start_pct"), _place("cycle_s")
_FULL_LPH, _PUMPED_LPH = _place("max_flow_lph"), _place("pumped_out_lph")
_COEFFICIENT, _EXPONENT = _place("outlet_coefficient"), _place("outlet_exponent")
_DROP_CM, _OUTLET_CM, _LOWEST_CM = _place("outlet_drop_cm"), _place("outlet_height_cm"), _place("lowest_cm")
_HEIGHT_CM, _LOW_CM, _HIGH_CM, HEAD_SIZE = range(len(TERMS), len(TERMS) + 4)
# Then comes what `set_tank` and `set_curve` work out.
_SLICES_PER_PCT, _PLACE_AT_ZERO, FLOOR, LOWEST, STALL_PCT = range(HEAD_SIZE, HEAD_SIZE + 5)
USUAL_PCT, POINTS, DRIVES = range(HEAD_SIZE + 5, HEAD_SIZE + 8)  # the first is the outflow at half height
FLOWS = DRIVES + _MOST_POINTS
_VOLUMES = FLOWS + _MOST_POINTS
_OUTFLOWS = _VOLUMES + _SLICES + 1
TABLE_SIZE = _OUTFLOWS + _SLICES + 1


def head(model: TankModel) -> list[float]:
    """A term that is None counts as zero."""
    return [*(float(getattr(model, name) or 0.0) for name in TERMS), model.shape.height_cm, *model.range_cm]


def tabulate(model: TankModel) -> list[float]:
    table = head(model) + [0.0] * (TABLE_SIZE - HEAD_SIZE)
    set_curve(table, *curve_points(model.curve or Linear()))
    set_tank(table, slice_volumes(model.shape))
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
    table[POINTS], table[STALL_PCT] = float(len(drives)), drives[0]
    for i in range(len(drives)):
        table[DRIVES + i], table[FLOWS + i] = drives[i], flows[i]


def set_tank(table: list[float], volumes_cm3: list[float]) -> None:
    """The slices below the outlet hold the outflow at its height, which `advance` does not let out."""
    slice_cm, per_cm3 = table[_HEIGHT_CM] / _SLICES, 100 / (table[_FULL_LPH] * CM3_S_PER_LPH)
    table[_SLICES_PER_PCT] = (table[_HIGH_CM] - table[_LOW_CM]) / 100 / slice_cm
    table[_PLACE_AT_ZERO] = table[_LOW_CM] / slice_cm
    table[FLOOR], table[LOWEST] = table[_OUTLET_CM] / slice_cm, table[_LOWEST_CM] / slice_cm
    pumped = table[_PUMPED_LPH] * CM3_S_PER_LPH
    for i in range(_SLICES + 1):
        head_cm = max(i * slice_cm - table[_OUTLET_CM], 0.0) + table[_DROP_CM]
        table[_VOLUMES + i] = per_cm3 * volumes_cm3[i]
        table[_OUTFLOWS + i] = per_cm3 * (table[_COEFFICIENT] * head_cm ** table[_EXPONENT] + pumped)
    table[USUAL_PCT] = max(table[_OUTFLOWS + _SLICES // 2], _LEAST_RATE)


def place_of(table: list[float], level_pct: float) -> float:
    return clamp(table[_PLACE_AT_ZERO] + level_pct * table[_SLICES_PER_PCT], 0.0, _TOP)


def level_at(table: list[float], place: float) -> float:
    return (place - table[_PLACE_AT_ZERO]) / table[_SLICES_PER_PCT]


def shown(table: list[float], place: float) -> float:
    """The place that the transmitter shows."""
    return place if place > table[LOWEST] else table[LOWEST]


def volume_at(table: list[float], place: float) -> float:
    i = int(place) if place < _TOP else _LAST
    return table[_VOLUMES + i] + (place - i) * (table[_VOLUMES + i + 1] - table[_VOLUMES + i])


def relative_area(table: list[float], place: float) -> float:
    """The water's surface, over that at half height."""
    i, middle = _VOLUMES + (int(place) if place < _TOP else _LAST), _VOLUMES + _SLICES // 2
    return (table[i + 1] - table[i]) / (table[middle + 1] - table[middle])


def outflow_at(table: list[float], place: float) -> float:
    if place < table[FLOOR]:
        return 0.0
    i = int(place) if place < _TOP else _LAST
    return table[_OUTFLOWS + i] + (place - i) * (table[_OUTFLOWS + i + 1] - table[_OUTFLOWS + i])


def rate_between(table: list[float], place: float, other: float) -> float:
    """The change of outflow with volume, which is one over the time constant, in 1/s."""
    low, high = (place, other) if place < other else (other, place)
    i, j = int(low) if low < _TOP else _LAST, int(high) + 1 if high < _TOP else _SLICES
    rate = (table[_OUTFLOWS + j] - table[_OUTFLOWS + i]) / (table[_VOLUMES + j] - table[_VOLUMES + i])
    return rate if rate > _LEAST_RATE else _LEAST_RATE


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
    left_s, floor = duration_s, table[FLOOR]
    if place < floor:
        room = volume_at(table, floor) - volume_at(table, place)
        if inflow * duration_s <= room:
            return pour(table, place, inflow * duration_s)
        place, left_s = floor, duration_s - room / inflow
    while left_s > 0.0:
        i = int(place) if place < _TOP else _LAST
        share = place - i
        held = table[_VOLUMES + i + 1] - table[_VOLUMES + i]
        rise = table[_OUTFLOWS + i + 1] - table[_OUTFLOWS + i]
        net = inflow - table[_OUTFLOWS + i] - share * rise
        if place <= floor and net <= 0.0:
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
        place = place if place > floor else floor
    return place
