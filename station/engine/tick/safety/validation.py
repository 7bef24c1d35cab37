"""Whether the reading follows the water: an upper bound on the volume, and a test by cutting the inflow.

An opened outlet and a blocked tapping look the same: less water shows than was expected. So the bound goes
on by the flows as they were known when the reading last proved itself, and the limiter heeds it.

- A reading that the estimator expected proves itself by any move.
- After water has gone missing, it must fall while no water arrives, rise again after a fall, or keep up
  with the bound.
- When the bound has run well ahead of it, the inflow is cut: briefly, and then until the reading falls.
"""

import math

from station.engine.tick.safety.candidates import VOLUME
from station.engine.tick.safety.estimator import BOUND, Estimator
from station.engine.tick.safety.readings import Readings

_GAP_PCT = 10.0  # of level: how far the bound may run ahead before a test; less near the trip
_DIP_MOVES = 2.0  # the dip that a test aims at, in the least moves that can be told from noise
_PROVEN_MOVES = 5.0  # a reading that has gone this far with the bound has kept up with it
_SHUT = 0.05  # of full output: with no more than this arriving, a level must fall
_FADING_S = 300.0  # with the inflow shut the bound sinks to the reading, so it cannot lock a rig for ever
_LATE = 1.3  # times the longest dead time that is kept: when the answer to a cut is due
_LEAST_WAIT_S = 3.0  # for a slow sensor and its filter


class Validation:
    def __init__(self, readings: Readings, trip_pct: float, longest_wait_s: float) -> None:
        self.informed = False
        """Whether the flows come from a model, or from a level that has moved well."""
        self.suspect = self.cutting = self.testing = self.failed = False
        self.lag_s = 0.0
        self._readings, self._trip_pct, self._longest_wait_s = readings, trip_pct, longest_wait_s
        self._moves = 0
        self._anchor_pct = self._lowest_pct = self._highest_pct = self._bound_from_pct = math.nan
        self.late_s = self._cut_s = self._wait_s = self._tested_s = 0.0

    def restart(self, estimator: Estimator) -> None:
        """Take the reading as true."""
        self._anchor_pct = self._lowest_pct = self._highest_pct = self._readings.smooth_pct
        self.late_s = float(estimator.dead_time_s[estimator.kept].max())
        self.suspect = False
        self.end_test()
        self._set_bound(estimator)

    def resume(self, estimator: Estimator) -> None:
        """After a gap in the readings or a jump, which prove nothing."""
        self._anchor_pct = self._lowest_pct = self._highest_pct = self._readings.smooth_pct

    def _set_bound(self, estimator: Estimator) -> None:
        estimator.set_bound(self._readings.volume(self._readings.level_pct))
        self._bound_from_pct = self._readings.level_pct

    def bound_pct(self, estimator: Estimator) -> float:
        return self._readings.level_of(float(estimator.state[BOUND, VOLUME]))

    def update(self, estimator: Estimator, step_s: float, *, noise_stopped: bool) -> None:
        readings, bound = self._readings, estimator.state[BOUND]
        level_pct, move_pct, bound_pct = readings.smooth_pct, readings.move_pct, self.bound_pct(estimator)
        gap_pct, moved_pct = bound_pct - readings.level_pct, abs(level_pct - self._anchor_pct)
        shut = estimator.arriving[BOUND] <= _SHUT
        self.suspect |= estimator.missing
        self._lowest_pct = min(self._lowest_pct, level_pct)
        self._highest_pct = max(self._highest_pct, level_pct)
        fell = level_pct <= self._highest_pct - move_pct
        was_low = self._lowest_pct <= max(self._anchor_pct - move_pct, move_pct)
        turned_up = was_low and level_pct >= self._lowest_pct + move_pct
        kept_up = moved_pct >= _PROVEN_MOVES * move_pct and gap_pct <= move_pct
        overtook = level_pct >= self._lowest_pct + move_pct and gap_pct < 0
        proven = (fell and shut) or turned_up or kept_up or overtook
        if not self._longest_wait_s or (proven if self.suspect else moved_pct >= move_pct):
            self._moves += 1
            self.informed |= self._moves >= _PROVEN_MOVES
            self.restart(estimator)
            return
        if fell:
            self._highest_pct, self._bound_from_pct = level_pct, bound_pct
            self.end_test()
        if readings.empty:
            self.end_test()
            if not self.informed:
                self._set_bound(estimator)
        bound[VOLUME] = max(bound[VOLUME], readings.volume(readings.level_pct - move_pct / 2))
        if shut:
            bound[VOLUME] -= (bound[VOLUME] - readings.volume(level_pct)) * min(step_s / _FADING_S, 1.0)
        self._bound_from_pct = min(self._bound_from_pct, bound_pct)
        allowed_pct = min(self.gap_pct, max((self._trip_pct - level_pct) / 2, 2 * move_pct))
        ahead = min(gap_pct, bound_pct - self._bound_from_pct) > max(allowed_pct, 2 * move_pct)
        if self.testing:
            self._tested_s += step_s
        elif (ahead or noise_stopped) and not (shut or readings.empty):
            self._begin_test(estimator)
        if self.testing:
            self.cutting = not self.informed or not self._cut_s < self._tested_s <= self._cut_s + self._wait_s
            self.failed = self._tested_s > 2 * (self._cut_s + self._wait_s) + self._cut_s

    def _begin_test(self, estimator: Estimator) -> None:
        readings = self._readings
        volume = readings.volume(readings.level_pct)
        dip = volume - readings.volume(readings.level_pct - _DIP_MOVES * readings.move_pct)
        outflow = max(estimator.flows(BOUND, volume)[1], estimator.flows(estimator.best)[1], 1e-9)
        self._cut_s = min(dip / outflow, self._longest_wait_s / 3) + self.lag_s / 3
        self._wait_s = _LATE * self.late_s + self.lag_s + _LEAST_WAIT_S
        self.testing = self.suspect = True
        self._tested_s = 0.0

    def end_test(self) -> None:
        self.testing = self.cutting = self.failed = False
