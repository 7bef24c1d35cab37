"""NI's TDMS files."""

from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from station.logs.cells.columns import Column, Contents, Unreadable, array_column, check_columns, check_rows
from station.logs.cells.hints import Hints
from station.logs.cells.timing import even_time
from station.logs.cells.words import role_of, unit_of


def read(path: Path, _: Hints) -> Contents:
    contents = Contents([])
    with path.open("rb") as file, TdmsFile.open(file) as tdms:
        groups = {group.name: [c for c in group.channels() if _is_readings(c)] for group in tdms.groups()}
        channels = [channel for group in groups.values() for channel in group]
        if not channels:
            raise Unreadable(
                "it has no channels of numbers. If it is an index, give the .tdms file beside it."
            )
        check_columns(len(channels))
        check_rows(max(map(len, channels)))
        if tdms.file_status.incomplete_final_segment:
            contents.warnings.append("The file was cut off while it was written, so its end is missing.")
        origin = min((_began(c) for c in channels if _began(c) is not None), default=None)
        for name, group in groups.items():
            prefix = f"{name}/" if len(group) < len(channels) else ""
            contents.columns += _group(group, prefix, origin)
    return contents


def _is_readings(channel: Any) -> bool:
    return len(channel) > 0 and channel.dtype.kind in "biufM"


def _began(channel: Any) -> Any:
    """LabVIEW writes its epoch, 1904, for a waveform with no start time."""
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None


def _group(channels: list[Any], prefix: str, origin: Any) -> list[Column]:
    """A waveform's time is in its properties. It becomes a last column, unless a channel gives the time."""
    has_time = any(c.dtype.kind == "M" or role_of(c.name) == "time" for c in channels)
    columns = []
    times: dict[str, Column] = {}
    for channel in channels:
        properties = channel.properties
        unit = str(properties.get("unit_string", "")) or unit_of(channel.name)
        column = array_column(prefix + channel.name, channel[:], title=channel.name, unit=unit, group=prefix)
        columns.append(column)
        if not has_time and "wf_increment" in properties:
            step, start = float(properties["wf_increment"]), float(properties.get("wf_start_offset", 0.0))
            if _began(channel) is not None:
                start += (_began(channel) - origin) / np.timedelta64(1, "s")
            column.group = f"{prefix} {start} {step} {column.rows}"
            if column.group not in times:
                name = f"{column.name} time" if times else f"{prefix}time"
                unit = str(properties.get("wf_xunit_string", "")) or "s"
                times[column.group] = even_time(name, start, step, column.rows, unit, may_be_unset=True)
                times[column.group].group = column.group
    return [*columns, *times.values()]
