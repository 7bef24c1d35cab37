"""A plant of the user's own. The level is 0 to 50 cm at 1 to 5 V, and the valve takes 0 to 5 V."""

import json
import math
import sys

import pytest

from station.client import Station
from station.engine.engine import Engine, Start
from station.errors import InputError
from station.records import Record
from station.rig import edit_rig, parse_rig
from station.setup import check_rig, expect_closed_outlet, rig_text
from tests.support import cli, cli_json

RIG = edit_rig(parse_rig(rig_text("nidaqmx", "cylinder")), {"simulation": None})
SECOND = {"devices.other": {"driver": "nidaqmx", "device": "Dev2", "terminal": "rse"}}
GAUGE = {"device": "other", "channel": "ai0", "converter": "1-5V", "range": [0, 4], "unit": "bar"}
LOGGING = """
class Plant:
    calls = []

    def read(self, now_s):
        self.calls.append((now_s, "read"))
        return {read}

    def write(self, now_s, values):
        self.calls.append((now_s, values))
        {write}
"""
TANK = """
from sizes_of_the_tank import AREA_CM2

print("loaded")

class Plant:
    level_cm, inflow_cm3_s, time_s = 10.0, 0.0, 0.0

    def read(self, now_s):
        self.level_cm += self.inflow_cm3_s * (now_s - self.time_s) / AREA_CM2
        self.time_s = now_s
        print("read")
        return {"ai0": 1 + 4 * self.level_cm / 50}

    def write(self, now_s, values):
        self.inflow_cm3_s = 100 * values["ao0"] / 5
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "rig.toml").write_text(RIG.text, encoding="utf-8")
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "tank.py").write_text(TANK)
    (tmp_path / "lab" / "sizes_of_the_tank.py").write_text("AREA_CM2 = 314.16")
    return tmp_path


def written(folder, read='{"ai0": 3.0}', write="pass"):
    (folder / "mine.py").write_text(LOGGING.format(read=read, write=write))
    return "mine.py:Plant"


def ticked(spec, ticks, changes=None, **start):
    engine = Engine(edit_rig(RIG, changes or {}), Start(own_plant=spec, **start))
    engine.hardware.open()
    for _ in range(ticks):
        engine.tick()
    return engine


def calls(engine):
    return engine.hardware.links["io"].device._plant._code.instance.calls


def test_it_starts_shut_whatever_the_simulation_table_says(folder):
    changes = {"simulation.initial_level_pct": 70, "inflow.action": "air-to-close"}
    engine = ticked(written(folder), 2, changes)
    assert calls(engine) == [(0, "read"), (0, {"ao0": 5}), (0.1, "read"), (0.1, {"ao0": 5})]
    status = engine.status()
    assert (status.mode, status.level_pct, status.simulated) == ("off", pytest.approx(50), True)


def test_two_devices_share_one_read_and_one_write_and_a_name_in_both_takes_the_devices(folder):
    changes = {**SECOND, "signals.supply": GAUGE, "run_line": {"device": "other", "channel": "port0/line0"}}
    engine = ticked(written(folder, '{"io.ai0": 2.0, "other.ai0": 4.0}'), 1, changes, output_pct=40)
    status = engine.status()
    assert (status.level_pct, status.signals["supply"].value) == pytest.approx((25, 3))
    engine.hardware.close()
    running, shut = {"ao0": pytest.approx(2), "port0/line0": 1}, {"ao0": 0, "port0/line0": 0}
    assert calls(engine) == [(0, "read"), (0, running), (0, shut)]
    assert engine.hardware.known_safe


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("class Plant:\n  def read(self)\n", r"mine\.py, line 2: .*SyntaxError"),
        ("\nimport no_such_module", r"mine\.py, line 2: .*no_such_module"),
        ("raise SystemExit", r"mine\.py, line 1: .*SystemExit"),
        ("class Other: pass", r"mine\.py: there is no class Plant"),
        ("class Plant:\n  def __init__(self, area): pass", r"mine\.py: .*area.*made with no arguments"),
        ("class Plant:\n  def read(self, now_s): pass", r"no method write.*write\(self, now_s, values\)"),
    ],
)
def test_a_class_that_cannot_be_used_is_refused_with_its_place(folder, code, words):
    (folder / "mine.py").write_text(code)
    with pytest.raises(InputError, match=words):
        ticked("mine.py:Plant", 0)


@pytest.mark.parametrize("spec", ["", "lab/tank.py", "lab/tank.py:", "absent.py:Plant", "lab:Plant"])
def test_a_wrong_name_is_refused_and_never_means_the_real_rig(spec):
    with pytest.raises(InputError, match=r"give a plant as FILE\.py:CLASS"):
        ticked(spec, 0)


@pytest.mark.parametrize(
    ("code", "cause", "words"),
    [
        ({"read": "1 / 0"}, "device-failed", "mine.py, line 7: Plant.read raised ZeroDivisionError"),
        ({"read": "__import__('sys').exit()"}, "device-failed", "line 7: Plant.read raised SystemExit"),
        ({"read": "None"}, "device-failed", "Plant.read gave None, which is not a dict"),
        ({"read": "{'ai1': 3}"}, "device-failed", "no 'ai0', which the rig needs. It gave 'ai1'"),
        ({"read": "{'ai0': '3.0'}"}, "device-failed", "'3.0' for 'ai0', which is not a number"),
        ({"read": "{'ai0': [3.0]}"}, "device-failed", "[3.0] for 'ai0', which is not a number"),
        ({"read": "{'ai0': float('nan')}"}, "bad-signal", "no number"),
        ({"read": "{'ai0': float('inf')}"}, "bad-signal", "no number"),
        ({"write": "values['ao1']"}, "device-failed", "mine.py, line 11: Plant.write raised KeyError: 'ao1'"),
    ],
)
def test_a_class_that_goes_wrong_trips_as_a_device_would(folder, code, cause, words):
    engine = ticked(written(folder, **code), 30, output_pct=40)
    assert engine.status().trip == cause
    assert words in engine.status().trip_text
    assert calls(engine)[-1][1] == {"ao0": 0}


def test_a_further_signal_that_is_left_out_is_only_an_alarm(folder):
    status = ticked(written(folder, '{"io.ai0": 3}'), 30, {**SECOND, "signals.supply": GAUGE}).status()
    assert status.trip is None
    assert ["'other.ai0'" in alarm.text for alarm in status.alarms] == [True]


def test_check_only_reads_and_names_a_missing_channel(folder):
    report = check_rig(RIG, own_plant=written(folder, write="raise SystemExit"))
    assert (report.ok, report.simulated) == (True, True)
    assert "no 'ai0'" in " ".join(check_rig(RIG, own_plant=written(folder, "{}")).problems)


def test_two_stations_run_it_side_by_side_and_refuse_our_simulators_orders():
    with (
        Station.start("rig.toml", own_plant="lab/tank.py:Plant", speed=0) as station,
        Station.start("rig.toml", own_plant="lab/tank.py:Plant", speed=0),
    ):
        for order, argument in ((station.set_load, 5), (station.set_leak, 5), (station.set_fault, "frozen")):
            with pytest.raises(InputError, match=r"your own plant.*lab/tank\.py:Plant"):
                order(argument)
        expect_closed_outlet(station)
        station.set_output(50)
        status = station.wait(10)
        assert status.sample.level_cm == pytest.approx(10 + 50 * 9.9 / 314.16)
        assert (status.simulated, status.guardian_pid) == (True, None)
        station.set_speed(math.inf)
        assert station.status().speed == math.inf
    with Record(station.record_path) as record:
        assert record.simulated and record.shut_confirmed
        assert "lab/tank.py:Plant" in record.events()[0].text


def test_what_it_prints_stays_out_of_the_json():
    options = ("--own-plant", "lab/tank.py:Plant", "--speed", "max")
    result = cli_json("run", "rig.toml", *options, "--output", 50, "--duration", 10)
    assert result["level_pct"] == pytest.approx(2 * (10 + 50 * 10 / 314.16))
    assert "spilt_l" not in result
    assert cli_json("check", "rig.toml", *options[:2])["simulated"]


def test_a_class_that_raises_in_a_test_leaves_a_whole_record(folder):
    spec = written(folder, '{"ai0": 3.0} if now_s < 1 else 1 / 0')
    options = ("--outputs", "10,20", "--hold", 5, "--own-plant", spec, "--speed", "max", "--json")
    result = json.loads(cli("step-test", "rig.toml", *options, status=3).stdout)
    assert result["trip"] == "device-failed" and "mine.py, line 7" in result["problem"]
    with Record(result["record"]) as record:
        assert len(record.arrays()["time_s"]) == result["samples"] and record.shut_confirmed


def test_a_calibration_on_it_does_not_go_into_the_real_rigs_file():
    done = cli("calibrate", "rig.toml", "--own-plant", "lab/tank.py:Plant", status=2)
    assert "not the real rig's" in done.stderr
