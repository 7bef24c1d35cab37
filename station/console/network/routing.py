"""The way that each pipe takes between the cells of the mimic, with no two pipes on the same line.

Channel n is the room above row n, and has the horizontal lanes. The last channel is above the sump. A pipe
runs vertically on a track: the middle of a column, or the gutter on its left or right.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

from station.console.network.grid import Cell
from station.rig.network_sections import NO_OUTLET, SUMP, NetworkFile


class Link(NamedTuple):
    """Water goes from a tank or an actuator to a tank, an actuator or the sump."""

    kind: Literal["outlet", "pipe", "suction", "delivery"]
    source: str
    target: str


class Track(NamedTuple):
    """Column n is at position 2 n + 1, between two gutters. Pipes on one track have different slots."""

    position: int
    slot: int


class Turn(NamedTuple):
    """A horizontal run to another track."""

    channel: int
    lane: int
    to: Track


@dataclass(slots=True)
class Routes:
    paths: dict[Link, tuple[Track, list[Turn]]] = field(default_factory=dict)
    """The track that each link starts on, and its turns."""
    beside: list[Link] = field(default_factory=list)
    """Pipes between neighbours, which need no route."""
    lanes: dict[int, int] = field(default_factory=dict)
    """How many each channel has."""
    slots: dict[int, int] = field(default_factory=dict)
    """How many each position has."""


def links(file: NetworkFile) -> Iterator[Link]:
    for name, tank in file.tanks.items():
        if tank.outlet_into != NO_OUTLET:
            yield Link("outlet", name, tank.outlet_into)
    for name, actuator in file.actuators.items():
        if actuator.out_of:
            yield Link("suction", actuator.out_of, name)
        yield from (Link("delivery", name, target) for target in actuator.targets or [SUMP])
    yield from (Link("pipe", *pipe.between) for pipe in file.pipes)


class _Lines:
    """Hands out parallel lines. The branches of a split have one owner, and may share them."""

    def __init__(self) -> None:
        self._taken: dict[int, list[tuple[int, object, int, int]]] = defaultdict(list)

    def take(self, place: int, owner: object, one_end: int, other_end: int) -> int:
        low, high = sorted((one_end, other_end))
        near = [(line, user) for line, user, start, end in self._taken[place] if start <= high and low <= end]
        others = {line for line, user in near if user != owner}
        own = [line for line, user in near if user == owner]
        line = next(each for lines in (own, count()) for each in lines if each not in others)
        self._taken[place].append((line, owner, low, high))
        return line

    def counts(self) -> dict[int, int]:
        return {place: 1 + max(each[0] for each in taken) for place, taken in self._taken.items()}


def route(file: NetworkFile, cells: Mapping[str, Cell]) -> Routes:
    routes, tracks, lanes = Routes(), _Lines(), _Lines()
    for link in links(file):
        source = cells[link.source]
        if link.kind == "pipe" and abs(source.column - cells[link.target].column) == 1:
            routes.beside.append(link)
            continue
        owner = link.source if link.kind == "delivery" else link
        legs = _legs(link, cells)
        on = [Track(position, tracks.take(position, owner, first, last)) for position, first, last in legs]
        turns = [
            Turn(channel, lanes.take(channel, owner, before.position, after.position), after)
            for (_, channel, _), before, after in zip(legs[1:], on, on[1:], strict=False)
        ]
        routes.paths[link] = (on[0], turns)
    routes.lanes, routes.slots = lanes.counts(), tracks.counts()
    return routes


def _legs(link: Link, cells: Mapping[str, Cell]) -> list[tuple[int, int, int]]:
    """Its vertical runs, each as a position with the channels where it starts and ends."""
    source = cells[link.source]
    target = cells.get(link.target, Cell(1 + max(cell.row for cell in cells.values()), source.column))
    first, last = source.row + 1, target.row + (link.kind == "pipe")
    start, end = 2 * source.column + 1, 2 * target.column + 1

    def is_free(column: int) -> bool:
        return first <= last and not any(Cell(row, column) in cells.values() for row in range(first, last))

    if is_free(source.column):
        return [(start, first, last), *([(end, last, last)] if end != start else [])]
    if is_free(target.column):
        return [(start, first, first), (end, first, last)]
    gutter = end + 1 if start > end or (start == end and source.column) else end - 1
    return [(start, first, first), (gutter, first, last), *([(end, last, last)] * (link.target != SUMP))]
