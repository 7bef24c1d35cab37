"""How a rig differs from its file, found by trying each single change of the plumbing or the wiring."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from calibration.network import NetworkModel, Pipe
from station.commissioning.network.setpoints import Rest
from station.commissioning.runner import smoothed_level
from station.identification.network.balance import regress_balances
from station.identification.network.data import Data
from station.identification.network.fit import listed
from station.identification.network.log import NetworkLog
from station.identification.network.parameters import Layout
from station.identification.network.search import Search
from station.identification.samples import Array
from station.progress import Progress

_FITTED = 4  # candidate models that get a full fit: those with the best mass balances
_BETTER = 0.4  # a candidate's error must be under this share of the file's
_DELAY_PACES, _BETTER_WITH_DELAY = (0.05, 0.12, 0.3), 0.6
_AS_GOOD = 1.15  # times the best candidate's error
_SHUT_SHARE = 0.02  # of the largest flow: an outlet, a pipe or a branch that passes less counts as shut


class Rival(NamedTuple):
    words: str
    model: NetworkModel
    log: NetworkLog


def _rewired(base: NetworkModel, log: NetworkLog) -> Iterator[Rival]:
    for one, other in combinations(log.levels_pct, 2):
        levels = {**log.levels_pct, one: log.levels_pct[other], other: log.levels_pct[one]}
        yield Rival(
            f"the transmitters of {one} and {other} are swapped", base, replace(log, levels_pct=levels)
        )
    for one, other in combinations(log.drives_pct, 2):
        drives = {**log.drives_pct, one: log.drives_pct[other], other: log.drives_pct[one]}
        yield Rival(
            f"the wires or hoses of {one} and {other} are swapped", base, replace(log, drives_pct=drives)
        )


def _replumbed(base: NetworkModel) -> Iterator[tuple[str, NetworkModel]]:
    names, places = [each.name for each in base.vessels], range(len(base.vessels))
    for i, vessel in enumerate(base.vessels):
        for into in (None, *places):
            if into != i and (into != vessel.drains_into or not vessel.outlet_coefficient):
                drained = replace(
                    vessel, drains_into=into, outlet_coefficient=vessel.outlet_coefficient or 1.0
                )
                words = f"{vessel.name} drains into {'the sump' if into is None else names[into]}"
                yield words, replace(base, vessels=(*base.vessels[:i], drained, *base.vessels[i + 1 :]))
    for i, k in combinations(places, 2):
        if {i, k} not in [{pipe.first, pipe.second} for pipe in base.pipes]:
            yield (
                f"a pipe joins {names[i]} and {names[k]}",
                replace(base, pipes=(*base.pipes, Pipe(i, k, 1.0))),
            )
    for j, feed in enumerate(base.feeds):
        targets = {i for i in places if feed.shares[i]}
        others = [i for i in places if i not in targets and i != feed.source]
        for changed in [targets - {gone} | {new} for new in others for gone in (*targets, -1)]:
            moved = replace(feed, shares=tuple((i in changed) / len(changed) for i in places))
            words = f"the water of {feed.name} goes into {listed([names[i] for i in sorted(changed)])}"
            yield words, replace(base, feeds=(*base.feeds[:j], moved, *base.feeds[j + 1 :]))


def wrong_plumbing(base: NetworkModel, log: NetworkLog, progress: Progress) -> str | None:
    """The change that explains the log far better than the rig file does, in words, if there is one."""
    data = Data.of(log, base)
    layouts = [(each.words, Layout(base, Data.of(each.log, base))) for each in _rewired(base, log)]
    layouts += [(words, Layout(model, data)) for words, model in _replumbed(base)]

    def tick() -> None:
        progress(0.0, "Fitting other plumbing")

    def balance_error(rival: tuple[str, Layout]) -> float:
        tick()
        return regress_balances(rival[1]).error

    def error_pct(layout: Layout) -> float:
        search = Search(layout, tick)
        return search.rmse_pct(search.rough().values)

    fitted = sorted(
        (error_pct(layout), words) for words, layout in sorted(layouts, key=balance_error)[:_FITTED]
    )
    own_pct = error_pct(Layout(base, data))
    if not fitted or fitted[0][0] > _BETTER * own_pct:
        return None
    causes = ", or that ".join(words for each, words in fitted if each <= _AS_GOOD * fitted[0][0])
    return (
        f"The rig is not as its file says. It seems that {causes}. With that change the model's error is "
        f"{fitted[0][0]:.2g} %. With the rig file as it is, the error is {own_pct:.2g} %. Correct the rig "
        "or the file."
    )


def unmoved_tanks(log: NetworkLog, least_pct: Array, window: int) -> list[str]:
    """The tanks whose level, averaged over `window` samples, stayed within `least_pct`."""
    spans_pct = [np.ptp(smoothed_level(each[np.isfinite(each)], window)) for each in log.levels_pct.values()]
    return [
        name for name, span, least in zip(log.levels_pct, spans_pct, least_pct, strict=True) if span < least
    ]


def unstated_rests(base: NetworkModel, levels_pct: Array, least_pct: Array) -> str:
    """A sentence on the tanks whose empty level is higher than the rig file says, or an empty string."""
    found = [
        f"{each.name} reads {each.level_cm(level_pct):.1f} cm"
        for each, level_pct, least in zip(base.vessels, levels_pct.tolist(), least_pct, strict=True)
        if level_pct > max(each.level_pct(max(each.outlet_height_cm, each.lowest_cm or 0.0)), 0.0) + least
    ]
    if not found:
        return ""
    return (
        f"With the inflow shut, {listed(found)}. A blocked pressure tapping would look the same. If water "
        "stays below a raised outlet, enter that tank's outlet height (outlet_height_cm). If the tank is "
        "really empty, enter its transmitter's lowest reading (lowest_cm), or calibrate it. Then try "
        "again."
    )


def late_water(base: NetworkModel, log: NetworkLog, pace_s: float, progress: Progress) -> str | None:
    """A delay between two tanks, which the model lacks, in words. It is found by moving a level in time."""

    def error_pct(levels_pct: dict[str, Array]) -> float:
        data = Data.of(replace(log, levels_pct={**log.levels_pct, **levels_pct}), base)
        search = Search(Layout(base, data), lambda: progress(0.0, "Fitting a delay between the tanks"))
        return search.rmse_pct(search.rough().values)

    def earlier(name: str, delay_s: float) -> Array:
        return np.asarray(np.interp(log.time_s + delay_s, log.time_s, log.levels_pct[name], right=math.nan))

    below = {base.vessels[each.drains_into].name for each in base.vessels if each.drains_into is not None}
    tried = [
        (error_pct({name: earlier(name, delay_s)}), name, delay_s)
        for name in below
        for delay_s in {max(round(share * pace_s), 1) for share in _DELAY_PACES}
    ]
    if not tried or min(tried)[0] > _BETTER_WITH_DELAY * error_pct({}):
        return None
    _, name, delay_s = min(tried)
    return (
        f"The level of {name} follows the tank above it roughly {delay_s} s later than the model "
        "can. Shorten the hose between them, or lower that transmitter's damping."
    )


def shut_ways(model: NetworkModel, rest: Rest) -> list[str]:
    """A sentence for each outlet, pipe or branch in the rig file that passes almost no water."""
    names = [each.name for each in model.vessels]
    largest = max(
        feed.max_flow_cm3_s * max(pct, 20.0) / 100
        for feed, pct in zip(model.feeds, rest.outputs_pct, strict=True)
    )
    found = [
        f"The outlet of {each.name} passes almost no water. Open it, or say in the rig file that this tank "
        "has no outlet."
        for each in model.vessels
        if each.outlet_coefficient and each.outflow_cm3_s(each.shape.height_cm / 2) < _SHUT_SHARE * largest
    ]
    found += [
        f"The pipe between {names[each.first]} and {names[each.second]} passes almost no water. "
        "Open its valve."
        for each in model.pipes
        if each.coefficient * math.sqrt(model.vessels[each.first].shape.height_cm / 4) < _SHUT_SHARE * largest
    ]
    found += [
        f"Almost none of the water of {feed.name} goes into {names[i]}. Open that branch, or remove that "
        "tank from those that it feeds in the rig file."
        for feed in model.feeds
        for i in np.flatnonzero(feed.shares)
        if feed.shares[i] < _SHUT_SHARE
    ]
    return found + [
        f"{feed.name} moves almost no water. Check its wiring, and its air or power."
        for feed in model.feeds
        if feed.max_flow_cm3_s < _SHUT_SHARE * largest
    ]
