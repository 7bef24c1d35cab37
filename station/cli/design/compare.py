"""tank-station compare"""

from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import JsonFlag, emit, parse_numbers, progress_bar, say, table
from station.cli.design import several_tanks
from station.cli.design.plant import (
    DurationOption,
    FopdtOption,
    IdealFlag,
    IntegratingOption,
    ObjectiveOption,
    PlantArgument,
    PlotOption,
    load_plant,
)
from station.errors import InputError

if TYPE_CHECKING:
    from station.control import ControllerSettings
    from station.tuning import Plant

_USUAL = ("pi:zn", "pi:cohen-coon", "pi:simc", "pi:pso")
_FOR_A_TANK = ("pi:pso:all", "scheduled", "predictive")


def command(
    rig: PlantArgument = None,
    fopdt: FopdtOption = None,
    integrating: IntegratingOption = None,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHICH",
            help="Repeat for each: CONTROLLER[:METHOD[:all]] to tune one, in the middle or over all the "
            "levels; gains KP,KI[,KD]; or a rig file, for its controller. By default, a usual set.",
        ),
    ] = None,
    levels: Annotated[
        str | None,
        typer.Option(metavar="PCT,...", help="Where the +5 % steps start. With several tanks: NAME=PCT,..."),
    ] = None,
    load_levels: Annotated[
        str | None, typer.Option(metavar="PCT,...", help="Where the +10 % loads come.")
    ] = None,
    objective: ObjectiveOption = "iae",
    duration: DurationOption = None,
    ideal: IdealFlag = False,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank controllers on steps and loads across the levels."""
    from station.tuning import Search, compare
    from station.tuning.wording import describe_controller, figure

    if network := several_tanks.network_of(rig, {"--fopdt": fopdt, "--integrating": integrating}):
        several_tanks.refuse(
            network, {"--load-levels": load_levels, "--objective": objective != "iae" or None}
        )
        several_tanks.compare(network, controller or [], levels, duration, ideal, plot, as_json)
        return
    plant, loaded = load_plant(rig, fopdt, integrating, ideal)
    Search(objective=objective)
    steps = None if levels is None else parse_numbers(levels, "--levels")
    loads = None if load_levels is None else parse_numbers(load_levels, "--load-levels")
    entries = {"the rig's own": loaded.controller} if loaded and loaded.controller and not controller else {}
    for name in controller or (*_USUAL, *(_FOR_A_TANK if loaded else ())):
        try:
            entries[name] = _entry(name, plant, objective, steps)
        except InputError as error:
            if controller:
                raise
            say(f"Left out {name}: {error}")
    with progress_bar() as progress:
        standings = compare(
            plant,
            entries,
            levels_pct=steps,
            load_levels_pct=loads,
            objective=objective,
            duration_s=duration,
            progress=progress,
        )
    measure = objective.upper()
    rows = [
        (
            f"{rank}. {each.name}",
            figure(each.servo),
            figure(each.load),
            figure(round(each.overshoot_pct, 1), " %"),
            figure(each.margins.max_sensitivity, digits=3) if each.margins.stable else "unstable",
        )
        for rank, each in enumerate(standings, 1)
    ]
    first = standings[0]
    starts, loads_at = (
        ", ".join(f"{each.case.from_pct:g}" for each in cases) for cases in (first.steps, first.loads)
    )
    lines = [
        f"+5 % steps from {starts} %, +10 % inflow at {loads_at} %; {first.steps[0].time_s[-1]:g} s each.\n",
        table([("", f"Servo {measure}", f"Load {measure}", "Worst overshoot", "Worst Ms"), *rows]) + "\n",
        *(f"{each.name} = {describe_controller(each.settings.model_dump())}" for each in standings),
    ]
    if plot is not None:
        from station.figures import save_figure
        from station.tuning.plots import comparison_figure

        save_figure(comparison_figure(standings, objective), plot)
    emit(
        {"objective": objective, "ranking": [each.to_dict() for each in standings]}, "\n".join(lines), as_json
    )


def _entry(name: str, plant: "Plant", objective: str, levels: list[float] | None) -> "ControllerSettings":
    from station.rig import load_rig
    from station.rig.controller_keys import controller_from
    from station.tuning import METHODS, Search, tune

    law, method, scope, *more = [*name.split(":"), "", ""]
    if law in METHODS:
        if scope not in ("", "all") or any(more):
            raise InputError(
                f"--controller {name}: write CONTROLLER, CONTROLLER:METHOD or CONTROLLER:METHOD:all."
            )
        where = (levels or plant.levels_pct()) if scope else None
        return tune(
            plant, law, method or None, levels_pct=where, search_by=Search(objective=objective)
        ).settings
    if set(name) <= set("0123456789.,-+e "):
        gains = parse_numbers(name, "--controller")
        if len(gains) > 3:
            raise InputError(f"--controller {name}: give at most three gains, KP,KI,KD.")
        return controller_from(dict(zip(("kp", "ki", "kd"), gains, strict=False)))
    if several_tanks.network_of(name, {}):
        raise InputError(f"--controller {name}: that rig has several tanks. Give a rig of one tank.")
    settings = load_rig(name).controller
    if settings is None:
        raise InputError(f"{name} has no [controller]. Tune one with --save first.")
    return settings
