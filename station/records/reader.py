"""Reading a recorded run, finished or still being written."""

import json
import sqlite3
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from station.errors import InputError
from station.host.files import can_write_in, sqlite_uri
from station.host.paths import runs_folder
from station.records.schema import (
    APPLICATION_ID,
    RECORD_FORMAT,
    RECORD_SUFFIX,
    TEXT_COLUMNS,
    Event,
    ExperimentSpan,
    Sample,
    quoted,
)

Columns = dict[str, NDArray[Any]]
_TREND = ("time_s", "setpoint_pct", "level_pct", "output_pct")


def list_records() -> list[Path]:
    """The runs in the station's home folder, newest first."""
    return sorted(runs_folder().glob(f"*{RECORD_SUFFIX}"), reverse=True)


class Record:
    """A run, opened read-only. Use it in a `with` block. Opening takes no longer for a long run."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise InputError(f"{path}: there is no such record. Runs are kept in {runs_folder()}.")
        with self._readable():
            self._db = _connect(self.path)
        try:
            self._check_format()
            meta = dict(self._query("SELECT key, value FROM meta"))
            self.signals = self._units(meta.get("signals", "{}"))
            """The columns beyond those of `Sample`, with their units."""
        except InputError:
            self.close()
            raise
        self.rig_name: str = meta.get("rig_name", "")
        self.rig_text: str = meta.get("rig_text", "")
        self.started_at: str = meta.get("started_at", "")
        """ISO 8601, with the offset from UTC."""
        self.simulated = meta.get("simulated") == "true"
        self.end_reason: str | None = meta.get("end_reason")
        """None while the run goes on, and if it was cut off."""
        self.shut_confirmed = {"true": True, "false": False}.get(meta.get("shut_confirmed", ""))
        """Whether the devices confirmed "shut" at the end. None if the record does not say."""

    def _check_format(self) -> None:
        if self._query("PRAGMA application_id")[0][0] != APPLICATION_ID:
            raise InputError(f"{self.path} is not a Tank Station record. Give a file from {runs_folder()}.")
        version = self._query("PRAGMA user_version")[0][0]
        if version > RECORD_FORMAT:
            raise InputError(
                f"{self.path} has format {version}, but this Tank Station reads up to format "
                f"{RECORD_FORMAT}. Upgrade Tank Station to open it."
            )

    def _units(self, text: str) -> dict[str, str]:
        with suppress(ValueError, TypeError, AttributeError):
            units = json.loads(text)
            if all(
                name.isascii() and name.isidentifier() and isinstance(unit, str)
                for name, unit in units.items()
            ):
                return dict(units)
        raise InputError(f"{self.path} is damaged: its list of signals cannot be read. Use a copy.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @property
    def sample_count(self) -> int:
        return int(self._query("SELECT coalesce(max(rowid), 0) FROM samples")[0][0])

    @property
    def duration_s(self) -> float:
        count = self.sample_count
        return self._time_at(count) if count else 0.0

    def events(self) -> list[Event]:
        return [Event(*row) for row in self._query("SELECT time_s, kind, text FROM events ORDER BY rowid")]

    def experiments(self) -> list[ExperimentSpan]:
        rows = self._query(
            "SELECT number, kind, start_s, end_s, outcome, plan FROM experiments ORDER BY number"
        )
        return [ExperimentSpan._make((*row[:5], json.loads(row[5]))) for row in rows]

    def arrays(
        self,
        columns: Sequence[str] | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
    ) -> Columns:
        """Columns, by default all, for the whole run or from `start_s` to `end_s` inclusive."""
        columns = self._columns(columns)
        parts = list(self.chunks(columns, start_s, end_s)) or [_as_arrays(columns, [])]
        return {name: np.concatenate([part[name] for part in parts]) for name in columns}

    def chunks(
        self,
        columns: Sequence[str] | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        rows: int = 20_000,
    ) -> Iterator[Columns]:
        """Like `arrays`, `rows` at a time, so that memory does not grow with the run."""
        columns = self._columns(columns)
        span = self._rows(start_s, end_s)
        names = ", ".join(map(quoted, columns))
        query = f"SELECT {names} FROM samples WHERE rowid >= ? AND rowid < ? ORDER BY rowid"
        for first in span[::rows]:
            yield _as_arrays(columns, self._query(query, first, min(first + rows, span.stop)))

    def overview(
        self,
        points: int = 4000,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        also: Sequence[str] = (),
    ) -> Columns:
        """Time, setpoint, level, output and `also` these, thinned to about `points`, keeping every peak.

        An output that its device did not confirm is NaN.
        """
        span, names = self._rows(start_s, end_s), self._columns((*_TREND, *also))
        if len(span) <= points:
            data = self.arrays((*names, "output_raw"), start_s, end_s)
            data["output_pct"][np.isnan(data["output_raw"])] = np.nan
            return {name: data[name] for name in names}
        width = -(-2 * len(span) // points)
        values = ("output_pct + 0 * output_raw" if name == "output_pct" else quoted(name) for name in names)
        extremes = ", ".join(f"min({value}), max({value})" for value in values)
        query = f"SELECT {extremes} FROM samples WHERE rowid >= ? AND rowid < ?"
        rows = [self._query(query, first, min(first + width, span.stop))[0] for first in span[::width]]
        pairs = np.array(rows, dtype=float).reshape(len(rows), len(names), 2)
        middles = pairs.sum(axis=2)
        falling = np.diff(middles, axis=0, prepend=middles[:1]) < 0
        pairs[falling] = pairs[falling][:, ::-1]
        return {name: pairs[:, i].ravel() for i, name in enumerate(names)}

    def _columns(self, wanted: Sequence[str] | None) -> Sequence[str]:
        known = (*Sample._fields, *self.signals)
        if unknown := [name for name in wanted or () if name not in known]:
            raise InputError(f"{self.path} has no column {unknown[0]!r}. It has {', '.join(known)}.")
        return known if wanted is None else wanted

    def _rows(self, start_s: float | None, end_s: float | None) -> range:
        rows = range(1, self.sample_count + 1)
        first = 0 if start_s is None else bisect_left(rows, start_s, key=self._time_at)
        return rows[first : None if end_s is None else bisect_right(rows, end_s, key=self._time_at)]

    def _time_at(self, row: int) -> float:
        return float(self._query("SELECT time_s FROM samples WHERE rowid >= ? LIMIT 1", row)[0][0])

    def _query(self, sql: str, *parameters: int) -> list[Any]:
        with self._readable():
            return self._db.execute(sql, parameters).fetchall()

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise InputError(
                f"{self.path} cannot be read as a Tank Station record ({error}). If it is a copy of a run "
                "that was cut off, copy its -wal file with it, to a folder that you may write to."
            ) from None


def _connect(path: Path) -> sqlite3.Connection:
    # Recovering a run that was cut off takes write access; a finished one on read-only media takes none.
    fixed = (
        not Path(f"{path}-wal").exists() and _wants_a_log(path) and not can_write_in(path.absolute().parent)
    )
    db = sqlite3.connect(f"{sqlite_uri(path.absolute())}?{'immutable=1' if fixed else 'mode=rw'}", uri=True)
    db.execute("PRAGMA query_only = ON")
    return db


def _wants_a_log(path: Path) -> bool:
    """Whether it is still in WAL mode, so that even reading it makes a file beside it."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(19)[18:] == b"\2"
    return False


def _as_arrays(columns: Sequence[str], rows: list[Any]) -> Columns:
    values = zip(*rows, strict=True) if rows else ([] for _ in columns)
    return {
        name: np.array(column, dtype=str if name in TEXT_COLUMNS else float)
        for name, column in zip(columns, values, strict=True)
    }
