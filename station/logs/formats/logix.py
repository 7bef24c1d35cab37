"""A trend from Studio 5000 or RSLogix, which has a semicolon before its milliseconds."""

import re

from station.logs.cells.columns import Contents
from station.logs.formats import delimited
from station.logs.formats.text import Text

_MILLISECONDS = re.compile(r"(?<=:\d\d);(?=\d{3}\b)")


def read(text: Text) -> Contents | None:
    heading = next((i for i, line in enumerate(text.head[:50]) if re.match(r'"?Header:', line)), None)
    if heading is None or not any(re.match(r'"?Data\b', line) for line in text.head[heading:]):
        return None
    lines = ("\n" if i < heading else _MILLISECONDS.sub(".", line, 1) for i, line in enumerate(text))
    return delimited.read(Text(lines, text.hints))
