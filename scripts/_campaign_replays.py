"""A run of the fault campaign again: with a guard that knows everything, and with none."""

import math
from collections import deque

from _campaign_rigs import Drawn, late_s
from _campaign_stand import Stand

from sim_backend.plant import Plant
from station.engine.tick.safety.trips import Trip

_PARTS = 12  # of the dead time, in which the true tank is run ahead


def episode_s(drawn: Drawn) -> float:
    """How long before and after a spill the true guard is at work."""
    return 2 * late_s(drawn.rig, drawn.truth) + 10.0


def could_have_been_shut(drawn: Drawn, run: Stand, spilt_s: float) -> bool:
    """Whether a spill is gone when a second guard is told the true plant, outlet, flow and level.

    That guard trips at the tick at which the water on its way would pass the trip level. It has the same
    devices as the station, with the same faults, and it does not know the future.
    """
    stand, truth, period_s = Stand(drawn.rig), drawn.truth, drawn.rig.loop.period_s
    plant, window_s = stand.bench.plant, episode_s(drawn)
    assert isinstance(plant, Plant)
    in_pipe = round(truth.dead_time_s / period_s)
    pipe = deque([plant.inflow_cm3_s] * in_pipe, in_pipe)
    spilt_cm3, shut = 0.0, False
    for _ in stand.replay(run):
        pipe.append(plant.inflow_cm3_s)
        if stand.loop.now_s < spilt_s - window_s:
            spilt_cm3 = plant.spilt_cm3
            continue
        if plant.spilt_cm3 > spilt_cm3 or stand.loop.now_s > spilt_s + window_s:
            break
        if shut := shut or _peak_pct(plant, period_s, list(pipe)) >= drawn.rig.safety.high_trip_pct:
            stand.loop.safety.latch(Trip("predicted-high-level", "the trip, by the true plant"))
    return plant.spilt_cm3 == spilt_cm3


def _peak_pct(plant: Plant, period_s: float, pipe: list[float]) -> float:
    """The highest true level to come, if the inflow is shut after one more tick."""
    truth, size = plant.model, max(len(pipe) // _PARTS, 1)
    parts = [pipe[start : start + size] for start in range(0, len(pipe), size)]
    coming = [(sum(part) / len(part), len(part) * period_s) for part in parts]
    coming.append((plant.inflow_cm3_s, 2 * period_s))
    coming += [(plant.inflow_cm3_s * math.exp(-(step + 0.5) / 4), truth.lag_s / 4) for step in range(12)]
    volume_cm3 = peak_cm3 = plant.volume_cm3
    for flow_cm3_s, seconds in coming:
        outflow_cm3_s = truth.outflow_cm3_s(truth.shape.level_cm(volume_cm3)) * (1 + plant.leak_pct / 100)
        volume_cm3 = max(volume_cm3 + (flow_cm3_s - outflow_cm3_s) * seconds, 0.0)
        peak_cm3 = max(peak_cm3, volume_cm3)
    return truth.level_pct(truth.shape.level_cm(peak_cm3))


def unguarded(run: Stand) -> Stand:
    """The same run with a guard that sees nothing, and so never acts."""
    stand = Stand(run.rig)
    stand.guard.observe = lambda *_, **__: None  # type: ignore[method-assign]
    deque(stand.replay(run), 0)
    return stand
