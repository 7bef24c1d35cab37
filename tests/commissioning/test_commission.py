from dataclasses import replace
from pathlib import Path

import pytest

from station.client import Station
from station.commissioning import commission
from station.errors import Cancelled, RigFault
from station.records import Record
from station.rig import PRESETS, edit_rig, load_rig
from station.tuning import Tank, compare, tune
from tests.engine.harness import unidentified
from tests.setup.rigs import new_rig, written
from tests.support import cli, cli_json

approx = pytest.approx


def hidden(preset, changes=None):
    return edit_rig(load_rig(preset), unidentified(preset) | {"controller": None} | (changes or {}))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_hidden_plant_is_commissioned_without_a_trip_and_as_well_as_if_it_were_known(preset, tmp_path):
    path = written(hidden(preset), tmp_path)
    result = cli_json("commission", path, "--speed", "max")
    with Record(result["record"]) as record:
        assert not [event for event in record.events() if event.kind in ("trip", "alarm")]
    assert [step["passed"] for step in result["proof"]] == [True] * 3
    assert "Proof step" in Path(result["report"]).read_text(encoding="utf-8")
    found, known = load_rig(path), Tank.from_rig(load_rig(preset))
    (ours,) = compare(replace(known, model=found.model()), {"": found.controller})
    (best,) = compare(known, {"": tune(known, "predictive").settings})
    assert (ours.servo, ours.load) == approx((best.servo, best.load), rel=0.15)


@pytest.mark.parametrize(
    "truth",
    [
        {"simulation.max_flow_lph": 6000},
        {"simulation.max_flow_lph": 900},
        {"simulation.initial_level_pct": 0, "simulation.noise_pct": 0.3, "simulation.stiction_pct": 0.3},
    ],
    ids=["large valve", "small valve", "rough"],
)
def test_an_awkward_rig_is_measured_too(truth):
    with Station.start(rig := hidden("spherical", truth), speed=0) as station:
        result = commission(station, "scheduled")
        assert result.passed and (station.status().mode, station.status().spilt_l) == ("off", 0)
    assert result.rig.model().max_flow_lph == approx(rig.plant_model().max_flow_lph, rel=0.03)
    assert result.rig.model().dead_time_s == approx(17.85, rel=0.03)


def test_a_valve_far_too_large_is_backed_off_before_the_trip():
    rig = hidden("cylindrical", {"simulation.max_flow_lph": 40_000, "simulation.initial_level_pct": 0})
    with Station.start(rig, speed=0) as station:
        assert commission(station).fit.tank.max_flow_lph == approx(40_000, rel=0.1)


def test_an_abort_shuts_the_inflow_and_keeps_the_data_and_the_old_controller():
    def cancel(fraction, text):
        if text.startswith("Proving"):
            raise Cancelled

    with Station.start("hopper", speed=0) as station:
        before = station.status().controller
        with pytest.raises(Cancelled):
            commission(station, progress=cancel)
        assert (station.status().output_pct, station.status().controller) == (0, before)
        with station.open_record() as record:
            assert "steps" in [span.kind for span in record.experiments() if span.outcome == "done"]


def test_a_closed_outlet_is_named():
    with Station.start(hidden("spherical"), speed=0) as station:
        station.set_mode("off")
        station.wait(18)
        station.set_leak(-100)
        with pytest.raises(RigFault, match="Open the outlet"):
            commission(station)


def test_a_real_rig_is_not_moved_without_a_yes(tmp_path, station_home):
    assert "--yes" in cli("commission", written(new_rig(), tmp_path), input="", status=2).stderr
    assert not station_home.exists()


def test_a_rehearsal_leaves_a_real_rigs_file_alone(tmp_path):
    changes = {"devices.io": {"driver": "nidaqmx", "device": "Dev1", "terminal": "rse", "host": "127.0.0.1"}}
    path = written(rig := hidden("cylindrical", changes), tmp_path)
    result = cli_json("commission", path, "--sim", "--speed", "max", "--record", path.with_suffix(".sqlite"))
    assert load_rig(path).text == rig.text and load_rig(result["rig_file"]).model()


@pytest.mark.parametrize(
    ("changes", "controller"),
    [
        ({"level.range_cm": [5, 28]}, "predictive"),
        (
            {"level.range_cm": [0, 100], "safety.high_trip_pct": 28, "simulation.initial_level_pct": 0},
            "predictive",
        ),
        ({"simulation.noise_pct": 0.7}, "predictive"),
        ({"tank.outlet_coefficient": 30, "inflow.max_flow_lph": 1450, "tank.dead_time_s": 5}, "predictive"),
        ({}, "lqr-pi"),
    ],
    ids=["zero above the outlet", "narrow range", "noisy", "stale model", "slow to settle"],
)
def test_a_sound_rig_passes_with_its_true_dead_time(changes, controller):
    with Station.start(hidden("spherical", changes), speed=0) as station:
        result = commission(station, controller)
    assert result.passed and result.fit.dead_time_s == approx(17.85, rel=0.03)


def test_a_file_that_cannot_take_the_result_is_refused_before_water_moves(tmp_path, station_home):
    written(hidden("cylindrical"), tmp_path).chmod(0o444)
    assert "read-only" in cli("commission", tmp_path / "rig.toml", status=2).stderr
    assert (
        "folder is missing"
        in cli("autotune", "hopper", "--save", tmp_path / "no" / "x.toml", status=2).stderr
    )
    assert not station_home.exists()
