"""Choosing the steady state around which several tanks are linearised."""

from collections.abc import Mapping

from calibration.network import NetworkModel
from calibration.network_balance import operating_point, resting_levels_cm
from calibration.network_table import SHALLOW_CM
from station.errors import InputError

_MIDDLE_PCT = 50.0
_FULLEST_PCT = 60.0  # leaves room for a step in each direction
_LOWEST_PCT = 5.0  # a tank that rests below this has no useful steady state
_HALVINGS = 8
_ROUNDING_PCT = 0.01


def steady_state(
    model: NetworkModel, setpoints_pct: Mapping[str, float], outputs_pct: Mapping[str, float]
) -> tuple[list[float], list[float]]:
    """Each tank's level in cm, and each actuator's output in %.

    A loop is given by its level or by its actuator's output. One with neither gets a moderate level.
    """
    _check(model, setpoints_pct, outputs_pct)
    outputs = [outputs_pct.get(feed.name, _usual_output_pct(model, j)) for j, feed in enumerate(model.feeds)]
    held = {i: j for i, j in model.loops if model.feeds[j].name not in outputs_pct}
    setpoints = {i: setpoints_pct[name] for i in held if (name := model.vessels[i].name) in setpoints_pct}
    if open_loops := held.keys() - setpoints.keys():
        moderate_pct = _moderate_levels_pct(model, outputs, list(held.values()))
        setpoints |= {i: moderate_pct[i] for i in open_loops}
    asked = [f"{model.vessels[i].name} at {level_pct:.4g} %" for i, level_pct in setpoints.items()]
    asked += [f"{name} at {output_pct:g} %" for name, output_pct in outputs_pct.items()]
    refusal = f"There is no steady state with {' and '.join(asked)}"
    try:
        levels_cm, outputs = operating_point(model, setpoints, outputs)
    except ValueError:
        raise InputError(f"{refusal}. Choose other levels or outputs.") from None
    for vessel, level_cm in zip(model.vessels, levels_cm, strict=True):
        if level_cm > vessel.shape.height_cm + SHALLOW_CM:
            raise InputError(f"{refusal}: {vessel.name} would overflow. Choose other levels or outputs.")
    return levels_cm, [round(each, 9) + 0.0 for each in outputs]


def steady_state_warnings(model: NetworkModel, levels_cm: list[float], outputs_pct: list[float]) -> list[str]:
    warnings = [
        f"This steady state needs {feed.name} at {output_pct:.4g} %, which it cannot give."
        for feed, output_pct in zip(model.feeds, outputs_pct, strict=True)
        if not -_ROUNDING_PCT <= output_pct <= 100 + _ROUNDING_PCT
    ]
    for vessel, level_cm in zip(model.vessels, levels_cm, strict=True):
        if level_cm < vessel.outlet_height_cm + SHALLOW_CM:
            warnings.append(f"{vessel.name} is empty, so its time constant has no meaning.")
    for pipe in model.pipes:
        if abs(levels_cm[pipe.first] - levels_cm[pipe.second]) < SHALLOW_CM:
            warnings.append(
                f"No water flows between {model.vessels[pipe.first].name} and "
                f"{model.vessels[pipe.second].name}, so the linear model holds only for very small changes."
            )
    return warnings


def _check(model: NetworkModel, setpoints_pct: Mapping[str, float], outputs_pct: Mapping[str, float]) -> None:
    loops = {model.vessels[i].name: (model.vessels[i], model.feeds[j].name) for i, j in model.loops}
    actuators = [feed.name for feed in model.feeds]
    for name, level_pct in setpoints_pct.items():
        if name not in loops:
            raise InputError(
                f"{name!r:.60} is not a controlled tank. Give the level of {' or '.join(loops)}; the other "
                "levels follow."
            )
        vessel, actuator = loops[name]
        if actuator in outputs_pct:
            raise InputError(f"Give the level of {name} or the output of {actuator}, not both.")
        if not 0 < vessel.level_cm(level_pct) < vessel.shape.height_cm + 1e-9:
            raise InputError(
                f"{name} has no linear model at a level of {level_pct:g} %. Choose a level between its "
                f"bottom ({vessel.level_pct(0.0):.4g} %) and its top "
                f"({vessel.level_pct(vessel.shape.height_cm):.4g} %)."
            )
    for name, output_pct in outputs_pct.items():
        if name not in actuators:
            raise InputError(f"There is no actuator {name!r:.60}. Choose from {', '.join(actuators)}.")
        if not 0 <= output_pct <= 100:
            raise InputError(f"The output of {name} must be from 0 to 100 %, not {output_pct:g}.")


def _usual_output_pct(model: NetworkModel, feed: int) -> float:
    """Half open, but for a further supply that no loop drives, which is off."""
    supplies = [j for _, j in model.loops if model.feeds[j].source is None]
    is_spare = model.feeds[feed].source is None and supplies and feed not in supplies
    return 0.0 if is_spare else _MIDDLE_PCT


def _moderate_levels_pct(model: NetworkModel, outputs_pct: list[float], free: list[int]) -> list[float]:
    """Where the tanks rest when the `free` feeds move together until the fullest tank is at about 60 %."""
    supplies = [j for j in free if model.feeds[j].source is None]
    low_pct, high_pct = 0.0, 100.0
    for _ in range(_HALVINGS):
        tried_pct, outputs = (low_pct + high_pct) / 2, list(outputs_pct)
        for j in supplies or free:
            outputs[j] = tried_pct if supplies else 100 - tried_pct
        levels_cm = resting_levels_cm(model, outputs)
        levels_pct = [vessel.level_pct(each) for vessel, each in zip(model.vessels, levels_cm, strict=True)]
        low_pct, high_pct = (low_pct, tried_pct) if max(levels_pct) > _FULLEST_PCT else (tried_pct, high_pct)
    return [each if _LOWEST_PCT < each < 100 - _LOWEST_PCT else _MIDDLE_PCT for each in levels_pct]
