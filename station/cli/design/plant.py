"""What `tune`, `simulate` and `compare` share: the plant, gains and plots."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import parse_numbers
from station.errors import InputError

if TYPE_CHECKING:
    from station.rig import Rig
    from station.tuning import Plant

PlantArgument = Annotated[
    str | None, typer.Argument(metavar="[RIG]", help="A rig file or a preset. Or give --fopdt.")
]
FopdtOption = Annotated[
    str | None, typer.Option(metavar="K,TAU,THETA", help="A linear plant with no output limits.")
]
IdealFlag = Annotated[bool, typer.Option("--ideal", help="No noise and no quantisation.")]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it in a PNG, SVG or PDF file.")]
DurationOption = Annotated[
    float | None, typer.Option(metavar="S", help="How long a case runs. By default, long enough to settle.")
]
ObjectiveOption = Annotated[str, typer.Option(metavar="ise|iae|itae", help="The measure of the error.")]


def load_plant(rig: str | None, fopdt: str | None, ideal: bool = True) -> tuple["Plant", "Rig | None"]:
    from station.tuning import Fopdt, Tank

    if rig is not None and fopdt is None:
        from station.rig import load_rig

        loaded = load_rig(rig)
        return Tank.from_rig(loaded, ideal=ideal), loaded
    if rig is None and fopdt is not None:
        return Fopdt(*parse_numbers(fopdt, "--fopdt", 3)), None
    raise InputError("Give one plant: a rig, such as spherical, or --fopdt K,TAU,THETA.")
