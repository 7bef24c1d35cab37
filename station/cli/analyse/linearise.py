"""tank-station linearise"""

from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import JsonFlag, RigArgument, emit
from station.errors import InputError

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig


def command(
    rig: RigArgument,
    level: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]PCT",
            help="The level to linearise at. With several tanks: of every loop, or of each one named.",
        ),
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=PCT", help="With several tanks: an actuator's output, in place of a level."
        ),
    ] = None,
    pade: Annotated[
        int, typer.Option(metavar="N", help="Replace the dead time by a Padé approximant of this order.")
    ] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Give a rig's linear model around one level; for several tanks, also its zeros and the best pairing."""
    from station.identification import linearise
    from station.rig import load_rig
    from station.rig.network_rig import NetworkRig

    loaded, levels, outputs = load_rig(rig), _by_name(level, "--level"), _by_name(output, "--output")
    if isinstance(loaded, NetworkRig):
        if pade:
            raise InputError("--pade is for a rig of one tank. With several, each dead time stays exact.")
        _linearise_several(loaded, levels, outputs, as_json)
        return
    if outputs or list(levels) != [""]:
        raise InputError(f"{loaded.source} has one tank. Give only its level, as in --level 50.")
    linear = linearise(loaded.require_model("linearising"), levels[""], pade)
    emit(linear.to_dict(), linear.describe(), as_json)


def _by_name(values: list[str] | None, flag: str) -> dict[str, float]:
    """A number with no name is under ""."""
    found = {}
    for text in values or ():
        name, _, number = text.rpartition("=")
        try:
            found[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"{flag} takes a number in %, or NAME=PCT, not {text!r}.") from None
    return found


def _linearise_several(
    rig: "NetworkRig", levels: dict[str, float], outputs: dict[str, float], as_json: bool
) -> None:
    from station.identification.network.linear import linearise_network

    model, file = rig.require_network_model("linearising"), rig.file
    if "" in outputs:
        raise InputError(f"--output needs an actuator's name, as in --output {model.feeds[0].name}=40.")
    for_all, setpoints = levels.pop("", None), {}
    for tank, actuator in file.loops.items():
        start_pct = file.simulation.of(file.simulation.tanks.get(tank)).initial_level_pct or None
        level_pct = start_pct if for_all is None else for_all
        if level_pct is not None and actuator not in outputs:
            setpoints[tank] = level_pct
    try:
        linear = linearise_network(model, setpoints | levels, outputs)
    except InputError as error:
        raise InputError(f"{rig.source}: {error}") from None
    emit(linear.to_dict(), linear.describe(), as_json)
