"""Where the fit starts: the tank as its own flow meter.

Over any stretch, ΔV = Q ∫ curve(u(t − θ)) − c ∫ (h + drop)ⁿ with the measured h, which is linear in Q and c.
"""

import math
from itertools import product

import numpy as np

from calibration.tank_model import EMPTY_PCT
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.evidence import Evidence
from station.identification.samples import Array

_OUTLETS = ((0.0, 0.5), (0.5, 0.7))
_DEAD_TIMES, _STRETCHES = 36, 60


def first_guesses(
    evidence: Evidence, unknowns: u.Unknowns, longest_dead_time_s: float, count: int, learned: bool = True
) -> list[Array]:
    """The best few of the usual curves and outlets, each with its best dead time.

    The rig's own curve is the only one unless it is to be `learned`.
    """
    samples, line, known = evidence.samples, evidence.timeline, unknowns.known
    (low_cm, high_cm), time_s = known.range_cm, evidence.time_s
    level_cm = np.maximum(low_cm + (high_cm - low_cm) * evidence.level_pct / 100, 0.0)
    wet = evidence.level_pct > 2 * EMPTY_PCT
    span = max(int(wet.sum()) // _STRETCHES, 1)
    usable = np.convolve(wet, np.ones(span + 1), "valid") > span

    def changes(values: Array) -> Array:
        return np.asarray((values[..., span:] - values[..., :-span])[..., usable])

    gained = changes(np.array([known.shape.volume_cm3(each) for each in level_cm.tolist()]))
    dead_times_s = np.geomspace(samples.period_s / 2, longest_dead_time_s, _DEAD_TIMES)
    knots_s = np.append(-samples.duration_s, line.time_s)
    zones = np.array([0.5, 0.8, 0.93]) * min(evidence.highest_drive_pct / 100, 0.5)
    curves = [(0, 1, 0), (0, 1, 1.3), (0, 1, 2.7), (0, 0.5, 0), *((zone, 0.5, 0.6) for zone in zones)]
    found = []
    for curve, outlet in product(curves if learned else curves[:1], _OUTLETS):
        point = u.PLAIN.copy()
        point[[u.DEAD_ZONE, u.POWER, u.TILT, u.DROP, u.EXPONENT]] = *curve, *outlet
        point[u.FIRST] = evidence.level_pct[0]
        inflow = unknowns.inflow_cm3_s(point, learned, np.append(line.input_before, line.input))
        sent = np.append(0.0, np.cumsum(inflow * np.diff(knots_s)))
        came = changes(np.interp(time_s - dead_times_s[:, None], knots_s, sent))
        outflow = unknowns.outflow_cm3_s(point, level_cm)
        went = changes(np.append(0.0, np.cumsum(np.diff(time_s) * (outflow[1:] + outflow[:-1]) / 2)))
        # Where the level barely moves, a time constant of a tenth of the log at the balance of the flows.
        point[u.LOG_OUTFLOW] = math.log(10 * unknowns.time_constant_s(point) / samples.duration_s)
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
