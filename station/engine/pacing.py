"""When the next tick is due: on absolute deadlines for a real rig, and at any speed for a simulated one."""

import math
from collections import deque

from drivers.clock import Clock, ManualClock

_FURTHEST_BEHIND_S = 0.1


class Pacer:
    """Real time. A tick that is a whole period late is counted and skipped, never made up."""

    speed = 1.0

    def __init__(self, period_s: float, clock: Clock) -> None:
        self.missed_ticks = 0
        self._period_s = period_s
        self._clock = clock
        self._index = 0
        self._origin_s = math.nan
        self._lateness_s: deque[float] = deque(maxlen=1000)

    def due_in_s(self) -> float:
        """The wall time until the next tick."""
        return self._origin_s + self._index * self._period_s - self._clock() if self._index else 0.0

    def begin_tick(self) -> float:
        """Take the tick that is due, and return the rig's time."""
        now_s = self._clock()
        if not self._index:
            self._origin_s = now_s
        late_s = now_s - self._origin_s - self._index * self._period_s
        skipped = max(int(late_s / self._period_s), 0)
        self.missed_ticks += skipped
        self._index += skipped + 1
        self._lateness_s.append(late_s)
        return now_s - self._origin_s

    def lateness_p99_s(self) -> float:
        ordered = sorted(self._lateness_s)
        return ordered[len(ordered) * 99 // 100] if ordered else 0.0


class SimulatedPacer(Pacer):
    """Simulated time, which drops no tick: on a slow computer it falls behind the asked speed instead."""

    def __init__(self, period_s: float, clock: Clock, rig_clock: ManualClock, speed: float) -> None:
        super().__init__(period_s, clock)
        self._rig_clock, self._period_ns = rig_clock, round(period_s * 1e9)
        self.set_speed(speed)

    def set_speed(self, speed: float) -> None:
        self.speed = speed
        self._due_s = self._clock()

    def due_in_s(self) -> float:
        if self.speed == math.inf or not self._index:
            return 0.0
        return self._due_s - self._clock() if self.speed else math.inf

    def begin_tick(self) -> float:
        if 0.0 < self.speed < math.inf:
            now_s = self._clock()
            if not self._index:
                self._due_s = now_s
            self._lateness_s.append(now_s - self._due_s)
            self._due_s = max(self._due_s, now_s - _FURTHEST_BEHIND_S) + self._period_s / self.speed
        self._rig_clock.now_s = self._index * self._period_ns / 1e9
        self._index += 1
        return self._rig_clock.now_s
