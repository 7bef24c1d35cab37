"""Opening a log. Its format is told from its first bytes, since names often mislead."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from station.logs.cells.columns import Contents, Unreadable, check_bytes
from station.logs.cells.hints import Hints
from station.logs.formats.forms import read_any
from station.logs.formats.layout import NoData
from station.logs.formats.own import read_record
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
    input_unit: str | None = None,
    output_unit: str | None = None,
    sensor_height_cm: float | None = None,
    may_be_drain: bool = False,
    step: Sequence[float] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> Log:
    """The test in a file: `read_table`, and then `Table.log`."""
    table = read_table(path, decimal=decimal, separator=separator, date_order=date_order, time_unit=time_unit)
    return table.log(
        time=time, input=input, output=output, sample_time_s=sample_time_s, start_s=start_s, end_s=end_s,
        input_unit=input_unit, output_unit=output_unit, sensor_height_cm=sensor_height_cm,
        may_be_drain=may_be_drain, step=step,
    )  # fmt: skip


def read_table(
    path: str | PathLike[str],
    *,
    decimal: str | None = None,
    separator: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> Table:
    """The columns of a record, or of any other log. The keywords settle what the file leaves in doubt."""
    hints = Hints(decimal, separator, date_order, time_unit)
    with naming(str(path)):
        try:
            contents = _read(Path(path), hints)
        except OSError as error:
            raise Unreadable(
                f"it cannot be read ({error.strerror}). Check its permissions, and close any program that "
                "has it open."
            ) from None
        if not contents.columns:
            raise NoData
        contents.tick_s = hints.tick_s
        return Table(str(path), contents)


def _read(path: Path, hints: Hints) -> Contents:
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
    return read_any(path, magic, hints)
