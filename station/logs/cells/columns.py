"""What every file format is read into: named columns, each decoded when it is first used."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Kind = Literal["number", "stamp", "date", "text", "empty"]

MAX_ROWS = 20_000_000  # 23 days at 10 Hz
MAX_BYTES = 4_000_000_000
MAX_COLUMNS = 2000
UNMATCHED = "?"
"""The unit of a column under headings that name units, but cannot be matched to it."""


class Unreadable(Exception):
    """What is wrong with a log. It reaches the user as an InputError that starts with the file's name."""


class Decoded(NamedTuple):
    values: Floats
    """NaN where there is none. Clock stamps are in seconds."""
    unit: str = ""
    """The unit that the cells themselves carry."""
    warnings: tuple[str, ...] = ()


def sample_number(row: int) -> str:
    return f"sample {row + 1}"


@dataclass(eq=False)
class Column:
    name: str
    kind: Kind
    rows: int
    decode: Callable[[], Decoded]
    title: str = ""
    """The file's own words for it, with no sheet or group in front. Empty if it has none."""
    unit: str = ""
    group: str = ""
    """Columns of one group share their rows."""
    place: Callable[[int], str] = sample_number
    """Where a row is in the file."""
    lines: NDArray[np.int64] | None = None
    is_estimate: bool = False
    """Whether it is the level of a tank with no transmitter, in our own record."""

    @cached_property
    def decoded(self) -> Decoded:
        return self.decode()

    @property
    def values(self) -> Floats:
        return self.decoded.values


@dataclass
class Contents:
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    time_unit: str = ""
    """As a preamble states it, for a time that has none of its own."""
    tick_s: float | None = None
    """The unit of time that the user gave, which overrides the file's."""


def array_column(
    name: str, values: NDArray[np.generic], *, title: str, unit: str = "", group: str = ""
) -> Column:
    """A column of a binary file, from numbers or datetime64."""
    stamps = values.dtype.kind == "M"

    def decode() -> Decoded:
        if stamps:
            return Decoded((values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
        return Decoded(finite(values.astype(np.float64)))

    return Column(name, "stamp" if stamps else "number", len(values), decode, title, unit, group)


def finite(values: Floats) -> Floats:
    """Infinities, and the likes of 9.9e37 that instruments write for an overload, become NaN."""
    return np.where(np.abs(values) < 1e30, values, np.nan)


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise Unreadable(
            f"it has more than the limit of {MAX_ROWS:,} rows. Save only the part with the test."
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(
            f"it has more than the limit of {MAX_COLUMNS:,} columns. Save only the time, input and output."
        )


def check_bytes(size: int, what: str = "it is") -> None:
    if size > MAX_BYTES:
        raise Unreadable(
            f"{what} {size / 1e9:.1f} GB, too large for the limit of {MAX_BYTES / 1e9:g} GB. "
            "Save only the part with the test."
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}…")
