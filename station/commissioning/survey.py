"""The open-loop part: feeling the way up from a small output, then a staircase, and the model of both."""

import math
from collections.abc import Callable

import numpy as np

from calibration import TankModel
from station.client import Station
from station.engine.status import ExperimentStatus
from station.errors import RigFault
from station.experiments import Hold, Plan, Steps
from station.identification import Fit, KnownTank, identify
from station.logs import Log
from station.logs.spans import span_log
from station.progress import Progress
from station.tuning import Tank

Run = Callable[[Plan, Progress], ExperimentStatus]
"""Runs a plan, and returns if it was done or met its level limit."""

# Levels are shares of the trip's level.
_START_BELOW, _AIM, _ENOUGH, _EXPLORING_LIMIT = 0.3, 0.4, 0.3, 0.6
_FIRST_OUTPUT_PCT = 8.0
_WET_PCT = 2.0
_MOST_HOLDS = 12


def explore(station: Station, run: Run, progress: Progress) -> float:
    """Raise the output, at most doubling it, until a fair level is held. Returns when usable data begin."""
    rig = station.rig
    trip_pct, most_pct, (low_cm, high_cm) = (
        rig.safety.high_trip_pct,
        rig.loop.output_max_pct,
        rig.level.range_cm,
    )
    zero_pct = -100 * low_cm / (high_cm - low_cm)  # the outlet, on the transmitter's scale
    output_pct, ceiling_pct = min(_FIRST_OUTPUT_PCT, most_pct / 2), most_pct
    began_s: float | None = None
    level_pct = station.status().level_pct
    for count in range(_MOST_HOLDS):

        def tell(_: float, text: str, count: int = count) -> None:
            progress(1 - 0.7**count, text)

        if began_s is None and not level_pct <= _START_BELOW * trip_pct:
            _drain(station, run, tell)
        try:
            held = run(
                Hold(output_pct=output_pct, max_level_pct=_EXPLORING_LIMIT * trip_pct, then="hold"), tell
            )
        except RigFault as fault:
            if low_cm <= 0 or station.status().trip != "no-response":
                raise
            raise RigFault(
                f"{fault} The water may only have been below the transmitter's zero at {low_cm:g} cm. If so, "
                "close the outlet valve a little, or raise safety.no_response_s to 900 for commissioning."
            ) from None
        assert held.start_s is not None and held.end_s is not None
        if held.outcome != "done":
            ceiling_pct, output_pct, began_s, level_pct = 0.8 * output_pct, output_pct / 3, None, math.inf
            continue
        last_s = held.end_s - (held.end_s - held.start_s) / 8
        level_pct = float(np.median(_log(station, last_s).output))
        at_ceiling = output_pct >= ceiling_pct
        if began_s is not None and (level_pct >= _ENOUGH * trip_pct or (at_ceiling and level_pct >= 10)):
            return began_s
        if at_ceiling and level_pct < 10:
            raise RigFault(
                f"An output of {output_pct:.3g} % holds only {level_pct:.1f} % of level. Check the supply, "
                "or close the outlet valve a little."
            )
        # A transmitter that reads about zero may not be wet yet, so such a hold is no baseline.
        began_s = None if level_pct < _WET_PCT else last_s if began_s is None else began_s
        factor = math.sqrt((_AIM * trip_pct - zero_pct) / max(level_pct - zero_pct, 1e-6))  # level ∝ flow²
        output_pct = round(
            min(output_pct * (min(factor, 2) if factor > 1.1 and not at_ceiling else 0.85), ceiling_pct), 2
        )
    raise RigFault(
        "No output held a steady, moderate level. Check that the outlet is open and the supply steady."
    )


def _drain(station: Station, run: Run, progress: Progress) -> None:
    run(Hold(output_pct=0, then="hold"), progress)
    if (level_pct := station.status().level_pct) > _START_BELOW * station.rig.safety.high_trip_pct:
        raise RigFault(
            f"With the inflow shut, the level stays at {level_pct:.0f} %. Open the outlet and try again."
        )


def staircase(tank: Tank, run: Run, progress: Progress) -> list[str]:
    """Five levels across the working range, each held for long enough to show its lag. Returns warnings."""
    model, top_pct = tank.model, tank.highest_pct()
    levels = [share * top_pct for share in (0.2, 0.4, 0.58, 0.74, 0.86)]
    lag_s = max(map(model.time_constant_s, levels))
    plan = Steps(
        outputs_pct=tuple(round(model.steady_output_pct(level), 2) for level in levels),
        hold_s=math.ceil(2 * model.dead_time_s + max(2.5 * lag_s, 100 * tank.period_s)),
        max_level_pct=0.94 * top_pct,
        limit_s=1e7,
        then="hold",
    )
    if run(plan, progress).outcome == "done":
        return []
    return ["The staircase rose higher than the model said, and was cut short. Calibrate the flow."]


def fit_tank(
    station: Station, began_s: float, guess: TankModel | None, progress: Progress
) -> tuple[Log, Fit]:
    rig, log = station.rig, _log(station, began_s)
    figures = (guess.outlet_coefficient, guess.max_flow_lph, guess.dead_time_s) if guess else ()
    known = KnownTank(rig.tank.geometry(), rig.level.range_cm, *figures)
    return log, identify(log, "tank", tank=known, progress=progress)


def _log(station: Station, start_s: float) -> Log:
    with station.open_record() as record:
        return span_log(record, start_s)
