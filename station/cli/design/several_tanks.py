"""`tune` and `compare` on a rig of several tanks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from station.cli.common import emit, parse_numbers, progress_bar, say, table
from station.errors import InputError

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig
    from station.tuning.network_comparison import Entry, NetworkComparison

_OWN, _USUAL = "the rig's own", ("pi:pso", "lqr-pi:pso")


class Request(NamedTuple):
    """The options of `tune`, as they were typed. `search` has the seed and the size."""

    controller: str | None
    method: str | None
    tank: str | None
    levels: str | None
    q: Sequence[str]
    r: float | None
    search: Mapping[str, Any]


def network_of(rig: str | None, other_plants: Mapping[str, object]) -> "NetworkRig | None":
    """The rig, if it has several tanks."""
    if rig is None:
        return None
    from station.rig import load_rig
    from station.rig.network_rig import NetworkRig

    if not isinstance(loaded := load_rig(rig), NetworkRig):
        return None
    refuse(loaded, other_plants)
    return loaded


def refuse(rig: "NetworkRig", options: Mapping[str, object]) -> None:
    """Any of these that is not None."""
    if given := [flag for flag, value in options.items() if value is not None]:
        raise InputError(
            f"{rig.source} has several tanks. Leave out {' and '.join(given)}: it is for one tank."
        )


def check_only_tank(tank: str | None) -> None:
    from drivers.instruments import ONLY_TANK

    if tank not in (None, ONLY_TANK):
        raise InputError("This plant has one tank. Leave out --tank.")


def _by_name(parts: Sequence[str], option: str, count: int) -> dict[str, list[float]]:
    """Numbers with no name are under "", and stand alone."""
    pairs = [part.rpartition("=") for part in parts]
    found = {name.strip(): parse_numbers(numbers, option, count) for name, _, numbers in pairs}
    if len(found) < len(parts) or ("" in found and len(found) > 1):
        example = ",".join(["N"] * count)
        raise InputError(f"{option} takes {example} for all the loops, or NAME={example} once for each.")
    return found


def _setpoints_pct(levels: str | None, loops: Sequence[str]) -> dict[str, float] | None:
    if levels is None:
        return None
    given = {name: level_pct for name, (level_pct,) in _by_name(levels.split(","), "--levels", 1).items()}
    return dict.fromkeys(loops, given[""]) if "" in given else given


def _weights(rig: "NetworkRig", request: Request) -> dict[str, Any] | None:
    """Those of the file's [controller] stand where none are given."""
    if not request.q and request.r is None:
        return None
    weights = rig.file.controller.model_dump(exclude_none=True) if rig.file.controller else {}
    if q := _by_name(request.q, "--q", 2):
        kept = weights.get("q") or {}
        kept = kept if isinstance(kept, dict) else dict.fromkeys(rig.file.loops, kept)
        weights["q"] = q.get("") or kept | q
    return weights if request.r is None else weights | {"r": request.r}


def tune(rig: "NetworkRig", request: Request, save: Path | None, as_json: bool) -> None:
    from station.tuning.network import tune_network
    from station.tuning.network_loop import interaction_warnings, model_of_loop

    tank, weights = request.tank, _weights(rig, request)
    model = rig.require_network_model("tuning") if tank is None else model_of_loop(rig, tank)
    with progress_bar() as progress:
        tuning = tune_network(
            rig,
            model,
            request.controller or ("lqr-pi" if tank is None else "pi"),
            request.method or ("lqr" if weights else "pso"),
            setpoints_pct=_setpoints_pct(request.levels, [model.vessels[i].name for i, _ in model.loops]),
            weights=weights,
            progress=progress,
            **request.search,
        )
    if tank is not None:
        tuning = replace(tuning, warnings=(*tuning.warnings, *interaction_warnings(rig, tank)))
    text = tuning.describe()
    if save is not None:
        from station.setup.network_controllers import save_network_tuning

        try:
            save_network_tuning(save, tuning, rig)
        except InputError as error:
            raise InputError(f"{error}\nThe tuning was:\n{text}") from None
        text += f"\nSaved in {save}."
    emit(tuning.to_dict(), text, as_json)


def compare(
    rig: "NetworkRig",
    names: Sequence[str],
    levels: str | None,
    hold_s: float | None,
    ideal: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    from station.tuning.network_comparison import compare_network
    from station.tuning.network_response import Laws

    model, entries = rig.require_network_model("comparing"), {}
    setpoints_pct = _setpoints_pct(levels, list(rig.file.loops))
    for name in names or (_OWN, *_USUAL):
        try:
            entry = _entry(name, rig, setpoints_pct)
            Laws(rig, model)(entry.settings)
            entries[name] = entry
        except InputError as error:
            if name != _OWN:
                raise
            say(f"Left out {name}: {error}")
    comparison = compare_network(rig, model, entries, setpoints_pct=setpoints_pct, hold_s=hold_s, ideal=ideal)
    if plot is not None:
        from station.figures import save_figure
        from station.tuning.plots import network_comparison_figure

        save_figure(network_comparison_figure(comparison), plot)
    ranking = [each.to_dict() for each in comparison.standings]
    emit({"objective": "iae", "ranking": ranking}, _describe(comparison), as_json)


def _entry(name: str, rig: "NetworkRig", setpoints_pct: Mapping[str, float] | None) -> "Entry":
    from station.rig.controller_keys import controller_from
    from station.tuning import METHODS
    from station.tuning.network import tune_network
    from station.tuning.network_comparison import Entry, entry_of

    law, _, method = name.partition(":")
    if law in METHODS:
        say(f"Tuning {name}")
        model = rig.require_network_model("comparing")
        tuning = tune_network(rig, model, law, method or "pso", setpoints_pct=setpoints_pct)
        return Entry(tuning.settings, tuning.filter_s)
    if set(name) <= set("0123456789.,-+e "):
        gains = parse_numbers(name, "--controller")
        if len(gains) > 3:
            raise InputError(f"--controller {name}: give at most three gains, KP,KI,KD.")
        own = controller_from(dict(zip(("kp", "ki", "kd"), gains, strict=False)))
        return Entry(dict.fromkeys(rig.file.loops, own))
    other = rig if name == _OWN else network_of(name, {})
    if other is None or other.file.loops != rig.file.loops:
        raise InputError(
            f"--controller {name}: that rig has other loops than {rig.source}. Give another file."
        )
    return entry_of(other)


def _describe(comparison: "NetworkComparison") -> str:
    from station.tuning.wording import describe_controller, figure

    scenario, standings = comparison
    rows, settings = [("", "Servo IAE", "Load IAE", "Most travel", "Highest level", "Settles")], []
    for rank, each in enumerate(standings, 1):
        peaks_pct = each.response.peaks_pct
        fullest = max(peaks_pct, key=peaks_pct.__getitem__)
        travel, peak = (
            f"{max(each.response.travel_pct.values()):.0f} %",
            f"{peaks_pct[fullest]:.0f} % in {fullest}",
        )
        settles = "yes" if each.settles else "no"
        rows.append((f"{rank}. {each.name}", figure(each.servo), figure(each.load), travel, peak, settles))
        if isinstance(each.settings, Mapping):
            words = "; ".join(f"{tank} {describe_controller(own)}" for tank, own in each.tables.items())
        else:
            words = describe_controller(each.tables)
        settings.append(f"{each.name} = {words}")
    levels = ", ".join(f"{tank} at {level_pct:g} %" for tank, level_pct in scenario.start_pct.items())
    test = f"Steps and loads from {levels}; {len(scenario.holds)} holds of {scenario.hold_s:.0f} s."
    return "\n".join([test, "", table(rows), "", *settings])
