"""Commission the rigs that the fault campaign draws from, and write them to scripts/campaign_rigs/.

    python scripts/commission_campaign_rigs.py

The files are kept in the repository, since commissioning a rig takes as long as fifty runs of the campaign.
"""

import multiprocessing
import os
import tempfile
from pathlib import Path

from _random_rigs import draw

from station.client import Station
from station.commissioning import commission
from station.rig import load_rig

_NAMES = ("lab-valve", "lab-pump", *(f"random-{seed}" for seed in range(1000, 1024)))


def _commission(name: str) -> str:
    kind, _, seed = name.partition("-")
    rig = draw(int(seed), pneumatic=int(seed) >= 1018).rig if kind == "random" else load_rig(name)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["TANK_STATION_HOME"] = folder
        with Station.start(rig, speed=0) as station:
            result = commission(station)
    lines = [line for line in result.rig.text.splitlines() if not line.startswith("#")]
    (Path(__file__).with_name("campaign_rigs") / f"{name}.toml").write_text("\n".join(lines) + "\n", "utf-8")
    return f"{name}: {'passed' if result.passed else 'fell short'}"


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool() as pool:
        for line in pool.imap(_commission, _NAMES):
            print(line, flush=True)
