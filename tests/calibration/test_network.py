"""The model of several tanks, against today's equations for one, and against SciPy's integrator."""

import math

import pytest
from scipy.integrate import solve_ivp

from calibration import network_table as kernel
from calibration.network import Feed, NetworkModel, Vessel
from calibration.network_balance import operating_point, resting_levels_cm
from station.rig import PRESETS, load_rig
from station.rig.load import NETWORK_PRESETS


@pytest.mark.parametrize("preset", PRESETS)
def test_one_vessel_has_the_equations_of_one_tank(preset):
    one = load_rig(preset).model()
    terms = {name: getattr(one, name) for name in ("outlet_exponent", "outlet_drop_cm")}
    vessel = Vessel("tank", one.shape, one.range_cm, one.outlet_coefficient, **terms)
    several = NetworkModel((vessel,), (Feed("inflow", one.max_flow_lph, (1.0,)),), (), ((0, 0),))
    for level_pct in (10, 50, 85):
        level_cm, holding_pct = one.level_cm(level_pct), one.steady_output_pct(level_pct)
        expected = 0.4 * one.max_flow_lph / 3.6 - one.outflow_cm3_s(level_cm)
        assert several.net_inflows_cm3_s([level_cm], [40]) == pytest.approx([expected])
        assert operating_point(several, {0: level_pct}, [0])[1] == pytest.approx([holding_pct], rel=1e-3)


@pytest.mark.parametrize("preset", NETWORK_PRESETS)
def test_the_kernel_agrees_with_a_general_integrator(preset):
    model = load_rig(preset).network_model()
    count, outputs_pct = len(model.vessels), [30, 20][: len(model.feeds)]
    start_cm = [each.shape.height_cm * (0.5 - 0.1 * i) for i, each in enumerate(model.vessels)]

    def rates(_, levels_cm):
        net = model.net_inflows_cm3_s(levels_cm, outputs_pct)
        return [net[i] / each.shape.area_cm2(levels_cm[i]) for i, each in enumerate(model.vessels)]

    expected_cm = solve_ivp(rates, (0, 30), start_cm, rtol=1e-8).y[:, -1]
    table, state = kernel.tabulate(model), [0.0] * kernel.STATE_SIZE
    state[:count] = start_cm
    state[kernel.OUTPUTS : kernel.OUTPUTS + len(outputs_pct)] = outputs_pct
    for _ in range(300):
        kernel.advance(table, state, 0, 0.1)
    assert state[:count] == pytest.approx(expected_cm, abs=0.03)


def test_tanks_in_series_rest_where_torricelli_says():
    flow_cm3_s, outlet_cm2 = 3.3 * 22 * 0.4, 0.1781
    level_cm = (flow_cm3_s / outlet_cm2) ** 2 / (2 * 981)
    assert resting_levels_cm(load_rig("two-in-series").network_model(), [40]) == pytest.approx(
        [level_cm, level_cm], rel=2e-3
    )


def test_a_pipe_moves_water_from_the_higher_tank_and_loses_none():
    model = load_rig("three-tanks").network_model()
    first, second, middle = model.net_inflows_cm3_s([10, 0, 26], [0, 0])
    assert first == pytest.approx(0.46 * 0.5 * math.sqrt(2 * 981 * 16), rel=1e-3)
    assert first + second + middle == pytest.approx(0, abs=1e-9)
