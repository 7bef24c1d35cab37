"""tank-station autotune"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import JsonFlag, OwnPlantOption, RigArgument, SimFlag, SpeedOption
from station.cli.running import DAY_S, LimitOption, OtherOption, RecordOption, TankOption, finish, run_plan
from station.errors import InputError


class Law(StrEnum):
    P = "p"
    PI = "pi"
    PID = "pid"


def command(
    rig: RigArgument,
    setpoint: Annotated[float, typer.Option(metavar="PCT", help="The level to tune at.")] = 50.0,
    controller: Annotated[Law, typer.Option(help="The type of controller to tune.")] = Law.PI,
    amplitude: Annotated[
        float, typer.Option(metavar="PCT", help="The output's swing to either side.")
    ] = 10.0,
    hysteresis: Annotated[
        float, typer.Option(metavar="PCT", help="A band wider than the level's noise.")
    ] = 0.2,
    band: Annotated[
        float, typer.Option(metavar="PCT", help="Stop if the level moves this far from the setpoint.")
    ] = 15.0,
    base: Annotated[
        float | None,
        typer.Option(metavar="PCT", help="The output that holds the level, if the rig file cannot tell."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="RIG_FILE", help="Put the gains in this rig file.")
    ] = None,
    limit: LimitOption = DAY_S,
    record: RecordOption = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: SpeedOption = None,
    as_json: JsonFlag = False,
    tank: TankOption = None,
    other: OtherOption = None,
) -> None:
    """Find the ultimate gain and period with a relay on the rig, and from them Ziegler–Nichols gains."""
    from station.experiments import Relay, relay_result
    from station.records import Record
    from station.rig import load_rig, update_rig_file
    from station.rig.edit import check_saveable
    from station.rig.network_rig import NetworkRig
    from station.setup.controllers import review_on, save_controller
    from station.tuning import ultimate_rule

    loaded = load_rig(rig)
    if save is not None:
        check_saveable(save)
    plan = Relay(
        setpoint_pct=setpoint,
        amplitude_pct=amplitude,
        hysteresis_pct=hysteresis,
        band_pct=band,
        base_pct=base,
        limit_s=limit,
    )
    result = run_plan(loaded, plan, sim, own_plant, speed, record, tank, other)
    if result.problem:
        finish(result, as_json)
    with Record(result.status.record) as recorded:
        found = relay_result(recorded)
    pid = ultimate_rule(found.ultimate_gain, found.ultimate_period_s, controller.value)
    gains = {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd}
    text = (
        f"Ultimate gain {found.ultimate_gain:.3g}, period {found.ultimate_period_s:.3g} s.\n"
        f"Ziegler–Nichols {controller.upper()}: kp {pid.kp:.4g}, ki {pid.ki:.4g} /s, kd {pid.kd:.4g} s. "
        f"They suit {setpoint:g} %."
    )
    reviewed = review_on(loaded, gains, [setpoint])
    warnings = reviewed.warnings if reviewed else ("They may oscillate where the tank is narrower.",)
    text += "".join(f"\nWarning: {warning}" for warning in warnings)
    if save is not None:
        try:
            if isinstance(loaded, NetworkRig):
                key = f"tanks.{loaded.tank_of(tank)}.controller"
                update_rig_file(save, {key: {"type": "pid", **gains}}, base=loaded)
            else:
                save_controller(save, {"type": "pid", **gains}, loaded, levels_pct=[setpoint])
        except InputError as error:
            raise InputError(f"{text}\n{error}") from None
        text += f"\nSaved in {save}."
    finish(result, as_json, {**gains, **found._asdict(), "warnings": warnings}, text)
