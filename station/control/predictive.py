"""The predictive law: an observer, a model that runs one dead time ahead of it, and a flow that closes
the predicted error.

Parameters and state are flat lists of numbers, so that Numba can compile `step` as it stands. The
parameters start with the tank's table, whose units are used throughout.
"""

import math
from collections.abc import Sequence

from calibration import TankModel
from station.control.tank_table import (
    TABLE_SIZE,
    advance,
    level_at,
    outflow_at,
    place_of,
    pour,
    rate_between,
    tabulate,
    volume_at,
)

_CLOSING_S, _OBSERVING_S, _DEAD_TIME_S, _SLOT_S, _PERIOD_S = range(TABLE_SIZE, TABLE_SIZE + 5)
_NOW, _AHEAD, _LOAD, _HOLD, _HELD, _SETPOINT, _BALANCE, _DEMAND, _CLOCK, _SENT, _ARRIVED, _PIPE = range(12)
_MOST_SLOTS = 500


def response_times_s(model: TankModel, period_s: float, speed: float) -> tuple[float, float]:
    """The time constants with which the predicted error closes and the observer learns.

    The dead time sets their scale. Where it is short, the period does, or the time that full flow takes
    to fill the range: a large tank would otherwise turn noise into large moves of the valve.
    """
    low_cm, high_cm = model.range_cm
    filling_s = (model.shape.volume_cm3(high_cm) - model.shape.volume_cm3(low_cm)) / model.max_flow_cm3_s
    scale_s = max(model.dead_time_s, 0.15 * filling_s, 25 * period_s) * 3 ** (1 - 2 * speed)
    return 0.24 * scale_s, 0.6 * scale_s


def parameters(model: TankModel, period_s: float, speed: float) -> list[float]:
    slot_s = max(period_s, model.dead_time_s / _MOST_SLOTS)
    return [*tabulate(model), *response_times_s(model, period_s, speed), model.dead_time_s, slot_s, period_s]


def start(
    p: list[float], setpoint_pct: float, level_pct: float, output_pct: float, recent_pct: Sequence[float]
) -> list[float]:
    """The state for taking over, with the recent outputs still on their way."""
    dead_time_s, slot_s = p[_DEAD_TIME_S], p[_SLOT_S]
    slots = math.ceil(dead_time_s / slot_s)
    known = recent_pct or [output_pct]
    ages = range(slots - 1, -1, -1)
    on_the_way = [known[max(len(known) - 1 - round(age * slot_s / p[_PERIOD_S]), 0)] for age in ages]
    s = [0.0] * (_PIPE + slots + 2)
    s[_NOW] = s[_AHEAD] = place_of(p, level_pct)
    # A steady output near the model's is taken to be holding the level, and the gap to be the model's.
    outflow, outputs = outflow_at(p, s[_NOW]), [*on_the_way, output_pct]
    gap = outflow - sum(outputs) / len(outputs)
    if max(outputs) - min(outputs) < 10.0 and abs(gap) < 0.3 * outflow:
        s[_LOAD] = gap
    for age, sent_pct in zip(ages, on_the_way, strict=True):
        delay(p, s, sent_pct, slot_s)
        s[_AHEAD] = advance(p, s[_AHEAD], sent_pct + s[_LOAD], min(slot_s, dead_time_s - age * slot_s))
    s[_HELD], s[_SETPOINT] = output_pct, setpoint_pct
    s[_HOLD] = 1.0 if abs(wanted_flow(p, s, setpoint_pct, 0.0) - output_pct) > 1e-3 else 0.0
    s[_DEMAND] = output_pct
    return s


def delay(p: list[float], s: list[float], applied_pct: float, dt_s: float) -> float:
    """Put a step's output into the pipe, and return the mean flow that left it meanwhile.

    The pipe is a ring that holds the running total of the water sent, at the end of each slot of time.
    """
    size, before, sent = len(s) - _PIPE, s[_CLOCK], s[_SENT]
    clock = before + dt_s / p[_SLOT_S]
    newest = int(clock)
    for slot in range(max(int(before), newest - size) + 1, newest + 1):
        s[_PIPE + slot % size] = sent + applied_pct * (slot - before)
    s[_CLOCK], s[_SENT] = clock, sent + applied_pct * (clock - before)
    then = max(clock - p[_DEAD_TIME_S] / p[_SLOT_S], 0.0)
    slot = int(then)
    arrived = s[_PIPE + slot % size]
    if slot < newest:
        arrived += (then - slot) * (s[_PIPE + (slot + 1) % size] - arrived)
    elif then > slot:
        arrived += (then - slot) / (clock - slot) * (s[_SENT] - arrived)
    flow = (arrived - s[_ARRIVED]) * p[_SLOT_S] / dt_s
    s[_ARRIVED] = arrived
    return flow


def observer_gains(rate: float, observing_s: float, dt_s: float) -> tuple[float, float]:
    """How much of a surprise in volume goes to the volume, and how much to the load, per s.

    Both poles lie at 1 / `observing_s`, unless the tank itself is faster: then one stays the tank's.
    """
    pole, own = math.exp(-dt_s / observing_s), math.expm1(-rate * dt_s)
    if rate * observing_s >= 1.0:
        return 1.0 - pole, (1.0 - pole) * rate
    return 1.0 - math.exp((rate - 2.0 / observing_s) * dt_s), (1.0 - pole) ** 2 * rate / -own


def wanted_flow(p: list[float], s: list[float], setpoint_pct: float, dt_s: float) -> float:
    """The flow that balances the tank as predicted, plus that which closes the predicted error."""
    target, outflow = place_of(p, setpoint_pct), outflow_at(p, s[_AHEAD])
    closing = (volume_at(p, target) - volume_at(p, s[_AHEAD])) / max(p[_CLOSING_S], dt_s)
    unaided = outflow_at(p, target) - outflow  # a tank that is faster by itself is not held back
    s[_BALANCE] = outflow - s[_LOAD]
    return s[_BALANCE] + (closing if abs(closing) > abs(unaided) else unaided)


def step(
    p: list[float], s: list[float], setpoint_pct: float, level_pct: float, applied_pct: float, dt_s: float
) -> float:
    """Update the state `s` and return the demand."""
    if dt_s > 1e-9:
        now = advance(p, s[_NOW], delay(p, s, applied_pct, dt_s) + s[_LOAD], dt_s)
        ahead = advance(p, s[_AHEAD], applied_pct + s[_LOAD], dt_s)
        measured = place_of(p, level_pct)
        surprise = volume_at(p, measured) - volume_at(p, now)
        to_volume, to_load = observer_gains(rate_between(p, now, measured), p[_OBSERVING_S], dt_s)
        # Carrying each correction across the dead time saves running the model over the whole pipe again.
        rate = rate_between(p, now, ahead)
        faded = -math.expm1(-rate * p[_DEAD_TIME_S])
        s[_NOW] = pour(p, now, to_volume * surprise)
        s[_AHEAD] = pour(p, ahead, (to_volume * (1.0 - faded) + to_load * faded / rate) * surprise)
        s[_LOAD] += to_load * surprise
    demand_pct = wanted_flow(p, s, setpoint_pct, dt_s)
    if s[_HOLD] > 0.0:
        # After a take-over the old output fades out while the observer learns. A new setpoint ends that.
        fading = dt_s / (p[_CLOSING_S] + p[_OBSERVING_S]) + abs(setpoint_pct - s[_SETPOINT])
        s[_HOLD] = max(s[_HOLD] - fading, 0.0)
        demand_pct = s[_HOLD] * s[_HELD] + (1.0 - s[_HOLD]) * min(max(demand_pct, 0.0), 100.0)
    s[_SETPOINT], s[_DEMAND] = setpoint_pct, demand_pct
    return demand_pct


def terms(p: list[float], s: list[float]) -> dict[str, float]:
    return {
        "balance": s[_BALANCE],
        "correction": s[_DEMAND] - s[_BALANCE],
        "load": s[_LOAD],
        "predicted_level": level_at(p, s[_AHEAD]),
    }
