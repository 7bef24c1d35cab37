"""The presets against their papers, and against python-control's linearisation of the papers' equations."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest

from calibration import Cylinder
from calibration.network import Feed, NetworkModel, Vessel
from station.cli.analyse.linearise import command
from station.errors import InputError
from station.identification.network.linear import linearise_network
from station.identification.network.pairing import best_pairing, relative_gains
from station.rig import load_rig
from tests.support import cli_json

ROOT_2G = np.sqrt(2 * 981)


def preset(name):
    return load_rig(name).network_model()


def johansson(pumps, splits):
    """In cm, and % of 10 V."""

    def rates(_, h, u, __):
        out, (q1, q2) = np.array([0.071, 0.057] * 2) * ROOT_2G * np.sqrt(h), np.multiply(pumps, u) / 10
        inflows = [
            out[2] + splits[0] * q1,
            out[3] + splits[1] * q2,
            (1 - splits[1]) * q2,
            (1 - splits[0]) * q1,
        ]
        return (inflows - out) / [28, 32, 28, 32]

    return rates


def quanser(_, h, u, __):
    out = 0.1781 * ROOT_2G * np.sqrt(h)
    return np.array([3.3 * 0.22 * u[0] - out[0], out[0] - out[1]]) / 15.518


def amira(_, h, u, __):
    q13, q32, q20 = 0.5 * ROOT_2G * np.array([0.46, 0.45, 0.60]) * np.sqrt([h[0] - h[2], h[2] - h[1], h[1]])
    return np.array([u[0] - q13, u[1] + q32 - q20, q13 - q32]) / 154


def spheres(_, h, u, __):
    between = 100 * np.sqrt(h[0] - h[1])
    return np.array([1450 / 360 * u[0] - between, between - 59.2 * np.sqrt(h[1])]) / (np.pi * h * (30 - h))


@pytest.mark.parametrize(
    ("name", "output_pct", "levels_cm", "zeros", "relative_gain"),
    [
        ("quadruple", 30.0, (12.26, 12.78, 1.63, 1.41), (-0.0175, -0.0597), 1.400),
        ("quadruple-nmp", 31.5, (12.44, 13.17, 4.73, 4.99), (0.0128, -0.0562), -0.636),
    ],
)
def test_the_quadruple_tank_has_its_published_figures(name, output_pct, levels_cm, zeros, relative_gain):
    linear = linearise_network(preset(name), outputs_pct={"pump1": output_pct, "pump2": output_pct})
    assert list(linear.levels_cm.values()) == pytest.approx(levels_cm, rel=0.01)
    assert linear.zeros == pytest.approx(zeros, rel=0.01)
    assert linear.relative_gains["tank1"]["pump1"] == pytest.approx(relative_gain, rel=0.01)


def test_the_coupled_tanks_and_the_three_tanks_have_their_published_figures():
    linear = linearise_network(preset("two-in-series"), {"lower": 50})
    assert linear.outputs_pct["pump"] * 0.22 == pytest.approx(9.26, rel=0.01)
    assert linear.time_constants_s == pytest.approx([15.23, 15.23], rel=0.01)
    assert linear.gains["lower"]["pump"] * 0.3 / 0.22 == pytest.approx(3.24, rel=0.01)
    linear = linearise_network(preset("three-tanks"), outputs_pct={"pump1": 35, "pump2": 25})
    assert list(linear.levels_cm.values()) == pytest.approx([44.52, 20.39, 32.72], rel=0.01)


@pytest.mark.parametrize(
    ("name", "rates", "outputs_pct", "guess_cm", "height_cm"),
    [
        ("quadruple", johansson((3.33, 3.35), (0.70, 0.60)), [28, 33], [12, 12, 2, 2], 20),
        ("quadruple-nmp", johansson((3.14, 3.29), (0.43, 0.34)), [28, 33], [12, 12, 5, 5], 20),
        ("two-in-series", quanser, [35], [10, 10], 30),
        ("three-tanks", amira, [30, 20], [35, 15, 25], 62),
        ("two-spheres", spheres, [50], [16, 12], 30),
    ],
)
def test_python_control_finds_the_same_model(name, rates, outputs_pct, guess_cm, height_cm):
    model = preset(name)
    rows = [i for i, _ in model.loops]
    sizes = {"states": len(guess_cm), "inputs": len(outputs_pct), "outputs": len(rows)}
    plant = control.nlsys(rates, lambda _, h, u, __: 100 * h[rows] / height_cm, **sizes)
    levels_cm, _ = control.find_eqpt(plant, guess_cm, outputs_pct)
    expected = control.linearize(plant, levels_cm, outputs_pct)

    linear = linearise_network(model, {model.vessels[i].name: 100 * levels_cm[i] / height_cm for i in rows})
    assert list(linear.outputs_pct.values()) == pytest.approx(outputs_pct, rel=1e-3)
    assert list(linear.levels_cm.values()) == pytest.approx(levels_cm, rel=1e-3)
    assert linear.poles == pytest.approx(np.sort(expected.poles())[::-1], rel=2e-3)
    assert linear.zeros == pytest.approx(np.sort(expected.zeros())[::-1], rel=2e-3)
    gains = [list(linear.gains[tank].values()) for tank in linear.loops]
    assert gains == pytest.approx(np.atleast_2d(expected.dcgain()), rel=2e-3)
    plain = linear.to_dict()
    assert control.ss(*(plain[key] for key in "abcd"))(0.02j) == pytest.approx(expected(0.02j), rel=2e-3)
    first_loop = control.tf(plain["numerator"], plain["denominator"])
    assert first_loop(0.02j) == pytest.approx(expected[0, 0](0.02j), rel=2e-3)


def test_the_wrong_pairing_and_the_zero_are_named():
    right, wrong = (linearise_network(preset(name)) for name in ("quadruple", "quadruple-nmp"))
    assert right.pairing == right.loops
    assert "Keep the rig file's pairing" in right.describe()
    assert "right half plane" not in right.describe()
    assert wrong.pairing == {"tank1": "pump2", "tank2": "pump1"}
    for words in ("is the wrong one", "pump2 controls tank1", "right half plane"):
        assert words in wrong.describe()


def test_splits_that_add_up_to_one_leave_no_pairing():
    model = preset("quadruple")
    feeds = replace(model.feeds[0], shares=(0.6, 0, 0, 0.4)), replace(model.feeds[1], shares=(0, 0.4, 0.6, 0))
    linear = linearise_network(replace(model, feeds=feeds), outputs_pct={"pump1": 30, "pump2": 30})
    assert (linear.relative_gains, linear.pairing) == (None, None)
    assert "singular" in linear.describe()


def test_a_pairing_with_a_negative_niederlinski_index_is_passed_over():
    gains = np.array([[5 / 3, 1, 1], [1, 1 / 3, 1], [1, 1, 1 / 3]])  # Koppel's example
    assert np.diag(relative_gains(gains)) == pytest.approx([10, 1, 1])
    assert best_pairing(gains, relative_gains(gains)) not in [(0, 1, 2), None]


def test_a_tank_that_is_pumped_out_integrates():
    tanks = [
        Vessel("a", Cylinder(10, 30), (0, 30), 10, drains_into=1),
        Vessel("b", Cylinder(10, 30), (0, 30), 0),
    ]
    feeds = Feed("in", 300, (1, 0)), Feed("out", 400, (0, 0), source=1)
    linear = linearise_network(NetworkModel(tuple(tanks), feeds, loops=((0, 0), (1, 1))), {"a": 50, "b": 40})
    assert linear.poles[0] == 0
    assert linear.gains["b"] == {"in": np.inf, "out": -np.inf}
    assert linear.gains["a"]["in"] == pytest.approx(2 * 50 / linear.outputs_pct["in"], rel=1e-4)
    assert linear.pairing == linear.loops


@pytest.mark.parametrize("name", ["two-in-series", "two-spheres", "three-tanks", "quadruple-nmp"])
def test_with_nothing_given_the_fullest_tank_has_room(name):
    linear = linearise_network(preset(name))
    assert max(linear.levels_pct.values()) == pytest.approx(60, abs=2)
    assert not linear.warnings


def test_levels_that_need_a_pump_to_run_backwards_are_warned_of():
    assert (
        "needs pump1 at -" in linearise_network(preset("three-tanks"), {"tank1": 30, "tank2": 50}).warnings[0]
    )


def test_the_command_starts_from_the_presets_own_point(capsys):
    assert cli_json("linearise", "quadruple")["outputs_pct"] == pytest.approx(
        {"pump1": 30, "pump2": 30}, 1e-3
    )
    for levels, expected in ((["50"], [50, 50]), (["tank2=55"], [61.3, 55]), (["tank1=45", "50"], [45, 50])):
        command("quadruple", levels, as_json=True)
        assert list(json.loads(capsys.readouterr().out)["levels_pct"].values())[:2] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rig", "options", "words"),
    [
        ("quadruple", {"level": ["tank3=20"]}, "not a controlled tank"),
        ("quadruple", {"level": ["nan"]}, "no linear model"),
        ("quadruple", {"level": ["tank1=high"]}, "NAME=PCT"),
        ("quadruple", {"level": ["tank1=50"], "output": ["pump1=30"]}, "not both"),
        ("quadruple", {"output": ["30"]}, "pump1=40"),
        ("quadruple", {"output": ["pump=30"]}, "Choose from pump1, pump2"),
        ("quadruple", {"output": ["pump1=130"]}, "from 0 to 100"),
        ("quadruple", {"pade": 1}, "one tank"),
        ("two-spheres", {"level": ["90"]}, "first would overflow"),
        ("spherical", {}, "--level 50"),
    ],
)
def test_what_has_no_linear_model_is_refused(rig, options, words):
    with pytest.raises(InputError, match=words):
        command(rig, **options)
