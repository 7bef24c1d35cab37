"""How a rig is first shown: a simulation starts with a step, at a speed that shows it settling."""

from station.client import Station
from station.rig import Rig
from station.rig.network_rig import NetworkRig

_SPEEDS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_SHOWN_IN_S = 12.0
_STEP_PCT = 5.0  # of one loop among several, which the other loops can usually allow


def settling_s(rig: Rig) -> float:
    """Roughly how long a fair controller takes over a step at half level."""
    if isinstance(rig, NetworkRig):
        tanks = rig.first_guess()
        capacity_cm3 = sum(each.shape.capacity_cm3 for each in tanks.vessels)
        filling_s = capacity_cm3 / sum(each.max_flow_cm3_s for each in tanks.feeds)
        return 3 * filling_s + 5 * max(each.dead_time_s for each in tanks.feeds)
    model = rig.plant_model()
    return 1.5 * model.pace_s(50) + 5 * model.dead_time_s


def first_step_pct(rig: Rig) -> float | dict[str, float] | None:
    """The setpoint to start with, if there is a controller. Of several at rest, only the first has a step."""
    if not isinstance(rig, NetworkRig):
        return round(0.63 * rig.safety.high_trip_pct) if rig.controller else None
    file, level_pct = rig.file, rig.simulation.initial_level_pct
    tanks = [name for name in file.loops if file.controller or file.tanks[name].controller]
    if not level_pct:
        return {name: round(file.trip_pct(name) / 2) for name in tanks}
    first = next(iter(file.loops))
    stepped_pct = round(level_pct + _STEP_PCT)
    return {first: stepped_pct} if first in tanks and stepped_pct < file.trip_pct(first) - _STEP_PCT else None


def start_for_console(
    rig: Rig, sim: bool, speed: float | None = None, own_plant: str | None = None
) -> Station:
    """A station that outlives its window. A real rig or a user's own plant starts with the inflow shut."""
    if own_plant is not None or not (sim or rig.always_simulated):
        return Station.start(rig, speed=speed, own_plant=own_plant, outlive=True)
    if speed is None:
        speed = next((each for each in _SPEEDS if settling_s(rig) / each <= _SHOWN_IN_S), _SPEEDS[-1])
    return Station.start(rig, sim=True, speed=speed, setpoint_pct=first_step_pct(rig), outlive=True)
