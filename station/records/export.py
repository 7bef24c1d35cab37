"""A record as CSV, XLSX or MAT, written a piece at a time so that memory does not grow with the run."""

import csv
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from station.errors import InputError
from station.host.files import scratch_folder
from station.progress import Progress, no_progress
from station.records.reader import Columns, Record
from station.records.schema import GLIDING_KINDS, MODE_CODES, TEXT_COLUMNS, Sample

_DERIVED = ("experiment", "closed_loop")
SHEET_ROWS = 1_000_000
_CLOSED_LOOP_KINDS = ("setpoint", *GLIDING_KINDS, "load", "relay")
_CODES = {"mode": tuple(MODE_CODES), "quality": ("good", "uncertain", "bad")}
_MI_INT8, _MI_INT32, _MI_UINT32, _MI_DOUBLE, _MI_MATRIX, _MI_UTF16 = 1, 5, 6, 9, 14, 17
_MX_CELL, _MX_CHAR, _MX_DOUBLE = 1, 4, 6


def export_record(
    record_path: str | PathLike[str], file: str | PathLike[str], progress: Progress = no_progress
) -> None:
    """Write a record in the format of the file's ending. The file appears whole, or not at all."""
    target = Path(file)
    write = {".csv": _write_csv, ".xlsx": _write_xlsx, ".mat": _write_mat}.get(target.suffix.lower())
    if write is None:
        raise InputError(f"{file}: the name must end in .csv, .xlsx or .mat, which chooses the format.")
    with opened(record_path) as record:
        rows = record.sample_count

        def chunks() -> Iterator[Columns]:
            done = 0
            for chunk in export_chunks(record, export_columns(record), rows):
                progress(done / rows, f"Writing {target.name}")
                yield chunk
                done += len(chunk["time_s"])

        try:
            _check_target(target)
            with scratch_folder(target.parent) as folder:
                draft = Path(folder, "draft")
                write(draft, record, rows, chunks())
                with draft.open("rb+") as written:
                    os.fsync(written.fileno())
                _check_target(target)
                draft.replace(target)
        except OSError as error:
            raise InputError(
                f"{file} cannot be written ({error.strerror or error}). Choose a folder that exists and has "
                "room, and close the file if another program has it open."
            ) from None
    progress(1.0, f"Wrote {target.name}")


@contextmanager
def opened(path: str | PathLike[str]) -> Iterator[Record]:
    try:
        with Record(path) as record:
            yield record
    except UnicodeDecodeError:  # SQLite's message about a damaged table quotes its bytes
        raise InputError(f"{path} is damaged: its tables cannot be read. Use a copy.") from None


def export_columns(record: Record) -> tuple[str, ...]:
    return (*Sample._fields, *_DERIVED, *record.signals)


def export_chunks(record: Record, names: Sequence[str], rows: int) -> Iterator[Columns]:
    """These of `export_columns`, for the first `rows` samples."""
    try:
        yield from _chunks(record, names, rows)
    except (ValueError, TypeError):
        raise InputError(f"{record.path} is damaged: it has a value of the wrong type. Use a copy.") from None


def _chunks(record: Record, names: Sequence[str], rows: int) -> Iterator[Columns]:
    spans = record.experiments()
    stored = {name for name in names if name not in _DERIVED}
    if len(stored) < len(names):
        stored |= {"time_s", "mode"} if "closed_loop" in names else {"time_s"}
    for chunk in record.chunks(sorted(stored), rows=5000):
        count = len(chunk[min(stored)])
        if "time_s" in chunk:
            chunk["experiment"] = np.zeros(count, dtype=int)
            chunk["closed_loop"] = (chunk.get("mode", np.full(count, "")) == "auto").astype(int)
            for span in spans:
                end_s = np.inf if span.end_s is None else span.end_s
                within = (chunk["time_s"] >= span.start_s) & (chunk["time_s"] <= end_s)
                chunk["experiment"][within] = span.number
                chunk["closed_loop"][within] = span.kind in _CLOSED_LOOP_KINDS
        if rows <= 0:
            return
        yield {name: chunk[name][:rows] for name in names}
        rows -= count


def _check_target(target: Path) -> None:
    if target.is_file():
        with target.open("rb") as file:
            if file.read(16) == b"SQLite format 3\0":
                raise InputError(
                    f"{target} is a record, and a record is never overwritten. Choose another name."
                )
    elif target.exists():
        raise InputError(f"{target} exists and is not a plain file. Choose another name.")


def _rows(chunk: Columns) -> Iterator[tuple[Any, ...]]:
    """With None for a missing number."""
    columns = [
        np.where(np.isfinite(values), values, np.array(None)) if values.dtype.kind == "f" else values
        for values in chunk.values()
    ]
    return zip(*(values.tolist() for values in columns), strict=True)


def _write_csv(path: Path, record: Record, rows: int, chunks: Iterable[Columns]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(export_columns(record))
        for chunk in chunks:
            for name in TEXT_COLUMNS:  # so that no record can carry a formula into a spreadsheet
                chunk[name] = np.where(np.char.isalpha(chunk[name]), chunk[name], "")
            writer.writerows(_rows(chunk))


def _write_xlsx(path: Path, record: Record, rows: int, chunks: Iterable[Columns]) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    book = Workbook(path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True})
    bold = book.add_format({"bold": True})

    def new_sheet(name: str, headings: Sequence[str], widths: Sequence[int] = ()) -> Any:
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, widths[column] if widths else 13)
            sheet.write_string(0, column, heading, bold)
        return sheet

    def write_row(sheet: Any, row: int, values: Iterable[Any]) -> None:
        for column, value in enumerate(values):
            if value is not None:  # write() would make a formula of text that starts with =
                (sheet.write_string if isinstance(value, str) else sheet.write_number)(row, column, value)

    try:
        sheet = new_sheet("Samples", export_columns(record))
        for index, values in enumerate(values for chunk in chunks for values in _rows(chunk)):
            full, row = divmod(index, SHEET_ROWS)
            if full and not row:
                sheet = new_sheet(f"Samples {full + 1}", export_columns(record))
            write_row(sheet, row + 1, values)
        sheet = new_sheet("Events", ("time_s", "kind", "text"), (13, 13, 100))
        for row, event in enumerate(record.events(), 1):
            write_row(sheet, row, event)
        sheet = new_sheet("Run", ("key", "value"), (13, 60))
        for row, fact in enumerate(_facts(record).items(), 1):
            write_row(sheet, row, fact)
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None
    finally:
        for sheet in book.worksheets():  # closing the book would first pack all that an abandoned one holds
            sheet.row_data_fh.close()


def _facts(record: Record) -> dict[str, str]:
    return {
        "rig_name": record.rig_name,
        "started_at": record.started_at,
        "simulated": "yes" if record.simulated else "no",
        "end_reason": record.end_reason or "",
        **{f"{name}_unit": unit for name, unit in record.signals.items()},
    }


def _write_mat(path: Path, record: Record, rows: int, chunks: Iterable[Columns]) -> None:
    """Level 5, uncompressed. SciPy's writer needs whole arrays; here each is laid out first, then filled."""
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by Tank Station".ljust(116) + bytes(8) + b"\0\1IM")
        places = {name: _reserve_vector(file, name, rows) for name in export_columns(record)}
        for name, words in _CODES.items():
            cells = b"".join(_mat_text("", word) for word in words)
            file.write(_element(_MI_MATRIX, _array_header(f"{name}_names", _MX_CELL, len(words), 1) + cells))
        for name, text in _facts(record).items():
            file.write(_mat_text(name, text))
        for chunk in chunks:
            for name, values in chunk.items():
                if name in _CODES:
                    matches = [values == word for word in _CODES[name]]
                    values = np.select(matches, list(range(1, len(matches) + 1)), 0)
                file.seek(places[name])
                places[name] += file.write(values.astype("<f8").tobytes())


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array_header(name: str, array_class: int, rows: int, columns: int) -> bytes:
    return (
        _element(_MI_UINT32, struct.pack("<II", array_class, 0))
        + _element(_MI_INT32, struct.pack("<ii", rows, columns))
        + _element(_MI_INT8, name.encode())
    )


def _mat_text(name: str, text: str) -> bytes:
    data = "".join(c if c <= "\uffff" else "\ufffd" for c in text).encode("utf-16-le", "replace")
    header = _array_header(name, _MX_CHAR, min(1, len(text)), len(text))
    return _element(_MI_MATRIX, header + _element(_MI_UTF16, data))


def _reserve_vector(file: BinaryIO, name: str, rows: int) -> int:
    """Write a column vector's header, skip its numbers, and return where they go."""
    header = _array_header(name, _MX_DOUBLE, rows, 1) + struct.pack("<II", _MI_DOUBLE, 8 * rows)
    file.write(struct.pack("<II", _MI_MATRIX, len(header) + 8 * rows) + header)
    place = file.tell()
    file.seek(8 * rows, os.SEEK_CUR)
    return place
