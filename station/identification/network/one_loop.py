"""One loop out of a log of several tanks, for the models that have one input and one output."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from station.errors import InputError
from station.identification.network.matching import matching_column
from station.identification.samples import noise_of
from station.logs.log import Log
from station.logs.table import Table, columns_of, listing
from station.records.schema import MODE_CODES

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig

_MOVE_PCT = 0.5


def has_several_tanks(columns: Iterable[str]) -> bool:
    """Whether these are the columns of our own record of several tanks."""
    return any(name.endswith("_drive_pct") for name in columns)


def loop_columns(
    table: Table, rig: "NetworkRig", tank: str, input: str | None, output: str | None
) -> tuple[str, str]:
    """The columns of a loop's actuator and level, where `input` and `output` do not give them."""
    names, actuator = [*rig.file.tanks, *rig.file.actuators], rig.loop_named(tank)
    if input is None and f"{actuator}_output_pct" in table.names:  # a share of full flow, as for one tank
        input = f"{actuator}_output_pct"

    def matched(flag: str, name: str) -> str:
        if (column := matching_column(table, flag, name, names)) is None:
            raise InputError(
                f"{table.source}: it is not clear which column belongs to {name}. Give {flag} COLUMN. "
                f"{listing(table)}"
            )
        return column.name

    return input or matched("--input", actuator), output or matched("--output", tank)


def as_loop(log: Log, table: Table, tank: str, loops: Mapping[str, str]) -> Log:
    """Say which loop a log is of. Our own records also show what the rest of the rig did meanwhile."""
    own = {column.name: column for column in columns_of(table)}
    note = f"This is the loop of {tank} and {loops[tank]}."
    if others := [name for name in loops if name != tank]:
        note += f" For another, give --tank {' or --tank '.join(others)}."
    log = replace(log, notes=(note, *log.notes))
    if not {"time_s", "closed_loop", "experiment", f"{tank}_mode"} <= own.keys():
        return log
    within = (own["time_s"].values >= log.time_s[0]) & (own["time_s"].values <= log.time_s[-1])
    modes = own[f"{tank}_mode"].values[within]
    in_closed_test = (own["closed_loop"].values[within] > 0) & (own["experiment"].values[within] > 0)
    closed = (modes == MODE_CODES["auto"]) | ((modes == MODE_CODES["experiment"]) & in_closed_test)
    outputs = {name: each.values[within] for name, each in own.items() if name.endswith("_output_pct")}
    warnings = [
        f"{name.removesuffix('_output_pct')} also moved, and this model takes its effect for that of "
        f"{loops[tank]}. To fit all the tanks together, give --rig and no --model."
        for name, values in outputs.items()
        if name != log.input_name and np.ptp(values) > _MOVE_PCT + 6 * noise_of(values)
    ]
    return replace(
        log,
        closed_loop=bool(closed.any()),
        input_is_flow=log.input_is_flow or log.input_name in outputs,
        warnings=(*log.warnings, *warnings),
    )
