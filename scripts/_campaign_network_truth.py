"""What the true plant of several tanks will do: for a careful operator, and for a guard that knows all."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from _campaign_networks import Drawn
from _campaign_stand import Stand

from calibration import network_table as kernel
from calibration.network import NetworkModel
from station.engine.tick.safety.trips import Trip

_PARTS = 4  # of the dead time, and of the lag, in which the true tanks are run ahead
_GROWTH, _LATER_STEPS = 1.4, 16  # the steps after that, each so much longer than the last
_RESTING_STEPS = 100


def as_turned(truth: NetworkModel, leaks_pct: dict[str, float]) -> list[float]:
    """The table of the plant, with its outlets as they are turned."""
    vessels = [
        replace(each, outlet_coefficient=each.outlet_coefficient * (1 + leaks_pct[each.name] / 100))
        for each in truth.vessels
    ]
    return kernel.tabulate(replace(truth, vessels=tuple(vessels)))


def _state(levels_cm: Sequence[float], flows_pct: Sequence[float]) -> list[float]:
    s = [*levels_cm, *[0.0] * (kernel.STATE_SIZE - len(levels_cm))]
    s[kernel.OUTPUTS : kernel.OUTPUTS + len(flows_pct)] = flows_pct
    return s


def resting_pct(drawn: Drawn, leaks_pct: dict[str, float], flows_pct: Sequence[float]) -> list[float]:
    """The levels that these true flows come to."""
    table, vessels = as_turned(drawn.truth, leaks_pct), drawn.truth.vessels
    s = _state([each.level_cm(40) for each in vessels], flows_pct)
    for share in np.geomspace(0.02, 2, _RESTING_STEPS).tolist():
        before = s[: len(vessels)]
        kernel.advance(table, s, 0, share * drawn.time_constant_s)
        s[: len(vessels)] = [(old + new) / 2 for old, new in zip(before, s, strict=False)]  # or it would ring
    return [each.level_pct(level_cm) for each, level_cm in zip(vessels, s, strict=False)]


def could_have_been_shut(drawn: Drawn, run: Stand, spilt_s: float) -> bool:
    """As for one tank. The second guard counts the water upstream too, and watches every tank."""
    stand, period_s = Stand(drawn.rig), drawn.rig.loop.period_s
    bench, feeds = stand.bench, drawn.truth.feeds
    size = round(max(each.dead_time_s for each in feeds) / period_s) + 1

    def flows_pct() -> list[float]:
        return [100 * bench.feeds[each.name].inflow_cm3_s / each.max_flow_cm3_s for each in feeds]

    sent = deque([flows_pct()] * size, size)
    spilt_cm3, shut = 0.0, False
    for _ in stand.replay(run):
        sent.append(flows_pct())
        if stand.loop.now_s < spilt_s - drawn.episode_s:
            spilt_cm3 = bench.spilt_cm3
            continue
        if bench.spilt_cm3 > spilt_cm3 or stand.loop.now_s > spilt_s + drawn.episode_s:
            break
        if shut := shut or _peak_pct(drawn, stand, list(sent)) >= drawn.rig.safety.high_trip_pct:
            stand.loop.safety.latch(Trip("predicted-high-level", "the trip, by the true plant"))
    return bench.spilt_cm3 == spilt_cm3


def _peak_pct(drawn: Drawn, stand: Stand, sent: list[list[float]]) -> float:
    """The highest true level to come, if all is shut after one more tick. `sent` has each tick's flows."""
    truth, period_s, count = drawn.truth, drawn.rig.loop.period_s, len(drawn.truth.vessels)
    safe_pct = [each.safe_drive_pct for each in drawn.rig.file.actuators.values()]

    def arriving_pct(j: int, ahead_s: float) -> float:
        feed = truth.feeds[j]
        if (sent_s := ahead_s - feed.dead_time_s) < 2 * period_s:
            return sent[min(max(round(sent_s / period_s) - 1, -len(sent)), -1)][j]
        left = math.exp((2 * period_s - sent_s) / feed.lag_s) if feed.lag_s else 0.0
        return safe_pct[j] + left * (sent[-1][j] - safe_pct[j])

    coming_s = max(each.dead_time_s + 3 * each.lag_s for each in truth.feeds) + 2 * period_s
    steps_s = [coming_s / (2 * _PARTS)] * (2 * _PARTS)
    steps_s += [drawn.time_constant_s / 200 * _GROWTH**k for k in range(_LATER_STEPS)]
    table = as_turned(truth, stand.bench.leaks_pct)
    s = _state(list(stand.bench.levels_cm.values()), [])
    peaks_cm, ahead_s = s[:count], 0.0
    for step_s in steps_s:
        before = s[:count]
        for j in range(len(truth.feeds)):
            s[kernel.OUTPUTS + j] = arriving_pct(j, ahead_s + step_s / 2)
        kernel.advance(table, s, 0, step_s)
        peaks_cm, ahead_s = list(map(max, peaks_cm, s)), ahead_s + step_s
        if ahead_s > coming_s and all(new <= old for old, new in zip(before, s, strict=False)):
            break
    return max(each.level_pct(peak_cm) for each, peak_cm in zip(truth.vessels, peaks_cm, strict=True))
