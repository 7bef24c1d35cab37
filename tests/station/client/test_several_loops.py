"""Several tanks from Python and from the command line."""

import json

import pytest

from station.client import Station
from station.errors import InputError
from station.records import Record
from station.rig import load_rig
from tests.support import cli, cli_json


def test_a_tanks_handle_drives_and_describes_its_own_loop():
    with Station.start("quadruple", speed=0) as station:
        second = station.tank("tank2")
        second.set_setpoint(55)
        station.set_output(28, actuator="pump1")
        station.wait(300)
        samples, whole, own = list(second.stream(1)), station.status(), second.status()
        assert (whole.mode, whole.output_pct, whole.outputs_pct["pump1"]) == ("manual", 28, 28)
        assert (own.mode, own.setpoint_pct, own.level_pct) == ("auto", 55, whole.levels_pct["tank2"])
        assert own.level_pct == pytest.approx(55, abs=0.5)
        assert samples[-1][:4] == own.sample[:4] and samples[-1].level_cm == pytest.approx(11, abs=0.1)
        with pytest.raises(InputError, match="has no loop 'tank3'"):
            station.tank("tank3")
        station.set_mode("off")
        assert second.status().mode == "off" and set(station.status().outputs_pct.values()) == {0}


def test_run_takes_setpoints_and_outputs_by_name_and_records_every_tank():
    orders = ("--setpoint", "tank2=55", "--output", "pump1=28", "--duration", "20", "--speed", "max")
    ended = cli_json("run", "quadruple", *orders)
    with Record(ended["record"]) as record:
        data = record.arrays(("tank2_setpoint_pct", "pump1_output_pct", "tank4_level_pct"))
    assert set(data["tank2_setpoint_pct"]) == {55} and set(data["pump1_output_pct"]) == {28}
    assert data["tank4_level_pct"][-1] == ended["levels_pct"]["tank4"]


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        (("run", "quadruple", "--setpoint", "tank9=50"), "has no loop 'tank9'"),
        (("run", "quadruple", "--setpoint", "50", "--setpoint", "tank1=40"), "Name them all"),
        (("run", "quadruple", "--setpoint", "tank1=50", "--output", "pump1=9"), "not both"),
        (("step-test", "quadruple", "--outputs", "30,35", "--other", "pump1=9"), "only the others"),
    ],
)
def test_orders_that_make_no_sense_are_refused(orders, words):
    assert words in cli(*orders, status=2).stderr


@pytest.mark.slow
def test_autotune_measures_and_saves_the_loop_that_is_named(tmp_path):
    path = tmp_path / "rig.toml"
    delayed = load_rig("quadruple").text.replace(
        "max_flow_lph = 120.6", "max_flow_lph = 120.6\ndead_time_s = 5"
    )
    path.write_text(delayed, encoding="utf-8")
    found = cli("autotune", path, "--tank", "tank2", "--speed", "max", "--save", path, "--json")
    found, tanks = json.loads(found.stdout), load_rig(path).file.tanks
    assert found["ultimate_period_s"] == pytest.approx(
        4 * 5, rel=0.25
    )  # as for an integrator with that delay
    assert (tanks["tank1"].controller.kp, tanks["tank2"].controller.kp) == (3.0, pytest.approx(found["kp"]))
