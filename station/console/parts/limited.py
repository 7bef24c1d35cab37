"""When the output was held back, as far as the console has seen."""

from station.client import Status
from station.ipc.status import is_held_back

Span = tuple[float, float]
"""From when until when, in s."""
_MOST_SPANS = 5000


class LimitedSpans:
    """One thread may add statuses while another reads `spans`, which is replaced whole."""

    def __init__(self) -> None:
        self.spans: tuple[Span, ...] = ()
        self._held_at_s: float | None = None  # the time of the last status, if that was held back

    def add(self, status: Status) -> None:
        """The alarm's own times reach back between two statuses, which are far apart in a fast simulation."""
        now_s, held = status.time_s, is_held_back(status)
        for alarm in status.alarms:
            if alarm.name == "limited":
                self._cover(alarm.since_s, now_s if alarm.cleared_s is None else alarm.cleared_s)
        if held:
            self._cover(now_s if self._held_at_s is None else self._held_at_s, now_s)
        self._held_at_s = now_s if held else None

    def _cover(self, start_s: float, end_s: float) -> None:
        """Add a span, and join it with those that it touches."""
        earlier, later = list(self.spans), []
        while earlier and earlier[-1][1] >= start_s:
            span = earlier.pop()
            if span[0] > end_s:
                later.append(span)
            else:
                start_s, end_s = min(start_s, span[0]), max(end_s, span[1])
        self.spans = (*earlier, (start_s, end_s), *reversed(later))[-_MOST_SPANS:]
