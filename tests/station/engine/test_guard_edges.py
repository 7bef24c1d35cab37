"""The guard where readings say little: an outlet that has only just been shut, and an empty tank."""

import pytest

from tests.station.engine.harness import IDEAL, Rehearsal, unidentified
from tests.station.engine.test_conditioning import read_as
from tests.station.engine.test_guard import LIMIT, rehearse, until_cut


def holding(level, changes=()):
    rig = rehearse("spherical", True, changes, level=level, setpoint_pct=level)
    rig.run(30)
    return rig


@pytest.mark.parametrize("near_full", ["trip", "limit"])
def test_an_outlet_that_is_shut_with_barely_room_for_the_water_on_its_way_spills_nothing(near_full):
    rig = holding(60, {"safety.near_full": near_full})  # 4.98 L of room, and 4.48 L on its way
    rig.plant.set_leak(-100)
    rig.run(90)
    assert rig.plant.spilt_cm3 == 0


@pytest.mark.parametrize("level", [54, 60])
def test_nor_does_one_that_is_shut_while_the_signal_is_bad(level):
    rig = holding(level, {"safety.signal_timeout_s": 10})
    rig.plant.set_leak(-100)
    rig.bench.set_fault("garbage")
    rig.run(90)
    assert rig.plant.spilt_cm3 == 0


def test_a_cut_during_a_dropout_keeps_the_controller_where_it_was():
    rig = holding(60)
    held_pct = rig.loop.output_pct
    rig.bench.set_fault("garbage")
    assert until_cut(rig, 1.5) < 1.5
    rig.bench.set_fault("garbage", False)
    rig.run(3)
    assert rig.cause is None and rig.loop.output_pct == pytest.approx(held_pct, abs=2)


@pytest.mark.parametrize("ticks", [2, 4])
@pytest.mark.parametrize("after_s", [0, 0.25, 0.5, 0.75])
def test_a_few_low_readings_that_pass_as_no_spike_do_not_trip(after_s, ticks):
    rig = holding(70)
    rig.run(after_s)
    read_as(rig, [67.2] * ticks)
    rig.run(30)
    assert rig.cause is None


def test_a_few_high_readings_may_cut_the_inflow_but_do_not_trip():
    rig = holding(80, IDEAL)
    read_as(rig, [82.5] * 4)
    rig.run(120)
    assert rig.cause is None and rig.true_pct == pytest.approx(80, abs=3)


def test_a_slow_controller_finds_the_first_flow_of_an_outlet_that_is_far_wider_than_the_models():
    slow = {"controller": {"type": "pid", "kp": 0.5, "ki": 0.004}, "simulation.outlet_drop_cm": 25}
    rig = rehearse("spherical", True, slow, level=0, setpoint_pct=30)
    rig.run(900, until=lambda: rig.cause or rig.true_pct > 5)
    assert rig.cause is None and rig.true_pct > 5


def test_the_same_controller_spills_nothing_behind_a_tapping_that_is_blocked_from_the_start():
    slow = {"controller": {"type": "pid", "kp": 0.5, "ki": 0.01}}
    rig = rehearse("spherical", True, slow | LIMIT, level=0, setpoint_pct=30)
    rig.bench.set_fault("blocked-tapping")
    rig.run_to_trip(1500)
    rig.run(30)
    assert rig.cause == "no-response" and rig.plant.spilt_cm3 == 0


def test_with_no_model_a_tank_that_stays_empty_is_cut_after_no_response_s_and_trips_a_minute_later():
    rig = rehearse("spherical", False, {"safety.no_response_s": 40}, level=0, output_pct=60)
    rig.bench.set_fault("no-supply")
    assert until_cut(rig, 200) == pytest.approx(40, abs=1) and rig.cause is None
    assert rig.run_to_trip(200) == pytest.approx(60, abs=1)


def test_a_supply_that_comes_back_to_an_empty_tank_is_not_taken_for_a_weak_one():
    rig = rehearse("spherical", True, LIMIT, level=30, output_pct=70)
    rig.run(20)
    rig.bench.set_fault("no-supply")
    rig.run_to_trip(400)
    rig.run(120)
    rig.bench.set_fault("no-supply", False)
    rig.plant.set_leak(-100)
    rig.loop.reset_trip()
    rig.loop.set_output(100)
    rig.run(200)
    assert rig.plant.spilt_cm3 == 0 and rig.true_pct > 30


def test_the_sudden_end_of_the_water_in_a_cone_is_no_dropped_reading():
    cone = {
        "tank.height_cm": 67,
        "tank.diameter_cm": 36,
        "tank.cone_height_cm": 39,
        "level.range_cm": [0, 67],
    }
    rig = Rehearsal("hopper", unidentified("hopper") | cone, level=33, output_pct=0)
    read_as(rig, [32.8, 33] * 20 + [32.4, 31.7, 31.1, 29.9, 28.6, 27.1, 24.8, 22.1, 17.2] + [0, 0.1] * 20)
    assert rig.cause is None


def emptied_while_its_device_was_lost(lost_s):
    """The watchdog has stopped the pump, but the guard must suppose that it ran on."""
    small = {"tank.diameter_cm": 7, "tank.height_cm": 22, "level.range_cm": [0, 22], "tank.dead_time_s": 0.7}
    small |= {"tank.outlet_coefficient": 14, "tank.outlet_diameter_cm": None, "inflow.max_flow_lph": 288}
    small |= {"loop.period_s": 0.1, "simulation.watchdog_s": 1, "controller": {"type": "predictive"}}
    rig = Rehearsal("cylindrical", small | LIMIT, level=50, setpoint_pct=50)
    rig.run(20)
    rig.bench.set_fault("output-silent")
    rig.run(lost_s)
    rig.bench.set_fault("output-silent", False)
    rig.run(3)
    assert rig.cause == "device-failed" and rig.true_pct < 1
    rig.loop.reset_trip()
    rig.loop.set_mode(rig.loop.mode.AUTO)
    return rig


@pytest.mark.parametrize("lost_s", [25, 120])
def test_a_tank_that_emptied_while_its_device_was_lost_fills_again_after_one_reset(lost_s):
    rig = emptied_while_its_device_was_lost(lost_s)
    rig.run(120)
    assert rig.cause is None and rig.true_pct == pytest.approx(50, abs=1)


def test_but_it_still_trips_with_no_spill_if_its_tapping_is_blocked_by_then():
    rig = emptied_while_its_device_was_lost(25)
    rig.bench.set_fault("blocked-tapping")
    rig.run_to_trip(300)
    assert rig.cause == "no-response" and rig.plant.spilt_cm3 == 0
