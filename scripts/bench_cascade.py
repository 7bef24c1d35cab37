"""What a step in supply costs with and without a flow loop, in simulated time.

The rig is `spherical`, with a valve lag of 1.5 s and 4 % of backlash that the station is not told of.
"""

from sim_backend import Bench
from station.engine.engine import Engine, Start
from station.rig import Rig, edit_rig, load_rig

_WORN = {
    "flow_meter": {"device": "io", "channel": "ai1", "converter": "1-5V", "range_lph": [0, 2000]},
    "inflow.lag_s": 1.5,
    "simulation.backlash_pct": 4,
    "simulation.meter_delay_s": 0.3,
    "simulation.meter_noise_pct": 0.2,
}
_BEFORE_S, _AFTER_S = 200, 600


def step_in_supply(rig: Rig, load_pct: float) -> tuple[float, float]:
    """The IAE of the true level, and the travel of the valve's stem in %."""
    engine = Engine(rig, Start(sim=True))
    assert isinstance(engine.bench, Bench)
    plant, iae, travel_pct = engine.bench.plant, 0.0, 0.0
    engine.hardware.open()
    while engine.loop.now_s < _BEFORE_S:
        engine.tick()
    plant.load_pct = load_pct
    while engine.loop.now_s < _BEFORE_S + _AFTER_S:
        opening = plant.opening
        engine.tick()
        iae += rig.loop.period_s * abs(plant.model.level_pct(plant.level_cm) - engine.loop.setpoint_pct)
        travel_pct += 100 * abs(plant.opening - opening)
    return iae, travel_pct


def main() -> None:
    for law in ({"type": "pid", "kp": 1.3, "ki": 0.018}, {"type": "predictive"}):
        alone = edit_rig(load_rig("spherical"), {**_WORN, "controller": law})
        for name, rig in (
            ("alone", alone),
            ("cascade", edit_rig(alone, {"flow_loop": {"kp": 0.4, "ki": 0.8}})),
        ):
            for load_pct in (10, -10):
                iae, travel_pct = step_in_supply(rig, load_pct)
                print(
                    f"{law['type']}, {name}, supply {load_pct:+} %: IAE {iae:.0f}, travel {travel_pct:.0f} %"
                )


if __name__ == "__main__":
    main()
