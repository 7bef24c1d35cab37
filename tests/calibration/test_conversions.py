import math
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibration as cal
from calibration.signals import current_from_fraction, fraction_from_current
from calibration.transmitters import kpa_from_head

approx = pytest.approx
fractions = st.floats(0, 1)
currents = st.floats(4, 20)
converters = st.builds(
    lambda low, span, sign: cal.Converter(low, low + sign * span),
    st.floats(-1e3, 1e3),
    st.floats(0.01, 1e5),
    st.sampled_from([1, -1]),
)
ranges = st.builds(lambda low, span: (low, low + span), st.floats(-50, 50), st.floats(0.1, 1000))
steps = st.lists(st.tuples(st.floats(0.1, 10), st.floats(0.1, 10)), min_size=2, max_size=10)
rising_points = steps.map(lambda pairs: list(accumulate(pairs, lambda a, b: (a[0] + b[0], a[1] + b[1]))))
cells = st.one_of(
    st.builds(cal.DpCell, ranges, st.floats(300, 20_000), st.floats(-100, 100)),
    st.builds(cal.CapacitiveCell, ranges, permittivity=st.floats(1.5, 100)),
    st.builds(cal.MeasuredCell, rising_points),
)
flow_curves = st.one_of(
    st.just(cal.Linear()),
    st.just(cal.QuickOpening()),
    st.builds(cal.EqualPercentage, st.floats(2, 1000)),
    st.builds(cal.PumpCurve, st.floats(0, 0.9)),
    st.builds(cal.MeasuredFlow, rising_points.filter(lambda points: points[-1][0] <= 100)),
)


@pytest.mark.parametrize(("current_ma", "fraction", "psi"), [(4, 0, 3), (12, 0.5, 9), (20, 1, 15)])
def test_the_standard_signals(current_ma, fraction, psi):
    assert (fraction_from_current(current_ma), cal.psi_from_current(current_ma)) == (fraction, psi)
    assert current_from_fraction(fraction) == cal.current_from_psi(psi) == current_ma


@given(st.floats(0, 24))
def test_a_250_ohm_shunt_obeys_ohms_law(current_ma):
    assert cal.Converter(1, 5).raw(current_ma) == approx(current_ma * 250e-3, abs=1e-12)


@given(converters, currents)
def test_a_converter_undoes_itself(converter, current_ma):
    assert converter.current_ma(converter.raw(current_ma)) == approx(current_ma)


@given(converters)
def test_a_converters_ends_are_exact(converter):
    assert (converter.raw(4), converter.raw(20)) == (converter.at_4ma, converter.at_20ma)


@pytest.mark.parametrize(
    ("span", "shows"),
    [((1, 5), True), ((4000, 20000), True), ((0, 5), False), ((5, 0), False), ((-10, 10), False)],
)
def test_only_a_live_zero_shows_a_broken_wire(span, shows):
    assert cal.Converter(*span).shows_broken_wire is shows


def test_a_converter_needs_a_span():
    with pytest.raises(ValueError, match="must differ"):
        cal.Converter(5, 5)


def test_a_kilopascal_is_102_mm_of_water():
    assert kpa_from_head(10.2) == approx(1, rel=1e-3)


@given(cells, currents)
def test_a_transmitter_undoes_itself(cell, current_ma):
    assert cell.current_ma(cell.level_cm(current_ma)) == approx(current_ma)


@pytest.mark.parametrize(
    ("curve", "drive", "flow"),
    [
        (cal.Linear(), 0.3, 0.3),
        (cal.QuickOpening(), 0.25, 0.5),
        (cal.EqualPercentage(49), 0.5, 6 / 48),
        (cal.PumpCurve(0.2), 0.6, 0.5),
        (cal.MeasuredFlow([(20, 0), (60, 100), (100, 400)]), 0.8, 250 / 400),
        (cal.MeasuredFlow([(50, 100), (75, 200)]), 0.25, 50 / 300),
    ],
)
def test_flow_curves_by_hand(curve, drive, flow):
    assert (curve.flow(drive), curve.drive(flow)) == approx((flow, drive))


@given(flow_curves, fractions)
def test_a_flow_curve_undoes_itself_within_the_drives_range(curve, flow):
    assert 0 <= curve.drive(flow) <= 1
    assert curve.flow(curve.drive(flow)) == approx(flow, abs=1e-9)


@given(flow_curves)
def test_no_flow_is_no_drive_and_full_is_full(curve):
    assert curve.drive(0) == curve.flow(0) == 0
    assert (curve.flow(1), curve.drive(1)) == approx((1, 1))
    assert curve.drive(1) <= 1


def test_a_measured_pump_may_have_several_points_in_its_dead_zone():
    pump = cal.MeasuredFlow([(0, 0), (10, 0), (20, 0), (100, 800)])
    assert (pump.flow(0.15), pump.flow(0.6), pump.max_flow_lph) == approx((0, 0.5, 800))


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([(0, 5), (100, 100)], "cannot be shut"),
        ([(0, 100), (100, 0)], "must rise"),
        ([(0, 0), (110, 100)], "within 0 to 100"),
        ([(0, 0), (50, 0), (100, 0)], "not monotonic"),
    ],
)
def test_an_impossible_flow_curve_is_refused(points, words):
    with pytest.raises(ValueError, match=words):
        cal.MeasuredFlow(points)


@given(rising_points, fractions, st.sampled_from([1, -1]))
def test_a_curve_interpolates_like_numpy_in_any_order(points, share, sign):
    xs, ys = np.transpose(points) * [[1], [sign]]
    curve, x = cal.Curve(zip(xs[::-1], ys[::-1], strict=True)), xs[0] + share * (xs[-1] - xs[0])
    assert curve.y_at(x) == approx(np.interp(x, xs, ys))
    assert curve.x_at(curve.y_at(x)) == approx(x)


def test_a_curve_goes_straight_on_past_its_ends():
    curve = cal.Curve([(0, 0), (1, 2), (2, 3)])
    assert [curve.y_at(-1), curve.y_at(4), curve.slope_at(-1), curve.slope_at(4)] == [-2, 5, 2, 1]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([], "two points"),
        ([(1, 1)], "two points"),
        ([(0, 0), (1, math.nan)], "finite"),
        ([(0, 0), (0, 1)], "not monotonic"),
        ([(0, 0), (1, 5), (2, 4), (3, 9)], r"between \(1, 5\) and \(2, 4\)"),
    ],
)
def test_a_curve_with_no_inverse_is_refused(points, words):
    with pytest.raises(ValueError, match=words):
        cal.Curve(points)
