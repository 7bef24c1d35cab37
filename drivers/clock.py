"""Time, passed in so that a simulation can run at any speed and a test need never sleep."""

import time
from collections.abc import Callable

Clock = Callable[[], float]
"""Seconds from some fixed moment. Never steps back, whatever happens to the wall clock."""

# Linux's monotonic clock stops while a laptop sleeps, which would hide the gap from the stall trip.
_BOOT_TIME: int | None = getattr(time, "CLOCK_BOOTTIME", None)


def system_clock() -> float:
    return time.perf_counter() if _BOOT_TIME is None else time.clock_gettime(_BOOT_TIME)


class ManualClock:
    """A clock that moves only when `now_s` is set."""

    def __init__(self, now_s: float = 0.0) -> None:
        self.now_s = now_s

    def __call__(self) -> float:
        return self.now_s
