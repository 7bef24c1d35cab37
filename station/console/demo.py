"""How a rig is first shown: a simulation starts with a step, at a speed that shows it settling."""

from station.client import Station
from station.rig import Rig

_SPEEDS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_SHOWN_IN_S = 12.0


def settling_s(rig: Rig) -> float:
    """Roughly how long a fair controller takes over a step at half level."""
    model = rig.plant_model()
    return 1.5 * model.pace_s(50) + 5 * model.dead_time_s


def start_for_console(
    rig: Rig, sim: bool, speed: float | None = None, own_plant: str | None = None
) -> Station:
    """A station that outlives its window. A real rig or a user's own plant starts with the inflow shut."""
    if own_plant is not None or not (sim or rig.always_simulated):
        return Station.start(rig, speed=speed, own_plant=own_plant, outlive=True)
    if speed is None:
        speed = next((each for each in _SPEEDS if settling_s(rig) / each <= _SHOWN_IN_S), _SPEEDS[-1])
    setpoint_pct = round(0.63 * rig.safety.high_trip_pct) if rig.controller else None
    return Station.start(rig, sim=True, speed=speed, setpoint_pct=setpoint_pct, outlive=True)
