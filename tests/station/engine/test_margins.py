"""The margin to the brim, where the plant is not what the model says."""

import pytest

from tests.station.engine.harness import IDEAL, Rehearsal

TRUTH = {
    "simulation.outlet_coefficient": 59.2,
    "simulation.max_flow_lph": 1450,
    "simulation.dead_time_s": 17.85,
}


def spilt_cm3(rig):
    rig.run_to_trip(600)
    rig.run(40)
    assert rig.cause
    return rig.plant.spilt_cm3


@pytest.mark.parametrize("wrong", [0.75, 1.25])
@pytest.mark.parametrize(
    "key, value",
    [("tank.outlet_coefficient", 59.2), ("inflow.max_flow_lph", 1450), ("tank.dead_time_s", 17.85)],
)
def test_full_output_spills_nothing_with_a_figure_a_quarter_wrong(key, value, wrong):
    assert spilt_cm3(Rehearsal(changes=TRUTH | {key: value * wrong}, output_pct=100)) == 0


def test_nor_with_a_model_by_which_the_tank_could_never_fill():
    changes = TRUTH | {"tank.outlet_coefficient": 59.2 * 1.25, "inflow.max_flow_lph": 1450 * 0.75}
    assert spilt_cm3(Rehearsal(changes=changes, level=0, output_pct=100)) == 0


@pytest.mark.parametrize("level, output", [(88, 82), (90, 80), (92, 80), (90, 100)])
def test_a_valve_that_passes_3_percent_more_after_a_move_near_the_top_spills_nothing(level, output):
    rig = Rehearsal(changes=IDEAL, level=level, output_pct=output)
    rig.plant.load_pct = 3
    assert spilt_cm3(rig) == 0


def test_an_input_that_is_behind_the_water_spills_nothing():
    fast = {"inflow.max_flow_lph": 14500, "tank.outlet_coefficient": 592, "tank.dead_time_s": 0}
    assert (
        spilt_cm3(Rehearsal(changes=IDEAL | fast | {"simulation.damping_s": 0.3}, level=0, output_pct=100))
        == 0
    )


def test_a_flow_that_grows_while_the_signal_is_bad_spills_nothing():
    rig = Rehearsal(changes=IDEAL | {"safety.signal_timeout_s": 60}, level=70, output_pct=100)
    rig.run(1)
    rig.bench.set_fault("shorted")
    rig.plant.load_pct = 10
    assert spilt_cm3(rig) == 0


def test_a_leak_is_not_counted_on_once_the_signal_is_bad():
    rig = Rehearsal(changes=IDEAL | {"safety.signal_timeout_s": 60}, level=70)
    rig.plant.set_leak(40)
    rig.loop.set_output(100)
    rig.run(120)
    assert rig.cause is None
    rig.bench.set_fault("shorted")
    rig.plant.set_leak(0)
    assert spilt_cm3(rig) == 0


def test_a_supply_that_stutters_and_comes_back_spills_nothing():
    rig = Rehearsal(changes=IDEAL, level=70, output_pct=100)
    for second in range(400):
        rig.bench.set_fault("no-supply", second % 8 < 2 and rig.true_pct < 80)
        rig.run(1)
    assert rig.peak_pct > 72 and rig.plant.spilt_cm3 == 0


def test_a_wrong_model_does_not_trip_a_steady_start_or_a_change_of_model():
    changes = TRUTH | {"tank.outlet_coefficient": 59.2 * 0.75, "inflow.max_flow_lph": 1450 * 1.1}
    rig = Rehearsal(changes=changes, level=85)
    rig.run(20)
    rig.loop.set_model(rig.loop.model)
    rig.run(20)
    assert rig.cause is None
