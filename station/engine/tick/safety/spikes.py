"""Sets aside a reading that jumps, such as an ultrasonic sensor's false echo, until it proves true."""

import math

_LEAST_JUMP_PCT = 3.0  # a smaller change would hardly move a controller
_USUAL_JUMPS = 6.0  # times the mean change: noise never goes so far
_MEMORY = 30  # changes, in that mean


class SpikeGate:
    """A jump is believed once it has lasted `wait_s`, or at once if a later reading carries it on."""

    def __init__(self, wait_s: float, period_s: float) -> None:
        self.level_pct = math.nan
        """The last reading that was believed."""
        self.usual_jump_pct = 0.0
        """The mean change between readings that differ, by noise, a sensor's steps and movement together."""
        self.update_s = 0.0
        """The shortest time between two changes, up to 1 s: a slow sensor holds an echo for that long."""
        self.jumped = False
        """Whether the last reading was a jump that stood, which no flow of water makes."""
        self._changed_s, self._shortest_s = -math.inf, math.inf
        self._wait_s = wait_s if period_s <= 2 * wait_s else 0.0
        self._since_s = math.inf
        self._before_pct = 0.0
        self._count = 0

    def believes(self, now_s: float, level_pct: float, *, possible: bool = True) -> bool:
        """A reading that is known not to be `possible` is set aside for as long as that lasts."""
        if math.isnan(self.level_pct):
            self.level_pct = self._before_pct = level_pct
        gate_pct = max(_USUAL_JUMPS * self.usual_jump_pct, _LEAST_JUMP_PCT)
        jump_pct, moved_pct = level_pct - self.level_pct, level_pct - self._before_pct
        if moved_pct:
            self._shortest_s, self._changed_s = min(self._shortest_s, now_s - self._changed_s), now_s
            self.update_s = min(self._shortest_s, 1.0) if self._shortest_s < math.inf else 0.0
        size_pct, self.jumped = abs(jump_pct), False
        believed = size_pct <= gate_pct
        if not believed:
            size_pct, first_pct = gate_pct, self._before_pct - self.level_pct
            carried_on = first_pct * moved_pct > 0 and abs(first_pct) / 4 < abs(moved_pct) < 3 * abs(
                first_pct
            )
            # One that is on its way back is the tail of an echo or a dropout, behind the input's filter.
            returning = (
                jump_pct * first_pct > 0 and abs(jump_pct) < 0.97 * abs(first_pct) - self.usual_jump_pct
            )
            self._since_s = now_s if returning else min(self._since_s, now_s)
            held = not moved_pct and now_s - self._changed_s < self.update_s + 1e-9
            believed = carried_on or (now_s - self._since_s >= self._wait_s - 1e-9 and not held)
            self.jumped = believed and not carried_on and abs(jump_pct) > 2 * gate_pct
        self._before_pct = level_pct
        believed = believed and (possible or not self._wait_s)
        if believed and size_pct:
            self._count = min(self._count + 1, _MEMORY)
            self.usual_jump_pct += (size_pct - self.usual_jump_pct) / self._count
        if believed:
            self.level_pct, self._since_s = level_pct, math.inf
        return believed
