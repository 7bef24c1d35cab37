"""Spikes, dropouts, and tanks that never settle. Every response here is a closed form."""

import json

import numpy as np
import pytest

from station.identification import identify
from station.logs import Log
from tests.support import cli

approx = pytest.approx
TIME = np.arange(500) * 0.5
STEP = np.where(TIME < 20, 30.0, 42.0)
CLEAN = 25 - 0.8 * 12 * np.expm1(-np.maximum(TIME - 24, 0) / 35)


def noise(size=0.03):
    return np.random.default_rng(1).normal(0, size, len(TIME))


@pytest.mark.parametrize("model", ["fopdt", "two-point", "sopdt", "regions"])
@pytest.mark.parametrize(
    "spoilt",
    [
        {(0, 1): 400, (77, 78): 0, (300, 301): 27, (499, 500): 1e6},
        {(60, 63): 0, (200, 208): 90},
        {(100, 180): 0},
        {(54, 120): 0},
        {(0, 12): 0, (470, 500): 0},
    ],
    ids=["spikes", "bursts", "a long dropout", "during the rise", "at the ends"],
)
def test_spikes_and_dropouts_are_set_aside_and_counted(spoilt, model):
    level, rows = CLEAN + noise(), [row for span in spoilt for row in range(*span)]
    for span, value in spoilt.items():
        level[slice(*span)] = value
    fit = identify(Log(TIME, STEP, level), model)
    assert fit.set_aside.tolist() == rows and f"{len(rows)} samples of output were set aside" in " ".join(
        fit.warnings
    )
    loosely = 0.2 if model != "fopdt" and len(rows) > 50 else 0.02  # those that bridge the gap
    assert (fit.gain, fit.time_constant_s) == approx((0.8, 35), rel=loosely)
    assert len(fit.predicted) == len(TIME)


def test_short_pulses_that_the_input_explains_are_kept():
    pump, level = 30 + 12.0 * (np.arange(500) % 50 > 46), [24.0]
    for each in pump[:-1]:
        level.append(0.8 * each + (level[-1] - 0.8 * each) * np.exp(-1))
    fit = identify(Log(TIME, pump, level + noise()))
    assert not len(fit.set_aside) and fit.gain == approx(0.8, rel=0.01)


def test_a_reading_that_sticks_and_then_catches_up_is_set_aside():
    level = CLEAN + noise()
    level[60:90] = level[60]
    fit = identify(Log(TIME, STEP, level))
    assert set(range(63, 90)) <= set(fit.set_aside) <= set(range(60, 90)) and fit.time_constant_s == approx(
        35, rel=0.01
    )


@pytest.mark.parametrize("lag_s", [0.1, 1.0, 35])
@pytest.mark.parametrize("quantum", [1e-9, 1.0])
def test_a_quick_response_or_a_coarse_sensor_has_no_spikes(lag_s, quantum):
    pump, level = 30 + 12.0 * np.repeat(np.random.default_rng(2).integers(0, 2, 250), 2), [24.0]
    for each in pump[:-1]:
        level.append(0.8 * each + (level[-1] - 0.8 * each) * np.exp(-0.5 / lag_s))
    assert not len(identify(Log(TIME, pump, np.round((level + noise()) / quantum) * quantum)).set_aside)


@pytest.mark.parametrize("holding", [30, 18, 35], ids=["shut", "rising", "pumped out"])
def test_a_tank_that_never_settles_gets_a_slope_and_the_other_models_say_so(holding):
    log = Log(
        TIME, STEP, 40 + 0.004 * ((30 - holding) * TIME + 12 * np.maximum(TIME - 22.7, 0)) + noise(0.01)
    )
    fit = identify(log, "integrating", validation=log)
    assert (fit.slope, fit.dead_time_s, fit.parameters["input_offset"]) == approx(
        (0.004, 2.7, holding), rel=0.05
    )
    assert fit.intervals["slope"][0] < 0.004 < fit.intervals["slope"][1]
    assert not fit.warnings and fit.validation_fit_pct > 99
    for model in ("fopdt", "sopdt"):
        assert any("--model integrating" in each for each in identify(log, model).warnings)


def test_a_tank_that_settles_is_not_called_integrating():
    log = Log(TIME[:200], STEP[:200], (CLEAN + noise())[:200])
    assert not any("integrating" in each for each in identify(log).warnings)
    assert any("--model fopdt" in each for each in identify(log, "integrating").warnings)


def test_from_a_shut_tank_to_skogestads_gains_by_the_commands(tmp_path):
    table = np.column_stack([TIME, STEP - 30, 10 + 0.02 * 12 * np.maximum(TIME - 25, 0)])
    np.savetxt(tmp_path / "log.txt", table, header="time pump level")
    fit = json.loads(
        cli(
            "identify", tmp_path / "log.txt", "--model", "integrating", "--json", "--plot", tmp_path / "a.svg"
        ).stdout
    )
    assert fit["gain"] is fit["time_constant_s"] is None
    done = cli("tune", "--integrating", f"{fit['slope']},{fit['dead_time_s']}", "--method", "simc", "--json")
    found = [json.loads(done.stdout)[key] for key in ("kp", "kc", "ti_s", "td_s", "proportional_band_pct")]
    assert found == approx([5, 5, 40, 0, 20], rel=1e-3)  # Kc = 1 / (2 slope θ) and Ti = 8 θ
    assert "Kc 5, Ti 40 s, Td 0 s; proportional band 20 %" in done.stderr
