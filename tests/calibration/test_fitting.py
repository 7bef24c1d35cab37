import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress

from calibration import MeasuredCell, MeasuredFlow, fit_flow, fit_level

approx = pytest.approx
NAN = math.nan
NOISY = [(4.31, 0), (8.2, 7.5), (11.93, 15), (15.9, 22.5), (19.62, 30)]


def test_a_line_and_its_residuals_are_scipys():
    currents, levels = np.transpose(NOISY)
    line, fit = linregress(currents, levels), fit_level(NOISY)
    assert np.array(fit.curve) == approx(
        np.array([(x, line.intercept + line.slope * x) for x in (4, 20)]), abs=1e-4
    )
    residuals = levels - line.intercept - line.slope * currents
    assert fit.residuals == approx(residuals, abs=1e-4)
    assert (fit.worst_residual, fit.rms_residual) == approx((max(abs(residuals)), residuals.std()), abs=1e-4)


def test_a_bowed_transmitter_shows_in_a_lines_residuals_and_a_curve_follows_it():
    def true_cm(current_ma):
        return 1.5 * (current_ma - 4) + 0.02 * (current_ma - 4) ** 2

    points = [(current_ma, true_cm(current_ma)) for current_ma in (4, 8, 12, 16, 20)]
    assert fit_level(points).residuals == approx([0.64, -0.32, -0.64, -0.32, 0.64])
    cell = MeasuredCell(fit_level(points, "curve").curve)
    assert [cell.level_cm(x) for x in (5.3, 13.1)] == approx([true_cm(5.3), true_cm(13.1)], abs=0.002)


@pytest.mark.parametrize(("method", "count"), [("line", 2), ("curve", 3), ("table", 2)])
def test_a_fit_that_cannot_miss_claims_no_residual(method, count):
    fit = fit_level(NOISY[:count], method)
    assert math.isnan(fit.worst_residual)
    assert MeasuredCell(fit.curve).level_cm(8.2) == approx(7.5, abs=1e-3)


def test_a_table_averages_repeats_and_judges_a_point_by_its_neighbours():
    fit = fit_level([(4, 0), (11.8, 16), (20, 30), (12.2, 16)], "table")
    assert fit.curve == ((4, 0), (12, 16), (20, 30))
    assert fit.residuals == approx([NAN, 1.375, NAN, 0.625], nan_ok=True)


def test_a_line_bears_scatter_that_a_table_cannot():
    points = [(4, 0), (12.02, 15), (11.99, 15.1), (20, 30)]
    assert fit_level(points).worst_residual < 0.1
    with pytest.raises(ValueError, match="not monotonic"):
        fit_level(points, "table")


def test_a_reverse_acting_transmitter():
    assert fit_level([(20, 0), (12, 15), (4, 30)]).curve == ((4, 30), (20, 0))


@pytest.mark.parametrize("method", ["line", "curve", "table"])
def test_points_that_turn_back_are_refused_by_every_method(method):
    with pytest.raises(ValueError, match="not monotonic: 14 mA at 10 cm and 12 mA at 20 cm"):
        fit_level([(4, 0), (14, 10), (12, 20), (20, 30)], method)
    with pytest.raises(ValueError, match="not monotonic: 700 L/h at 50 % and 600 L/h at 75 %"):
        fit_flow([(0, 0), (50, 700), (75, 600), (100, 900)], method)


@pytest.mark.parametrize(
    ("fit", "points", "method", "words"),
    [
        (fit_level, [], "line", "2 different points"),
        (fit_level, [(4, 0), (5, 0)], "line", "2 different points"),
        (fit_level, NOISY[:2], "curve", "3 different points"),
        (fit_level, NOISY, "spline", "line, curve or table"),
        (fit_level, [(4, 0), (20, NAN)], "line", "finite"),
        (fit_level, [(4, 0), (20, 1e300)], "line", "finite"),
        (fit_level, [(0, 4), (30, 20)], "line", "mA, then cm"),
        (fit_level, [(4, 0), (4.1, 30)], "line", "hardly changed"),
        (fit_level, [(4, 0), (6, 10), (10, 15)], "curve", "fitted curve is not monotonic"),
        (fit_flow, [(0, 0), (100, 0)], "table", "no water"),
        (fit_flow, [(0, 20), (100, 900)], "line", "cannot be shut"),
        (fit_flow, [(20, 900), (100, 20)], "table", "must rise"),
        (fit_flow, [(0, 0), (900, 100)], "table", "0 to 100 %"),
    ],
)
def test_what_cannot_be_fitted_says_why(fit, points, method, words):
    with pytest.raises(ValueError, match=words):
        fit(points, method)


def test_a_line_finds_a_pumps_dead_zone_between_the_points():
    points = [(drive, max(drive - 27, 0) * 10) for drive in range(0, 101, 20)]
    fit = fit_flow(points, "line")
    assert fit.curve == ((27, 0), (100, 730))
    assert fit.worst_residual == approx(0, abs=1e-6)
    assert fit_flow(points).curve[:2] == ((20, 0), (40, 130))


def test_a_line_that_would_flow_when_shut_is_brought_to_zero():
    assert fit_flow([(20, 300), (60, 700), (100, 1100)], "line").curve == ((0, 0), (20, 300), (100, 1100))


def test_a_curve_follows_a_parabolic_valve():
    valve = MeasuredFlow(fit_flow([(d, d + 0.1 * d * d) for d in (20, 40, 60, 80)], "curve").curve)
    assert (valve.max_flow_lph, valve.flow(0.5)) == approx((1100, 300 / 1100), rel=1e-3)


grid = st.lists(st.tuples(st.integers(0, 100), st.integers(0, 20) | st.floats(0, 25)), max_size=6)


@given(grid, st.sampled_from(["line", "curve", "table"]), st.booleans())
def test_any_points_give_a_usable_curve_or_a_value_error(points, method, ordered):
    if ordered and points:
        points = list(zip(*map(sorted, zip(*points, strict=True)), strict=True))
    for fit, given_points, user in [
        (fit_flow, points, MeasuredFlow),
        (fit_level, [(y, x) for x, y in points], MeasuredCell),
    ]:
        try:
            result = fit(given_points, method)
        except ValueError:
            continue
        user(result.curve)
        assert len(result.residuals) == len(points)
