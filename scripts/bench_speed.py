"""The cost of a tick, the simulator's speed, and how soon the commands and the console answer. Linux only.

xvfb-run -s "-screen 0 1366x768x24" .venv/bin/python scripts/bench_speed.py
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping

from sim_backend.device import SimulatedDevice
from station.engine.foreground import run_rig
from station.engine.tick.rig_loop import RigLoop
from station.rig import edit_rig, load_rig

_ONE_LAW = {"tanks.tank1.controller": None, "tanks.tank2.controller": None, "controller": {"type": "lqr-pi"}}
_CASES: dict[str, tuple[str, Mapping[str, object], float]] = {
    "pid": ("spherical", {"controller": {"type": "pid", "kp": 1.3, "ki": 0.018}}, 55),
    "predictive": ("spherical", {"controller": {"type": "predictive"}}, 55),
    "four tanks and two PIs": ("quadruple", {}, 55),
    "four tanks and one LQR-PI, near the trip": ("quadruple", _ONE_LAW, 94),
}

# The real command, with a word from the first paint of a trend that has samples in it.
_CONSOLE = """
import os, signal
from station.console.operate import trend
from station.cli.main import main

def paint(curve, *arguments, paint=trend.pg.PlotCurveItem.paint):
    paint(curve, *arguments)
    if curve.xData is not None and len(curve.xData) > 1:
        trend.pg.PlotCurveItem.paint = paint
        print("drawn", flush=True)

trend.pg.PlotCurveItem.paint = paint
main()
"""


def timed(owner: type, name: str) -> list[float]:
    """From now on, note the seconds that each call of a method takes."""
    method, taken = getattr(owner, name), []

    def call(*arguments: object) -> object:
        began_s = time.perf_counter()
        result = method(*arguments)
        taken.append(time.perf_counter() - began_s)
        return result

    setattr(owner, name, call)
    return taken


def tick_costs() -> None:
    """At 100 Hz in real time, so with caches as cold as in use. The device's own time is taken off."""
    ticks, *device = timed(RigLoop, "tick"), timed(SimulatedDevice, "read"), timed(SimulatedDevice, "write")
    for title, (preset, changes, setpoint_pct) in _CASES.items():
        for taken in (ticks, *device):
            taken.clear()
        rig = edit_rig(load_rig(preset), {"loop.period_s": 0.01, **changes})
        run_rig(rig, setpoint_pct=setpoint_pct, duration_s=20)
        own_us, plant_us = (1e6 * sum(map(sum, each)) / len(ticks) for each in ([ticks], device))
        print(f"A tick with {title}: {own_us - plant_us:.0f} µs; the plant {plant_us:.0f} µs")


def simulated_speed(preset: str, span_s: float = 20_000) -> float:
    began_s = time.monotonic()
    command = ["run", preset, "--speed", "max", "--duration", str(span_s)]
    subprocess.run([sys.executable, "-m", "station", *command], check=True, capture_output=True)
    return span_s / (time.monotonic() - began_s)


def first_line_s(*arguments: str) -> float:
    taken = []
    for _ in range(7):
        began_s = time.monotonic()
        with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            taken.append(time.monotonic() - began_s if process.stdout.readline() else math.nan)
            process.terminate()
    return statistics.median(taken)


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["TANK_STATION_HOME"] = folder
        tick_costs()
        for preset in ("spherical", "quadruple"):
            print(f"The whole `run {preset}` with recording: {simulated_speed(preset):.0f} times real time")
        print(f"--help: {first_line_s('-m', 'station', '--help'):.2f} s")
        print(f"The console's first trend: {first_line_s('-c', _CONSOLE):.2f} s")


if __name__ == "__main__":
    main()
