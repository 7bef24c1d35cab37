"""Run a station against emulated Modbus, kill its engine, and see the guardian shut the inflow.

It uses only the installed product, so that it can try a bundle or an install on any system.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from station.client import live_stations
from station.emulation import Emulation
from station.host.processes import kill
from station.records import Record
from station.rig import load_rig


def _wait(what: str, condition: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    while not condition():
        if time.perf_counter() > began_s + 90:
            sys.exit(f"Error: {what}.")
        time.sleep(0.02)
    return time.perf_counter() - began_s


def _end_reason(path: Path) -> str | None:
    with Record(path) as record:
        return record.end_reason if record.sample_count else None


def main() -> None:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home,
        Emulation(load_rig("spherical")) as plant,
    ):
        os.environ["TANK_STATION_HOME"] = home
        rig, record, inflow = Path(home, "rig.toml"), Path(home, "run.sqlite"), plant.rig.inflow
        rig.write_text(plant.rig.text, encoding="utf-8")
        command = [
            sys.executable,
            "-P",
            "-m",
            "station",
            "run",
            str(rig),
            "--output=40",
            f"--record={record}",
        ]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as run:
            try:
                opened = inflow.build().converter.raw(4 + 0.16 * 40)
                _wait(
                    "the valve never opened", lambda: abs(plant.output("io", inflow.channel) - opened) < 0.01
                )
                time.sleep(1)
                kill(live_stations()[0].engine_pid)
                shut_s = _wait(
                    "the valve stayed open",
                    lambda: plant.output("io", inflow.channel) == inflow.converter.at_4ma,
                )
                said = "the engine died, and the guardian shut the inflow"
                _wait("the record does not say so", lambda: _end_reason(record) == said)
            finally:
                run.kill()
    print(f'On {sys.platform}, the device saw "shut" {shut_s:.2f} s after the engine was killed.')


if __name__ == "__main__":
    main()
