"""On the sphere at half level K = 1.76, τ = 92 s and θ = 17.85 s, so a P loop is unstable above kp = 4.97."""

import numpy as np
import pytest

from station.errors import InputError
from station.rig import edit_rig, load_rig
from station.setup import save_controller
from station.setup.controllers import review_for_use, reviewed_on_rig
from station.tuning import Fopdt, Regions, Tank, review, tune
from station.tuning.policy import setpoint_caution
from tests.station.engine.harness import unidentified

SPHERE = load_rig("spherical")


@pytest.mark.parametrize(
    "kp, stable, words", [(0.8, True, None), (4.7, True, "unstable at"), (5.2, False, "unstable at")]
)
def test_the_review_judges_where_it_is_meant_to_work_and_warns_of_the_rest(kp, stable, words):
    found = review(Tank.from_rig(SPHERE), {"kp": kp}, [50])
    assert found.stable == stable
    assert words in found.warnings[0] if words else not found.warnings


def test_only_a_controller_that_is_unstable_where_it_is_meant_to_work_is_not_saved(tmp_path):
    path = tmp_path / "rig.toml"
    assert "unstable" in save_controller(path, {"kp": 4.7}, SPHERE, levels_pct=[50])[0]
    with pytest.raises(InputError, match=r"not saved.*unstable at 85 %"):
        save_controller(path, {"kp": 4.6}, levels_pct=[85])
    assert load_rig(path).controller.kp == 4.7


def test_it_is_judged_by_the_model_that_is_saved_with_it_and_not_at_all_without_one(tmp_path):
    blind, path = edit_rig(SPHERE, unidentified()), tmp_path / "rig.toml"
    assert save_controller(path, {"kp": 50}, blind) == ()
    with pytest.raises(InputError, match="not saved"):
        save_controller(path, {"kp": 50}, model=SPHERE.model())


def peak_sensitivity(level_pct, kp, ki):
    """From the sphere's own equations: 30 cm across, an outlet of 59.2 √h, and 1450 L/h at most."""
    level_cm, s = 0.3 * level_pct, 1j * np.geomspace(1e-4, 1, 5000)
    area_cm2, slope = np.pi * level_cm * (30 - level_cm), 59.2 / (2 * level_cm**0.5)
    plant = 1450 / 3.6 / 30 * np.exp(-17.9 * s) / (area_cm2 * s + slope)
    return 1 / np.abs(1 + (kp + ki / s) * plant).min()


@pytest.mark.parametrize("kp, ki", [(1.3, 0.018), (1.8, 0.019), (2.5, 0.02)])
def test_the_range_ends_where_ms_passes_3(kp, ki):
    found = review(Tank.from_rig(SPHERE), {"kp": kp, "ki": ki}, [50])
    ((low, high),) = found.sound_pct
    assert max(peak_sensitivity(each, kp, ki) for each in (low, 50, high)) < 3.01
    beyond = [each for each in (low - 1, high + 1) if 5 <= each <= 90]  # the working range
    assert min(peak_sensitivity(each, kp, ki) for each in beyond) > 2.99
    assert found.verdict == f"Robust from {low:g} to {high:g} %." and not found.objections


def test_nothing_is_claimed_of_levels_that_the_model_does_not_cover():
    steps, table = Regions(((35, Fopdt(1.5, 72, 17)), (60, Fopdt(1.9, 99, 18)))), {"kp": 1.8, "ki": 0.019}
    found = review(steps, table, [90])
    assert (found.sound_pct, found.margins.level_pct) == (((35, 60),), 60)
    assert found.verdict == "Robust from 35 to 60 %. The model covers no other levels."
    assert review(Fopdt(1.9, 99, 18), table).sound_pct == ()
    assert setpoint_caution(steps, table, 62) is None
    assert "not been checked at 90 %" in setpoint_caution(steps, table, 90)


def test_only_the_levels_in_use_are_a_reason_to_ask():
    tank, table = Tank.from_rig(SPHERE), {"kp": 2.5, "ki": 0.02}
    assert not review_for_use(tank, table, 50, [60, 0]).objections
    assert review_for_use(tank, table, 50, [60, 93]).objections == ("The loop is unstable at 90 %.",)


def test_the_command_gives_a_staircase_the_verdict_of_the_rigs_own_model():
    steps = Regions(((35, Fopdt(1.5, 72, 17)), (60, Fopdt(1.9, 99, 18))))
    tuning = tune(steps, "pi", "simc")
    found = reviewed_on_rig(tuning, SPHERE).to_dict()
    high = found["sound_pct"][0][1]
    assert peak_sensitivity(high, tuning.kp, tuning.ki) < 3 < peak_sensitivity(high + 1, tuning.kp, tuning.ki)
    assert f"to {high:g} %" in found["verdict"]
    assert reviewed_on_rig(tuning, edit_rig(SPHERE, unidentified())).sound_pct == ((35, 60),)
