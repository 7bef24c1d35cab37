"""Work that other threads have the loop's thread do between ticks."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from station.errors import RigFault, StationError

_T = TypeVar("_T")


class Requests:
    def __init__(self, end_reason: Callable[[], str | None]) -> None:
        self._end_reason = end_reason
        self.waiting: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._wake = threading.Event()

    def do(self, work: Callable[[], _T], *, urgent: bool = False) -> _T:
        """Wait for the result of something short. What is `urgent` goes before all that is waiting."""
        future: Future[_T] = Future()
        (self.waiting.appendleft if urgent else self.waiting.append)((work, future))
        self._wake.set()
        while True:
            try:
                return future.result(0.1)
            except TimeoutError:
                if (reason := self._end_reason()) is not None:
                    raise RigFault(f"The station has ended: {reason}.") from None

    def serve_one(self) -> bool:
        if not self.waiting:
            return False
        work, future = self.waiting.popleft()
        try:
            future.set_result(work())
        except StationError as error:
            future.set_exception(error)
        return True

    def wait(self, timeout_s: float) -> None:
        if self._wake.wait(timeout_s):
            self._wake.clear()
