"""Endurance: a long simulated run with its memory, and records after kills at random moments. Linux only.

python scripts/bench_endurance.py week [--days 7]
python scripts/bench_endurance.py kills [--count 100] [--seed 0]
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from station.emulation import Emulation
from station.records import Record
from station.rig import load_rig

_COMMAND = [sys.executable, "-m", "station"]
_OPEN = "import sys; from station.records import Record; Record(sys.argv[1]).overview()"


def _resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _measure(command: list[str]) -> tuple[float, list[float]]:
    """A command's seconds, and its memory in MB ten times a second."""
    began_s, memory = time.monotonic(), []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            memory.append(_resident_mb(process.pid))
            time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{command} ended with status {process.returncode}")
    return time.monotonic() - began_s, memory


def week(folder: Path, days: float) -> bool:
    for span_s in (days * 86_400 / 14, days * 86_400):
        record = str(folder / f"{span_s:.0f}.sqlite")
        run = ["run", "spherical", "--speed", "max", "--duration", str(span_s), "--record", record]
        seconds, memory = _measure([*_COMMAND, *run])
        fifths = " ".join(f"{memory[len(memory) * i // 10]:.1f}" for i in (1, 3, 5, 7, 9))
        print(f"{span_s / 86_400:g} days: {span_s / seconds:.0f} times real time; MB along the run: {fifths}")
        with Record(record) as opened:
            print(f"  {opened.sample_count} samples, {Path(record).stat().st_size / 1e6:.0f} MB")
            if opened.sample_count != round(span_s * 10) + 1:
                return False
        uses = {
            "open and thin": [sys.executable, "-c", _OPEN, record],
            "report": [*_COMMAND, "report", record, f"{record}.html"],
            **{kind: [*_COMMAND, "export", record, f"{record}.{kind}"] for kind in ("csv", "mat", "xlsx")},
        }
        for name, command in uses.items():
            seconds, memory = _measure(command)
            print(f"  {name}: {seconds:.1f} s, {max(memory):.0f} MB at most", flush=True)
    return True


def kills(folder: Path, count: int, seed: int) -> bool:
    """The emulated device sees one write a tick, so it can say how many samples the record should have."""
    dice, lost_s = random.Random(seed), []
    with Emulation(load_rig("spherical")) as emulation:
        (rig := folder / "rig.toml").write_text(emulation.rig.text, encoding="utf-8")
        for number in range(count):
            record, before = folder / f"{number}.sqlite", len(emulation.writes)
            command = [*_COMMAND, "run", str(rig), "--output", "50", "--record", str(record)]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as engine:
                while not record.exists():
                    if engine.poll() is not None:
                        sys.exit(f"the station ended with status {engine.returncode}")
                    time.sleep(0.002)
                time.sleep(dice.uniform(0, 3))
                engine.send_signal(signal.SIGSTOP)  # so that it cannot replace its guardian
                for child in Path(f"/proc/{engine.pid}/task/{engine.pid}/children").read_text().split():
                    with suppress(ProcessLookupError):
                        os.kill(int(child), signal.SIGKILL)
                engine.kill()
            with Record(record) as opened:
                assert opened.end_reason is None, "something survived the kill"
                kept = len(opened.arrays()["time_s"])
            lost_s.append((len(emulation.writes) - before - kept) * emulation.rig.loop.period_s)
    print(
        f"{count} kills: all records opened; lost {sum(lost_s) / count:.2f} s on average, "
        f"{max(lost_s):.1f} s at most"
    )
    return max(lost_s) <= 1.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["week", "kills"])
    parser.add_argument("--days", type=float, default=7.0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TANK_STATION_HOME"] = folder
        passed = (
            week(Path(folder), given.days)
            if given.part == "week"
            else kills(Path(folder), given.count, given.seed)
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
