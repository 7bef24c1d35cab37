"""LabVIEW measurement files: text in segments, each with a header that may hold its timing."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from station.logs.cells.columns import Contents, Unreadable
from station.logs.cells.hints import Hints
from station.logs.cells.numbers import is_number
from station.logs.cells.stamps import read_stamps, stamp_parts
from station.logs.cells.timing import UNSET_STEP
from station.logs.cells.words import role_of
from station.logs.formats.gather import Dialect, batched
from station.logs.formats.grid import read_grid
from station.logs.formats.layout import as_float
from station.logs.formats.text import Text


def read(text: Text) -> Contents | None:
    opening = "".join(text.head[:40])
    if not opening.startswith("LabVIEW Measurement"):
        return None
    separator = "," if re.search(r"^Separator\WComma", opening, re.MULTILINE) else "\t"
    mark = re.search(r"^Decimal_Separator\W([.,])", opening, re.MULTILINE)
    contents = read_grid(
        batched(_rows(text, separator)), Dialect(text.hints, decimal=mark[1] if mark else None)
    )
    has_own_time = any(c.title != "X_Value" and role_of(c.title) == "time" for c in contents.columns)
    for column in (c for c in contents.columns if c.title == "X_Value"):
        column.unit = "s"
        if column.kind == "number" and (np.abs(np.diff(column.values) - 1) < 1e-9).all():
            column.decoded = column.decoded._replace(warnings=(UNSET_STEP,))
            column.title = "sample" if has_own_time else column.title
    return contents


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The headings once, then every segment's rows with their time filled in."""
    header: dict[str, list[str]] = {}
    names: list[str] = []
    clock = _Clock()
    special = False
    for number, line in enumerate(lines, 1):
        cells = line.rstrip("\n").split(separator)
        key = cells[0]
        if key in ("***Start_Special***", "***End_Special***"):
            special = key == "***Start_Special***"
        elif special or not any(cells):
            continue
        elif key == "X_Value":
            if not names:
                names = cells
                yield number, names
            elif [name for name in cells if name] != [name for name in names if name]:
                raise Unreadable(f"the channels change at line {number}. Save each segment as its own file.")
        elif key and not (key[0].isdigit() or is_number(key)):
            header[key] = cells[1:]
            clock.is_stale = clock.is_stale or key == "X0"
        elif names:
            cells[0] = clock.time_of(key, header, number)
            yield number, cells
    if not names:
        raise Unreadable("this LabVIEW file has no X_Value row of headings, so no data. Save it again.")


class _Clock:
    """A segment's time is X0 + i Delta_X. If X0 starts again, its Date and Time say when it began."""

    def __init__(self) -> None:
        self.is_stale = True
        self._start_s = self._offset_s = 0.0
        self._step_s: float | None = None
        self._count = 0
        self._first: tuple[float, float] | None = None

    def time_of(self, cell: str, header: dict[str, list[str]], line: int) -> str:
        if self.is_stale:
            self._begin(header, line, timed=bool(cell))
        self._count += 1
        if cell:
            return repr(as_float(cell) + self._offset_s) if self._offset_s else cell.replace(",", ".")
        if self._step_s is None:
            return ""
        return f"{self._start_s + self._offset_s + (self._count - 1) * self._step_s:.15e}"

    def _begin(self, header: dict[str, list[str]], line: int, timed: bool) -> None:
        steps = {as_float(cell) for cell in header.get("Delta_X", []) if is_number(cell)}
        if len(steps) > 1 and not timed:
            raise Unreadable(
                f"the channels above line {line} have different Delta_X. Save the file with one time "
                "column for each channel."
            )
        start_s = next((as_float(cell) for cell in header.get("X0", []) if is_number(cell)), 0.0)
        stamp = " ".join((header.get(key) or [""])[0] for key in ("Date", "Time"))
        began_s = (
            float(read_stamps([stamp], "Date", str, Hints()).values[0]) if all(stamp_parts(stamp)) else np.nan
        )
        if self._first is None:
            self._first = (began_s, start_s)
        elif start_s <= self._start_s:
            following_s = self._offset_s + self._start_s + self._count * (self._step_s or 0.0) - start_s
            stamped_s = round(began_s - self._first[0], 6) + self._first[1] - start_s
            self._offset_s = stamped_s if stamped_s > self._offset_s else 0.0 if timed else following_s
        self._start_s, self._step_s = start_s, min(steps, default=None)
        self._count, self.is_stale = 0, False
