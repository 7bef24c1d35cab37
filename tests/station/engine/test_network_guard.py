"""The guard of several tanks, ticked by hand on the simulator."""

import pytest

from station.engine.engine import Engine, Start
from station.rig import edit_rig, load_rig, parse_rig
from station.rig.load import NETWORK_PRESETS
from station.setup import rig_text

WIRED = {"device": "io", "channel": "ao1", "converter": "0-10V"}
TRANSFER = {
    "actuators.lift": {**WIRED, "element": "pump", "out_of": "upper", "into": "lower", "max_flow_lph": 200},
    "tanks.upper.outlet_into": "sump",
    "tanks.upper.outlet_coefficient": 3,
    "tanks.upper.controlled_by": "pump",
    "tanks.lower.controlled_by": "lift",
    "simulation.tanks.upper.initial_level_pct": 50,
}
DRAIN = {
    "actuators.drain": {**WIRED, "action": "air-to-open", "out_of": "lower", "max_flow_lph": 250},
    "tanks.lower.outlet_coefficient": None,
    "tanks.lower.outlet_into": "none",
    "simulation": None,
}


class Watched:
    """A rig that notes the highest true level of each tank, and the lowest."""

    def __init__(self, rig, changes=None, **start):
        rig = edit_rig(load_rig(rig) if isinstance(rig, str) else rig, changes or {})
        self.engine = Engine(rig, Start(sim=True, **start))
        self.loop, self.bench = self.engine.loop, self.engine.bench
        self.highest_pct, self.lowest_pct = self.levels_pct, self.levels_pct
        self.engine.hardware.open()
        self.engine.tick()

    @property
    def levels_pct(self):
        return {name: each.model.level_pct(each.level_cm) for name, each in self.bench.vessels.items()}

    @property
    def trip(self):
        return self.loop.trip and (self.loop.trip.cause, self.loop.trip.tank)

    def run(self, seconds, until=lambda: False):
        end_s = self.loop.now_s + seconds
        while self.loop.now_s < end_s and not until():
            self.engine.tick()
            for name, level_pct in self.levels_pct.items():
                self.highest_pct[name] = max(self.highest_pct[name], level_pct)
                self.lowest_pct[name] = min(self.lowest_pct[name], level_pct)
        return self


def without_model(preset):
    return edit_rig(parse_rig(rig_text("simulated", preset)), {"safety.high_trip_pct": 95})


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("preset", NETWORK_PRESETS)
def test_full_output_rests_under_the_trip(preset, has_model):
    rig = Watched(preset if has_model else without_model(preset), {"loop.period_s": 0.25}, output_pct=100)
    rig.run(60 if preset == "two-in-series" else 200)
    assert rig.trip is None
    assert 85 < max(rig.highest_pct.values()) < 95
    assert "limited" in rig.loop.alarms.listed


def test_a_tank_that_nobody_controls_is_guarded_when_its_outlet_is_shut():
    rig = Watched("two-in-series", setpoint_pct=50).run(5)
    rig.bench.set_leak(-100, "upper")
    rig.run(30)
    assert 85 < rig.highest_pct["upper"] < 95
    assert "in upper" in rig.loop.alarms.listed["limited"].text


def test_a_tank_with_no_transmitter_is_guarded_by_its_estimate():
    rig = Watched("two-in-series", {"tanks.upper.level": None}, output_pct=100).run(60)
    assert rig.trip is None
    assert 70 < rig.highest_pct["upper"] < 90


def test_the_water_upstream_is_counted():
    """The lower tank has no outlet, so all that the upper one holds at the cut ends up in it."""
    closed = {"tanks.lower.outlet_coefficient": None, "tanks.lower.outlet_into": "none", "simulation": None}
    rig = Watched("two-in-series", closed, output_pct=100)
    rig.run(60, until=lambda: rig.loop.now_s > 1 and rig.loop.output_pct < 10)
    assert rig.levels_pct["lower"] < 60
    rig.run(60)
    assert rig.trip is None
    assert 85 < rig.highest_pct["lower"] < 95


def test_a_drain_valve_that_is_held_shut_is_not_counted_on():
    rig = Watched("two-in-series", DRAIN, output_pct={"pump": 100, "drain": 0}).run(60)
    assert rig.trip is None
    assert 85 < rig.highest_pct["lower"] < 95


def test_a_drain_that_is_shut_under_a_full_upper_tank_trips_open_before_the_level_does():
    rig = Watched("two-in-series", DRAIN, output_pct={"pump": 55, "drain": 65}).run(120)
    assert rig.trip is None and sum(rig.levels_pct.values()) > 110  # the two tanks are alike
    rig.loop.set_output(0, "drain")
    rig.run(60)
    assert rig.trip == ("predicted-high-level", "lower")
    assert rig.highest_pct["lower"] < 95


def test_only_the_actuator_that_feeds_the_tank_at_risk_is_held_back():
    rig = Watched("quadruple", output_pct={"pump1": 30, "pump2": 30})
    rig.bench.set_leak(-100, "tank4")  # which only pump1 fills
    rig.run(260)  # its 3 cm³/s take 190 s to reach the trip
    outputs_pct = rig.engine.status().outputs_pct
    assert outputs_pct["pump1"] < 5 and outputs_pct["pump2"] == 30
    assert 85 < rig.highest_pct["tank4"] < 95


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("tank", ["upper", "lower"])
def test_a_stuck_reading_trips_before_its_tank_spills(tank, has_model):
    rig = Watched("two-in-series" if has_model else without_model("two-in-series"), output_pct=40).run(40)
    rig.bench.set_fault("blocked-tapping", at=tank)
    if tank == "lower":
        rig.bench.set_leak(50, "upper")  # or the upper tank would limit the flow first
    rig.run(5).loop.set_output(100)
    rig.run(120, until=lambda: rig.trip).run(10)
    assert rig.trip == ("no-response", tank)
    assert rig.bench.spilt_cm3 == 0


@pytest.mark.parametrize("fault", ["frozen", "blocked-tapping", "clogging-tapping"])
@pytest.mark.parametrize("after_s", [2, 5, 10])
def test_a_reading_that_fails_during_the_first_fill_spills_nothing(fault, after_s):
    rig = Watched("quadruple", {"simulation.tanks": None}, output_pct=100).run(after_s)
    rig.bench.set_fault(fault, at="tank1")
    rig.run(300, until=lambda: rig.trip).run(20)
    assert rig.bench.spilt_cm3 == 0
    if fault != "clogging-tapping":  # which still follows the water for a while, and hides a little of it
        assert rig.trip[1] == "tank1" and rig.highest_pct["tank1"] < 95


@pytest.mark.parametrize("fault", ["frozen", "blocked-tapping"])
@pytest.mark.parametrize(("preset", "tank"), [("quadruple", "tank2"), ("two-spheres", "first")])
def test_with_no_model_a_reading_that_sticks_at_empty_trips_although_other_tanks_fill(preset, tank, fault):
    rig = Watched(without_model(preset), {"loop.period_s": 0.25}, output_pct=60)
    rig.bench.set_fault(fault, at=tank)
    rig.run(300, until=lambda: rig.trip)
    assert rig.trip == ("no-response", tank)
    assert rig.bench.spilt_cm3 == 0


def test_behind_a_shut_drain_a_stuck_reading_is_limited_by_its_bound_and_not_tested():
    rig = Watched("two-in-series", DRAIN, output_pct={"pump": 30, "drain": 0}).run(4)
    rig.bench.set_fault("blocked-tapping", at="lower")
    rig.run(100)
    assert 40 < rig.highest_pct["lower"] < 95
    assert "does not show the water" in rig.loop.alarms.listed["limited"].text


def test_an_outlet_that_is_opened_is_not_taken_for_a_stuck_reading():
    rig = Watched("two-in-series", setpoint_pct=50).run(5)
    rig.bench.set_leak(25, "lower")
    rig.run(150)
    assert rig.trip is None
    assert rig.levels_pct["lower"] == pytest.approx(50, abs=2)


def test_a_pump_is_not_run_dry():
    rig = Watched("two-in-series", TRANSFER, output_pct={"pump": 10, "lift": 100}).run(40)
    assert rig.bench.dry_s == {"lift": 0}
    assert 4 < rig.lowest_pct["upper"] < 15
    assert "run dry" in rig.loop.alarms.listed["limited"].text


def test_a_pump_that_could_empty_a_tank_is_not_counted_on_while_it_is_off():
    strong = {**TRANSFER, "actuators.lift.max_flow_lph": 260, "tanks.lower.outlet_coefficient": 20}
    rig = Watched("two-in-series", strong, output_pct={"pump": 100, "lift": 0}).run(30)
    assert rig.trip is None
    assert 85 < rig.highest_pct["upper"] < 95


@pytest.mark.parametrize(("output_pct", "trip"), [(100, ("predicted-high-level", "upper")), (53, None)])
def test_near_full_trip_trips_only_on_an_output_that_would_overfill(output_pct, trip):
    """53 % holds both tanks at 79 %."""
    rig = Watched("two-in-series", {"safety.near_full": "trip"}, output_pct=output_pct).run(80)
    assert rig.trip == trip
    assert max(rig.highest_pct.values()) < 95
