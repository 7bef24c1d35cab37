"""The two fits of `identify`: of one input and one output, or of all the tanks of a rig together."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from station.cli.common import progress_bar, say
from station.errors import InputError
from station.identification import KnownTank, identify
from station.identification.network.one_loop import among_others, loop_columns, loop_in_words, usual_loop
from station.identification.network.reading import Reading, ReadLog, network_log
from station.logs import Log, Table
from station.logs.table import NO_INPUT
from station.progress import no_progress
from station.rig import Rig
from station.rig.network_rig import NetworkRig
from station.setup.network_saving import network_of_record

_LONG_LOG = 100_000


class Source(NamedTuple):
    """A log, with the values of its --input and --output options."""

    table: Table
    inputs: Sequence[str]
    outputs: Sequence[str]


class Outcome(NamedTuple):
    result: dict[str, object]
    text: str
    draw: Callable[[Path], None]
    save: Callable[[str], str | None]
    """Into a rig file. It returns the reason if it will not."""


def fit_all_tanks(
    rig: NetworkRig, source: Source, validation: Source | None, how: Reading, *, will_save: bool
) -> Outcome:
    from station.identification.network.assessment import assess

    def read(each: Source, how: Reading, prefix: str) -> ReadLog:
        inputs = _by_name(each.inputs, "--input", list(rig.file.actuators))
        data = network_log(
            each.table, rig, inputs, _by_name(each.outputs, "--output", list(rig.file.tanks)), how
        )
        for note in data.notes:
            say(prefix + _stressed(note, will_save=will_save))
        return data

    data = read(source, how, "")
    other = validation and read(validation, replace(how, start_s=None, end_s=None), "Validation: ")
    with progress_bar() as progress:
        found = assess(data, rig, other, progress)

    def draw(path: Path) -> None:
        from station.figures import save_figure
        from station.identification.network.plots import network_fit_figure

        save_figure(network_fit_figure(data.log, found.fit), path)

    def save(path: str) -> str | None:
        from station.setup.network_models import save_network_fit

        return save_network_fit(path, found, rig)

    return Outcome(found.to_dict() | {"notes": data.notes}, found.describe(), draw, save)


def _stressed(note: str, *, will_save: bool) -> str:
    """A wrong unit can fit just as well, with wrong flows, which the interlocks would then rely on."""
    return f"Warning: {note}" if will_save and "has no unit" in note else note


def _by_name(values: Sequence[str], flag: str, names: list[str]) -> dict[str, str]:
    """A later value replaces an earlier one. The name may be left out if there is only one."""
    columns: dict[str, str] = {}
    for text in values:
        name, equals, column = text.partition("=")
        if not equals and len(names) > 1:
            raise InputError(
                f"{flag} {text}: say whose column it is, as in {flag} {names[0]}={text}. The rig has "
                f"{', '.join(names)}."
            )
        columns |= {name.strip(): column.strip()} if equals else {names[0]: text}
    return columns


def rig_of_several(path: Path, given: Rig | None) -> NetworkRig | None:
    """The rig that was given, or else a record's own, if it has several tanks."""
    if given is None:
        return network_of_record(path)
    return given if isinstance(given, NetworkRig) else None


def fit_one_output(
    model: str,
    source: Source,
    validation: Source | None,
    how: Reading,
    *,
    rig: Rig | None,
    several: NetworkRig | None,
    tank: str | None,
    step: Sequence[float] | None,
    input_before: float | None,
    will_save: bool,
) -> Outcome:
    """`several` is the rig if it has several tanks, of which `tank` names a loop."""
    if several is None and tank is not None:
        raise InputError(
            f"{source.table.source}: --tank needs a record of several tanks, or --rig with such a rig. "
            "Otherwise choose the columns with --input and --output."
        )
    if several is not None and (tank or rig or not (source.inputs or source.outputs)):
        tank = tank or usual_loop(source.table, several)
        rig = rig and several.view(tank, several.loop_named(tank))

    def read(each: Source, how: Reading, prefix: str) -> Log:
        input, output = (given[-1] if given else None for given in (each.inputs, each.outputs))
        if several is not None and tank is not None:
            input, output = loop_columns(each.table, several, tank, NO_INPUT if step else input, output)
        log = each.table.log(
            input=input, output=output, step=step, may_be_drain=rig is not None, **asdict(how)
        )
        log = among_others(log, each.table)
        if several is not None and tank is not None:
            log = replace(log, notes=(loop_in_words(tank, several.file.loops), *log.notes))
        for note in log.notes:
            say(prefix + note)
        return log

    data = read(source, how, "")
    other = validation and read(validation, replace(how, start_s=None, end_s=None), "Validation: ")
    known = KnownTank.from_rig(rig) if rig else None
    with progress_bar() if len(data.time_s) > _LONG_LOG else nullcontext(no_progress) as progress:
        fit = identify(
            data, model, tank=known, input_before=input_before, validation=other, progress=progress
        )
    for note in fit.notes:
        say(_stressed(note, will_save=will_save))

    def draw(path: Path) -> None:
        from station.figures import save_figure
        from station.identification.plots import fit_figure

        save_figure(fit_figure(data, fit), path)

    def save(path: str) -> str | None:
        from station.setup.models import save_fit

        assert rig is not None
        return save_fit(path, fit, rig)

    return Outcome(fit.to_dict() | {"notes": (*data.notes, *fit.notes)}, fit.describe(), draw, save)
