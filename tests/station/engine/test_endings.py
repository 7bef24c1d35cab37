"""What a station says as it ends, and what the guardian does, when a real device fails in part."""

import os
import signal
import threading
import time
from contextlib import contextmanager

import pytest

from station.client import Station
from station.emulation import Emulation
from station.host.locks import DeviceLocks
from station.host.processes import kill
from station.ipc.live import guardians_at_work, holding
from station.records import Record
from tests.drivers.rigs import make_rig, server
from tests.support import cli, cli_json, needs, wait_until

WATCHDOG = {"watchdog_register": 100, "watchdog_value": 10, "watchdog_s": 1}


@contextmanager
def filling(driver="modbus-tcp", **options):
    with Emulation(make_rig(driver, extras=True, **options)) as emulation:
        with Station.start(emulation.rig, output_pct=40) as station:
            guardian = station.wait(0.2).guardian_pid
            try:
                yield emulation, station
            finally:
                station.shutdown()
        kill(guardian)


def is_shut(emulation, wired):
    wired = getattr(emulation.rig.instruments(), wired)
    return emulation.output(wired.device, wired.channel.address) == pytest.approx(wired.channel.safe_value)


def said_shut(station):
    with Record(station.record_path) as record:
        return record.shut_confirmed, " ".join(event.text for event in record.events())


def test_stop_exits_with_3_unless_shut_is_confirmed_and_the_guardian_goes_on():
    with filling() as (emulation, station):
        emulation.set_fault("inflow-refused")
        done = cli("stop", status=3)
        assert "Stopped" not in done.stdout and "Close the supply by hand" in done.stderr
        assert is_shut(emulation, "run_line") and not is_shut(emulation, "inflow")
        confirmed, words = said_shut(station)
        assert confirmed is False and "is shut" not in words
        assert "is still trying" in wait_until(lambda: guardians_at_work() and cli("stop", status=3).stderr)
        emulation.set_fault("inflow-refused", False)
        wait_until(lambda: said_shut(station)[0])
        assert is_shut(emulation, "inflow")


@needs.signals
def test_a_sound_stop_is_confirmed_even_with_the_guardian_suspended():
    with filling() as (emulation, station):
        os.kill(guardian := station.status().guardian_pid, signal.SIGSTOP)
        assert cli_json("stop")["shut_confirmed"] and said_shut(station)[0] and is_shut(emulation, "inflow")
        with pytest.raises(ProcessLookupError):
            os.kill(guardian, 0)


@needs.signals
def test_a_suspended_guardian_is_replaced():
    with filling() as (emulation, station):
        os.kill(station.status().guardian_pid, signal.SIGSTOP)
        (alarm,) = wait_until(lambda: [alarm for alarm in station.status().alarms if not alarm.active])
        assert "hung" in alarm.text
        os.kill(station.status().engine_pid, signal.SIGKILL)
        wait_until(lambda: is_shut(emulation, "inflow"))


@needs.signals
def test_a_device_lost_while_shut_is_left_to_a_guardian_that_is_awake():
    with filling() as (emulation, station):
        station.set_mode("off")
        os.kill(station.status().guardian_pid, signal.SIGSTOP)
        emulation.cut("io")
        assert not station.shutdown().shut_confirmed and not said_shut(station)[0]
        emulation.restore("io")
        wait_until(lambda: said_shut(station)[0])


def test_the_guardian_stops_the_pump_and_then_starves_the_watchdog_of_a_valve_that_refuses():
    with filling(device=WATCHDOG) as (emulation, station):
        pid = station.status().engine_pid
        emulation.set_fault("inflow-refused")
        kill(pid)
        wait_until(lambda: is_shut(emulation, "inflow"))
        assert [write.raw for write in emulation.writes if write.address == "coil:3"][-1] == 0


def test_a_stop_does_not_wait_behind_an_arduino_that_is_being_greeted():
    with filling("firmata", device={"boot_s": 60}) as (emulation, _):
        emulation.set_fault("replies-lost")
        wait_until(lambda: is_shut(emulation, "inflow") and is_shut(emulation, "run_line"), 20)
        emulation.set_fault("replies-lost", False)


def test_a_tick_of_five_slow_replies_is_no_hang():
    with filling(device={"timeout_s": 1}, safety={"stall_s": 30}) as (emulation, station):
        server(emulation).tamper = lambda request, reply: (time.sleep(0.5), reply)[1]
        assert station.wait(3).mode == "manual"
        server(emulation).tamper = lambda request, reply: reply


def test_run_traces_every_request_and_reply_and_overwrites_nothing(tmp_path):
    with Emulation(make_rig("modbus-tcp")) as emulation:
        (rig := tmp_path / "rig.toml").write_text(emulation.rig.text)
        arguments = ("run", rig, "--output", 50, "--duration", 0.5, "--trace", tmp_path / "trace.txt")
        summary = cli_json(*arguments)
        assert "never overwritten" in cli(*arguments, status=2).stderr
    rows = [line.split("\t") for line in (tmp_path / "trace.txt").read_text().splitlines()[1:]]
    requests = [text for _, _, kind, text in rows if kind == "request"]
    assert sum(text.endswith("06 00 00 2e e0") for text in requests) == summary["samples"]  # 12000 is half
    assert requests[-3].endswith("06 00 00 0f a0") and requests[-1].endswith("03 00 00 00 01")
    assert len(rows) >= 2 * len(requests)
    assert [float(row[0]) for row in rows] == sorted(float(row[0]) for row in rows)


def test_a_plc_that_overwrites_the_register_is_never_called_stopped_by_stop_or_the_guardian():
    over = threading.Event()

    def scan():
        while not over.wait(0.02):
            with emulation.lock:
                emulation.bench.write("io", "holding:0", 12000)

    with filling() as (emulation, station):
        (plc := threading.Thread(target=scan)).start()
        try:
            done = cli("stop", status=3)
            assert "Stopped" not in done.stdout and "reads back as 12000" in done.stderr
            seen = len(emulation.writes)
            wait_until(lambda: len(emulation.writes) > seen + 4)  # the guardian has tried twice
            assert guardians_at_work() and not said_shut(station)[0]
        finally:
            over.set()
            plc.join()
        wait_until(lambda: said_shut(station)[0])
        assert is_shut(emulation, "inflow")


def test_a_write_only_register_gives_a_warning_and_the_guardian_goes_by_its_acknowledgement():
    def refuse_reads(request, reply):
        return reply[:4] + bytes([0, 3, reply[6], 0x83, 2]) if request[7] == 3 else reply

    with Emulation(make_rig("modbus-tcp")) as emulation:
        server(emulation).tamper = refuse_reads
        with Station.start(emulation.rig, output_pct=40) as station:
            status = station.wait(0.2)
            assert status.output_confirmed and "holding:0 cannot be read back" in status.warnings[-1]
            kill(status.engine_pid)
            wait_until(lambda: said_shut(station)[0])
            assert is_shut(emulation, "inflow")


def test_stop_ends_every_real_rig_and_leaves_a_simulation():
    with (
        Station.start("spherical", speed=0) as simulation,
        filling() as (first, one),
        filling() as (second, two),
    ):
        result = cli_json("stop")
        assert result["shut_confirmed"] and is_shut(first, "inflow") and is_shut(second, "inflow")
        assert {each["record"] for each in result["stations"]} == {str(one.record_path), str(two.record_path)}
        assert simulation.running and not one.running and not two.running
        with holding("guardian-1"):
            assert "Stopped" not in cli("stop", status=3).stdout
        assert not simulation.running


FORKS = """
import os, time
class Own:
    child = None
    def step(self, *given):
        if self.child is None:
            self.child = os.fork()
            if not self.child:
                time.sleep(60)
                os._exit(0)
            open(__file__ + ".pid", "w").write(str(self.child))
        return 40
"""


@needs.pty
def test_a_child_that_a_controller_forked_keeps_no_lock_port_or_pipe_of_a_dead_engine(tmp_path):
    (tmp_path / "own.py").write_text(FORKS)
    with (
        Emulation(make_rig("modbus-rtu")) as emulation,
        Station.start(emulation.rig, setpoint_pct=50, own_controller=f"{tmp_path}/own.py:Own") as station,
    ):
        status = station.wait(0.3)
        try:
            assert not is_shut(emulation, "inflow")
            kill(status.engine_pid)
            wait_until(lambda: said_shut(station)[0])
            assert "The engine died" in said_shut(station)[1] and is_shut(emulation, "inflow")
            assert not station.running
            with DeviceLocks(emulation.rig.resources()):
                pass
        finally:
            kill(int((tmp_path / "own.py.pid").read_text()))
