"""Where the fit starts: the tank as its own flow meter.

Over any stretch, ΔV = Q ∫ curve(u(t − θ)) − c ∫ (h + drop)ⁿ with the measured h, which is linear in Q and c.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from calibration.tank_model import EMPTY_PCT
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.evidence import Evidence
from station.identification.plumbing.search import Solution
from station.identification.samples import Array

_OUTLETS = ((0.0, 0.5), (0.5, 0.7))
_DEAD_TIMES, _STRETCHES = 36, 60
_KEPT = [u.OUTLET_HEIGHT, u.LOWEST, u.PUMPED, u.START, u.STALL]
_CLEAR_PCT = 1.5  # of level: more than the noise of a block's mean
_HIGHEST_REST_PCT, _LEAST_REST_S = 35.0, 5.0


def first_guesses(
    evidence: Evidence, unknowns: u.Unknowns, longest_dead_time_s: float, count: int, base: Solution
) -> list[Array]:
    """The best few of the usual curves and outlets, each with its best dead time.

    Of `base` they keep the resting level, a pumped draw, a pump's start, and whether the curve is learned.
    """
    samples, line, known, learned = evidence.samples, evidence.timeline, unknowns.known, base.learned
    time_s, level_cm = evidence.time_s, np.maximum(unknowns.levels_cm(evidence.level_pct), 0.0)
    kept = u.PLAIN.copy()
    kept[_KEPT] = base.point[_KEPT]
    model = unknowns.model(kept)
    wet = evidence.level_pct > max(model.level_pct(model.rest_cm), 0.0) + 2 * EMPTY_PCT
    kept[u.FIRST] = evidence.level_pct[0] if wet[0] or not model.lowest_cm else 0.0
    span = max(int(wet.sum()) // _STRETCHES, 1)
    usable = np.convolve(wet, np.ones(span + 1), "valid") > span

    def changes(values: Array) -> Array:
        return np.asarray((values[..., span:] - values[..., :-span])[..., usable])

    gained = changes(np.array([known.shape.volume_cm3(each) for each in level_cm.tolist()]))
    dead_times_s = np.geomspace(samples.period_s / 2, longest_dead_time_s, _DEAD_TIMES)
    knots_s = np.append(-samples.duration_s, line.time_s)
    zones = np.array([0.5, 0.8, 0.93]) * min(evidence.highest_drive_pct / 100, 0.5)
    curves = [(0, 1, 0), (0, 1, 1.3), (0, 1, 2.7), (0, 0.5, 0), *((zone, 0.5, 0.6) for zone in zones)]
    if kept[u.START]:
        curves = [
            (share * kept[u.START] / 100, power, 0) for share in (0.25, 0.45, 0.65) for power in (0.6, 1)
        ]
    found, drives_pct = [], np.append(line.input_before, line.input)
    for curve, outlet in product(curves if learned else curves[:1], _OUTLETS[: 1 if kept[u.PUMPED] else 2]):
        point = kept.copy()
        point[[u.DEAD_ZONE, u.POWER, u.TILT, u.DROP, u.EXPONENT]] = *curve, *outlet
        inflow = unknowns.inflow_cm3_s(point, learned, drives_pct)
        inflow *= _running(drives_pct >= kept[u.START], inflow <= 0)
        sent = np.append(0.0, np.cumsum(inflow * np.diff(knots_s)))
        came = changes(np.interp(time_s - dead_times_s[:, None], knots_s, sent))
        outflow = unknowns.outflow_cm3_s(point, level_cm)
        went = changes(np.append(0.0, np.cumsum(np.diff(time_s) * (outflow[1:] + outflow[:-1]) / 2)))
        # Where the level barely moves, a time constant of a tenth of the log at the balance of the flows.
        point[u.LOG_OUTFLOW] = math.log(10 * unknowns.pace_s(point) / samples.duration_s)
        point[u.LOG_FULL] = point[u.LOG_OUTFLOW] + math.log((outflow.mean() + 1e-3) / (inflow.mean() + 1e-3))
        least = math.inf
        for dead_time_s, each in zip(dead_times_s, came if len(gained) > 2 else (), strict=False):
            columns = np.column_stack([each, -went])
            flows = np.linalg.lstsq(columns, gained)[0]
            if flows.min() > 0 and (error := float(np.abs(columns @ flows - gained).sum())) < least:
                least, point[u.DEAD_TIME], point[[u.LOG_FULL, u.LOG_OUTFLOW]] = (
                    error,
                    dead_time_s,
                    np.log(flows),
                )
        found.append((least, point))
    return [point for _, point in sorted(found, key=lambda each: each[0])[:count]]


def _running(starts: NDArray[np.bool_], stalls: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether a pump was started more lately than it stalled."""
    steps = np.arange(1, len(starts) + 1)
    return np.asarray(np.maximum.accumulate(steps * starts) >= np.maximum.accumulate(steps * stalls))


def resting_pct(evidence: Evidence) -> float | None:
    """The level at which the reading may rest: the lowest after the inflow was first shut on some water."""
    line, levels_pct = evidence.timeline, median_filter(evidence.level_pct, 9, mode="nearest")
    shut = np.interp(evidence.time_s, line.time_s[:-1], line.input) == 0
    if not shut.any():
        return None
    # A tank that starts dry is below its outlet until it has first been filled.
    filled = int(np.argmax(levels_pct > min(0.9 * levels_pct.max(), _HIGHEST_REST_PCT)))
    lowest_pct = float(levels_pct[filled:].min())
    if levels_pct.min() > _CLEAR_PCT and levels_pct[0] < levels_pct.min() + _CLEAR_PCT:  # it began at rest
        lowest_pct = float(np.median(levels_pct[levels_pct < levels_pct.min() + _CLEAR_PCT]))
    stays = shut & (np.abs(levels_pct - lowest_pct) < _CLEAR_PCT)
    stays_s = float(np.gradient(evidence.time_s) @ stays)
    return lowest_pct if stays_s >= _LEAST_REST_S and _CLEAR_PCT < lowest_pct < _HIGHEST_REST_PCT else None


def first_start_pct(evidence: Evidence, delay_s: float) -> float:
    """The highest drive that had been given by the time that the first water was on its way."""
    line, levels_pct = evidence.timeline, median_filter(evidence.level_pct, 5, mode="nearest")
    rose = int(np.argmax(levels_pct > np.minimum.accumulate(levels_pct) + _CLEAR_PCT))
    return float(line.input[line.time_s[:-1] <= evidence.time_s[rose] - delay_s].max(initial=0.0))
