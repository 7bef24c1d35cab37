"""Which column of a log belongs to which tank or actuator."""

import re
from collections.abc import Collection, Mapping, Sequence

from station.errors import InputError
from station.logs.cells.columns import Column
from station.logs.cells.words import role_of
from station.logs.table import NO_INPUT, Table, columns_of, find_column, listing, naming

_OWN_ENDINGS = {"--input": ("drive_pct", "output_pct"), "--output": ("level_pct",)}
_ROLES = {"--input": ("input", "either", "unknown", "output"), "--output": ("output", "either", "unknown")}
_NO_SIGNAL = {"temp", "temperature", "mode", "error", "alarm", "current", "estimate", "estimated"}


def chosen_columns(
    table: Table, flag: str, choices: Mapping[str, str], names: Collection[str]
) -> dict[str, Column | None]:
    """The columns that the user gave with `flag`. None stands for the word "none"."""
    kind = "actuator" if flag == "--input" else "tank"
    if unknown := [name for name in choices if name not in names]:
        raise InputError(f"{flag}: the rig has no {kind} {unknown[0]!r:.60}. It has {', '.join(names)}.")
    with naming(table.source):
        return {
            name: None
            if choice == NO_INPUT and NO_INPUT not in table.names
            else find_column(table, choice, f"{flag} {name}")
            for name, choice in choices.items()
        }


def matching_column(table: Table, flag: str, name: str, others: Sequence[str]) -> Column | None:
    """Our own column of that name, or else the only reading whose heading has the name and no other.

    `others` are the names of the rig's tanks and actuators.
    """
    numbers = [column for column in columns_of(table) if column.kind == "number" and not column.is_estimate]
    for ending in _OWN_ENDINGS[flag]:
        if own := [column for column in numbers if _parts(column.title) == _parts(f"{name}_{ending}")]:
            return own[0]
    rivals = [each for each in others if not _has(name, each)]
    found = [
        column
        for column in numbers
        if _has(column.title, name)
        and not any(_has(column.title, each) for each in rivals)
        and role_of(column.title) in _ROLES[flag]
        and not _NO_SIGNAL & set(_parts(column.title))
    ]
    return found[0] if len(found) == 1 else None


def unclear(table: Table, actuators: Sequence[str], tanks: Sequence[str]) -> InputError:
    if table.rows < 2:
        return InputError(f"{table.source}: it has no rows of numbers. Check that the whole log was saved.")
    flags = [f"--input {name}=COLUMN" for name in actuators] + [f"--output {name}=COLUMN" for name in tanks]
    return InputError(
        f"{table.source}: it is not clear which column belongs to {', '.join([*actuators, *tanks])}. Give "
        f"{' '.join(flags)}. Write none for an actuator that stayed off, or a level that was not logged. "
        f"{listing(table)}"
    )


def _parts(text: str) -> list[str]:
    """Words and numbers, so that Tank_1, tank1 and "Tank 1" are alike."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())


def _has(heading: str, name: str) -> bool:
    return f" {' '.join(_parts(name))} " in f" {' '.join(_parts(heading))} "
