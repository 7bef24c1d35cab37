"""The model's terms against closed forms, on a cylinder of 100 cm² whose full flow is 100 cm³/s."""

import math

import pytest

from calibration import Cylinder, MeasuredFlow, TankModel, flow_path, tank_table

approx = pytest.approx


def model(outlet=10, **terms):
    return TankModel(Cylinder(20 / math.sqrt(math.pi), 100), outlet, 360, 0, (0, 100), **terms)


def level_after(tank, level_cm, inflow, seconds):
    table = tank_table.tabulate(tank)
    place = tank_table.place_of(table, level_cm)
    for _ in range(100):
        place = tank_table.advance(table, place, inflow, seconds / 100)
    return tank_table.level_at(table, place)


def test_a_raised_outlet_keeps_what_is_below_it():
    tank = model(outlet_height_cm=20)
    assert level_after(tank, 0, 50, 30) == approx(15)
    assert level_after(tank, 84, 0, 100) == approx(20 + (8 - 100 * 10 / 200) ** 2, rel=1e-3)
    assert level_after(tank, 84, 0, 1000) == approx(20)
    assert tank.steady_level_pct(50) == approx(45) and tank.rest_cm == 20


def test_a_pumped_draw_is_the_same_at_every_level_and_sets_the_pace():
    tank = model(1e-3, pumped_out_lph=180)
    assert level_after(tank, 80, 20, 100) == approx(50, rel=1e-3)
    assert tank.time_constant_s(50) > 1e6 and tank.pace_s(50) == approx(100 * 100 / 50, rel=1e-3)


def flows(tank, drives_pct, dt_s=1.0):
    table, path = tank_table.tabulate(tank), flow_path.at_rest(0.0, 0.0, 0.0, dt_s)
    return [flow_path.pass_drive(table, path, each, dt_s, 0.0, False) for each in drives_pct]


def test_a_stroke_moves_at_one_speed_both_ways():
    assert flows(model(stroke_s=10), [25, 25, 25, 25, 0]) == approx([5, 15, 23.75, 25, 20])


def test_a_tank_above_fills_by_torricelli_whatever_the_curve():
    """A share x of the inflow leaves after τ (−x − ln(1 − x)), where τ is the lag at that inflow."""
    tank = model(50**0.5, lag_s=5, lag_is_tank=True, curve=MeasuredFlow([(0, 0), (80, 36), (100, 360)]))
    shares = [each / 100 for each in flows(tank, [100] * 1000, 0.01)]
    times_s = [10 * (-share - math.log(1 - share)) for share in shares]
    assert times_s[50:] == approx([(tick + 0.5) / 100 for tick in range(50, 1000)], abs=0.01)


def test_a_pump_that_stands_needs_its_start():
    pump = model(start_pct=55, curve=MeasuredFlow([(30, 0), (100, 360)]))
    assert flows(pump, [51, 65, 51, 30, 51]) == approx([0, 50, 30, 0, 0])


@pytest.mark.parametrize("output_pct", [0.7, 13, 50, 97, 100])
def test_pulses_give_the_output_on_average_and_switch_on_once_a_cycle(output_pct):
    path = flow_path.at_rest(0.0, 0.0, 0.0, 0.1)
    drives = [flow_path.pulse(path, output_pct, 2.0, 0.1) for _ in range(2000)]
    assert set(drives) <= {0, 100} and sum(drives) / 2000 == approx(output_pct, abs=0.1)
    assert all(i % 20 == 0 for i in range(1, 2000) if drives[i] > drives[i - 1])
