"""Setpoints that the tanks can rest at, with room for the outputs and under every trip."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibration.network import NetworkModel
from calibration.network_balance import operating_point, state_space
from station.control.network.linear import usual_rest
from station.identification.samples import Array

_HOME_SHARES = (0.5, 0.42, 0.34, 0.26, 0.18, 0.1)  # of the trip level, for the mean of the controlled levels
_HOME_UNDER, _STEP_UNDER = 0.64, 0.76  # of each tank's trip level
_STEPS_PCT = (8.0, -8.0, 4.0, -4.0, 2.0, -2.0)
_LEAST_SETPOINT_PCT = 5.0
_OUTPUT_SHARES = (0.06, 0.88)  # of the range that a controller may use
_MOST_RESIDENCES = 6.0  # the time constant taken for tanks that never settle, in residence times


class Rest(NamedTuple):
    levels_pct: Array
    outputs_pct: Array


class Room(NamedTuple):
    trips_pct: Array
    least_output_pct: float
    most_output_pct: float


def _rest_at(
    model: NetworkModel, room: Room, under: float, levels_pct: Array, outputs_pct: Array
) -> Rest | None:
    """The steady state with the loops' tanks at these levels, if it can be reached."""
    setpoints = {i: float(levels_pct[i]) for i, _ in model.loops}
    try:
        levels_cm, outputs = operating_point(model, setpoints, outputs_pct.tolist())
    except ValueError:
        return None
    levels = np.array(
        [each.level_pct(level_cm) for each, level_cm in zip(model.vessels, levels_cm, strict=True)]
    )
    low, high = room.least_output_pct + (room.most_output_pct - room.least_output_pct) * np.array(
        _OUTPUT_SHARES
    )
    in_reach = all(low <= outputs[j] <= high and setpoints[i] >= _LEAST_SETPOINT_PCT for i, j in model.loops)
    return Rest(levels, np.array(outputs)) if in_reach and (levels <= under * room.trips_pct).all() else None


def _usual_rests(model: NetworkModel, room: Room) -> Iterator[Rest]:
    trip_pct = min(room.trips_pct[i] for i, _ in model.loops)
    for share in _HOME_SHARES:
        levels_cm, outputs_pct = usual_rest(model, share * trip_pct)
        levels_pct = [
            each.level_pct(level_cm) for each, level_cm in zip(model.vessels, levels_cm, strict=True)
        ]
        yield Rest(np.array(levels_pct), np.minimum(outputs_pct, room.most_output_pct))


def rough_home(model: NetworkModel, room: Room) -> Rest:
    """The centre of the sweep. With a poor first model, it may not be a true steady state."""
    for rest in _usual_rests(model, room):
        if (rest.levels_pct <= _HOME_UNDER * room.trips_pct).all():
            break
    return rest


def proof_rests(model: NetworkModel, room: Room) -> list[Rest] | None:
    """A first steady state, then one after a step on each loop. A single loop steps there and back."""
    for usual in _usual_rests(model, room):
        tried = (
            _rest_at(model, room, _HOME_UNDER, usual.levels_pct.round(n), usual.outputs_pct) for n in (0, 1)
        )
        if (home := next(filter(None, tried), None)) is None:
            continue
        rests = [home]
        for tank, _ in model.loops:
            last, one = rests[-1], np.eye(len(model.vessels))[tank]
            stepped = (
                _rest_at(model, room, _STEP_UNDER, last.levels_pct + each * one, last.outputs_pct)
                for each in _STEPS_PCT
            )
            if (rest := next(filter(None, stepped), None)) is None:
                break
            rests.append(rest)
        else:
            return rests + [home] * (len(model.loops) == 1)
    return None


def pace_s(model: NetworkModel, rest: Rest) -> float:
    """The slowest time constant there."""
    levels_cm = [
        each.level_cm(level_pct)
        for each, level_pct in zip(model.vessels, rest.levels_pct.tolist(), strict=True)
    ]
    a, _ = state_space(model, levels_cm, rest.outputs_pct.tolist())
    water_cm3 = sum(
        each.shape.volume_cm3(min(max(level_cm, 0.0), each.shape.height_cm))
        for each, level_cm in zip(model.vessels, levels_cm, strict=True)
    )
    flow_cm3_s = sum(
        feed.max_flow_cm3_s * max(output_pct, 20.0) / 100
        for feed, output_pct in zip(model.feeds, rest.outputs_pct.tolist(), strict=True)
    )
    return 1 / max(float(np.abs(np.linalg.eigvals(a).real).min()), flow_cm3_s / water_cm3 / _MOST_RESIDENCES)
