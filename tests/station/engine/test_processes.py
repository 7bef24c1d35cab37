"""`tank-station run` against emulated devices, judged from the device's side."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from drivers.clock import system_clock
from station.client import Station, live_stations
from station.emulation import Emulation
from station.engine.guardian.heartbeat import Heartbeat
from station.errors import InputError
from station.host.processes import kill
from station.records import Record
from station.rig import edit_rig, load_rig
from tests.drivers.rigs import ACTIONS, make_rig
from tests.support import COMMAND, FIXTURES, WINDOWS, cli, cli_json, free_port, needs, wait_until

OTHER_DRIVERS = ("modbus-rtu", "nidaqmx", "dcon", "firmata", "serial-text", "opcua")


class Live:
    def __init__(self, emulation, process, path):
        self.emulation, self.process, self.path = emulation, process, path
        self.inflow = emulation.rig.inflow
        converter = self.inflow.converter
        self.shut = converter.at_20ma if self.inflow.action == "air-to-close" else converter.at_4ma
        wait_until(live_stations)
        self.station = Station.attach()
        self.status = self.station.wait(0.3)
        self.station.open_record().close()

    def is_shut(self):
        return self.emulation.output(self.inflow.device, self.inflow.channel) == pytest.approx(self.shut)

    def seconds_to_shut(self, event):
        assert not self.is_shut()
        began = system_clock()
        event()
        wait_until(self.is_shut)
        return system_clock() - began

    def end_reason(self):
        with Record(self.status.record) as record:
            assert record.sample_count > 0
            return record.end_reason

    def result(self):
        out, err = self.process.communicate(timeout=30)
        return self.process.returncode, json.loads(out), err


@pytest.fixture
def running(tmp_path):
    @contextmanager
    def start(driver="modbus-tcp", action="air-to-open", arguments=("--output", "40"), **options):
        with Emulation(make_rig(driver, action, **options)) as emulation:
            (path := tmp_path / "rig.toml").write_text(emulation.rig.text)
            command = [*COMMAND, "run", path, *arguments, "--json"]
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
            ) as process:
                try:
                    live = Live(emulation, process, path)
                    with live.station:
                        yield live
                finally:
                    process.terminate()

    return start


@pytest.mark.parametrize("action", ACTIONS)
def test_a_broken_wire_shuts_the_inflow_within_3_s_and_run_ends_with_3(running, action):
    with running(action=action) as live:
        assert live.seconds_to_shut(lambda: live.emulation.set_fault("broken-wire")) < 3
        status, summary, said = live.result()
    assert (status, summary["trip"], live.end_reason()) == (3, "bad-signal", "tripped (bad-signal)")
    assert "wiring" in said


@pytest.mark.parametrize(
    "name, reason, action",
    [("SIGTERM", "SIGTERM", ACTIONS[0]), ("SIGINT", "Ctrl-C", ACTIONS[1]), ("SIGHUP", "SIGHUP", ACTIONS[1])],
)
@needs.signals
def test_a_signal_shuts_the_inflow_and_finishes_the_record(running, name, reason, action):
    with running(action=action, extras=True) as live:
        assert live.seconds_to_shut(lambda: live.process.send_signal(getattr(signal, name))) < 3
        assert live.result()[0] == 0
        assert live.emulation.output("io", "coil:3") == 0
    assert live.end_reason() == reason


@pytest.mark.parametrize(
    "name, verdict", [("SIGKILL", "died"), pytest.param("SIGSTOP", "hung", marks=needs.signals)]
)
@pytest.mark.parametrize(
    "driver, action",
    [
        ("modbus-tcp", "air-to-open"),
        ("modbus-tcp", "air-to-close"),
        *(pytest.param(driver, "air-to-close", marks=pytest.mark.slow) for driver in OTHER_DRIVERS),
    ],
)
def test_the_guardian_shuts_the_inflow_within_3_s(running, driver, action, name, verdict):
    with running(driver, action) as live:
        end = kill if name == "SIGKILL" else lambda pid: os.kill(pid, signal.SIGSTOP)
        assert live.seconds_to_shut(lambda: end(live.status.engine_pid)) < 3
        assert live.process.wait(10) == (signal.SIGTERM if WINDOWS else -signal.SIGKILL)
        assert wait_until(live.end_reason) == f"the engine {verdict}, and the guardian shut the inflow"
        assert live.is_shut()


def own(tmp_path, body):
    source = f"""
import time
class Own:
    def step(self, setpoint, *given):
        if setpoint > 50:
            {body}
        return 40
"""
    (tmp_path / "own.py").write_text(source)
    return ("--setpoint", "40", "--own-controller", f"{tmp_path / 'own.py'}:Own")


def test_a_controller_that_hangs_is_met_by_the_guardian(running, tmp_path):
    with running(arguments=own(tmp_path, "time.sleep(100)")) as live:
        assert live.seconds_to_shut(lambda: live.station.set_setpoint(60)) < 3


def test_an_exception_in_the_loop_shuts_the_inflow(running, tmp_path):
    with running(arguments=own(tmp_path, "raise GeneratorExit('a bug')")) as live:
        assert live.seconds_to_shut(lambda: live.station.set_setpoint(60)) < 3
        live.process.communicate()
    assert live.end_reason() == "the engine failed: GeneratorExit: a bug"


def test_control_goes_on_when_the_guardian_dies_and_a_new_one_takes_over(running):
    with running() as live:
        kill(live.status.guardian_pid)
        wait_until(lambda: [alarm for alarm in live.station.status().alarms if not alarm.active])
        status = live.station.status()
        assert (status.mode, status.alarms[0].name) == ("manual", "guardian")
        assert live.seconds_to_shut(live.process.kill) < 3


def test_a_guardian_that_was_replaced_between_two_ticks_is_still_reported(tmp_path):
    heartbeat = Heartbeat(make_rig("modbus-tcp"), dict)
    try:
        heartbeat.wait_ready()
        heartbeat.begin(tmp_path / "run.sqlite")
        kill(first := heartbeat.pid)
        wait_until(lambda: heartbeat.pid != first and heartbeat._problem is None)
        assert [heartbeat.take_problem(), heartbeat.take_problem()] == ["The guardian process died.", None]
    finally:
        heartbeat.release(inflow_shut=True)


@pytest.mark.parametrize("action", ACTIONS)
def test_shut_is_the_first_thing_written_after_a_cut_even_though_run_has_ended(running, action):
    with running(action=action) as live:
        live.emulation.cut("io")
        try:
            status, summary, said = live.result()
            before = len(live.emulation.writes)
            assert live.seconds_to_shut(lambda: live.emulation.restore("io")) < 3
        finally:
            with suppress(OSError):
                os.kill(live.status.guardian_pid, signal.SIGTERM)
        assert {write.raw for write in live.emulation.writes[before:]} == {live.shut}
    assert (status, summary["trip"]) == (3, "device-failed")
    assert "Close the supply by hand" in said


@pytest.mark.parametrize("driver", ["modbus-tcp", *OTHER_DRIVERS])
@pytest.mark.slow_after_first
def test_a_station_reconnects_after_a_cut_and_writes_shut_first(driver):
    with Emulation(make_rig(driver, "air-to-close")) as emulation, Station.start(emulation.rig) as station:
        inflow = emulation.rig.inflow
        assert station.wait(0.2).mode == "off"
        station.set_output(40)
        station.wait(0.3)
        for name in emulation.rig.devices:
            emulation.cut(name)
        wait_until(lambda: station.status().trip == "device-failed")
        before = len(emulation.writes)
        for name in emulation.rig.devices:
            emulation.restore(name)
        wait_until(
            lambda: not any(alarm.active for alarm in station.status().alarms if alarm.name == "signal")
        )
        assert {write.raw for write in emulation.writes[before:]} == {inflow.converter.at_20ma}
        assert station.status().mode == "tripped"
        station.reset_trip()
        station.set_output(40)
        wait_until(lambda: station.status().output_pct == 40)  # the guard may first test the reading
        wait_until(lambda: (station.status().level_pct or 0) > 20)
        with pytest.raises(InputError, match=r"real rig (refuses|runs in real time)"):
            station.set_speed(5)


@needs.signals
def test_a_sleep_of_the_whole_computer_trips(running):
    with running() as live:
        both = (live.status.guardian_pid, live.status.engine_pid)
        for pid in both:
            os.kill(pid, signal.SIGSTOP)
        woken = system_clock() + 2.5
        wait_until(lambda: system_clock() > woken)
        assert live.seconds_to_shut(lambda: [os.kill(pid, signal.SIGCONT) for pid in both]) < 3
        status, summary, _ = live.result()
    assert (status, summary["trip"]) == (3, "stall")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the files of another process")
def test_a_disk_that_refuses_raises_an_alarm_and_control_goes_on(running):
    import resource

    def alarms(active):
        return [alarm.name for alarm in live.station.status().alarms if alarm.active == active]

    with running(arguments=("--setpoint", "40")) as live:
        unlimited = resource.RLIM_INFINITY
        resource.prlimit(live.status.engine_pid, resource.RLIMIT_FSIZE, (1000, unlimited))
        assert wait_until(lambda: alarms(active=True)) == ["record"]
        assert live.station.wait(1).mode == "auto"
        resource.prlimit(live.status.engine_pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert wait_until(lambda: alarms(active=False)) == ["record"]
        live.station.shutdown()
        summary = live.result()[1]
    with Record(summary["record"]) as record:
        assert record.sample_count == summary["samples"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has LD_PRELOAD")
def test_a_step_of_the_wall_clock_changes_nothing(running, tmp_path, monkeypatch):
    if not shutil.which("gcc"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("gcc is not installed")
    library, days = tmp_path / "wall_clock.so", tmp_path / "days"
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("wall_clock.c")], check=True
    )
    days.write_bytes(bytes(3650))
    monkeypatch.setenv("LD_PRELOAD", str(library))
    monkeypatch.setenv("WALL_CLOCK_FILE", str(days))
    with running() as live:
        for step in (4000, 0):
            os.truncate(days, step)
            assert live.station.wait(0.6).mode == "manual"
        live.station.shutdown()
    with Record(live.status.record) as record:
        assert int(record.started_at[:4]) >= date.today().year + 9
        steps = np.diff(record.arrays(["time_s"])["time_s"])
    assert 0 < steps.min() <= steps.max() < 1


def test_two_stations_cannot_drive_one_device(running, tmp_path):
    with running() as live:
        elsewhere = {**os.environ, "TANK_STATION_HOME": str(tmp_path / "other")}
        assert "Another station" in cli("run", live.path, status=3, env=elsewhere).stderr
        assert live.station.status().output_pct == 40


def test_a_missing_device_is_named_and_leaves_no_record(tmp_path, station_home):
    (tmp_path / "rig.toml").write_text(make_rig("modbus-tcp").text)
    said = cli("run", tmp_path / "rig.toml", status=3).stderr
    assert "[devices.io]" in said and 'not confirmed "shut"' in said
    assert not (station_home / "runs").exists()


def test_run_holds_a_setpoint_through_a_socket_from_the_standard_rig_file(tmp_path):
    # The emulated tank runs 40 times as fast, so the station is told of a tank that is 40 times as quick.
    rig = edit_rig(load_rig(FIXTURES / "format1" / "rig.toml"), {"devices.io.port": free_port()})
    quick = {
        "tank.outlet_coefficient": 59.2 * 40,
        "inflow.max_flow_lph": 1450 * 40,
        "tank.dead_time_s": 17.85 / 40,
    }
    (tmp_path / "rig.toml").write_text(
        edit_rig(rig, quick | {"controller.ki": 0.018 * 40, "loop.period_s": 0.02}).text, "utf-8"
    )
    with Emulation(rig, speed=40):
        summary = cli_json("run", tmp_path / "rig.toml", "--setpoint", 50, "--duration", 12)
    with Record(summary["record"]) as record:
        assert record.arrays(["level_pct"], 10)["level_pct"] == pytest.approx(50, abs=1)
