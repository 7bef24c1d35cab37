"""Time, passed in so that a simulation can run at any speed and a test need never sleep."""

from collections.abc import Callable

from drivers.systems import seconds_awake_or_asleep

Clock = Callable[[], float]
"""Seconds from some fixed moment. Never steps back, whatever happens to the wall clock."""


def system_clock() -> float:
    """It counts a sleep of the PC, or the stall trip would not see the gap."""
    return seconds_awake_or_asleep()


class ManualClock:
    """A clock that moves only when `now_s` is set."""

    def __init__(self, now_s: float = 0.0) -> None:
        self.now_s = now_s

    def __call__(self) -> float:
        return self.now_s
