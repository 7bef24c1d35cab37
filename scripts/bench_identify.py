"""Time `tank-station identify` on long CSV logs, from start to exit, and measure its peak memory.

    .venv/bin/python scripts/bench_identify.py [--models fopdt,tank] [--rows 50000,500000] [--forms all]

Exits with 1 if a FOPDT fit misses its target or the plant. Needs Linux or macOS, for the memory figure.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from _log_forms import FORMS, Style

GAIN, LAG_S, DEAD_S = 1.76, 92.45, 17.85
TARGET_S = {50_000: 2.0, 500_000: 6.0}
TARGET_MB = 500.0


def write_log(path: Path, rows: int, form: str) -> None:
    """Eight steps at 10 Hz, with noise of 2 % of a step's response. A list of tags has two rows a sample."""
    rows //= 2 if form in ("wincc", "ignition", "influx", "codesys", "esphome") else 1
    time_s = np.arange(rows) / 10
    moved, level = np.full(rows, 50.0), np.random.default_rng(0).normal(40.0, 0.02 * 5 * GAIN, rows)
    for index, size in enumerate((5, 5, -5, -5, -5, 5, 5, -5)):
        row = rows * (4 * index + 1) // 33
        moved[row:] += size
        level -= GAIN * size * np.expm1(-np.maximum(time_s - time_s[row] - DEAD_S, 0) / LAG_S)
    if form == "spikes":
        level[::1000] = 0
    samples = zip(time_s.tolist(), moved.tolist(), level.round(4).tolist(), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in FORMS.get(form, FORMS["plain"])(samples, Style()))


def measure(path: Path, model: str) -> tuple[float, float, dict[str, float]]:
    """Seconds, peak megabytes and the command's result."""
    command = [sys.executable, "-m", "station", "identify", str(path), "--model", model, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    if "error" in result:
        sys.exit(result["error"])
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - started, megabytes, result


def main() -> int:
    parser = argparse.ArgumentParser(description="Time `tank-station identify` on long logs.")
    parser.add_argument("--models", default="fopdt,two-point,sopdt,regions,tank")
    parser.add_argument("--rows", default="50000,500000")
    parser.add_argument("--forms", default="plain", help=f"all, or some of spikes,{','.join(FORMS)}")
    options = parser.parse_args()
    forms = ["spikes", *FORMS] if options.forms == "all" else options.forms.split(",")
    missed = False
    print(f"{'rows':>8} {'model':<10}{'s':>7}{'MB':>6}{'K':>8}{'tau':>8}{'theta':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows, form in product(map(int, options.rows.split(",")), forms):
            write_log(path, rows, form)
            for model in options.models.split(","):
                seconds, megabytes, result = measure(path, model)
                found = [result[key] for key in ("gain", "time_constant_s", "dead_time_s")]
                verdict = ""
                if model == "fopdt" and rows in TARGET_S:
                    right = np.allclose(found, [GAIN, LAG_S, DEAD_S], rtol=0.02)
                    met = right and seconds < TARGET_S[rows] and megabytes < TARGET_MB
                    verdict, missed = "  met" if met else "  MISSED", missed or not met
                figures = "".join(f"{value:8.3f}" for value in found)
                print(
                    f"{rows:8} {model:<10}{seconds:7.2f}{megabytes:6.0f}{figures}{verdict}  {form}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
