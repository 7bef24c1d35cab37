import json
import os
import signal
import socket
import subprocess

import pytest

from drivers.clock import ManualClock
from station.emulation import Emulation
from station.errors import InputError
from station.rig import edit_rig, load_rig
from tests.drivers.rigs import DRIVERS, make_rig, opened, rig_text
from tests.support import COMMAND, cli, cli_json, needs


def level_pct(rig):
    level = rig.instruments().level
    with opened(rig, passive=True) as devices:
        return level.level(devices[level.device].read()[level.channel.address]).pct


@needs.pty
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_command_serves_the_rig_file_until_it_is_stopped(tmp_path, ending):
    path = tmp_path / "rig.toml"
    path.write_text(rig_text("modbus-rtu", folder=tmp_path))
    command = [*COMMAND, "emulate", path, "--level", "40", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as emulator:
        try:
            assert emulator.stderr.readline().startswith("Ready: serving io (modbus-serial)")
            assert level_pct(load_rig(path)) == pytest.approx(40, abs=0.3)
        finally:
            emulator.send_signal(ending)
        result = json.loads(emulator.communicate()[0])
    assert emulator.returncode == 0
    assert (result["rig"], result["devices"]) == (str(path), {"io": str(tmp_path / "line")})
    assert not (tmp_path / "line").is_symlink()


def test_a_preset_is_served_as_modbus_with_a_rig_file_to_match():
    result = cli_json("emulate", "hopper", "--speed", 100, "--duration", 20)
    served = load_rig(result["rig"]).devices["io"]
    assert result["devices"] == {"io": f"{served.host}:{served.port}"}
    assert result["time_s"] >= 20
    with Emulation(load_rig("spherical")) as emulation:
        assert level_pct(emulation.rig) == pytest.approx(50, abs=0.3)


@pytest.mark.parametrize(
    "option", ["--speed=max", "--speed=0", "--level=nan", "--level=101", "--duration=-1"]
)
def test_a_bad_option_is_refused(option):
    assert option.partition("=")[0].strip("-") in cli("emulate", "spherical", option, status=2).stderr


def test_the_plant_runs_at_the_speed_asked_and_the_log_in_the_hosts_time():
    clock = ManualClock(100)
    with Emulation(make_rig("modbus-tcp"), 20, clock) as emulation, opened(emulation.rig) as devices:
        clock.now_s += 2
        devices["io"].write({"holding:0": 5000})
        assert emulation.bench.plant.now_s == 40
        assert emulation.writes == [(102, "io", "holding:0", 5000)]


@pytest.mark.parametrize("driver", ["modbus-tcp", "nidaqmx"])
def test_only_loopback_is_served(driver):
    emulation = Emulation(make_rig(driver, device={"host": "plc.invalid"}))
    with pytest.raises(InputError, match=r'set host = "127\.0\.0\.1"'), emulation:
        pass


@pytest.mark.parametrize("driver", ["modbus-tcp", "nidaqmx"])
def test_a_busy_port_is_explained(driver):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        emulation = Emulation(make_rig(driver, device={"port": busy.getsockname()[1]}))
        with pytest.raises(InputError, match=r"devices\.io\.port to a free port"), emulation:
            pass


def test_a_local_card_is_served_through_grpc():
    rig = edit_rig(make_rig("nidaqmx"), {"devices.io.host": None, "devices.io.port": None})
    with Emulation(rig) as emulation:
        assert level_pct(emulation.rig) == pytest.approx(0, abs=0.3)


@needs.pty
def test_a_path_that_is_taken_or_names_a_real_port_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "dangling").symlink_to(tmp_path / "nothing")
    for port in ("notes", "dangling", "COM3", "/dev/tank-station-test", "no/folder"):
        with Emulation(make_rig("modbus-rtu", device={"port": port})) as emulation:
            assert emulation.rig.devices["io"].port == emulation.endpoints["io"] != port
            assert level_pct(emulation.rig) == pytest.approx(0, abs=0.3)
        assert not os.path.lexists(emulation.endpoints["io"])
        assert not emulation.endpoints["io"].startswith("/dev")  # that name would soon be another program's
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dangling", "notes"]
    assert (tmp_path / "notes").read_text() == "mine"


@needs.pty
def test_the_link_that_a_killed_emulator_left_is_replaced(tmp_path):
    (tmp_path / "line").symlink_to("/dev/pts/99999")
    rig = make_rig("modbus-rtu", folder=tmp_path)
    with Emulation(rig) as emulation:
        assert emulation.rig is rig


def test_parity_is_dropped_for_the_pseudo_terminal():
    with Emulation(make_rig("modbus-ascii", device={"data_bits": 7, "parity": "even"})) as emulation:
        assert level_pct(emulation.rig) == pytest.approx(0, abs=0.3)


def test_cutting_an_unknown_device_is_refused():
    with pytest.raises(InputError, match="choose from ai, ao"):
        Emulation(make_rig("dcon")).cut("io")


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.slow
def test_the_station_holds_a_setpoint_against_each_emulator(driver, tmp_path):
    rig = make_rig(driver, "air-to-close", extras=True, controller={"kp": 2.0, "ki": 0.9})
    with Emulation(rig, speed=2) as emulation:
        (tmp_path / "rig.toml").write_text(emulation.rig.text)
        result = cli_json("run", tmp_path / "rig.toml", "--setpoint", 40, "--duration", 8)
        assert (result["trip"], emulation.bench.plant.drive) == (None, 0)
    assert result["level_pct"] == pytest.approx(40, abs=1)
