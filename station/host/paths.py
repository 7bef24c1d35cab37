"""Where runs and the files of live stations go."""

import os
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    """$TANK_STATION_HOME, or else the platform's user data folder. It may not exist yet."""
    chosen = os.environ.get("TANK_STATION_HOME")
    return Path(chosen).absolute() if chosen else platformdirs.user_data_path("tank-station", appauthor=False)


def runs_folder() -> Path:
    return home_folder() / "runs"


def cache_folder() -> Path:
    """For what can be made again. All of a user's homes share it."""
    return platformdirs.user_cache_path("tank-station", appauthor=False)
