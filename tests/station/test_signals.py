"""A [signals.NAME] table, from the rig file to the export."""

import csv
import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from scipy.io import loadmat

from station.client import Station
from station.emulation import Emulation
from station.errors import InputError
from station.experiments import Steps
from station.identification import identify
from station.logs import read_log
from station.records import Record, Sample, export_record
from station.report import write_report
from station.rig import RigFileError, edit_rig, load_rig
from station.setup import check_rig
from tests.station.engine.harness import Rehearsal


def signal(channel, low, high, unit, **more):
    return {
        "device": "io",
        "channel": channel,
        "converter": "1-5V",
        "range": [low, high],
        "unit": unit,
        **more,
    }


SIGNALS = {
    "signals.order": signal("ai1", 0, 80, "=1+<b>$°C$"),  # a word of SQL
    "signals.outflow": signal("ai2", 0, 30, "L/min", simulated="outflow"),
    "signals.supply": signal("ai3", 0, 4, "bar", simulated="supply"),
    "signals.stem": signal("ai4", 0, 100, "%", simulated="opening"),
}
RIG = edit_rig(load_rig("spherical"), SIGNALS)
UNITS = {name.removeprefix("signals."): table["unit"] for name, table in SIGNALS.items()}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A step test, and then a second in which the signals' wires are broken."""
    folder = tmp_path_factory.mktemp("signals")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TANK_STATION_HOME", str(folder))
        with Station.start(edit_rig(RIG, {"loop.period_s": 0.5}), speed=0, record=folder / "run") as station:
            station.run_experiment(Steps(outputs_pct=(57, 59), hold_s=500))
            sound = station.poll()
            station.set_fault("signals-broken")
            return folder / "run", sound, station.wait(1)


def test_the_simulator_shows_what_each_is_said_to_measure():
    rehearsal = Rehearsal(changes=SIGNALS, output_pct=57)
    rehearsal.plant.load_pct = 10
    rehearsal.run(1)
    assert rehearsal.samples[-1].signals == pytest.approx(
        {"order": 40, "outflow": 59.2 * math.sqrt(15) * 0.06, "supply": 2 * 1.1**2, "stem": 57}, rel=2e-3
    )


def test_clients_get_value_unit_and_quality_and_a_sample_stays_as_it_was(run):
    _, sound, broken = run
    stem = sound.status.signals["stem"]
    assert (stem.value, stem.unit, stem.quality) == (pytest.approx(59, abs=2.1), "%", "good")
    assert [len(sample) for sample in sound.samples[-2:]] == [len(Sample._fields)] * 2
    assert sound.samples[-20].signals["stem"] == pytest.approx(59, abs=0.03)
    assert math.isnan(broken.signals["stem"].value)
    assert broken.signals["stem"].quality == "bad"


def test_one_that_fails_raises_an_alarm_and_trips_nothing(run):
    broken = run[2]
    assert {alarm.name for alarm in broken.alarms} == {f"signal-{name}" for name in UNITS}
    assert broken.mode == "auto"


def test_each_is_a_column_of_the_record_and_of_every_export(run, tmp_path):
    with Record(run[0]) as record:
        assert record.signals == UNITS
        stored = record.arrays()["order"]
    assert stored[0] == pytest.approx(40, abs=0.02)
    assert math.isnan(stored[-1])
    for ending in ("csv", "xlsx", "mat"):
        export_record(run[0], tmp_path / f"run.{ending}")
    with (tmp_path / "run.csv").open(encoding="utf-8") as file:
        np.testing.assert_equal([float(row["order"] or "nan") for row in csv.DictReader(file)], stored)
    saved = loadmat(tmp_path / "run.mat", squeeze_me=True)
    np.testing.assert_equal(saved["order"], stored)
    assert saved["supply_unit"] == "bar"
    book = CalamineWorkbook.from_path(tmp_path / "run.xlsx")
    rows = {
        name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names
    }
    assert rows["Samples"][0][-4:] == list(UNITS)
    assert ["order_unit", UNITS["order"]] in rows["Run"]


def test_identify_takes_one_by_its_name(run):
    """In the end the outflow equals the inflow, which is 14.5 L/h for each 1 % of output."""
    fit = identify(read_log(run[0], output="outflow"))
    assert fit.gain == pytest.approx(14.5 / 60, rel=0.02)


def test_the_report_has_the_units_as_text(run, tmp_path):
    write_report(run[0], tmp_path / "run.html")
    assert "<b>" not in (tmp_path / "run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("listed", ['{"a`; DROP TABLE samples": ""}', '{"absent": ""}', "[1]", "{"])
def test_a_damaged_list_of_signals_is_an_error_that_names_the_file(run, tmp_path, listed):
    copy = tmp_path / "copy"
    copy.write_bytes(run[0].read_bytes())
    with closing(sqlite3.connect(copy)) as db, db:
        db.execute("UPDATE meta SET value = ? WHERE key = 'signals'", (listed,))
    with pytest.raises(InputError, match="copy"):
        export_record(copy, tmp_path / "run.csv")


def test_check_reads_them_over_modbus_and_a_failure_is_only_a_warning():
    with Emulation(RIG) as served:
        chain = [
            (stage.value, stage.unit) for stage in check_rig(served.rig).chain if stage.signal == "supply"
        ]
        assert chain == [(pytest.approx(v, abs=0.01), u) for v, u in ((3, "V"), (12, "mA"), (2, "bar"))]
        served.set_fault("signals-broken")
        report = check_rig(served.rig)
    assert report.ok
    assert sum("the signal is bad" in warning for warning in report.warnings) == 4


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("water temperature", {}, "start with a letter"),
        ("Time_s", {}, "uses this name itself"),
        ("stem_unit", {}, "uses this name itself"),
        ("Stem", {}, "but for its capitals"),
        ("more", {"channel": "ai4"}, r"signals.more.channel: \[signals.stem\] uses this channel too"),
        ("more", {"device": "oi"}, r"signals.more.device: there is no \[devices.oi\]"),
        ("more", {"range": [5, 5]}, "signals.more.range: write it as"),
        ("more", {"simulated": "outflow"}, "needs a unit of flow"),
        ("more", {"simulated": "weather"}, "give a number, or one of"),
        ("more", {"units": "K"}, "did you mean unit"),
    ],
)
def test_mistakes_are_named(name, changes, said):
    with pytest.raises(RigFileError, match=said):
        edit_rig(RIG, {f"signals.{name}": signal("ai5", 0, 1, "bar") | changes})


@pytest.mark.parametrize("name", [*Sample._fields, "experiment", "closed_loop", "rig_name", "mode_names"])
def test_no_name_of_the_stations_own_can_be_taken(name):
    with pytest.raises(RigFileError, match="uses this name itself"):
        edit_rig(RIG, {f"signals.{name}": signal("ai5", 0, 1, "bar")})
