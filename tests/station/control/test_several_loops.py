"""The LQR-PI for several tanks, and the laws for one loop, in the real engine."""

import numpy as np
import pytest

from station.errors import InputError
from station.ipc.status import Mode
from station.rig import load_rig
from tests.station.control.running import Running, one_law
from tests.station.engine.test_several_tanks import BY_OUTLET

approx = pytest.approx
QUICK = {"q": [0.05, 60], "observing_s": 2, "load_observing_s": 4}
COARSE = {"loop.period_s": 0.5}
STILL = {"simulation.noise_pct": 0}
SETTLING_S = {
    "two-in-series": 80,
    "two-spheres": 300,
    "three-tanks": 120,
    "quadruple": 100,
    "quadruple-nmp": 700,
}


def wrong_model(preset):
    """The first actuator gives a fifth more than the file says, and the outlets pass 15 % less."""
    model = load_rig(preset).network_model()
    outlets = {
        f"simulation.tanks.{each.name}.outlet_coefficient": 0.85 * each.outlet_coefficient
        for each in model.vessels
        if each.outlet_coefficient
    }
    return outlets | {
        f"simulation.actuators.{model.feeds[0].name}.max_flow_lph": 1.2 * model.feeds[0].max_flow_lph
    }


@pytest.mark.parametrize("preset", SETTLING_S)
def test_a_wrong_model_leaves_no_offset(preset):
    weights = QUICK | {"observing_s": 6, "load_observing_s": 12} if preset == "two-spheres" else QUICK
    rig = Running(preset, one_law(preset, **weights) | wrong_model(preset) | COARSE)
    wanted = {tank: loop.control.setpoint_pct for tank, loop in rig.loop.by_tank.items()}
    wanted[first := next(iter(wanted))] += 5
    rig.loop.set_setpoint(wanted[first], first)
    rig.run(SETTLING_S[preset])
    late = rig.run(20)
    assert {tank: late[tank].mean() for tank in wanted} == approx(wanted, abs=0.15)


@pytest.mark.parametrize("preset", SETTLING_S)
def test_it_takes_over_a_steady_rig_without_a_bump(preset):
    rig = Running(preset, one_law(preset) | STILL | COARSE)
    rig.loop.set_mode(Mode.MANUAL)
    rig.run(5)
    before = rig.outputs_pct
    rig.loop.set_mode(Mode.AUTO)
    after = rig.run(30)
    assert max(np.abs(after[name] - each).max() for name, each in before.items()) < 0.3


def test_new_weights_in_the_middle_of_a_step_cause_no_jump():
    rig = Running("quadruple", one_law("quadruple") | STILL, setpoint_pct=66)
    rig.run(6)
    before = rig.outputs_pct
    rig.set_controller({"type": "lqr-pi", **QUICK, "q": [0.001, 1]})
    rig.run(0.2)
    assert rig.outputs_pct == approx(before, abs=1)


def test_nothing_winds_up_while_the_limiter_holds_a_pump_back():
    """After a long time under the limiter, it comes back as it does after a short one."""
    returns = []
    for limited_s in (40, 200):
        rig = Running("quadruple", one_law("quadruple", **QUICK) | STILL | COARSE)
        rig.loop.set_setpoint(94.5, "tank1")
        rig.run(limited_s)
        assert rig.loop.safety.guard.reason is not None
        rig.loop.set_setpoint(80, "tank1")
        returns.append(rig.run(60))
        assert returns[-1]["pump1"][0] == 0 and returns[-1]["tank1"].min() > 79.5
    assert returns[0]["tank1"] == approx(returns[1]["tank1"], abs=0.5)


def test_it_gives_up_a_setpoint_that_would_overfill_a_tank_with_no_loop():
    rig = Running(
        "two-in-series", one_law("two-in-series", **QUICK) | {"tanks.upper.high_trip_pct": 70} | COARSE
    )
    rig.loop.set_setpoint(85)
    seen = rig.run(120)
    assert seen["upper"].max() < 67 and seen["lower"][-1] == approx(66, abs=0.5)  # the outlets are alike
    assert "setpoint of lower is out of reach" in rig.loop.alarms.listed["saturated-lower"].text
    rig.loop.set_setpoint(50)
    assert rig.run(60)["lower"][-20:] == approx(50, abs=0.3)
    assert not rig.loop.alarms.is_active("saturated-lower")


def test_with_one_loop_in_manual_the_other_holds_its_level():
    rig = Running("quadruple", one_law("quadruple", **QUICK) | COARSE)
    rig.loop.set_output(20, "pump2")
    seen = rig.run(120)
    assert (seen["pump2"] == 20).all() and seen["tank2"][-1] < 50
    assert seen["tank1"] == approx(61.3, abs=0.3)
    rig.loop.set_mode(Mode.AUTO, "tank2")
    seen = rig.run(100)
    assert seen["pump2"][0] == approx(20 + 80 * 0.5 / 6, abs=0.1)  # towards 100 %, in three observer times
    assert seen["tank2"][-1] == approx(63.9, abs=0.2)


@pytest.mark.parametrize(
    ("preset", "hidden"), [("two-in-series", ["upper"]), ("quadruple-nmp", ["tank3", "tank4"])]
)
def test_tanks_with_no_transmitter_are_estimated(preset, hidden):
    """With the right model the response is the same as with every level measured."""
    changes, responses = one_law(preset, **QUICK | {"q": [0.002, 10]}) | STILL | COARSE, []
    for more in ({}, {f"tanks.{tank}.level": None for tank in hidden}):
        rig = Running(preset, changes | more)
        rig.loop.set_setpoint(rig.loop.setpoint_pct + 4)
        responses.append(rig.run(100))
    for tank in rig.levels_pct:
        assert responses[1][tank] == approx(responses[0][tank], abs=0.3)


def test_a_wrong_model_of_an_unmeasured_tank_leaves_no_offset():
    changes = one_law("two-in-series", **QUICK) | wrong_model("two-in-series") | {"tanks.upper.level": None}
    rig = Running("two-in-series", changes | COARSE, setpoint_pct=55)
    assert rig.run(150)["lower"][-20:].mean() == approx(55, abs=0.15)


def test_it_controls_a_level_by_its_outlet():
    rig = Running("two-in-series", one_law("two-in-series", **QUICK) | BY_OUTLET | COARSE)
    rig.loop.set_output(35, "pump")
    rig.loop.set_setpoint(40)
    assert rig.run(120)["lower"][-20:] == approx(40, abs=0.3)


OWN_LAWS = [
    {"type": "pid", "kp": 6, "ki": 0.4},
    {"type": "scheduled", "levels_pct": [40, 80], "kp": [5, 7], "ki": [0.3, 0.5]},
    {"type": "lqr-pi", "q": [0.2, 30]},
    {"type": "predictive", "speed": 0.8},
]


@pytest.mark.parametrize("table", OWN_LAWS, ids=lambda table: table["type"])
def test_each_law_for_one_tank_works_on_one_loop_beside_a_pi(table):
    rig = Running("quadruple", {"tanks.tank2.controller": table} | COARSE)
    rig.loop.set_setpoint(58, "tank2")
    seen = rig.run(150)
    assert (seen["tank1"][-1], seen["tank2"][-1]) == approx((61.3, 58), abs=0.3)


@pytest.mark.parametrize("table", OWN_LAWS[2:], ids=lambda table: table["type"])
@pytest.mark.parametrize(("preset", "tank"), [("two-in-series", "lower"), ("three-tanks", "tank2")])
def test_a_law_that_needs_a_model_of_one_tank_is_refused_where_there_is_none(preset, tank, table):
    with pytest.raises(InputError, match=f"{table['type']} controller on {tank} alone needs .* Use pid"):
        Running(preset, {f"tanks.{tank}.controller": table})
