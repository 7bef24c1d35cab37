"""Options and output that the commands share."""

import json
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from typing import Annotated

import typer

from station.errors import Cancelled, InputError
from station.host.terminal import can_ask
from station.progress import Progress

RigArgument = Annotated[
    str,
    typer.Argument(
        metavar="RIG",
        help="A rig file, or a preset: spherical, hemispherical, hopper, cylindrical, lab-valve, lab-pump, "
        "two-in-series, two-spheres, three-tanks, quadruple or quadruple-nmp.",
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
SimFlag = Annotated[bool, typer.Option("--sim", help="Run against the simulated plant.")]
OwnPlantOption = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:CLASS", help="Run against your own simulated plant, a Python class."),
]
SpeedOption = Annotated[
    str | None, typer.Option(metavar="N|max", help="Simulate this many times faster than real time.")
]


def say(text: str) -> None:
    """Tell the user something that is not the result."""
    print(text, file=sys.stderr, flush=True)


def own_prints_aside(wanted: bool) -> AbstractContextManager[object]:
    """Send what a user's own class prints to standard error, to keep it out of the result."""
    return redirect_stdout(sys.stderr) if wanted else nullcontext()


_results: list[Mapping[str, object]] = []


def emitted() -> bool:
    """Whether a result has been printed."""
    return bool(_results)


def emit(result: Mapping[str, object], text: str, as_json: bool) -> None:
    """Print a command's result. In JSON, a number that is not finite is null."""
    _results.append(result)
    if as_json:
        say(text)
    print(json.dumps(_plain(result)) if as_json else text, flush=True)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[str]], right: bool = True) -> str:
    """Rows as aligned text: the first column to the left, and the others to the right or left."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    pad = str.rjust if right else str.ljust
    return "\n".join("  ".join([row[0].ljust(first), *map(pad, row[1:], widths)]).rstrip() for row in rows)


def parse_numbers(text: str, option: str, count: int | None = None) -> list[float]:
    """The finite numbers in an option's comma-separated value."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)) or count not in (None, len(numbers)):
        raise InputError(
            f"{option} takes {f'{count} ' if count else ''}numbers separated by commas, not {text!r}."
        )
    return numbers


def parse_speed(text: str | None) -> float | None:
    """--speed as a factor: infinite for max, and None when not given."""
    if text is None:
        return None
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = 0.0
    if not speed > 0:
        raise InputError(f"--speed takes a number above zero or max, not {text!r}.")
    return speed


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress on standard error: a bar on a terminal, and otherwise a line for each tenth."""
    if not sys.stderr.isatty():
        shown = [-1]

        def lines(fraction: float, text: str) -> None:
            if int(fraction * 10) != shown[0]:
                shown[0] = int(fraction * 10)
                say(f"{fraction:4.0%} {text}")

        yield lines
        return
    from rich import progress
    from rich.console import Console

    words = progress.TextColumn("{task.description}", markup=False)
    columns = (progress.BarColumn(20), progress.TaskProgressColumn(), words)
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda fraction, text: bar.update(task, completed=fraction, description=text)


def ask_first(caution: str, why: str) -> None:
    """Before something moves on a real rig, unless --yes was given."""
    if not can_ask():
        raise InputError(f"{why} Add --yes to go ahead.")
    if not typer.confirm(f"{caution}\nStart?", err=True):
        raise Cancelled("Nothing was moved.")
