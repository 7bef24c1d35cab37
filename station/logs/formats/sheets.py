"""Workbooks: XLSX, and the XLS, XLSB and ODS that the same library reads."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum

from station.logs.cells.columns import Contents, Unreadable, check_bytes
from station.logs.cells.hints import Hints
from station.logs.formats.gather import BATCH_ROWS, Batch, Dialect
from station.logs.formats.grid import read_grid
from station.logs.formats.layout import NoData

_MAX_SHEET_CELLS = 60_000_000
_CELL = re.compile(rb' r="([A-Za-z]*)(\d+)')
_FAR_CELL = re.compile(rb' r="(?:[A-Za-z]{2}|[A-Za-z]?(?:\d{8}|[2-9]\d{6}))')  # past Z1999999
_CONTINUED = re.compile(r"Samples( \d+)?")


def read(path: Path, hints: Hints) -> Contents:
    if zipfile.is_zipfile(path):
        _check_size(path)
    found: dict[str, Contents] = {}
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if names[:1] == ["Samples"] and "Events" in names:  # our export, which goes on over several sheets
            parts = [list(filter(_CONTINUED.fullmatch, names))]
        else:
            parts = [[name] for name in names]
        for part in parts:
            word = "row" if len(parts) == 1 else f"sheet {part[0]}, row"
            try:
                found[part[0]] = read_grid(_batches(book, part), Dialect(hints, word))
            except NoData:
                continue
    rows = {name: contents.columns[0].rows for name, contents in found.items() if contents.columns}
    if not rows:
        raise NoData
    # A few figures beside the data are notes, not a second log.
    logs = [name for name in rows if rows[name] >= min(10, max(rows.values()))]
    if len(logs) == 1:
        found[logs[0]].notes += [f"Sheet: {logs[0]}."] if len(parts) > 1 else []
        return found[logs[0]]
    for name in logs:
        for column in found[name].columns:
            column.name, column.group = f"{name}!{column.name}", f"{name}!{column.group}"
    return Contents([column for name in logs for column in found[name].columns])


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away could take all the memory."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise Unreadable("it is a ZIP archive, not a workbook. Unpack it first.")
        check_bytes(sum(item.file_size for item in archive.infolist()), "it unpacks to")
        for name in names:
            if name.startswith("xl/worksheets/") and any(map(_FAR_CELL.search, _pieces(archive, name))):
                columns = rows = 1
                for piece in _pieces(archive, name):
                    cells = _CELL.findall(piece)
                    columns = max([columns, *map(_column_number, {letters.upper() for letters, _ in cells})])
                    rows = max([rows, *(int(digits[:12]) for _, digits in cells)])
                if columns * rows > _MAX_SHEET_CELLS:
                    raise Unreadable(
                        f"a sheet reaches to row {rows:,} and column {columns:,}, past the limit of "
                        f"{_MAX_SHEET_CELLS:,} cells. Copy the log's columns to a new workbook."
                    )


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """They overlap, so that no cell's address is only ever seen cut in two."""
    with archive.open(name) as sheet:
        piece = b""
        while more := sheet.read(1 << 22):
            yield (piece := piece[-1000:] + more)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**i) for i, letter in enumerate(reversed(letters[:6])))


def _batches(book: CalamineWorkbook, names: list[str]) -> Iterator[Batch]:
    done = 0
    for name in names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if sheet.start is None:
            continue
        rows = sheet.iter_rows()
        while part := [list(map(_text, row)) for row in islice(rows, BATCH_ROWS)]:
            yield Batch(part, np.arange(done + 1, done + len(part) + 1))
            done += len(part)
        del sheet, rows


def _text(cell: object) -> str:
    if type(cell) is float:
        # The exponent keeps 1.234 from being taken for thousands.
        return str(int(cell)) if cell.is_integer() else text if "e" in (text := repr(cell)) else f"{text}e0"
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
