"""A tank of any shape as a flat list of numbers, and its mass balance in functions that Numba can compile.

The tank is a stack of thin cylinders. A `place` is a level, counted in those slices from the outlet.
Flows are in % of full inflow and volumes in % × s.
"""

import math

from calibration import TankModel

_SLICES = 1000
_SLICES_PER_PCT, _PLACE_AT_ZERO, _VOLUMES = range(3)
_OUTFLOWS = _VOLUMES + _SLICES + 1
TABLE_SIZE = _OUTFLOWS + _SLICES + 1


def tabulate(model: TankModel) -> list[float]:
    slice_cm, (low_cm, high_cm) = model.shape.height_cm / _SLICES, model.range_cm
    per_cm3 = 100 / model.max_flow_cm3_s
    levels_cm = [i * slice_cm for i in range(_SLICES + 1)]
    return [
        (high_cm - low_cm) / 100 / slice_cm,
        low_cm / slice_cm,
        *(per_cm3 * model.shape.volume_cm3(level_cm) for level_cm in levels_cm),
        *(per_cm3 * model.outlet_coefficient * math.sqrt(level_cm) for level_cm in levels_cm),
    ]


def place_of(table: list[float], level_pct: float) -> float:
    return min(max(table[_PLACE_AT_ZERO] + level_pct * table[_SLICES_PER_PCT], 0.0), float(_SLICES))


def level_at(table: list[float], place: float) -> float:
    return (place - table[_PLACE_AT_ZERO]) / table[_SLICES_PER_PCT]


def volume_at(table: list[float], place: float) -> float:
    i = min(int(place), _SLICES - 1)
    return table[_VOLUMES + i] + (place - i) * (table[_VOLUMES + i + 1] - table[_VOLUMES + i])


def outflow_at(table: list[float], place: float) -> float:
    i = min(int(place), _SLICES - 1)
    return table[_OUTFLOWS + i] + (place - i) * (table[_OUTFLOWS + i + 1] - table[_OUTFLOWS + i])


def rate_between(table: list[float], place: float, other: float) -> float:
    """The change of outflow with volume, which is one over the time constant, in 1/s."""
    i, j = min(int(min(place, other)), _SLICES - 1), min(int(max(place, other)) + 1, _SLICES)
    return (table[_OUTFLOWS + j] - table[_OUTFLOWS + i]) / (table[_VOLUMES + j] - table[_VOLUMES + i])


def pour(table: list[float], place: float, added: float) -> float:
    """The place after a volume is added or taken, as far as full or empty."""
    i = min(int(place), _SLICES - 1)
    volume = volume_at(table, place) + added
    while i < _SLICES - 1 and volume > table[_VOLUMES + i + 1]:
        i += 1
    while i > 0 and volume < table[_VOLUMES + i]:
        i -= 1
    share = (volume - table[_VOLUMES + i]) / (table[_VOLUMES + i + 1] - table[_VOLUMES + i])
    return i + min(max(share, 0.0), 1.0)


def advance(table: list[float], place: float, inflow: float, duration_s: float) -> float:
    """The place after a time at constant inflow.

    Each part of the step solves the balance as linearised where it starts, which is stable however fast
    a narrow bottom drains. A step that is long beside the time constant is taken in up to eight parts.
    """
    left_s = duration_s
    while left_s > 0.0:
        i = min(int(place), _SLICES - 1)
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
        slices = net * part_s * (6 * held + drained) / (held * (6 * held + 4 * drained) + drained * drained)
        place = place + slices if 0.0 <= share + slices <= 1.0 else pour(table, place, slices * held)
    return place
