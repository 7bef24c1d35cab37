"""What teaching rigs have beyond a worn valve, on the cylinder of 66.242 cm² that starts with 7 cm."""

import math

import pytest

from tests.sim_backend.test_bench import Terminals

approx = pytest.approx
AREA, FULL = 66.242, 2100 / 3.6
OUTLET = {"simulation__outlet_coefficient": 2}
EMPTY = {"simulation__initial_level_pct": 0, "simulation__outlet_coefficient": 1e-9}


def cylinder(drive, **changes):
    rig = Terminals("cylindrical", **changes)
    rig.write(1 + 4 * drive)
    return rig


def level_cm(rig, seconds):
    rig.read_at(seconds)
    return rig.plant.level_cm


def test_a_tank_drains_to_its_raised_outlet_in_torricellis_time():
    rig = cylinder(0, **OUTLET, simulation__outlet_height_cm=3)
    assert level_cm(rig, 60) == approx(3 + (2 - 60 / AREA) ** 2, rel=1e-3)
    assert level_cm(rig, 2 * AREA + 1) == level_cm(rig, 2000) == approx(3)


def test_nothing_leaves_until_the_water_reaches_a_raised_outlet():
    rig = cylinder(0.1, simulation__initial_level_pct=0, simulation__outlet_height_cm=3)
    assert level_cm(rig, 3) == approx(3 * 0.1 * FULL / AREA, rel=1e-3)


def test_a_transmitter_sees_nothing_below_its_tapping():
    rig = cylinder(0, simulation__lowest_cm=2.1)
    assert rig.read_at(60) == approx(1 + 4 * 2.1 / 14) and rig.plant.level_cm == 0


def test_a_pumped_outlet_lowers_the_level_at_one_speed_until_it_is_dry():
    rig = cylinder(0, simulation__outlet_coefficient=1e-9, simulation__pumped_out_lph=36)
    assert [level_cm(rig, each) for each in (20, 40, 60)] == approx([7 - 200 / AREA, 7 - 400 / AREA, 0], 1e-3)


def test_a_motor_opens_at_one_speed():
    rig = cylinder(0.02, **EMPTY, simulation__stroke_s=500)  # which takes 10 s
    assert level_cm(rig, 20) == approx(0.02 * FULL * (10 / 2 + 10) / AREA, rel=1e-3)


def test_a_pump_starts_at_one_drive_and_stalls_at_a_lower_one():
    rig = cylinder(0, **EMPTY, simulation__start_pct=55, simulation__pump_stall_pct=30)
    flows = []
    for i, drive in enumerate((0.54, 0.56, 0.31, 0.29, 0.54), 1):
        rig.write(1 + 4 * drive)
        rig.read_at(i / 10)
        flows.append(rig.plant.inflow_cm3_s / FULL)
    assert flows == approx([0, 0.56, 0.31, 0, 0])


@pytest.mark.parametrize(("drive", "share"), [(0.45, 0), (0.55, 1)])
def test_a_relay_is_only_on_or_off(drive, share):
    assert level_cm(cylinder(drive, **EMPTY, simulation__relay=True), 1) == approx(share * FULL / AREA, 1e-3)


def test_a_falling_sump_takes_flow_away_as_the_tank_fills():
    """dV/dt = q (1 − 0.3 V / capacity)."""
    rig = cylinder(0.02, **EMPTY, simulation__sump_fall_pct=30)
    assert level_cm(rig, 60) == approx(-14 / 0.3 * math.expm1(-0.3 * 0.02 * FULL * 60 / (14 * AREA)), 2e-3)


def test_water_runs_back_through_a_stopped_pump_like_a_second_outlet():
    rig = cylinder(0, **OUTLET, simulation__backflow_coefficient=1)
    assert level_cm(rig, 40) == approx((math.sqrt(7) - 3 * 40 / (2 * AREA)) ** 2, rel=1e-3)


def test_a_hose_keeps_the_first_water():
    rig = cylinder(0.1, **EMPTY, simulation__hose_ml=200)
    assert (level_cm(rig, 3), level_cm(rig, 10)) == approx((0, (FULL - 200) / AREA), rel=1e-3)


def test_a_tank_above_spills_what_its_outlet_cannot_pass():
    upper = {"diameter_cm": 2, "height_cm": 25, "outlet_coefficient": 10}
    rig = cylinder(0.2, simulation__initial_level_pct=0, simulation__upper_tank=upper)
    rig.read_at(50)
    before = rig.plant.spilt_cm3
    assert level_cm(rig, 60) == approx((50 / rig.plant.model.outlet_coefficient) ** 2, rel=1e-3)
    assert rig.plant.spilt_cm3 - before == approx(10 * (0.2 * FULL - 50), rel=1e-3)
