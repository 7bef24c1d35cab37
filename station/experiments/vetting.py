"""Refuses, before anything moves, an experiment that cannot end well."""

import math
from collections.abc import Sequence

from calibration import TankModel, tank_table
from station.errors import InputError
from station.experiments.plans import (
    Hold,
    LoadSteps,
    Plan,
    Prbs,
    Relay,
    SetpointRamp,
    SetpointSine,
    SetpointSteps,
    Steps,
)
from station.experiments.sequencer import prbs_outputs
from station.rig import Rig


def vet(plan: Plan, rig: Rig, model: TankModel | None, has_controller: bool, level_pct: float) -> None:
    """Raise InputError if the plan passes the rig's limits or, by the model, would reach the trip."""
    trip_pct = rig.safety.high_trip_pct
    match plan:
        case Hold():
            _vet_outputs([(plan.output_pct, plan.hold_s)], plan, rig, model, level_pct)
        case Steps():
            _vet_outputs([(output, plan.hold_s) for output in plan.outputs_pct], plan, rig, model, level_pct)
        case Prbs():
            if plan.bit_s < rig.loop.period_s:
                raise InputError(f"A bit of {plan.bit_s:g} s is shorter than the loop's period. Lengthen it.")
            holds = [(plan.base_pct, None), *((output, plan.bit_s) for output in prbs_outputs(plan))]
            _vet_outputs(holds, plan, rig, model, level_pct)
        case SetpointSteps() | SetpointRamp() | SetpointSine() | LoadSteps():
            if not has_controller:
                raise InputError(f"{rig.source}: a closed-loop test needs a [controller]. Tune one first.")
            highest = max(setpoints := _setpoints(plan))
            if min(setpoints) < 0:
                raise InputError(f"The setpoint would fall to {min(setpoints):g} %. Use a smaller swing.")
            if isinstance(plan, SetpointSine) and plan.period_s < 10 * rig.loop.period_s:
                raise InputError(
                    f"A sine of {plan.period_s:g} s has under ten ticks in a cycle. Lengthen it."
                )
            if highest >= trip_pct:
                raise InputError(
                    f"A setpoint of {highest:g} % is not below the trip at {trip_pct:g} %. Lower it."
                )
        case Relay():
            if plan.setpoint_pct + plan.band_pct >= trip_pct:
                raise InputError(
                    f"A swing of {plan.band_pct:g} % around {plan.setpoint_pct:g} % reaches the trip at "
                    f"{trip_pct:g} %. Lower the setpoint or narrow the band."
                )
            if plan.base_pct is not None:
                _vet_outputs([(plan.base_pct, None)], plan, rig, model, level_pct)
            elif model is None and not has_controller:
                raise InputError(
                    f"{rig.source} has neither a controller nor a model to bring the level to the setpoint. "
                    "Give the output that holds it there (--base)."
                )


def _setpoints(plan: SetpointSteps | SetpointRamp | SetpointSine | LoadSteps) -> Sequence[float]:
    if isinstance(plan, SetpointSteps):
        return plan.setpoints_pct
    if isinstance(plan, SetpointRamp):
        return plan.from_pct, plan.to_pct
    swing_pct = plan.amplitude_pct if isinstance(plan, SetpointSine) else 0.0
    return plan.setpoint_pct - swing_pct, plan.setpoint_pct + swing_pct


def _vet_outputs(
    holds: Sequence[tuple[float, float | None]],
    plan: Plan,
    rig: Rig,
    model: TankModel | None,
    level_pct: float,
) -> None:
    most_pct, trip_pct = rig.loop.output_max_pct, rig.safety.high_trip_pct
    for output_pct, _ in holds:
        if not 0 <= output_pct <= most_pct:
            raise InputError(
                f"An output of {output_pct:g} % is outside 0 to {most_pct:g} %. Use smaller steps."
            )
    if (total_s := sum(hold_s or 0.0 for _, hold_s in holds)) > plan.limit_s:
        raise InputError(
            f"The holds take {total_s:g} s, over the time limit of {plan.limit_s:g} s. Raise the limit."
        )
    if model is None:
        return
    table = tank_table.tabulate(model)
    place = tank_table.place_of(table, 0.0 if math.isnan(level_pct) else level_pct)
    for output_pct, hold_s in holds:
        steady_pct = model.steady_level_pct(output_pct)
        if hold_s is None:
            place = tank_table.place_of(table, steady_pct)
        else:
            for _ in range(20):
                place = tank_table.advance(table, place, output_pct, hold_s / 20)
        if min(steady_pct, tank_table.level_at(table, place)) >= trip_pct:
            raise InputError(
                f"By the model, an output of {output_pct:g} % would take the level past the trip at "
                f"{trip_pct:g} %. Keep the outputs under {math.floor(model.steady_output_pct(trip_pct))} %."
            )
