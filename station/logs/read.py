"""Opening a log. Its format is told from its first bytes, since names often mislead."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from station.logs.cells.columns import Contents, Unreadable, check_bytes
from station.logs.formats.layout import NoData
from station.logs.formats.lvm import SIGNATURE, read_lvm
from station.logs.formats.own import read_record
from station.logs.formats.text import open_text, read_text
from station.logs.log import Log
from station.logs.table import Table, naming


def read_log(
    path: str | PathLike[str],
    *,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    sample_time_s: float | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
) -> Log:
    """The test in a file. Columns are names or numbers from 1, and are guessed where that is safe."""
    return read_table(path).log(
        time=time, input=input, output=output, sample_time_s=sample_time_s, start_s=start_s, end_s=end_s
    )


def read_table(path: str | PathLike[str]) -> Table:
    """The columns of a record, or of a CSV, TSV, text, XLSX, MAT, LVM or TDMS file."""
    with naming(str(path)):
        try:
            contents = _read(Path(path))
        except OSError as error:
            raise Unreadable(
                f"it cannot be read ({error.strerror}). Check its permissions, and close any program that "
                "has it open."
            ) from None
        if not contents.columns:
            raise NoData
        return Table(str(path), contents)


def _read(path: Path) -> Contents:
    if not path.is_file():
        raise Unreadable(
            "it is not a plain file. Give the log's own name."
            if path.exists()
            else "there is no such file. Check the name."
        )
    with path.open("rb") as file:
        magic = file.read(128)
    if not magic:
        raise Unreadable("the file is empty. Check that it was saved.")
    if magic.startswith(b"SQLite format 3\0"):
        return read_record(path)
    check_bytes(path.stat().st_size)
    if magic.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from station.logs.formats.sheets import read_workbook

        with _damaged("a workbook"):
            return read_workbook(path)
    if magic.startswith((b"TDSm", b"TDSh")):
        from station.logs.formats.tdms import read_tdms

        with _damaged("a TDMS file"):
            return read_tdms(path)
    is_version_4 = path.suffix.lower() == ".mat" and b"\0\0" in magic[:4]
    if is_version_4 or magic[124:] in (b"\0\1IM", b"\1\0MI") or magic.startswith(b"MATLAB 7.3 MAT"):
        from station.logs.formats.matlab import read_mat

        with _damaged("a MAT file"):
            return read_mat(path)
    if magic.startswith((b"\x1f\x8b", b"7z\xbc\xaf", b"\xfd7zXZ")):
        raise Unreadable("it is compressed. Unpack it first.")
    with open_text(path) as text:
        is_lvm = text.readline(100).startswith(SIGNATURE)
        text.seek(0)
        return read_lvm(text) if is_lvm else read_text(text)


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """The libraries for binary formats fail on a damaged file with errors of any type."""
    try:
        yield
    except (Unreadable, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise Unreadable(
            f"it cannot be read as {kind} ({str(error)[:100] or type(error).__name__}). It may be damaged, "
            "cut short or locked with a password: save it again, or as CSV."
        ) from None
