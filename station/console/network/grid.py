"""The row and the column of each tank and actuator in the mimic. Water falls from the top row down."""

from collections.abc import Iterator, Mapping
from itertools import combinations, permutations, product
from typing import NamedTuple

from station.rig.network_sections import NetworkFile


class Cell(NamedTuple):
    row: int
    column: int


def place(file: NetworkFile) -> dict[str, Cell]:
    """Actuators on the supply come first. One that draws from a tank has a row under that tank's."""
    storeys = _storeys(file)
    heights = {name: 2 * storey + 1 for name, storey in storeys.items()}
    top = max(heights.values()) + 1
    for name, actuator in file.actuators.items():
        heights[name] = heights[actuator.out_of] - 1 if actuator.out_of else top
    rows = sorted(set(heights.values()), reverse=True)
    columns = _tank_columns(file, storeys)
    for height in rows:
        if actuators := [name for name in file.actuators if heights[name] == height]:
            columns |= _actuator_columns(file, actuators, columns)
    return {name: Cell(rows.index(height), columns[name]) for name, height in heights.items()}


def _falls(file: NetworkFile) -> Iterator[tuple[str, str]]:
    """Each tank with a tank that its water falls into."""
    for name, tank in file.tanks.items():
        if tank.outlet_into in file.tanks:
            yield name, tank.outlet_into
    for actuator in file.actuators.values():
        if actuator.by_gravity and actuator.out_of:
            yield from ((actuator.out_of, target) for target in actuator.targets)


def _storeys(file: NetworkFile) -> dict[str, int]:
    """Counted from the sump. Tanks that a pipe joins stand on the same one."""
    storeys = dict.fromkeys(file.tanks, 0)
    for _ in file.tanks:
        for upper, lower in _falls(file):
            for name in file.joined_to(upper):
                storeys[name] = max(storeys[name], storeys[lower] + 1)
    return storeys


def _tank_columns(file: NetworkFile, storeys: Mapping[str, int]) -> dict[str, int]:
    """The narrowest arrangement, with the shortest pipes. Four tanks have only 256, so all are tried."""
    names, falls = list(file.tanks), list(_falls(file))

    def cost(columns: dict[str, int]) -> tuple[int, int, int]:
        pipes = sum(abs(columns[pipe.between[0]] - columns[pipe.between[1]]) for pipe in file.pipes)
        return max(columns.values()), pipes, sum(abs(columns[a] - columns[b]) for a, b in falls)

    every = (dict(zip(names, each, strict=True)) for each in product(range(len(names)), repeat=len(names)))
    apart = [(a, b) for a, b in combinations(names, 2) if storeys[a] == storeys[b]]
    return min((each for each in every if all(each[a] != each[b] for a, b in apart)), key=cost)


def _actuator_columns(file: NetworkFile, names: list[str], columns: Mapping[str, int]) -> dict[str, int]:
    """Each of one row is as near as it can be to its source, or else to the tank that it controls."""
    controlled = {actuator: tank for tank, actuator in file.loops.items()}

    def distance(name: str, column: int) -> int:
        actuator = file.actuators[name]
        ends = [actuator.out_of] if actuator.out_of else actuator.targets
        ends = [controlled[name]] if controlled.get(name) in ends else ends
        return sum(abs(columns[tank] - column) for tank in ends)

    width = max(max(columns.values()) + 1, len(names))
    best = min(permutations(range(width), len(names)), key=lambda each: sum(map(distance, names, each)))
    return dict(zip(names, best, strict=True))
