"""A serial monitor's time stamp before each line, whatever form the rest of the line has."""

import re
from collections.abc import Callable, Iterator

from station.logs.cells.columns import Contents
from station.logs.cells.words import role_of
from station.logs.formats.gather import BATCH_ROWS, Cells, Dialect
from station.logs.formats.text import Text

_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:,]\d{1,9})?"
_STAMP = re.compile(rf"\s*(?:({_CLOCK}) ?-?> ?|\[({_CLOCK})\] ?)")
_TITLE = "time received"


def read(text: Text, read_rest: Callable[[Text], Contents]) -> Contents | None:
    typical = text.typical()
    if 2 * sum(bool(_STAMP.match(line)) for line in typical) <= len(typical):
        return None
    stamps = [""]

    def bare() -> Iterator[str]:
        for line in text:
            found = _STAMP.match(line)
            stamps.append((found[1] or found[2]) if found else "")
            yield line[found.end() :] if found else line

    contents = read_rest(Text(bare(), text.hints))
    for group in dict.fromkeys(column.group for column in contents.columns):
        members = [column for column in contents.columns if column.group == group]
        if (lines := members[0].lines) is None or lines.max() >= len(stamps):
            continue
        cells = [stamps[line] for line in lines.tolist()]
        blocks = ["\n".join(cells[i : i + BATCH_ROWS]) for i in range(0, len(cells), BATCH_ROWS)]
        (clock,) = Cells([_TITLE], [""], [blocks], lines, Dialect(text.hints)).columns()
        clock.group = group
        # Beside the board's own time, or each would seem to belong to the columns after it.
        own = next((column for column in members if role_of(column.title) == "time"), None)
        contents.columns.insert(contents.columns.index(own or members[-1]) + 1, clock)
    return contents
