"""One loop out of a log of several tanks, for the models that have one input and one output."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from station.errors import InputError
from station.identification.network.matching import matching_column
from station.identification.samples import Array, noise_of
from station.logs.log import Log
from station.logs.loops import last_tested, loops_in
from station.logs.table import Table, columns_of, listing, naming

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig

_MOVE_PCT = 0.5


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


def usual_loop(table: Table, rig: "NetworkRig") -> str:
    """The loop that had the last experiment, or else the first one."""
    with naming(table.source):
        tested = last_tested({column.name: column for column in columns_of(table)}, table.rows)
    return tested if tested is not None and tested in rig.file.loops else next(iter(rig.file.loops))


def loop_in_words(tank: str, loops: Mapping[str, str]) -> str:
    note = f"This is the loop of {tank} and {loops[tank]}."
    others = [name for name in loops if name != tank]
    return f"{note} For another, give --tank {' or --tank '.join(others)}." if others else note


def among_others(log: Log, table: Table) -> Log:
    """Our own records and exports of several tanks also show what the other actuators did meanwhile."""
    own, loops = {column.name: column for column in columns_of(table)}, loops_in(table.names)
    if not loops or "time_s" not in own:
        return log
    if log.output_name == "level_pct":
        note = f"This is the first loop, of {loops[0]}. For another, give --rig and --tank, or its columns."
        log = replace(log, notes=(note, *log.notes))
    with naming(table.source):
        time_s = own["time_s"].values
        within = (time_s >= log.time_s[0]) & (time_s <= log.time_s[-1])
        outputs = {
            name.removesuffix("_output_pct"): column.values[within]
            for name, column in own.items()
            if name.endswith("_output_pct") and column.kind == "number" and column.rows == len(within)
        }
        plain = own["output_pct"].values[within] if log.input_name == "output_pct" else None
    warnings = [
        f"{name} also moved, and this model takes its effect for that of {log.input_name}. To fit all the "
        "tanks together, give --rig and no --model."
        for name, values in outputs.items()
        if log.input_name not in (f"{name}_output_pct", f"{name}_drive_pct")
        and not (plain is not None and np.array_equal(values, plain))
        and _moves(values[np.isfinite(values)])
    ]
    is_flow = log.input_is_flow or log.input_name.endswith("_output_pct")
    return replace(log, input_is_flow=is_flow, warnings=(*log.warnings, *warnings))


def _moves(output_pct: Array) -> bool:
    return len(output_pct) > 2 and float(np.ptp(output_pct)) > _MOVE_PCT + 6 * noise_of(output_pct)
