"""When to stop talking to a device that will not take "shut", so that its own watchdog shuts it."""

import math
from collections.abc import Iterable

from drivers.base import Channel
from drivers.values import opening

_SILENCE = 1.25  # of the watchdog's timeout
_RESTART_S = 30.0  # most devices have restarted by then
_BRIEF_WATCHDOG_S = 1.0  # its silence keeps a restarted device open for hardly longer than a reply may take


class WatchdogBackoff:
    """On many devices any request feeds the watchdog, and so would the attempts to shut them."""

    def __init__(self, watchdog_s: float | None, outputs: Iterable[Channel]) -> None:
        self.opens_on_restart = any(opening(output, 0.0) > 0 for output in outputs)
        """Whether the device lets water in when it restarts with its outputs at zero."""
        self._watchdog_s = watchdog_s
        self._since_s = self._unanswered_s = math.inf
        self._done = False

    def silence_s(self, now_s: float, *, answers: bool) -> float:
        """How long to leave the device alone after an attempt that failed. Once is enough.

        A device that does not answer may be about to come back, and by the timeout it has gone safe unless
        it hears us. So only one that is known to hear is given up on sooner. It may also be restarting, and
        come back with no watchdog armed. If that opens the inflow, a long silence waits for the restart.
        """
        if self.opens_on_restart and not answers and (self._watchdog_s or 0.0) > _BRIEF_WATCHDOG_S:
            self._unanswered_s = min(self._unanswered_s, now_s)
            if now_s < self._unanswered_s + _RESTART_S:
                self._since_s = math.inf
                return 0.0
        self._since_s = min(self._since_s, now_s)
        if self._watchdog_s is None or self._done:
            return 0.0
        self._done = now_s - self._since_s >= self._watchdog_s * (0.2 if answers else 1.0) - 1e-9
        return _SILENCE * self._watchdog_s if self._done else 0.0

    def reset(self) -> None:
        self._since_s, self._unanswered_s, self._done = math.inf, math.inf, False
