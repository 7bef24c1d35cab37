"""What the overlay draws of each run. All of it is read off the GUI thread."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from station.errors import InputError
from station.records import Record
from station.records.reader import Columns
from station.setup.network_saving import network_of_record

if TYPE_CHECKING:
    from station.report.loops import Loop
    from station.report.steps import RunStep

Traces = Iterator[tuple[str, Columns]]
"""Each has a name and a time, and any of a setpoint, a level and an output."""


class Request(NamedTuple):
    """`tank` chooses a loop of the runs that have several tanks. None is every tank."""

    paths: list[Path]
    tank: str | None
    steps: "list[RunStep]"
    from_first_test: bool
    as_change: bool


def loops_in(paths: list[Path]) -> list[str]:
    """The controlled tanks of those runs that have several tanks."""
    rigs = filter(None, map(network_of_record, paths))
    return list(dict.fromkeys(tank for rig in rigs for tank in rig.file.loops))


def _loop_of(path: Path, tank: str | None) -> "Loop | None":
    """None for a run of several tanks that has no such loop."""
    from station.report.loops import ONLY_LOOP, loops_of

    if (rig := network_of_record(path)) is None:
        return ONLY_LOOP
    return next((each for each in loops_of(rig) if each.tank == tank), None)


def steps_of(path: Path, tank: str | None) -> "list[RunStep]":
    from station.report.steps import steps_in

    with suppress(InputError), Record(path) as record:  # the table of runs already says why
        return [] if (loop := _loop_of(path, tank)) is None else steps_in(record, loop)
    return []


def traces(request: Request, points: int) -> Traces:
    from station.report.steps import aligned

    for path in request.paths:
        with suppress(InputError), Record(path) as record:
            loop = _loop_of(path, request.tank)
            start_s = next((span.start_s for span in record.experiments() if request.from_first_test), 0.0)
            if loop is not None and request.steps:
                for step in request.steps:
                    yield (
                        str(step),
                        aligned(record, step, as_change=request.as_change, points=points, loop=loop),
                    )
            elif loop is not None:
                data = loop.overview(record, points, start_s)
                yield path.stem, data | {"time_s": data["time_s"] - start_s}
            elif request.tank is None:
                yield from _every_tank(record, points, start_s)


def _every_tank(record: Record, points: int, start_s: float) -> Traces:
    from station.report.loops import confirmed_pct

    rig = network_of_record(record.path)
    assert rig is not None
    data, loops = record.overview(points, start_s, also=list(record.signals)), rig.file.loops
    time = {"time_s": data["time_s"] - start_s}
    outputs = {name: {"output_pct": confirmed_pct(data, f"{name}_output_pct")} for name in rig.file.actuators}
    for name, tank in rig.file.tanks.items():
        level = time | {"level_pct": data[f"{name}_level_pct"]}
        if name in loops:
            setpoint = {"setpoint_pct": data[f"{name}_setpoint_pct"]}
            yield f"{name}, by {loops[name]}", level | setpoint | outputs.pop(loops[name])
        else:
            yield f"{name}{'' if tank.level else ' (estimated)'}", level
    yield from ((name, time | output) for name, output in outputs.items())
