"""An ESP32's log, as in `I (310) tank: pump=30 level=12.5`. The number in brackets is the time in ms."""

import re

from station.logs.cells.columns import Contents, Unreadable
from station.logs.formats import labelled
from station.logs.formats.text import Text

_LINE = re.compile(r"(?:\x1b\[[\d;]*m)?[IWDV] \((\d+)\) [^:]*: ([^\x1b]*)")


def read(text: Text) -> Contents | None:
    typical = text.typical()
    if 2 * sum(bool(_LINE.match(line)) for line in typical) <= len(typical):
        return None
    lines = (f"millis={found[1]} {found[2]}" if (found := _LINE.match(line)) else line for line in text)
    if (contents := labelled.read(Text(lines, text.hints))) is None:
        raise Unreadable("its lines have no labelled values. Log them like this: pump=30 level=12.5")
    return contents
