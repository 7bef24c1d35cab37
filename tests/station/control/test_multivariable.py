"""The design of the LQR-PI for several tanks, against python-control and closed forms."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest

from station.control.multivariable import build_rig_controller
from station.control.network.design import Regulator, design_of
from station.control.network.linear import MIDDLE, schedule_of
from station.control.settings import RigLqrSettings
from station.errors import InputError
from station.rig import edit_rig, load_rig

WEIGHTS = RigLqrSettings(q={"tank1": (0.02, 30), "tank2": (0.05, 10)}, r={"tank1": 1, "tank2": 2})
Q, R = np.diag([30, 10, 0, 0, 0.02, 0.05]), np.diag([1, 2])
JOHANSSON = {"quadruple": ((3.33, 3.35), (0.7, 0.6)), "quadruple-nmp": ((3.14, 3.29), (0.43, 0.34))}
AREAS_CM2, OUTLETS_CM2 = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])


def papers_model(preset, levels_pct):
    """Johansson's linear model in % of 20 cm and of 10 V, with the integrals of both levels as states."""
    (k1, k2), (g1, g2) = JOHANSSON[preset]
    rates = OUTLETS_CM2 / AREAS_CM2 * np.sqrt(981 / (2 * 0.2 * levels_pct))
    a, b = np.diag([*-rates, 0, 0]), np.zeros((6, 2))
    a[0, 2], a[1, 3], a[4, 0], a[5, 1] = rates[2], rates[3], 1, 1
    b[:4] = (
        np.array([[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]])
        / AREAS_CM2[:, None]
        / 2
    )
    return a, b


def gains_of(model, settings=WEIGHTS):
    return Regulator(model, range(len(model.loops))).solve(design_of(settings, model, 0.1))[0]


@pytest.mark.parametrize("preset", JOHANSSON)
def test_the_gains_are_python_controls_on_the_papers_model_at_every_level(preset):
    model = load_rig(preset).network_model()
    for gains, levels_pct in zip(gains_of(model), schedule_of(model).levels_pct, strict=True):
        assert gains == pytest.approx(
            control.lqr(*papers_model(preset, levels_pct), Q, R)[0], rel=0.01, abs=1e-3
        )


def test_they_are_close_to_the_discrete_gains_at_the_presets_period():
    model = load_rig("quadruple").network_model()
    a, b = papers_model("quadruple", schedule_of(model).levels_pct[MIDDLE])
    sampled = control.ss(a, b, np.eye(6), 0).sample(0.2)
    assert gains_of(model)[MIDDLE] == pytest.approx(control.dlqr(sampled, Q, R)[0], rel=0.04, abs=0.01)


def test_a_pumps_lag_is_a_state_of_the_design():
    model = edit_rig(load_rig("two-in-series"), {"actuators.pump.lag_s": 2}).network_model()
    rate, gain = 1 / 15.23, 3.24 * 22 / 30  # Quanser's figures at half height
    a = [[-rate, 0, gain * rate, 0], [rate, -rate, 0, 0], [0, 0, -1 / 2, 0], [0, 1, 0, 0]]
    expected = control.lqr(a, [[0], [0], [1 / 2], [0]], np.diag([0, 100, 0, 0.5]), 3)[0]
    assert gains_of(model, RigLqrSettings(q=(0.5, 100), r=3))[MIDDLE] == pytest.approx(expected, rel=0.01)


def test_a_small_step_follows_the_textbook_loop_with_the_cheapest_integral():
    """The running law on the nonlinear tanks, against e^((A − B K) t) x₀, where ∫e starts at −P₂₂⁻¹ P₂₁ x."""
    model, dt_s = load_rig("quadruple").network_model(), 0.05
    schedule, tanks, pumps = schedule_of(model), [each.name for each in model.vessels], ["pump1", "pump2"]
    rest_pct, outputs_pct = (
        schedule.levels_pct[MIDDLE],
        dict(zip(pumps, schedule.outputs_pct[MIDDLE], strict=True)),
    )
    a, b = papers_model("quadruple", rest_pct)
    gains, cost, _ = control.lqr(a, b, Q, R)
    moved = -np.linalg.solve(a[:4, :4], b[:4])
    target = moved @ np.linalg.solve(moved[:2], [0.5, 0])
    start = np.r_[-target, np.linalg.solve(cost[4:, 4:], cost[4:, :4] @ target)]
    loop = control.ss(a - b @ gains, b, np.eye(6)[:4], 0)
    expected = control.initial_response(loop, dt_s * np.arange(600), start).outputs.T + target

    law, levels_pct, seen = build_rig_controller(WEIGHTS, model, dt_s), rest_pct.copy(), []
    setpoints_pct = {"tank1": rest_pct[0], "tank2": rest_pct[1]}
    law.reset(setpoints_pct, dict(zip(tanks, levels_pct, strict=True)), outputs_pct)
    for _ in range(100):  # until the take-over is complete
        outputs_pct = law.step(setpoints_pct, dict(zip(tanks, levels_pct, strict=True)), outputs_pct, dt_s)
    setpoints_pct["tank1"] += 0.5
    for _ in expected:
        seen.append(levels_pct - rest_pct)
        outputs_pct = law.step(setpoints_pct, dict(zip(tanks, levels_pct, strict=True)), outputs_pct, dt_s)
        flows = model.net_inflows_cm3_s(0.2 * levels_pct, list(outputs_pct.values()))
        levels_pct = levels_pct + 5 * dt_s * np.array(flows) / AREAS_CM2
    assert np.array(seen) == pytest.approx(expected, abs=0.015)


def test_the_feed_forward_is_the_flow_that_the_outlet_passes_at_the_setpoint():
    law = build_rig_controller(RigLqrSettings(), load_rig("two-in-series").network_model(), 0.1)
    rest_pct = 100 * 9.26 / 22  # Quanser's volts at half height
    levels_pct, outputs_pct = {"upper": 50, "lower": 50}, {"pump": rest_pct}
    law.reset({"lower": 50}, levels_pct, outputs_pct)
    for _ in range(10):
        law.step({"lower": 72}, levels_pct, outputs_pct, 0.1)
    filling_pct = 100 * 2 * 15.518 * 0.22 * 30 / (20 * 15.23) / (3.3 * 22)  # both tanks, in 20 time constants
    balance_pct = rest_pct * math.sqrt(72 / 50) + filling_pct
    assert law.terms("lower")["balance"] == pytest.approx(balance_pct, rel=0.005)


def test_shares_that_add_up_to_one_cannot_be_controlled():
    """Johansson's steady gain is singular where γ₁ + γ₂ = 1."""
    model = load_rig("quadruple").network_model()
    feeds = (model.feeds[0], replace(model.feeds[1], shares=(0, 0.3, 0.7, 0)))
    with pytest.raises(InputError, match="cannot hold tank1 and tank2 at separate setpoints"):
        build_rig_controller(RigLqrSettings(), replace(model, feeds=feeds), 0.1)


def test_a_weight_for_a_tank_with_no_loop_is_refused():
    with pytest.raises(InputError, match=r"controller\.q: there is no loop 'tank3'\. Use tank1, tank2"):
        build_rig_controller(RigLqrSettings(q={"tank3": (1, 1)}), load_rig("quadruple").network_model(), 0.1)
