"""tank-station step-test"""

from typing import Annotated

import typer

from station.cli.common import JsonFlag, OwnPlantOption, RigArgument, SimFlag, SpeedOption, parse_numbers
from station.cli.running import (
    DAY_S,
    HoldOption,
    LimitOption,
    OtherOption,
    RecordOption,
    TankOption,
    finish,
    run_plan,
)
from station.errors import InputError


def command(
    rig: RigArgument,
    outputs: Annotated[str, typer.Option(metavar="55,59", help="The outputs to hold in turn, in %.")],
    hold: HoldOption = None,
    limit: LimitOption = DAY_S,
    record: RecordOption = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: SpeedOption = None,
    as_json: JsonFlag = False,
    tank: TankOption = None,
    other: OtherOption = None,
) -> None:
    """Hold each output until the level is steady, and record it for `identify`."""
    from station.experiments import Steps
    from station.rig import load_rig

    outputs_pct = parse_numbers(outputs, "--outputs")
    if len(outputs_pct) < 2:
        raise InputError("--outputs needs the output to start from and at least one to step to, as in 55,59.")
    plan = Steps(outputs_pct=tuple(outputs_pct), hold_s=hold, limit_s=limit)
    result = run_plan(load_rig(rig), plan, sim, own_plant, speed, record, tank, other)
    finish(result, as_json, advice=f'Next: tank-station identify "{result.status.record}"')
