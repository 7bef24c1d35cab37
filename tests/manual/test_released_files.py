"""Files that release 47cfd48 wrote. Expected values are read from them with Python's own libraries."""

import sqlite3
import tomllib
from contextlib import closing

import pytest

from station.records import Record
from station.rig import load_rig
from tests.support import FIXTURES, cli_json

FOLDER = FIXTURES / "format1-commissioned"


def test_a_commissioned_rig_file_keeps_every_figure_and_still_trips_near_full():
    rig = load_rig(FOLDER / "rig.toml")
    written = tomllib.loads((FOLDER / "rig.toml").read_text("utf-8"))
    assert [list(point) for point in rig.inflow.calibration] == written["inflow"].pop("calibration")
    for table in ("tank", "inflow", "level", "loop", "controller", "safety", "simulation"):
        for key, value in written[table].items():
            assert isinstance(value, dict | list) or getattr(getattr(rig, table), key) == value, key
    assert rig.safety.near_full == "trip"


def test_a_commissioned_rig_file_still_controls_its_tank(tmp_path):
    options = "--setpoint", 70, "--duration", 200, "--speed", "max", "--record", tmp_path / "run.sqlite"
    cli_json("run", FOLDER / "rig.toml", *options)
    with Record(tmp_path / "run.sqlite") as record:
        assert record.arrays()["level_pct"][-300:].mean() == pytest.approx(70, abs=1)


def test_a_record_with_signals_opens_whole():
    with closing(sqlite3.connect(f"{(FOLDER / 'run.sqlite').as_uri()}?immutable=1", uri=True)) as db:
        samples = db.execute("SELECT time_s, level_pct, output_pct, supply FROM samples").fetchall()
        events = db.execute("SELECT time_s, kind, text FROM events").fetchall()
    with Record(FOLDER / "run.sqlite") as record:
        columns = record.arrays(["time_s", "level_pct", "output_pct", "supply"])
        assert list(zip(*columns.values(), strict=True)) == samples and len(samples) == 101
        assert [(event.time_s, event.kind, event.text) for event in record.events()] == events
        assert record.signals == {"supply": "bar"}
