"""tank-station tune"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.common import JsonFlag, emit, parse_numbers, progress_bar, say, table
from station.cli.design import several_tanks
from station.cli.design.plant import (
    DurationOption,
    FopdtOption,
    IntegratingOption,
    ObjectiveOption,
    PlantArgument,
    load_plant,
)
from station.cli.law_help import METHODS, TO_TUNE
from station.errors import InputError

if TYPE_CHECKING:
    from station.control import ControllerSettings
    from station.rig import Rig
    from station.tuning import Plant, Tuning


def command(
    rig: PlantArgument = None,
    fopdt: FopdtOption = None,
    integrating: IntegratingOption = None,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="C",
            help=f"{TO_TUNE}. By default pi, or lqr-pi for several tanks.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="M", help=f"{METHODS}. For pi, the default is pso."),
    ] = None,
    levels: Annotated[
        str | None,
        typer.Option(
            "--levels",
            "--level",
            metavar="PCT,...",
            help="Where to tune; 50 by default. With several tanks: NAME=PCT,...",
        ),
    ] = None,
    tank: Annotated[
        str | None, typer.Option(metavar="NAME", help="With several tanks, tune only this tank's loop.")
    ] = None,
    objective: ObjectiveOption = "iae",
    response: Annotated[
        str | None,
        typer.Option(
            metavar="servo|load|both", help="Search on a +5 % step (the default), a +10 % load, or both."
        ),
    ] = None,
    effort_weight: Annotated[
        float, typer.Option(metavar="W", help="The cost of 1 % of output travel.")
    ] = 0.0,
    max_sensitivity: Annotated[
        str | None, typer.Option(metavar="X|none", help="A search's limit on Ms; 2 by default.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The search's random seed.")] = 0,
    population: Annotated[
        int | None, typer.Option(metavar="N", help="Particles, or individuals: 30, or 16 for several tanks.")
    ] = None,
    generations: Annotated[
        int | None, typer.Option(metavar="N", help="The search's iterations: 50, or 20 for several tanks.")
    ] = None,
    duration: DurationOption = None,
    q: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]Q1,Q2", help="LQR weights on ∫e and on e: of every loop, or of each one named."
        ),
    ] = None,
    r: Annotated[float | None, typer.Option("--r", metavar="R", help="LQR weight on the output.")] = None,
    closed_loop_time: Annotated[
        float | None,
        typer.Option(
            "--lambda",
            "--closed-loop-time",
            metavar="S",
            help="The closed-loop time constant: IMC's λ, or SIMC's τc.",
        ),
    ] = None,
    regions: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Take the plant from the steps of this staircase.")
    ] = None,
    derivative: Annotated[bool, typer.Option("--derivative", help="Schedule PID gains, not PI.")] = False,
    response_speed: Annotated[
        float | None,
        typer.Option(metavar="0..1", help="The predictive controller's speed, from 0 (gentle) to 1 (fast)."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="RIG_FILE", help="Update this rig file, or write a whole one.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw a +5 % step, and a fuzzy PI's surface: PNG, SVG or PDF."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Work out a controller for a rig or a linear plant, and give its margins."""
    from station.rig import load_rig
    from station.rig.schema import refuse_hidden
    from station.tuning import Search, tune
    from station.tuning.tuner import held_against, method_for

    given_size = {"population": population, "generations": generations}
    size: dict[str, Any] = {key: value for key, value in given_size.items() if value is not None}
    network = several_tanks.network_of(
        rig, {"--fopdt": fopdt, "--integrating": integrating, "--regions": regions}
    )
    plant: Plant
    if network is None:
        several_tanks.check_only_tank(tank)
        plant, loaded = (
            load_plant(rig, fopdt, integrating)
            if regions is None
            else _from_staircase(regions, rig, fopdt or integrating, save)
        )
    elif tank is None or (controller in (None, "pi") and method in (None, "pso", "ga") and not q):
        for_one_tank = {
            "--objective": objective != "iae" or None,
            "--response": response,
            "--effort-weight": effort_weight or None,
            "--max-sensitivity": max_sensitivity,
            "--duration": duration,
            "--lambda": closed_loop_time,
            "--derivative": derivative or None,
            "--response-speed": response_speed,
            "--plot": plot,
        }
        several_tanks.refuse(network, for_one_tank)
        request = several_tanks.Request(controller, method, tank, levels, q or [], r, {"seed": seed, **size})
        several_tanks.tune(network, request, save, as_json)
        return
    else:
        from station.tuning.network_loop import loop_plant

        plant, loaded = loop_plant(network, tank), network
    if save is not None and loaded is None and not save.exists():
        raise InputError(
            f"{save} does not exist, and a linear model describes no rig. Write one with `tank-station init`."
        )
    weights = None if not q else parse_numbers(q[-1], "--q", 2)
    asked = max_sensitivity or "2"
    limit = None if asked.lower() == "none" else parse_numbers(asked, "--max-sensitivity", 1)[0]
    implied = "lqr-pi" if method == "lqr" or q else "scheduled" if regions else "pi"
    target = load_rig(save) if save is not None and save.exists() else None
    several_levels = "," in (levels or "")
    used = method_for(controller or implied, method, bool(q), closed_loop_time is not None, several_levels)
    for each in (loaded, target):
        refuse_hidden(each, controller or implied, used)
    with progress_bar() as progress:
        tuning = tune(
            plant,
            controller or implied,
            method,
            levels_pct=None if levels is None else parse_numbers(levels, "--levels"),
            response=response,
            search_by=Search(
                objective=objective,
                effort_weight=effort_weight,
                max_sensitivity=limit,
                seed=seed,
                duration_s=duration,
                **size,
            ),
            q=None if weights is None else (weights[0], weights[1]),
            r=r,
            closed_loop_s=closed_loop_time,
            derivative=derivative,
            speed=response_speed,
            keep=_present(loaded, save, tank),
            progress=progress,
        )
    if regions is not None and loaded is not None:
        from station.setup.controllers import reviewed_on_rig

        tuning = reviewed_on_rig(tuning, loaded)
    tuning = held_against(tuning, limit) if max_sensitivity and limit else tuning
    if network is not None and tank is not None:
        from station.tuning.network_loop import interaction_warnings

        tuning = replace(tuning, warnings=(*tuning.warnings, *interaction_warnings(network, tank)))
    text = _describe(tuning, objective, linear=bool(fopdt or integrating))
    if plot is not None:
        _draw(plant, tuning, plot)
    if save is not None:
        from station.setup.controllers import save_tuning
        from station.setup.network_controllers import save_loop_tuning

        try:
            if network is not None and tank is not None:
                cautions = save_loop_tuning(save, tuning, network, tank)
            else:
                cautions = save_tuning(save, tuning, loaded)
        except InputError as error:
            raise InputError(f"{error}\nThe tuning was:\n{text}") from None
        if target is not None and target.student is not None:
            from station.teaching.hand_in import save_model_answer

            save_model_answer(save, plant, tuning.margins.level_pct)
        text += "".join(f"\nWarning, for {save}: {each}" for each in cautions)
        text += f"\nSaved in {save}."
    emit(tuning.to_dict(), text, as_json)


def _present(loaded: "Rig | None", save: Path | None, tank: str | None) -> "ControllerSettings | None":
    """The controller that the tuning is to replace. A rule table that was written by hand is kept."""
    from station.rig import load_rig
    from station.rig.network_rig import NetworkRig

    rig = load_rig(save) if save is not None and save.exists() else loaded
    if isinstance(rig, NetworkRig):
        return rig.file.tanks[tank].controller if tank in rig.file.tanks else None
    return rig.controller if rig else None


def _draw(plant: "Plant", tuning: "Tuning", path: Path) -> None:
    from station.figures import save_figure
    from station.tuning import simulate
    from station.tuning.plots import response_figure
    from station.tuning.preview import usual_cases
    from station.tuning.surface import control_surface
    from station.tuning.wording import describe_controller

    response = simulate(plant, tuning.settings, usual_cases(plant, tuning.margins.level_pct)[0])
    surface = control_surface(plant, tuning.settings)
    save_figure(response_figure(response, describe_controller(tuning.table), surface), path)


def _from_staircase(
    log: Path, rig: str | None, linear: str | None, save: Path | None
) -> tuple["Plant", "Rig | None"]:
    from station.identification import KnownTank, identify
    from station.logs import read_log
    from station.logs.converting import is_in_percent
    from station.rig import load_rig
    from station.tuning import Regions

    if linear is not None:
        raise InputError("Give --regions or --fopdt or --integrating, not both.")
    loaded, data = None if rig is None else load_rig(rig), read_log(log)
    scaling = loaded or (load_rig(save) if save and save.exists() else None)
    if scaling is None and not is_in_percent(data):
        say(f"Warning: the gains and levels are in the units of {log}. Give the rig too, to have them in %.")
    fit = identify(data, "regions", tank=KnownTank.from_rig(scaling) if scaling else None)
    return Regions.from_fits(fit.regions, loaded.loop.period_s if loaded else 0.0), loaded


def _describe(tuning: "Tuning", objective: str, linear: bool) -> str:
    from station.control.laws import LAWS
    from station.tuning.wording import describe_controller, describe_margins, describe_standard_form, figure

    settings, gains = tuning.table, {"kp": tuning.kp, "ki": tuning.ki, "kd": tuning.kd}
    lines = [describe_controller(settings) + (f", by {tuning.method}" if tuning.method else "")]
    if tuning.closed_loop_s is not None:
        lines[0] += f" with {'λ' if tuning.method == 'imc' else 'τc'} {figure(tuning.closed_loop_s, ' s')}"
    if tuning.q is not None:
        other = gains if settings["type"] == "lqr-pi" else {"type": "lqr-pi", "q": tuning.q, "r": tuning.r}
        lines.append(describe_controller(other))
    if tuning.kp is not None:
        middle = " At the middle level." * (settings["type"] == "scheduled")
        middle += " For small errors." * bool(LAWS[settings["type"]].from_pi)
        lines.append(
            f"In standard form: {describe_standard_form(tuning.kp, tuning.ki or 0, tuning.kd or 0)}.{middle}"
        )
    if settings["type"] == "scheduled":
        keys = [key for key in ("levels_pct", *gains) if key in settings]
        rows = zip(*(map(figure, settings[key]) for key in keys), strict=True)
        lines.append(table([("level %", "kp", "ki /s", "kd s")[: len(keys)], *rows]))
    if tuning.history:
        lines.append(f"Cost ({objective.upper()}): {figure(tuning.history[-1])}")
    where = "Margins" if linear else f"Worst margins where tuned, at {tuning.margins.level_pct:g} %"
    lines.append(f"{where}: {describe_margins(tuning.margins)}")
    if not linear:
        levels = ["Level %", *(f"{each.level_pct:g}" for each in tuning.across)]
        peaks = [
            figure(each.max_sensitivity, digits=3) if each.stable else "unstable" for each in tuning.across
        ]
        lines.append(table([levels, ["Ms", *peaks]]))
    return "\n".join([*lines, tuning.verdict, *(f"Warning: {warning}" for warning in tuning.warnings)])
