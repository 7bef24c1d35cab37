import math

import control
import numpy as np
import pytest

from station.control import PidSettings
from station.tuning import Case, Fopdt, Integrating, compare, margins, simulate, tune, ultimate_point

approx = pytest.approx
PLANT = Integrating(0.01, 3)


@pytest.mark.parametrize("plant", [PLANT, Fopdt(199, 19_900, 3), Integrating(0.01, 3, 0.1)], ids=repr)
def test_simc_keeps_to_its_rule_however_long_the_lag(plant):
    tuning = tune(plant, "pi", "simc")
    assert (tuning.kp, tuning.kp / tuning.ki) == approx((1 / (0.01 * 6), 24), rel=1e-4)
    # Skogestad (2003), table 3, for an integrating process.
    found = tuning.margins
    assert (found.gain_margin, found.phase_margin_deg, found.max_sensitivity) == approx(
        (2.96, 46.9, 1.70), rel=0.02
    )


def test_a_dead_time_too_short_to_mean_anything_does_not_set_the_gain():
    assert tune(Fopdt(2, 100, 0.001), "pi", "simc").kp == approx(2, rel=1e-3)
    assert tune(Integrating(0.01, 0), "pi", "simc").kp == approx(1)


def test_the_ultimate_point_and_the_bounds_of_stability_are_the_closed_forms():
    assert ultimate_point(PLANT) == approx((math.pi / (2 * 0.01 * 3), 12), rel=1e-5)
    for kp, ki, stable in (
        (52, 0, True),
        (53, 0, False),
        (0.01, 0.003, True),
        (0.01, 0.0037, False),
    ):  # Ti > θ
        assert margins(PLANT, PidSettings(kp=kp, ki=ki)).stable == stable


def test_a_step_and_a_load_match_python_control():
    plant, law = control.tf(*control.pade(3, 8)) * control.tf(0.01, [1, 0]), control.tf([10, 0.3], [1, 0])
    for case, loop in (
        (Case(0, 5), 5 * control.feedback(law * plant)),
        (Case(0, 0, 7), 7 * control.feedback(plant, law)),
    ):
        response = simulate(PLANT, PidSettings(kp=10, ki=0.3), case)
        time_s = np.linspace(0, response.time_s[-1], 2001)
        assert np.interp(time_s, response.time_s, response.level_pct) == approx(
            control.step_response(loop, time_s).outputs, abs=0.04
        )
        assert not response.warnings


def test_slow_gains_are_still_run_until_they_settle():
    found = simulate(PLANT, PidSettings(kp=0.05), Case(50, 55)).measures
    assert found.settling_time_s == approx(math.log(50) / (0.01 * 0.05), rel=0.01)


@pytest.mark.parametrize("law", ["pi", "pid", "lqr-pi"])
def test_a_search_does_about_as_well_as_the_rule_or_better(law):
    entries = {"rule": tune(PLANT, "pi", "simc").settings, "search": tune(PLANT, law).settings}
    scores = {each.name: each.servo + each.load for each in compare(PLANT, entries)}
    assert (
        scores["search"] < 1.1 * scores["rule"] and margins(PLANT, entries["search"]).max_sensitivity < 2.01
    )
