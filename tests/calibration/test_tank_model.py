import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from calibration import Cone, Cylinder, Hemisphere, Hopper, Sphere, TableShape, TankModel, outlet_coefficient

approx = pytest.approx
SHAPES = [
    Sphere(30),
    Hemisphere(30),
    Cylinder(20, 30),
    Cone(30, 30),
    Hopper(30, 40, 20),
    TableShape([(0, 0), (10, 1), (30, 9)]),
]
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: type(shape).__name__)


def tank(shape, outlet=59.2):
    return TankModel(shape, outlet, 1450, 0, (0, shape.height_cm))


def march(model, volume, inflow, duration_s, step_s):
    for _ in range(round(duration_s / step_s)):
        volume = model.volume_after(volume, inflow, step_s)
    return volume


def reference(model, volume, inflow, duration_s):
    def balance(time, state):
        return [inflow - model.outlet_coefficient * math.sqrt(model.shape.level_cm(state[0]))]

    return solve_ivp(balance, (0, duration_s), [volume], method="Radau", rtol=1e-9, atol=1e-9).y[0, -1]


def test_torricelli():
    """A metre of head gives a jet of √(2 × 9.81) m/s, here through 1 cm²."""
    assert outlet_coefficient(2 / math.sqrt(math.pi)) * math.sqrt(100) == approx(442.94, rel=1e-4)


def test_the_steady_state_and_linear_model_of_a_cylinder_with_a_raised_zero():
    model = TankModel(Cylinder(20, 50), 10, 360, 0, (5, 45))  # 100 cm³/s at most; 50 % is 25 cm
    assert (model.level_cm(50), model.level_pct(25)) == (25, 50)
    assert (model.steady_output_pct(50), model.steady_level_pct(50)) == approx((50, 50))
    assert (model.gain(50), model.time_constant_s(50)) == approx((100 / 40, math.pi * 100))


@each_shape
@given(level_pct=st.floats(5, 95))
def test_the_gain_is_the_slope_of_the_steady_curve(shape, level_pct):
    model = tank(shape)
    output = model.steady_output_pct(level_pct)
    assert model.steady_level_pct(output) == approx(level_pct)
    slope = (model.steady_level_pct(output + 0.01) - model.steady_level_pct(output - 0.01)) / 0.02
    assert model.gain(level_pct) == approx(slope)


@each_shape
def test_a_small_step_covers_63_percent_in_one_time_constant(shape):
    model = tank(shape)
    inflow, tau = model.max_flow_cm3_s * (model.steady_output_pct(60) + 0.01) / 100, model.time_constant_s(60)
    volume = march(model, shape.volume_cm3(model.level_cm(60)), inflow, tau, tau / 20)
    assert model.level_pct(shape.level_cm(volume)) - 60 == approx(0.01 * model.gain(60) * 0.6321, rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "seconds_to_drain"),
    [  # ∫ area / (c √h) dh from empty, with c = 59.2
        (Cylinder(20, 30), lambda h: 2 * math.pi * 100 * h**0.5 / 59.2),
        (Sphere(30), lambda h: math.pi * (20 * h**1.5 - 0.4 * h**2.5) / 59.2),
        (Cone(30, 30), lambda h: math.pi * 0.25 * 0.4 * h**2.5 / 59.2),
    ],
)
def test_draining_from_full_follows_the_closed_form_and_ends_empty(shape, seconds_to_drain):
    model, total_s = tank(shape), seconds_to_drain(30)
    for level in (25, 15, 3):
        duration_s = total_s - seconds_to_drain(level)
        volume = march(model, shape.capacity_cm3, 0, duration_s, duration_s / 2000)
        assert shape.level_cm(volume) == approx(level, abs=0.002)
    assert march(model, shape.capacity_cm3, 0, total_s * 0.98, total_s / 500) > 0
    assert march(model, shape.capacity_cm3, 0, total_s * 1.01, total_s / 500) == 0


@each_shape
@pytest.mark.parametrize(("start", "inflow"), [(0, 5), (0, 220), (0.5, 400), (0.5, 30), (1, 100), (1, 400)])
def test_a_minute_agrees_with_scipy(shape, start, inflow):
    model, volume = tank(shape), start * shape.capacity_cm3
    expected = reference(model, volume, inflow, 60)
    assert march(model, volume, inflow, 60, 0.1) == approx(expected, abs=1e-4 * shape.capacity_cm3)


def test_the_error_falls_with_the_square_of_the_step():
    model = tank(Sphere(30))
    errors = [abs(march(model, 3000, 280, 64, step) - reference(model, 3000, 280, 64)) for step in (4, 2)]
    assert errors[0] / errors[1] > 3.5


def test_a_full_tank_spills_the_inflow_less_the_outflow():
    model = tank(Sphere(30))
    spilt = model.volume_after(model.shape.capacity_cm3, 400, 2) - model.shape.capacity_cm3
    assert spilt == approx(2 * (400 - 59.2 * math.sqrt(30)))


@each_shape
@pytest.mark.parametrize("start", [0, 1])
def test_a_very_stiff_tank_settles_without_ringing(shape, start):
    """The time constant at this level is microseconds, and the step a second."""
    model = tank(shape, outlet=1e7)
    volume = march(model, start * shape.capacity_cm3, 1e7 * math.sqrt(0.5), 3, 1)
    assert shape.level_cm(volume) == approx(0.5)


@given(
    st.sampled_from(SHAPES), st.floats(1e-3, 1e7), st.floats(0, 1), st.floats(0, 2), st.floats(0, 1e4)
)  # fmt: skip
def test_a_step_never_passes_the_balance_or_makes_water(shape, outlet, start, balance, step_s):
    volume, inflow = start * shape.capacity_cm3, outlet * math.sqrt(balance * shape.height_cm)
    target = shape.volume_cm3(balance * shape.height_cm) if balance < 0.999999 else math.inf
    after, slack = tank(shape, outlet).volume_after(volume, inflow, step_s), 1e-6 * shape.capacity_cm3
    assert max(min(volume, target) - slack, 0) <= after <= max(volume, target) + slack
    assert after <= volume + inflow * step_s + slack
