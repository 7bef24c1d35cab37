"""The client against a real engine process, on the simulated plant."""

import json
import math
import os
import stat
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from station.client import Station, live_stations
from station.errors import Cancelled, InputError, RigFault
from station.experiments import Steps
from station.host.processes import kill
from station.records import Record
from tests.support import FIXTURES, WINDOWS, cli, cli_json, wait_until


@pytest.fixture
def station():
    with Station.start("spherical", speed=0) as started:
        yield started


def test_a_script_operates_the_rig_and_everything_it_did_is_recorded(station):
    station.set_setpoint(55)
    assert station.wait(400).level_pct == pytest.approx(55, abs=0.3)
    station.set_controller({"kp": 2, "ki": 0.02})
    station.note("Opened the <b>window</b>")
    station.set_output(40)
    station.set_fault("shorted")
    status = station.wait(3)
    assert (status.mode, status.trip, status.output_pct) == ("tripped", "bad-signal", 0)
    assert math.isnan(status.level_pct)
    assert status.engine_pid != os.getpid()
    station.shutdown()
    with Record(station.record_path) as record:
        assert record.sample_count == 4031
        assert record.end_reason == "stopped by the operator"
        assert record.rig_text == station.rig.text
        said = " | ".join(f"{event.kind}: {event.text}" for event in record.events())
    for text in (
        "Setpoint 55",
        "kp 2,",
        "note: Opened the <b>window</b>",
        "Output 40",
        "alarm:",
        "trip: The level signal",
    ):
        assert text in said
    assert live_stations() == []


def test_a_stream_has_every_sample_once(station):
    times = [sample.time_s for sample in station.stream(700)]
    assert times == pytest.approx(np.arange(1, 7001) / 10)


def test_a_slow_client_loses_frames_and_the_record_none(station):
    station.wait(1000)
    update = station.poll()
    assert (update.dropped, len(update.samples)) == (7001, 3000)
    with station.open_record() as record:
        assert record.sample_count == 10_001


def test_a_refused_request_changes_nothing(station):
    before = station.status()
    for request, message in [
        (lambda: station.set_setpoint(96), "below the trip"),
        (lambda: station.set_setpoint(math.nan), "finite"),
        (lambda: station.set_output("50"), "valid number"),
        (lambda: station.set_mode("tripped"), "off, manual or auto"),
        (lambda: station.set_controller({"kpp": 1}), "did you mean kp"),
        (lambda: station.set_fault("gremlins"), "broken-wire"),
        (lambda: station.set_speed(-1), "speed"),
        (lambda: station.start_experiment(Steps(outputs_pct=(50, 90))), "past the trip"),
    ]:
        with pytest.raises(InputError, match=message):
            request()
    assert repr(station.status()) == repr(before)


def test_an_experiment_reports_progress_and_can_be_cancelled(station):
    seen = []
    done = station.run_experiment(Steps(outputs_pct=(55, 59)), lambda fraction, text: seen.append(fraction))
    assert done.outcome == "done"
    assert seen == sorted(seen) != []

    def cancel(fraction, text):
        raise Cancelled

    with pytest.raises(Cancelled):
        station.run_experiment(Steps(outputs_pct=(55, 59), hold_s=40_000), cancel)
    assert (station.status().experiment.outcome, station.status().mode) == ("aborted", "auto")


def test_a_trip_during_an_experiment_raises(station):
    station.set_fault("broken-wire")
    with pytest.raises(RigFault, match=r"tripped\. The level signal is bad"):
        station.run_experiment(Steps(outputs_pct=(55, 59)))


def test_status_and_stop_find_the_running_station(station, station_home):
    status = cli_json("status")
    assert (status["engine_pid"], status["mode"], status["alarms"]) == (
        station.status().engine_pid,
        "auto",
        [],
    )
    assert (status["level_pct"], status["output_pct"]) == pytest.approx((50, 56.9), abs=0.3)
    (listing,) = (station_home / "live").glob("*.json")
    assert WINDOWS or stat.S_IMODE(listing.stat().st_mode) == 0o600  # there the user's folder is private
    cli("stop")
    assert "No station is running" in cli("status", status=2).stderr
    with pytest.raises(RigFault, match="has ended"):
        station.status()


@pytest.mark.parametrize("outlive", [False, True])
def test_the_station_outlives_a_killed_client_only_if_asked(outlive):
    script = (
        "from station.client import Station\n"
        f"station = Station.start('spherical', speed=20, outlive={outlive})\n"
        "print(station.record_path, flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as owner:
        path = owner.stdout.readline().strip()
        owner.kill()
    if outlive:
        with Station.attach() as joined:
            assert joined.wait(20).mode == "auto"
            joined.shutdown()
    wait_until(lambda: not live_stations())
    with Record(path) as record:
        assert ("operator" if outlive else "program that started") in record.end_reason


def test_a_killed_station_is_no_longer_listed_and_its_record_opens(station):
    station.wait(100)
    station.open_record().close()
    kill(station.status().engine_pid)
    wait_until(lambda: not live_stations())
    with Record(station.record_path) as record:
        assert (record.sample_count, record.end_reason) == (1001, None)


def test_what_cannot_start_says_why_and_leaves_no_record(tmp_path, station_home):
    with pytest.raises(InputError, match="real time"):
        Station.start(FIXTURES / "format1" / "rig.toml", speed=10)
    with pytest.raises(InputError, match=r"FILE\.py:CLASS"):
        Station.start("spherical", own_controller="nothing.py:Here")
    assert not (station_home / "runs").exists()


def test_run_prints_its_summary_and_ends_with_3_on_a_trip(tmp_path):
    done = cli_json(
        "run", "spherical", "--setpoint", 60, "--duration", 600, "--speed", "max", "--record", tmp_path / "a"
    )
    assert (done["record"], done["samples"], done["missed_ticks"], done["trip"]) == (
        str(tmp_path / "a"),
        6001,
        0,
        None,
    )
    assert done["level_pct"] == pytest.approx(60, abs=0.3)
    assert "never overwritten" in cli("run", "spherical", "--record", tmp_path / "a", status=2).stderr
    tripped = json.loads(
        cli("run", "spherical", "--output", 100, "--speed", "max", "--json", status=3).stdout
    )
    assert (tripped["trip"], tripped["spilt_l"]) == ("predicted-high-level", 0)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--setpoint", "nan"],
        ["--output", 101],
        ["--duration", -1],
        ["--speed", 0],
        ["--setpoint", 5, "--output", 5],
        ["--record", "/no/such/place"],
    ],
)
def test_run_refuses_bad_arguments(arguments):
    assert cli("run", "spherical", *arguments, status=2).stderr.startswith("Error: ")


@pytest.mark.parametrize(("fails", "reason"), [(0, "finished"), (1, "stopped early")])
def test_the_record_of_a_script_says_how_the_script_ended(fails, reason):
    with suppress(ZeroDivisionError), Station.start("spherical", speed=0) as station:
        station.wait(1 / (1 - fails))
    with Record(station.record_path) as record:
        assert record.end_reason == f"the command or script {reason}"
