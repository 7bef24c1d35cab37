"""Whether a signal has lost its noise."""

import math
from collections import deque
from itertools import pairwise


class StillCheck:
    """Follows how long the raw reading has been exactly the same."""

    def __init__(self) -> None:
        self._changes: deque[tuple[float, float]] = deque(maxlen=30)
        self.still_s = 0.0
        self.unrisen_s = 0.0  # since it last went up
        self._rose_s = math.inf

    def update(self, now_s: float, raw: float) -> None:
        if not self._changes or raw > self._changes[-1][1]:
            self._rose_s = now_s
        self.unrisen_s = now_s - self._rose_s
        if not self._changes or raw != self._changes[-1][1]:
            self._changes.append((now_s, raw))
        self.still_s = now_s - self._changes[-1][0]

    def noise_has_stopped(self, slowest_change_s: float = math.inf) -> bool:
        """Whether a signal that jittered by several converter steps has been still for 30 changes' time.

        A quiet signal on a coarse converter is rightly still for minutes, so stillness alone proves nothing.
        Nor is it jitter if the changes came further apart than `slowest_change_s`.
        """
        changes = self._changes
        if len(changes) != changes.maxlen or self.still_s < changes[-1][0] - changes[0][0]:
            return False
        if changes[-1][0] - changes[0][0] > len(changes) * slowest_change_s:
            return False
        jumps = [after - before for (_, before), (_, after) in pairwise(changes)]
        if sum(one * other < 0 for one, other in pairwise(jumps)) < 8:  # a slow swing is no jitter
            return False
        large = 1.6 * min(map(abs, jumps))
        return min(sum(jump > large for jump in jumps), sum(jump < -large for jump in jumps)) >= 4
