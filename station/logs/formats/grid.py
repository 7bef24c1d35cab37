"""Rows of cells, from a text file or a sheet: which are the headings, and which the data."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, zip_longest

import numpy as np

from station.logs.cells.columns import UNMATCHED, Contents, check_columns
from station.logs.cells.words import has_unit, role_of, stated_time_unit
from station.logs.formats.gather import Batch, Cells, Dialect, gather
from station.logs.formats.layout import NoData, Row, find_layout, is_numbering, is_value
from station.logs.formats.tall import by_tag

_HEAD_CELLS = 20_000
_ANNOTATIONS = ("#group", "#datatype", "#default")  # which InfluxDB puts above its headings


def contents_of(cells: Cells) -> Contents:
    return by_tag(cells) or Contents(cells.columns())


def read_grid(batches: Iterable[Batch], dialect: Dialect) -> Contents:
    filled = filter(lambda batch: batch.rows, map(_without_blanks, batches))
    head = _head(filled)
    if head.rows[0][0] in _ANNOTATIONS and len(head.rows) > 3:
        skip = sum(row[0] in _ANNOTATIONS for row in head.rows[:3])
        head = Batch(head.rows[skip:], head.lines[skip:])
    widest = max(map(len, head.rows))
    if widest > max(30, 4 * len(head.rows)) and len(head.rows) < 30 and _mostly_numbers(head.rows):
        turned = list(zip_longest(*(row for row in head.rows if 2 * len(row) > widest), fillvalue=""))
        head = Batch(turned, np.arange(1, widest + 1))
        dialect = Dialect(dialect.hints, "column", None, dialect.decimal)
    check_columns(widest := max(map(len, head.rows)))
    start, heading, units_row = find_layout(head.rows[: max(60, min(1000, _HEAD_CELLS // widest))])
    numbered = heading is None and is_numbering(head.rows[start], head.rows[start + 1 : start + 30])
    first = Batch(head.rows[start + numbered :], head.lines[start + numbered :])
    typical = max(first.rows[:50], key=lambda row: sum(map(is_value, row)))

    def heading_row(index: int | None) -> list[str]:
        if index is None:
            return []
        row, mend = head.rows[index], dialect.mend_heading
        if mend and (dialect.separator == " " or _filled(row) != _filled(typical)):
            row = mend(int(head.lines[index]), typical) or (row if dialect.separator != " " else [])
        return [
            " ".join(cell.lstrip("#%" if i == 0 and len(cell) > 1 else "").split())
            for i, cell in enumerate(row)
        ]

    def is_heading(row: Row) -> bool:
        return len(row) == _filled(typical) > 1 and any(role_of(cell) != "unknown" for cell in row)

    if heading is None and start and not numbered and is_heading(heading_row(start - 1)):
        heading = start - 1  # with another separator than its data
    titles, units = heading_row(heading), heading_row(units_row)
    if (
        heading is not None
        and heading < start - 1
        and units_row is None
        and 0 < len(titles) < _filled(typical)
    ):
        heading, titles = None, []  # a line of the preamble
    width = len(titles) if titles and dialect.separator else max(len(titles), *map(len, first.rows[:200]))
    if dialect.separator == " ":
        width = len(typical)
    repeated = [head.rows[i] for i in (heading, units_row) if i is not None]
    named = [*titles, *[""] * width][:width]
    contents = contents_of(gather(chain([first], filled), named, units, dialect, repeated))
    above = [
        (dialect.separator or ",").join(row)
        for i, row in enumerate(head.rows[:start])
        if not titles or i != heading
    ]
    contents.time_unit = next(filter(None, map(stated_time_unit, above)), "")
    if numbered:
        if not head.rows[start][0].strip():
            contents.columns[0].name, contents.columns[0].kind = "index", "text"
        contents.notes.append(
            f"{dialect.line_word.capitalize()} {head.lines[start]} only numbers the columns."
        )
    if heading is not None and not titles:
        words = " ".join(head.rows[heading])
        contents.warnings.append(
            f"The headings {words[:80]!r} cannot be matched to the {width} columns below them, and were not "
            "used."
        )
        for column in contents.columns if has_unit(words) else ():
            column.unit = column.unit or UNMATCHED
    return contents


def _filled(row: Row) -> int:
    """Its length without the empty cells at its end."""
    return max((i for i, cell in enumerate(row, 1) if cell.strip()), default=0)


def _without_blanks(batch: Batch) -> Batch:
    keep = [bool(row) and bool(row[0].strip() or "".join(row).strip()) for row in batch.rows]
    return batch if all(keep) else Batch(list(compress(batch.rows, keep)), batch.lines[np.array(keep)])


def _head(batches: Iterator[Batch]) -> Batch:
    rows: list[Row] = []
    lines = []
    for batch in batches:
        rows += batch.rows
        lines.append(batch.lines)
        if len(rows) >= 1000:
            break
    if not rows:
        raise NoData
    return Batch(rows, np.concatenate(lines))


def _mostly_numbers(rows: Sequence[Row]) -> bool:
    """Whether these are channels as rows, and not a few samples of many channels under their headings."""
    return all(sum(map(is_value, row[1:21])) > 10 for row in rows if len(row) > 30)
