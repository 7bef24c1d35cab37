"""tank-station identify"""

from contextlib import nullcontext
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import JsonFlag, emit, parse_numbers, progress_bar, say
from station.cli.reading import (
    DateOrderOption,
    DecimalOption,
    InputUnitOption,
    OutputUnitOption,
    SensorHeightOption,
    SeparatorOption,
    TimeUnitOption,
)
from station.errors import InputError
from station.progress import no_progress

if TYPE_CHECKING:
    from station.identification import KnownTank
    from station.rig import Rig

_LONG_LOG = 100_000


class Model(StrEnum):
    FOPDT = "fopdt"
    TWO_POINT = "two-point"
    SOPDT = "sopdt"
    REGIONS = "regions"
    TANK = "tank"
    INTEGRATING = "integrating"


def command(
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A record, or a CSV, text, JSON, XLSX, MAT, LVM or TDMS file."),
    ],
    target: Annotated[
        Path | None, typer.Argument(metavar="[RIG_FILE]", help="After --save: a file to save in, if not RIG.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(metavar="C", help="The time column: a name, or a number from 1.")
    ] = None,
    input: Annotated[
        str | None, typer.Option(metavar="C", help="The column of the valve or pump, or none.")
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="C", help="The column of the level.")] = None,
    sample_time: Annotated[
        float | None, typer.Option(metavar="S", help="The time between rows, for a log with no time column.")
    ] = None,
    start: Annotated[float | None, typer.Option(metavar="S", help="Leave out what comes before.")] = None,
    end: Annotated[float | None, typer.Option(metavar="S", help="Leave out what comes after.")] = None,
    decimal: DecimalOption = None,
    separator: SeparatorOption = None,
    date_order: DateOrderOption = None,
    time_unit: TimeUnitOption = None,
    input_unit: InputUnitOption = None,
    output_unit: OutputUnitOption = None,
    sensor_height: SensorHeightOption = None,
    model: Annotated[
        Model | None, typer.Option(help="The model to fit.  [default: fopdt, or tank with --rig]")
    ] = None,
    validate: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Try the model on a second log with the same columns.")
    ] = None,
    input_before: Annotated[
        float | None, typer.Option(metavar="U", help="The input that held until the log began.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="FROM,TO[,AT_S]", help="The input's step, for a log that has only the level."),
    ] = None,
    rig: Annotated[
        str | None,
        typer.Option("--rig", metavar="RIG", help="Convert the log through this rig, and fit its model."),
    ] = None,
    save: Annotated[bool, typer.Option("--save", help="Put that model in RIG, or in RIG_FILE.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw data, model and residuals as PNG, SVG or PDF.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model to a logged test, and say how far to trust it."""
    model = model or (Model.FOPDT if rig is None else Model.TANK)
    if save and model is not Model.TANK and rig is not None:
        raise InputError(f"--save is for --model tank. Leave out either it or --model {model}.")
    if target is not None and not save:
        raise InputError(f"{target}: give one log. A second goes after --validate.")
    if save and rig is None:
        raise InputError("--save stores a rig's model, so it needs --rig RIG.")
    from station.identification import identify
    from station.logs import read_log
    from station.logs.spans import commissioning_start_s

    steps = None if step is None else parse_numbers(step, "--step")
    loaded, known = (None, None) if rig is None else _known_tank(rig)
    if model is Model.TANK and rig is not None and start is None and end is None:
        start = commissioning_start_s(log)
    read = partial(
        read_log, time=time, input=input, output=output, sample_time_s=sample_time, decimal=decimal,
        separator=separator, date_order=date_order, time_unit=time_unit, input_unit=input_unit,
        output_unit=output_unit, sensor_height_cm=sensor_height, may_be_drain=rig is not None,
    )  # fmt: skip
    data = read(log, start_s=start, end_s=end, step=steps)
    for note in data.notes:
        say(note)
    other = None
    if validate is not None:
        other = read(validate, step=steps)
        for note in other.notes:
            say(f"Validation: {note}")
    with progress_bar() if len(data.time_s) > _LONG_LOG else nullcontext(no_progress) as progress:
        fit = identify(
            data, model.value, tank=known, input_before=input_before, validation=other, progress=progress
        )
    for note in fit.notes:
        say(f"Warning: {note}" if save and "has no unit" in note else note)
    result, text = fit.to_dict() | {"notes": (*data.notes, *fit.notes)}, fit.describe()
    if plot is not None:
        from station.figures import save_figure
        from station.identification.plots import fit_figure

        save_figure(fit_figure(data, fit), plot)
        result["plot"], text = str(plot), f"{text}\nPlot saved in {plot}."
    refusal = None
    if save and loaded is not None:
        from station.setup.models import save_fit

        refusal = save_fit(path := str(target or rig), fit, loaded)
        result["saved"], text = None if refusal else path, f"{text}\n{refusal or f'Saved in {path}.'}"
    emit(result, text, as_json)
    if refusal:
        raise typer.Exit(3)


def _known_tank(name: str) -> "tuple[Rig, KnownTank]":
    from station.identification import KnownTank
    from station.rig import load_rig

    rig = load_rig(name)
    return rig, KnownTank.from_rig(rig)
