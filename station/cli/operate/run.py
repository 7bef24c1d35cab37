"""tank-station run"""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import (
    JsonFlag,
    OwnPlantOption,
    RigArgument,
    SimFlag,
    SpeedOption,
    own_prints_aside,
    parse_speed,
    say,
)
from station.cli.running import RecordOption, alarm_teller, finish, parse_by_name, status_line

if TYPE_CHECKING:
    from station.ipc.status import Status


def command(
    rig: RigArgument,
    setpoint: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]PCT", help="Control to this level. With several tanks, once for each."),
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]PCT", help="Hold this output, in manual. NAME is an actuator."),
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after this long.")] = None,
    record: RecordOption = None,
    own_controller: Annotated[
        str | None, typer.Option(metavar="FILE.py:CLASS", help="Control with your own Python class.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every request to a device and its reply here.")
    ] = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: SpeedOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the loop with no window, until the duration is up, a trip or Ctrl-C."""
    from station.engine.foreground import run_rig
    from station.rig import load_rig

    tell, calls = alarm_teller(), count()

    def watch(status: "Status") -> None:
        tell(status)
        if next(calls) % 4 == 0:
            say(status_line(status))

    with own_prints_aside(as_json or own_plant is not None):
        result = run_rig(
            load_rig(rig),
            sim=sim,
            speed=parse_speed(speed),
            record=record,
            setpoint_pct=parse_by_name(setpoint, "--setpoint"),
            output_pct=parse_by_name(output, "--output"),
            own_controller=own_controller,
            own_plant=own_plant,
            duration_s=duration,
            watch=watch,
            trace=trace,
        )
    finish(result, as_json)
