"""Carries a run's entries from the tick to the disk, on a thread, so that no tick waits for a disk."""

import sqlite3
import threading
from collections import deque

from drivers.clock import Clock, system_clock
from station.records.schema import Entry, Event, Sample
from station.records.writer import RecordWriter

_FLUSH_S = 0.25
_STALLED_S = 3.0
_BATCH = 2000
_MOST_WAITING = 500_000  # 14 hours at 10 Hz, in about 250 MB


class Recorder:
    """While the disk fails, entries wait in memory, and they are written once it is back."""

    def __init__(self, writer: RecordWriter, clock: Clock = system_clock) -> None:
        self._writer = writer
        self._clock = clock
        self._waiting: deque[Entry] = deque()
        self._batch: list[Entry] = []
        self._error: str | None = None
        self._writing_since_s: float | None = None
        self._lost = 0
        self._end_reason: str | None = None
        self._wake = threading.Event()
        self._flushed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, entry: Entry) -> None:
        if len(self._waiting) >= _MOST_WAITING and type(entry) is Sample:
            self._lost += 1
            return
        if self._lost and type(entry) is Sample:
            self._waiting.append(Event(entry.time_s, "alarm", f"{self._lost} samples could not be recorded"))
            self._lost = 0
        self._waiting.append(entry)

    @property
    def problem(self) -> str | None:
        since_s = self._writing_since_s
        stalled = since_s is not None and self._clock() - since_s > _STALLED_S
        return self._error or ("the disk does not answer" if stalled else None)

    @property
    def behind(self) -> bool:
        """Whether simulated time, which can wait, should let the disk catch up."""
        return len(self._waiting) >= _BATCH and self.problem is None

    def flush(self, timeout_s: float) -> None:
        """Wait until all that was added is in the file, or the disk has failed. Never call it in a tick."""
        with self._flushed:
            self._wake.set()
            self._flushed.wait_for(lambda: self._error or not (self._waiting or self._batch), timeout_s)

    def close(self, end_reason: str, timeout_s: float = 10.0) -> str | None:
        """Finish the file, and return what kept it from being whole, if anything did."""
        self._end_reason = end_reason
        self._wake.set()
        self._thread.join(timeout_s)
        return "the disk does not answer" if self._thread.is_alive() else self._error

    def _run(self) -> None:
        end_reason = None
        while end_reason is None:
            self._wake.wait(_FLUSH_S)
            self._wake.clear()
            end_reason = self._end_reason
            self._write()
        try:
            self._writer.close(end_reason)
        except sqlite3.Error as error:
            self._error = str(error)

    def _write(self) -> None:
        try:
            for _ in range(len(self._waiting) // _BATCH + 1 + bool(self._batch)):
                with self._flushed:
                    self._batch = self._batch or [
                        self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))
                    ]
                if self._batch:
                    self._writing_since_s = self._clock()
                    self._writer.append(self._batch)
                    self._batch, self._error = [], None
        except sqlite3.Error as error:
            self._error = str(error)
        self._writing_since_s = None
        with self._flushed:
            self._flushed.notify_all()
