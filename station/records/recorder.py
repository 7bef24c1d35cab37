"""Carries a run's entries from the tick to the disk, on a thread, so that no tick waits for a disk."""

import sqlite3
import threading
from collections import deque
from pathlib import Path

from drivers.clock import Clock, system_clock
from station.records.schema import Entry, Event, Sample
from station.records.writer import RecordWriter

_FLUSH_S = 0.25
_STALLED_S = 3.0
_BATCH, _BEHIND = 2000, 10_000
_MOST_WAITING = 500_000  # 14 hours at 10 Hz, in about 250 MB
_ENTRY_ERRORS = (
    TypeError, ValueError, ArithmeticError, AttributeError, sqlite3.InterfaceError, sqlite3.ProgrammingError,
    sqlite3.DataError, sqlite3.IntegrityError,
)  # fmt: skip


class Recorder:
    """While the disk fails, entries wait in memory, and they are written once it is back.

    An entry that can never be written costs only itself.
    """

    def __init__(self, writer: RecordWriter, clock: Clock = system_clock) -> None:
        self._writer = writer
        self.first_path = writer.path
        self._clock = clock
        self._waiting: deque[Entry] = deque()
        self._batch: list[Entry] = []
        self._error: str | None = None
        self._writing_since_s: float | None = None
        self._lost = 0
        self._lack: str | None = None  # why something will never be in the file
        self._end: tuple[str, bool | None] | None = None
        self._wake = threading.Event()
        self._flushed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, entry: Entry) -> None:
        if len(self._waiting) >= _MOST_WAITING and isinstance(entry, Sample):
            self._lost += 1
            self._lack = "samples were lost while the disk was failing"
            return
        if self._lost and isinstance(entry, Sample):
            self._waiting.append(Event(entry.time_s, "alarm", f"{self._lost} samples could not be recorded"))
            self._lost = 0
        self._waiting.append(entry)

    @property
    def path(self) -> Path:
        """Another than `first_path` if the file was deleted, and could not be put back there."""
        return self._writer.path

    @property
    def problem(self) -> str | None:
        since_s = self._writing_since_s
        stalled = since_s is not None and self._clock() - since_s > _STALLED_S
        return self._error or ("the disk does not answer" if stalled else self._lack)

    @property
    def behind(self) -> bool:
        """Whether simulated time, which can wait, should let the disk catch up."""
        return len(self._waiting) >= _BEHIND and self.problem == self._lack

    def flush(self, timeout_s: float) -> None:
        """Wait until all that was added is in the file, or the disk has failed. Never call it in a tick."""
        with self._flushed:
            self._wake.set()
            self._flushed.wait_for(lambda: self._error or not (self._waiting or self._batch), timeout_s)

    def close(self, end_reason: str, timeout_s: float = 10.0, *, shut: bool | None = None) -> str | None:
        """Finish the file, and return what kept it from being whole, if anything did."""
        self._end = (end_reason, shut)
        self._wake.set()
        self._thread.join(timeout_s)
        lack = "the disk does not answer" if self._thread.is_alive() else self._error or self._lack
        moved = None if self.path == self.first_path else f"it was deleted, and the run is in {self.path}"
        return "; ".join(filter(None, (moved, lack))) or None

    def _run(self) -> None:
        end = None
        while end is None:
            self._wake.wait(_FLUSH_S)
            self._wake.clear()
            end = self._end
            self._write()
        try:
            self._writer.close(end[0], shut=end[1])
        except BaseException as error:
            self._error = _in_words(error)

    def _write(self) -> None:
        try:
            for _ in range(len(self._waiting) // _BATCH + 1 + bool(self._batch)):
                with self._flushed:
                    self._batch = self._batch or [
                        self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))
                    ]
                if self._batch:
                    self._writing_since_s = self._clock()
                    self._write_batch()
                    self._error = None
        except BaseException as error:  # nothing may end this thread unseen
            self._error = _in_words(error)
        self._writing_since_s = None
        with self._flushed:
            self._flushed.notify_all()

    def _write_batch(self) -> None:
        """Halve a batch that will not go in, down to the entries that are at fault."""
        size = len(self._batch)
        while self._batch:
            try:
                self._writer.append(self._batch[:size])
            except _ENTRY_ERRORS as error:
                if size > 1:
                    size //= 2
                    continue
                self._lack = f"an entry was left out ({_in_words(error)})"
            self._batch = self._batch[size:]
            size = min(2 * size, len(self._batch))


def _in_words(error: BaseException) -> str:
    return str(error) if isinstance(error, sqlite3.Error) else f"{type(error).__name__}: {error}"
