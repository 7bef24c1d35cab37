"""The logs of an ESP32: its own, and ESPHome's."""

import re

from station.logs.cells.columns import Contents, Unreadable
from station.logs.formats import labelled
from station.logs.formats.gather import Dialect, batched, gather
from station.logs.formats.grid import contents_of
from station.logs.formats.text import Text

_LINE = re.compile(r"(?:\x1b\[[\d;]*m)?[IWDV] \((\d+)\) [^:]*: ([^\x1b]*)")
_STATE = re.compile(
    r"\[?([\d:.]{8,15})?[\]\s|]*(?:\x1b\[[\d;]*m)?\[[DIVS]\][\s|]*\[[^\]]*\][:\s|]+'([^']+)'"
    r"(?:: Sending state| >>) ([^\s\x1b]+)(?: (?!with )([^\s\x1b]+))?"
)


def read_idf(text: Text) -> Contents | None:
    """As in `I (310) tank: pump=30 level=12.5`. The number in brackets is the time in ms."""
    typical = text.typical()
    if 2 * sum(bool(_LINE.match(line)) for line in typical) <= len(typical):
        return None
    lines = (f"millis={found[1]} {found[2]}" if (found := _LINE.match(line)) else line for line in text)
    if (contents := labelled.read(Text(lines, text.hints))) is None:
        raise Unreadable("its lines have no labelled values. Log them like this: pump=30 level=12.5")
    return contents


def read_esphome(text: Text) -> Contents | None:
    """As in `[14:05:00][D][sensor:113]: 'Level': Sending state 30.0 cm`, or with `>>` before the value."""
    if not any(map(_STATE.match, text.head)):
        return None
    lines = enumerate((line.replace("\u00a0", " ") for line in text), 1)
    rows = ((number, found.groups("")) for number, line in lines if (found := _STATE.match(line)))
    return contents_of(gather(batched(rows), ["time", "tag", "value", "unit"], (), Dialect(text.hints)))
