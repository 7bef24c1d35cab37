"""Finding the headings, the units and the first row of data among a table's opening rows."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from station.logs.cells.columns import Unreadable
from station.logs.cells.numbers import is_missing, is_number
from station.logs.cells.stamps import stamp_parts
from station.logs.cells.words import is_unit, role_of, seconds_in

Row = Sequence[str]


class NoData(Unreadable):
    def __init__(self) -> None:
        super().__init__("it has no rows of numbers. A log needs a column each for time, input and output.")


class Layout(NamedTuple):
    start: int
    """The first row of data."""
    heading: int | None
    units: int | None


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell))


def is_value(cell: str) -> bool:
    return len(cell) < 400 and _is_value(cell.strip())


def find_layout(rows: Sequence[Row]) -> Layout:
    values = [{i for i, cell in enumerate(row) if is_value(cell)} for row in rows]
    texts = [
        {i for i, cell in enumerate(row) if i not in found and not is_missing(cell.strip())}
        for row, found in zip(rows, values, strict=True)
    ]
    least = min(2, max(map(len, values), default=0))
    if least == 0:
        raise NoData
    typical = [i for i, found in enumerate(values) if len(found) >= least]
    typical = typical[len(typical) // 2 :]
    votes = Counter(column for i in typical for column in values[i])
    votes.subtract(column for i in typical for column in texts[i])
    core = {column for column, vote in votes.items() if vote > 0} or values[typical[-1]]
    key = min(core)

    def is_data(i: int) -> bool:
        return key not in texts[i] and len(values[i] & core) >= min(least, len(core))

    def is_heading(i: int) -> bool:
        return not values[i] & {key} and 2 * len((texts[i] | values[i]) & core) > len(core) and bool(texts[i])

    data = [i for i in range(len(rows)) if is_data(i)]
    if not data:
        raise NoData
    # Numbers in a title block come in short runs, with the headings still to come.
    start = next((i for i in data if all(map(is_data, range(i, min(i + 5, len(rows)))))), data[0])
    headings = [i for i in range(start) if is_heading(i) and len(texts[i] & core) > len(values[i] & core)]
    if not headings:  # channels may be headed by their numbers
        full = [i for i in range(start) if is_heading(i) and core <= texts[i] | values[i]]
        headings = [i for i in full if "time" in map(role_of, rows[i])]
    if not headings:
        spoilt = data[0] > 0 and len(values[data[0] - 1] & core) > 1  # data but for its first cell
        return Layout(data[0] - spoilt, None, None)
    block = [i for i in headings if i > headings[-1] - 4]
    # Of several rows of headings, such as tags and descriptions, the one that says most.
    heading = max(block, key=lambda i: (_meaning(rows[i], i > block[0]), i))
    start = next(
        (i for i in range(heading + 1, start) if key in values[i] or len(values[i] & core) > (len(core) > 2)),
        start,
    )
    units = next(
        (i for i in (*range(heading + 1, start), *range(heading)[-1:]) if _is_units(rows[i], key)), None
    )
    return Layout(start, heading, units)


def is_numbering(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row such as 0,1,2 numbers the columns, as pandas does where they have no names."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    numbers = [as_float(cell) for cell in cells[bool(cells) and not cells[0] :]]
    if (
        len(numbers) < 2
        or len(below) < 2
        or numbers not in ([*range(len(numbers))], [*range(1, len(numbers) + 1)])
    ):
        return False
    if not cells[0] or (len(numbers) > 2 and cells[0] == "0"):
        return True
    for own, *others in zip(numbers, *(map(as_float, each) for each in below), strict=False):
        if math.isnan(others[0]) or abs(others[0] - own) > 5 * max(abs(b - a) for a, b in pairwise(others)):
            return True
    return False


def as_float(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _meaning(row: Row, has_row_above: bool) -> int:
    if has_row_above and _is_units(row, 0):
        return -1
    return sum(role_of(cell) != "unknown" for cell in row)


def _is_units(row: Row, key: int) -> bool:
    cells = [cell.strip() for cell in row]
    if key < len(cells) and is_unit(cells[key]) and seconds_in(cells[key]):
        return True
    return 2 * sum(map(is_unit, cells)) > sum(map(bool, cells))
