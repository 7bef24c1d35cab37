"""Filling in the law's parameters, and its state for a bumpless transfer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from calibration import network_table as kernel
from calibration.level_range import cm_per_pct
from calibration.network import NetworkModel
from station.control.network import layout as at
from station.control.network import observer, target
from station.control.network.design import Design, delays_s
from station.control.network.linear import Array, schedule_of

_USUAL_TRIP_PCT = 95.0
_MARGIN_PCT = 4.0  # from a ceiling to the trip: below the high alarm, and the guard has no need to act
_DRY_PCT = 8.0  # the lowest target for a tank that a pump draws from
_HORIZON = 20.0  # time constants
_STEADY = 0.3  # of the flow into a tank: a smaller imbalance at a transfer counts as model error
_EMPTY_PCT = 2.0


@dataclass(frozen=True, slots=True)
class Limits:
    """What the rig allows: each tank's trip by its name, and the range of the outputs."""

    trips_pct: Mapping[str, float] = field(default_factory=dict)
    low_pct: float = 0.0
    high_pct: float = 100.0

    def trip_pct(self, tank: str) -> float:
        return self.trips_pct.get(tank, _USUAL_TRIP_PCT)


def plant_parameters(model: NetworkModel, limits: Limits, margin_pct: float = _MARGIN_PCT) -> list[float]:
    """The part that describes the rig, which is all that `observer.predict` needs."""
    p = kernel.tabulate(model) + [0.0] * (at.GAINS - kernel.TABLE_SIZE)
    p[at.LOW_PCT], p[at.HIGH_PCT] = limits.low_pct, limits.high_pct
    p[at.MOST_LOAD] = sum(feed.max_flow_cm3_s for feed in model.feeds)
    for j, feed in enumerate(model.feeds):
        p[at.DEAD_TIME_S + j], p[at.LAG_S + j] = delays_s(feed)
        p[at.STROKE_S + j] = feed.stroke_s
    for i, tank in enumerate(model.vessels):
        low_cm, high_cm = tank.range_cm
        p[at.ZERO_CM + i], p[at.CM_PER_PCT + i] = low_cm, cm_per_pct(tank.range_cm)
        p[at.LOWEST_CM + i] = max(low_cm, tank.lowest_cm or 0.0, 0.0)
        p[at.HIGHEST_CM + i] = min(high_cm, tank.shape.height_cm)
        p[at.FILTER_S + i] = tank.filter_s
        pumped = any(feed.source == i and not feed.by_gravity for feed in model.feeds)
        p[at.FLOOR_PCT + i] = _DRY_PCT if pumped else -math.inf
        p[at.CEILING_PCT + i] = limits.trip_pct(tank.name) - margin_pct
        p[at.CEILING_CM3 + i] = kernel.volume_at(p, i, tank.level_cm(p[at.CEILING_PCT + i]))
    return p


def parameters(
    model: NetworkModel, limits: Limits, period_s: float, design: Design, loops: Sequence[int], rows: Array
) -> list[float]:
    """The parameters with these of the model's loops in auto, and their `Regulator.rows`."""
    p = plant_parameters(model, limits)
    p[at.LOOPS], p[at.WIDTH] = float(len(loops)), float(rows.shape[-1])
    p[at.OBSERVING_S], p[at.LOAD_S] = design.observing_s, design.load_observing_s
    p[at.HORIZON_S] = _HORIZON * schedule_of(model).pace_s
    late_s = period_s + max(model.feeds[model.loops[k][1]].delay_s for k in loops)
    p[at.BRAKING_S] = 3 * late_s + design.observing_s  # with under e × the delay, the level would overshoot
    for place, k in enumerate(loops):
        tank, feed = model.loops[k]
        p[at.LOOP_TANK + place], p[at.LOOP_FEED + place], p[at.IN_AUTO + tank] = float(tank), float(feed), 1.0
    return [*p, *rows.ravel().tolist()]


def at_rest(p: list[float], levels_cm: Sequence[float], outputs_pct: Sequence[float]) -> list[float]:
    """A state with these levels and no loads, after a long time at these outputs."""
    s = [0.0] * at.SIZE
    for j, output_pct in enumerate(outputs_pct):
        s[at.APPLIED + j] = s[at.DEMANDS + j] = output_pct
        observer.fill_path(p, s, j, output_pct)
    for i, level_cm in enumerate(levels_cm):
        s[at.NOW + i] = s[at.POINT + i] = level_cm
        s[at.SEEN_CM + i] = min(max(level_cm, p[at.LOWEST_CM + i]), p[at.HIGHEST_CM + i])
        s[at.VOLUMES + i] = kernel.volume_at(p, i, level_cm)
    return s


def first_estimate(
    model: NetworkModel, p: list[float], readings_pct: Sequence[float], outputs_pct: Sequence[float]
) -> list[float]:
    """A state from one scan. A tank whose reading is NaN is taken to have come to rest."""
    known = {
        i: min(max(tank.level_cm(reading_pct), 0.0), tank.shape.height_cm)
        for i, (tank, reading_pct) in enumerate(zip(model.vessels, readings_pct, strict=True))
        if not math.isnan(reading_pct)
    }
    count = len(model.vessels)
    s = at_rest(p, [known.get(i, 0.0) for i in range(count)], outputs_pct)
    for _ in range(60 if len(known) < count else 0):
        kernel.balance(p, s, at.NOW)
        for i in set(range(count)) - known.keys():  # a damped Newton step on that tank's own balance
            slope = kernel.area_at(p, i, s[at.NOW + i]) / p[at.HORIZON_S]
            slope -= s[at.NOW + kernel.JACOBIAN + i * at.MOST + i]
            level_cm = s[at.NOW + i] + 0.5 * s[at.NOW + kernel.NET + i] / slope
            s[at.NOW + i] = min(max(level_cm, 0.0), model.vessels[i].shape.height_cm)
    s = at_rest(p, s[at.NOW : at.NOW + count], outputs_pct)
    kernel.balance(p, s, at.NOW)
    flowing = max(
        feed.max_flow_cm3_s * output_pct / 100
        for feed, output_pct in zip(model.feeds, outputs_pct, strict=True)
    )
    gaps = {i: -s[at.NOW + kernel.NET + i] for i in known}
    if all(abs(gap) < _STEADY * flowing for gap in gaps.values()):
        for i, gap in gaps.items():
            s[at.NOW + kernel.LOADS + i] = gap
    return s


def bumpless_transfer(p: list[float], s: list[float]) -> None:
    """Make a state that has an estimate, `SETPOINTS` and `APPLIED` go on from those outputs with no bump."""
    loops, drained = int(p[at.LOOPS]), True
    for k in range(loops):
        tank, output_pct = int(p[at.LOOP_TANK + k]), s[at.APPLIED + int(p[at.LOOP_FEED + k])]
        s[at.HELD + k] = s[at.UNLIMITED + k] = s[at.TARGET_OUTPUTS + k] = output_pct
        s[at.AIMED_FOR + k] = s[at.SETPOINTS + tank]
        s[at.INTEGRAL + k] = s[at.FEEDBACK + k] = 0.0
        depth_pct = (s[at.NOW + tank] - p[at.LOWEST_CM + tank]) / p[at.CM_PER_PCT + tank]
        drained = drained and output_pct <= 0.0 and depth_pct < _EMPTY_PCT
    s[at.BOUND : at.BOUND + 2 * at.MOST] = [0.0] * (2 * at.MOST)
    target.aim(p, s)
    s[at.AIMED_S], s[at.HOLD] = p[at.LOAD_S], 0.0 if drained else 1.0
