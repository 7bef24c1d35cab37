"""Oscilloscopes whose preamble shares its lines with the headings or the data. The others need nothing."""

import re
from itertools import islice

from station.logs.cells.columns import Contents, Decoded, Unreadable
from station.logs.formats import delimited
from station.logs.formats.gather import Dialect, batched, gather
from station.logs.formats.text import Text

_RIGOL = re.compile(r'(?i)"?X"?([,;\t]).*Start"?\1"?Increment')
_TEKTRONIX = re.compile(r'"?Record Length"?([,;\t])')


def read_rigol(text: Text) -> Contents | None:
    """Its X only counts the samples. The first time and the step end the row of units."""
    if len(text.head) < 3 or not (found := _RIGOL.match(text.head[0])):
        return None
    separator = found[1]
    titles, units = (delimited.split(line, separator) for line in text.head[:2])
    count = [title.strip().lower() for title in (*titles, "start")].index("start")
    try:
        start_s, step_s = (float(cell.replace(",", ".")) for cell in units[count : count + 2])
    except ValueError:
        raise Unreadable("line 2 lacks the numbers under Start and Increment. Save it again.") from None
    rows = ((n, delimited.split(line, separator)) for n, line in enumerate(islice(text, 2, None), 3))
    table = gather(
        batched(pair for pair in rows if pair[1]),
        ["Time", *titles[1:count]],
        ["s", *units[1:count]],
        Dialect(text.hints),
    )
    time, *channels = table.columns()
    numbers = time.decode
    time.decode = lambda: Decoded(start_s + step_s * numbers().values)
    return Contents([time, *channels])


def read_tektronix(text: Text) -> Contents | None:
    """Each channel has three columns of settings, and then its times and its values."""
    if not text.head or not (found := _TEKTRONIX.match(text.head[0])):
        return None
    separator = found[1]
    opening = [delimited.split(line, separator) for line in text.head[:30]]
    starts = [i for i, cell in enumerate(opening[0][:-4]) if cell.strip() == "Record Length"]
    if not starts:
        return None
    titles, units = [], []
    for number, at in enumerate(starts, 1):
        settings = {row[at].strip(): row[at + 1].strip() for row in opening if len(row) > at + 1}
        titles += ["Time", settings.get("Source") or f"channel {number}"]
        units += [settings.get("Horizontal Units", "s"), settings.get("Vertical Units", "V")]
    rows = (
        (n, [*delimited.split(line, separator), *[""] * (starts[-1] + 5)]) for n, line in enumerate(text, 1)
    )
    picked = ((n, [row[at + i] for at in starts for i in (3, 4)]) for n, row in rows if any(row))
    return Contents(gather(batched(picked), titles, units, Dialect(text.hints)).columns())
