"""Asks the system to let the loop run on time. The station works without, only with more lateness."""

import os
import sys
from contextlib import suppress


def raise_priority(rank: int) -> None:
    """Raise this thread and those it starts. Where real-time ranks are granted, a higher one runs first."""
    if os.environ.get("TANK_STATION_PRIORITY") == "normal":
        return
    if sys.platform == "win32":
        from station.host.windows import kernel

        kernel.raise_priority()
        return
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(rank))
    except (AttributeError, OSError):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, 0, -15)
