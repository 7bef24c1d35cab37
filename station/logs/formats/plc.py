"""A PLC's own trends: those of Studio 5000 or RSLogix, and a CODESYS trace."""

import re
from collections.abc import Iterator

from station.logs.cells.columns import Contents
from station.logs.formats import delimited
from station.logs.formats.gather import Dialect, batched, gather
from station.logs.formats.grid import contents_of
from station.logs.formats.layout import Row
from station.logs.formats.text import Text

_MICROSECONDS = 32  # among a CODESYS trace's flags
_MILLISECONDS = re.compile(r"(?<=:\d\d);(?=\d{3}\b)")


def read_logix(text: Text) -> Contents | None:
    """It has a semicolon before its milliseconds."""
    heading = next((i for i, line in enumerate(text.head[:50]) if re.match(r'"?Header:', line)), None)
    if heading is None or not any(re.match(r'"?Data\b', line) for line in text.head[heading:]):
        return None
    lines = ("\n" if i < heading else _MILLISECONDS.sub(".", line, 1) for i, line in enumerate(text))
    return delimited.read(Text(lines, text.hints))


def read_codesys(text: Text) -> Contents | None:
    """Each variable has a block, in which a line is `; time; value`."""
    if not (found := re.match(r'"?\[key\]"?([;,\t])', "".join(text.head[:1]))):
        return None
    flags = re.search(r"(?m)^Flags\W+(\d{1,9})\b", "".join(text.head))
    unit = "us" if flags and int(flags[1]) & _MICROSECONDS else "ms"

    def rows() -> Iterator[tuple[int, Row]]:
        name = ""
        for number, line in enumerate(text, 1):
            key, *cells = [cell.strip(' "\n') for cell in line.split(found[1])[:3]]
            if key.endswith(".Variable") and cells:
                name = cells[0]
            elif not key and len(cells) == 2:
                yield number, [cells[0], name, cells[1]]

    return contents_of(gather(batched(rows()), ["time", "tag", "value"], [unit], Dialect(text.hints)))
