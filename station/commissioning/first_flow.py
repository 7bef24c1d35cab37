"""The open-loop start: from knowing nothing to one fill and one drain, without committing too much water."""

import math
from typing import NamedTuple

import numpy as np

from station.commissioning.runner import Runner, calm
from station.experiments.plans import Drain, Hold, Ramp
from station.identification.samples import Array, noise_of
from station.logs import Log

RAMP_PCT_S = 0.6
_STAGE = "Finding the first flow"
_LISTEN_S, _PATIENCE_S = 1.0, 90.0
_FIRST_RISE_PCT = 2.5
_BLIND_MAX_PCT = 10.0
# Shares of the trip's level, and of the volume there.
_START_BELOW, _STUCK_ABOVE, _WORTH_REPEATING, _HIGHEST_AIM, _AIM = 0.15, 0.3, 0.08, 0.42, 0.33
_LEAST_USEFUL = 0.15


class _Pulse(NamedTuple):
    """A ramp and the drain after it. The levels are in %."""

    lowest: float
    at_shutting: float
    peak: float
    last: float
    drive_pct: float
    late_s: float
    """From shutting until nearly all of the further rise was in."""
    falling_s: float
    """And until the level had clearly fallen."""


def find_first_flow(runner: Runner, ramp_pct_s: float, trust_level: bool) -> float:
    """Ramp until the level just answers, and watch what was still on its way. Then go as far as that allows.

    Returns a time that the dead time is sure to be under.
    """
    rig, trip_pct = runner.rig, runner.rig.safety.high_trip_pct
    runner.stage(0, 0, _STAGE)
    runner.run(Hold(output_pct=0, hold_s=max(_LISTEN_S, 8 * rig.loop.period_s)))
    heard = runner.log().output
    _empty(runner, float(np.median(heard)))
    blind = not (trust_level or rig.level.converter.build().shows_broken_wire)
    ramp = Ramp(
        rate_pct_s=ramp_pct_s,
        rise_pct=min(max(_FIRST_RISE_PCT * trip_pct / 95, 4 * noise_of(heard)), 0.2 * trip_pct),
        wait_s=max(rig.safety.no_response_s, _PATIENCE_S) / min(ramp_pct_s / RAMP_PCT_S, 1.0),
        blind_max_pct=_BLIND_MAX_PCT if blind else 100.0,
    )
    pulse = _pulse(runner, ramp, 0.7, (0, 0.2))
    for _ in range(2):
        stop_pct = _safe_stop_pct(runner, pulse)
        if stop_pct < pulse.at_shutting + _WORTH_REPEATING * trip_pct:
            break
        again = {
            "from_pct": max(pulse.drive_pct - ramp_pct_s * pulse.late_s, 0.0),
            "to_level_pct": max(stop_pct, 0.0),
            "blind_max_pct": 100.0,  # the transmitter has now been seen to work
        }
        ramp = ramp.model_copy(update=again)
        pulse = _pulse(runner, ramp, 0.6, (0.1, 0.2))
        if pulse.at_shutting < stop_pct - _WORTH_REPEATING * trip_pct:  # the inflow can hold no more
            break
    if pulse.last > pulse.peak - 0.1 * (pulse.peak - pulse.lowest):
        raise runner.fault(_stays(pulse.last))
    return pulse.falling_s + 1.0


def _stays(level_pct: float) -> str:
    return f"With the inflow shut, the level stays at {level_pct:.0f} %. Open the outlet and try again."


def _empty(runner: Runner, level_pct: float) -> None:
    trip_pct = runner.rig.safety.high_trip_pct
    if level_pct <= _START_BELOW * trip_pct:
        return
    drained = runner.run(Drain(to_level_pct=_START_BELOW * trip_pct, wait_s=_PATIENCE_S))
    if (level_pct := _smoothed(runner.log(drained.start_s))[-1]) > _STUCK_ABOVE * trip_pct:
        raise runner.fault(_stays(level_pct))


def _pulse(runner: Runner, ramp: Ramp, share: float, progress: tuple[float, float]) -> _Pulse:
    runner.stage(*progress, _STAGE)
    rose = runner.run(ramp)  # from off, to which the engine goes back by itself
    rising = runner.log(rose.start_s, rose.end_s)
    drive_pct = 100 * runner.rig.inflow.flow_curve().drive(float(rising.input.max()) / 100)
    levels = _smoothed(rising)
    if rose.outcome != "done" and levels[-1] - levels.min() < 2 * ramp.rise_pct:
        raise runner.fault(_why_dry(runner, rising, drive_pct))
    lowest = float(levels.min())
    runner.stage(0, 0, _STAGE)
    runner.run(Drain(from_pct=lowest, share=share, wait_s=ramp.wait_s))
    log = runner.log(rose.start_s)
    after = log.time_s >= rising.time_s[-1]
    time_s, levels = log.time_s[after], _smoothed(log)[after]
    at_shutting, peak = float(levels[0]), float(levels.max())
    late_s = float(time_s[np.argmax(levels >= peak - 0.1 * (peak - at_shutting))] - time_s[0])
    if rose.outcome != "done" and peak < _LEAST_USEFUL * runner.rig.safety.high_trip_pct:
        raise runner.fault(
            f"Even at {drive_pct:.0f} % drive the level reaches only {peak:.0f} %. Check the supply, or "
            "close the outlet valve a little."
        )
    return _Pulse(
        lowest, at_shutting, peak, float(levels[-1]), drive_pct, late_s, float(time_s[-1] - time_s[0])
    )


def _why_dry(runner: Runner, log: Log, drive_pct: float) -> str:
    if (
        log.input.max() < min(runner.rig.loop.output_max_pct, 100) - 1
        and log.input.max() < _BLIND_MAX_PCT + 1
    ):
        return (
            f"The level reads empty and shows no life at {drive_pct:.0f} % drive, and on this converter a "
            "broken wire reads the same. Check the transmitter's wiring by pouring some water in. If it "
            "works, commission with --trust-level."
        )
    return (
        f"The level does not rise even at {drive_pct:.0f} % drive, so no water arrives or the transmitter "
        "does not see it. Check the water supply, the valve's air or the pump, and the transmitter's "
        "tapping. If water runs straight through, close the outlet valve a little."
    )


def _safe_stop_pct(runner: Runner, pulse: _Pulse) -> float:
    """Under a ramp the volume's root rises evenly, so what comes after shutting adds a fixed amount to it."""
    rig = runner.rig
    shape, (low_cm, high_cm), trip_pct = rig.tank.geometry(), rig.level.range_cm, rig.safety.high_trip_pct

    def volume_cm3(level_pct: float) -> float:
        return shape.volume_cm3(low_cm + (high_cm - low_cm) * level_pct / 100)

    base_cm3 = volume_cm3(pulse.lowest)
    aim_cm3 = min(volume_cm3(_HIGHEST_AIM * trip_pct), base_cm3 + _AIM * (volume_cm3(trip_pct) - base_cm3))
    aim, shut, peak = (
        math.sqrt(max(each - base_cm3, 0.0))
        for each in (aim_cm3, *map(volume_cm3, (pulse.at_shutting, pulse.peak)))
    )
    stop_cm = shape.level_cm(base_cm3 + max(aim - (peak - shut), 0.0) ** 2)
    return 100 * (stop_cm - low_cm) / (high_cm - low_cm)


def _smoothed(log: Log) -> Array:
    return calm(log.output, max(len(log.output) // 60, 3))
