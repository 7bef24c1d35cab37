"""tank-station adopt"""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import JsonFlag, emit
from station.cli.running import PidOption
from station.errors import InputError


def command(
    pid: PidOption = None,
    save: Annotated[
        Path | None, typer.Option(metavar="RIG_FILE", help="Also put the new model in this rig file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give the running station the new figure that the alarm model-changed suggests."""
    from station.client import Station
    from station.rig.edit import check_saveable
    from station.rig.model_keys import describe_changes, model_figures
    from station.setup import save_model

    if save is not None:
        check_saveable(save)
    with Station.attach(pid) as station:
        before = station.status().model or {}
        model = station.adopt_model()
    figures = model_figures(model)
    text = "\n".join(
        ["The station has adopted:", *(f"  {each}" for each in describe_changes(before, figures))]
    )
    if save is None:
        text += "\nThe rig file is unchanged, so this lasts until the station ends."
    else:
        try:
            save_model(save, model, station.rig)
        except InputError as error:
            raise InputError(f"{text}\n{error}") from None
        text += f"\nSaved in {save}."
    emit({"model": figures, "previous_model": before, "saved": save and str(save)}, text, as_json)
