import os
import signal
import subprocess
import sys

import pytest

from station.client import Station, live_stations
from station.records import Record, list_records
from tests.support import COMMAND, WINDOWS, cli, needs, wait_until

NO_DISPLAY = {"DISPLAY": "", "WAYLAND_DISPLAY": "", "QT_QPA_PLATFORM": ""}


def test_the_window_opens_without_the_libraries_that_are_slow_to_load():
    script = (
        "import sys; from PySide6.QtWidgets import QApplication; app = QApplication([]);"
        "from station.console.session.session import Session; from station.console.window import Window;"
        "window = Window(Session()); print(*sys.modules); window.finish(shut_down=True)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "station.console.compare.page" in loaded
    assert not {"matplotlib", "numba", "scipy"} & set(loaded)


@pytest.mark.skipif(WINDOWS, reason="Windows always has a display")
@pytest.mark.slow
def test_with_no_display_the_loop_is_shown_in_the_terminal():
    done = cli(env=os.environ | NO_DISPLAY)
    levels = [float(line.split()[3]) for line in done.stdout.splitlines()]
    assert "no display" in done.stderr and (levels[0], levels[-1]) == pytest.approx((50, 60), abs=0.3)
    assert "need none" in cli("gui", "--attach", env=os.environ | NO_DISPLAY, status=2).stderr


@needs.signals
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP", "SIGTERM", "SIGHUP"])
def test_the_loop_outlives_a_console_that_crashes_or_freezes_but_not_one_told_to_end(name, request):
    with subprocess.Popen(COMMAND, stderr=subprocess.PIPE, text=True) as console:
        try:
            wait_until(live_stations)
            station = Station.attach()
            request.addfinalizer(station.detach)
            assert station.status().speed == 20
            station.wait(60)
            console.send_signal(getattr(signal, name))
            if name in ("SIGTERM", "SIGINT", "SIGHUP"):
                assert console.wait() == 0
                assert "Traceback" not in console.stderr.read() and not station.running
            else:
                assert station.wait(40).mode == "auto"
        finally:
            console.kill()
            for left in live_stations():
                Station(left).shutdown()
    with Record(station.record_path) as record:
        assert record.end_reason and record.duration_s >= (100 if name in ("SIGKILL", "SIGSTOP") else 60)
        assert (record.end_reason == name) == (name in ("SIGTERM", "SIGHUP"))


@needs.signals
def test_a_signal_while_the_console_is_still_loading_shuts_the_station_down():
    with subprocess.Popen(COMMAND, stderr=subprocess.PIPE, text=True) as console:
        try:
            wait_until(lambda: list_records() or live_stations())
            console.send_signal(signal.SIGINT)
            assert (console.wait(), live_stations()) == (0, [])
        finally:
            console.kill()
