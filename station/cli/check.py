"""tank-station check"""

import sys
from dataclasses import asdict
from typing import Annotated

import typer

from station.cli.common import JsonFlag, SimFlag, emit, progress_bar


def command(
    rig: Annotated[
        str | None,
        typer.Argument(metavar="[RIG]", help="A rig file. Without one, only lists cards and ports."),
    ] = None,
    sim: SimFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a rig's devices, signals, timing and protections. Moves nothing."""
    from drivers.registry import discover
    from station.rig import load_rig
    from station.setup import check_rig
    from station.setup.wording import describe_check, describe_found

    loaded = None if rig is None else load_rig(rig)
    found = discover()
    result: dict[str, object] = {"found": [each._asdict() for each in found]}
    lines = list(describe_found(found))
    if loaded is None:
        return emit(result, "\n".join(lines), as_json)
    with progress_bar() as progress:
        report = check_rig(loaded, sim=sim, progress=progress)
    emit({"ok": report.ok, **result, **asdict(report)}, "\n".join([*lines, *describe_check(report)]), as_json)
    sys.exit(0 if report.ok else 3)
