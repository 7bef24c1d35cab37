"""The drives and levels of several tanks over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from station.identification.samples import Array
from station.records import Record

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig


@dataclass(frozen=True, slots=True, eq=False)
class NetworkLog:
    time_s: Array
    drives_pct: Mapping[str, Array]
    """By actuator: the opening or speed, which is held until the next sample."""
    levels_pct: Mapping[str, Array]
    """By tank, with NaN for a bad reading. Tanks that were not measured are left out."""
    source: str = "the log"


def from_record(
    path: str | PathLike[str], rig: "NetworkRig", start_s: float | None = None, end_s: float | None = None
) -> NetworkLog:
    with Record(path) as record:
        return span_of(record, rig, start_s, end_s)


def span_of(
    record: Record, rig: "NetworkRig", start_s: float | None = None, end_s: float | None = None
) -> NetworkLog:
    """The record's estimates of levels that have no transmitter are not data, and are left out."""
    drives = {name: f"{name}_drive_pct" for name in rig.file.actuators}
    levels = {name: f"{name}_level_pct" for name, tank in rig.file.tanks.items() if tank.level}
    data = record.arrays(("time_s", *drives.values(), *levels.values()), start_s, end_s)
    return NetworkLog(
        data["time_s"],
        {name: held_over_gaps(data[column]) for name, column in drives.items()},
        {name: data[column] for name, column in levels.items()},
        record.path.name,
    )


def held_over_gaps(drive_pct: Array) -> Array:
    """A missing value is the last known one, or at the start the first."""
    known = np.isfinite(drive_pct)
    if known.all() or not known.any():
        return drive_pct
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), np.argmax(known)))
    return np.asarray(drive_pct[latest])
