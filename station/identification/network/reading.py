"""Anyone's log of several tanks, converted through the rig's instruments to drives and levels in %."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calibration.units import unit_named
from station.errors import InputError
from station.identification.network.log import NetworkLog
from station.identification.network.matching import chosen_columns, matching_column, unclear
from station.identification.samples import Array, with_input_moves
from station.logs.cells.columns import Column, Contents, counted
from station.logs.cells.timing import read_axis
from station.logs.converting import in_percent
from station.logs.guess import time_for
from station.logs.log import Log
from station.logs.table import Table, columns_of, listing, naming

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig

# What is said of one input and one output, and does not hold for a pair among several.
_FOR_ONE_PAIR = (
    "Time: ",
    "behaves like the measurement",
    "stays at its lowest value",
    " samples from ",
    " was converted from ",
)


@dataclass(frozen=True, slots=True)
class Reading:
    """The keywords of `Table.log` that hold for every column."""

    time: str | None = None
    sample_time_s: float | None = None
    start_s: float | None = None
    end_s: float | None = None
    input_unit: str | None = None
    output_unit: str | None = None
    sensor_height_cm: float | None = None


class ReadLog(NamedTuple):
    log: NetworkLog
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def network_log(
    table: Table, rig: "NetworkRig", inputs: Mapping[str, str], outputs: Mapping[str, str], how: Reading
) -> ReadLog:
    """`inputs` and `outputs` give the columns of actuators and tanks. The others are matched by name."""
    drives, levels, notes = _columns(table, rig, inputs, outputs)
    fullest = max(levels, key=lambda tank: np.isfinite(levels[tank].values).sum())
    first = next(iter(drives))

    def pair(actuator: str, tank: str) -> Log:
        is_own_drive = drives[actuator].title.endswith("_drive_pct")
        is_own_output = drives[actuator].title.endswith("_output_pct")
        return table.log(
            time=how.time,
            input=drives[actuator].name,
            output=levels[tank].name,
            sample_time_s=how.sample_time_s,
            start_s=-math.inf if how.start_s is None else how.start_s,  # and not the last experiment alone
            end_s=how.end_s,
            input_unit=how.input_unit or ("drive" if is_own_drive else "%" if is_own_output else None),
            output_unit=how.output_unit,
            sensor_height_cm=how.sensor_height_cm,
        )

    raw_levels = {tank: pair(first, tank) for tank in levels}
    raw_drives = {name: with_input_moves(pair(name, fullest))[0] for name in drives}
    level_logs = {tank: in_percent(log, rig.view(tank, first)) for tank, log in raw_levels.items()}
    drive_logs = {name: in_percent(log, rig.view(fullest, name)) for name, log in raw_drives.items()}
    times_s = {
        tank: log.time_s + _clock_offset_s(table, levels[tank], levels[fullest], how)
        for tank, log in level_logs.items()
    }
    time_s = np.unique(np.concatenate([*times_s.values(), *(log.time_s for log in drive_logs.values())]))
    time_s = time_s[time_s >= max(log.time_s[0] for log in drive_logs.values())]
    if len({time_for(column, columns_of(table)) for column in levels.values()}) == 1:
        time_s = time_s[time_s <= times_s[fullest][-1]]  # the drives were read only as far as that level
    drives_pct = {name: np.zeros(len(time_s)) for name in rig.file.actuators}
    for name, log in drive_logs.items():
        drives_pct[name] = _drive_pct(log, rig, name)[np.searchsorted(log.time_s, time_s, side="right") - 1]
    levels_pct = {tank: _placed(time_s, times_s[tank], log.output) for tank, log in level_logs.items()}

    logs = [*level_logs.values(), *drive_logs.values()]
    clock = logs[0].notes[0].partition(" Input: ")[0]
    units = {name: log.input_unit for name, log in raw_drives.items()}
    units |= {tank: log.output_unit for tank, log in raw_levels.items()}
    notes = [clock, *notes, *_conversions(units), *_once([note for log in logs for note in log.notes])]
    notes.append(f"{counted(len(time_s), 'sample')} from {time_s[0]:g} to {time_s[-1]:g} s.")
    warnings = _once([warning for log in logs for warning in log.warnings])
    return ReadLog(NetworkLog(time_s, drives_pct, levels_pct, table.source), tuple(notes), tuple(warnings))


def _columns(
    table: Table, rig: "NetworkRig", inputs: Mapping[str, str], outputs: Mapping[str, str]
) -> tuple[dict[str, Column], dict[str, Column], list[str]]:
    """A tank with no transmitter is never matched, because our own records hold an estimate of its level."""
    file, names = rig.file, [*rig.file.tanks, *rig.file.actuators]
    drives = {name: matching_column(table, "--input", name, names) for name in file.actuators}
    levels = {
        name: matching_column(table, "--output", name, names)
        for name, tank in file.tanks.items()
        if tank.level
    }
    drives |= chosen_columns(table, "--input", inputs, file.actuators)
    levels |= chosen_columns(table, "--output", outputs, file.tanks)
    lost_drives = [name for name, column in drives.items() if column is None and name not in inputs]
    estimates = {column.name for column in columns_of(table) if column.is_estimate}
    unsought = {*outputs, *(name for name in file.tanks if f"{name}_level_pct" in estimates)}
    lost_levels = [name for name, column in levels.items() if column is None and name not in unsought]
    if lost_drives or (lost_levels and not any(levels.values())):
        raise unclear(table, lost_drives, lost_levels)
    used = [column for column in (*drives.values(), *levels.values()) if column]
    if twice := [column.name for column in used if used.count(column) > 1]:
        raise InputError(f"{table.source}: {twice[0]} is chosen twice. {listing(table)}")
    if not any(drives.values()) or not any(levels.values()):
        raise InputError(f"{table.source}: give at least one --input and one --output. {listing(table)}")
    notes = [
        f"{title}: " + ", ".join(f"{name} from {each.name}" for name, each in columns.items() if each) + "."
        for title, columns in (("Inputs", drives), ("Levels", levels))
    ]
    notes += [
        f"No column is clearly the level of {name}. If there is one, give --output {name}=COLUMN."
        for name in lost_levels
    ]
    found = [{name: column for name, column in each.items() if column} for each in (drives, levels)]
    return found[0], found[1], notes


def _conversions(units: Mapping[str, str | None]) -> list[str]:
    converted = [
        f"{name} from {unit}"
        for name, unit in units.items()
        if unit and unit_named(unit) not in (("%", 1), ("drive", 1))
    ]
    return [f"Converted to % through the rig file: {', '.join(converted)}."] if converted else []


def _clock_offset_s(table: Table, column: Column, reference: Column, how: Reading) -> float:
    """Times of day count from a column's own first stamp, so columns with separate clocks need aligning."""
    clocks = [each for level in (column, reference) if (each := time_for(level, columns_of(table)))]
    if how.time or how.sample_time_s or len(clocks) < 2 or clocks[0] is clocks[1]:
        return 0.0
    with naming(table.source):
        own, common = (read_axis(clock, Contents([clock])) for clock in clocks)
    return round(float(own.seconds[0] - common.seconds[0]), 6) if own.is_clock else 0.0


def _drive_pct(log: Log, rig: "NetworkRig", actuator: str) -> Array:
    element = rig.file.actuators[actuator].build()
    values, places = np.unique(log.input if log.sent_ma is None else log.sent_ma, return_inverse=True)
    if log.sent_ma is not None:
        drives = [element.drive(each) for each in values.tolist()]
    elif values[0] < -5 or values[-1] > 105:
        raise InputError(
            f"{log.source}: {log.input_name} runs from {values[0]:g} to {values[-1]:g}, so it is not in %. "
            "Give its unit with --input-unit."
        )
    else:
        drives = [element.curve.drive(each) for each in np.clip(values / 100, 0, 1).tolist()]
    return np.asarray(100 * np.array(drives)[places])


def _placed(time_s: Array, own_s: Array, values: Array) -> Array:
    """With NaN at the times that are not its own."""
    placed, kept = np.full(len(time_s), np.nan), (own_s >= time_s[0]) & (own_s <= time_s[-1])
    placed[np.searchsorted(time_s, own_s[kept])] = values[kept]
    return placed


def _once(remarks: list[str]) -> list[str]:
    return [each for each in dict.fromkeys(remarks) if not any(words in each for words in _FOR_ONE_PAIR)]
