"""Whether the reading follows the water, and an upper bound on the water for as long as that is in doubt.

An opened outlet and a blocked tapping look the same: less water shows than was expected. So the bound goes on
by the flows as they were known when the reading was last validated. A reading that did as expected is
validated by any move. A `suspect` one must fall while no water arrives, rise after a dip, or rise as
fast as the bound.
"""

import math

from station.engine.tick.estimation.candidates import OUTLET, VOLUME
from station.engine.tick.estimation.estimator import BOUND, Estimator
from station.engine.tick.estimation.readings import Readings
from station.rig import Rig

_MANY_MOVES = 5  # after this many, the flows of a rig with no model are roughly known
_LESS = 0.85  # of the bound's outflow: an estimate below this is no noise
_SHUT = 0.05  # of full output: with no more than this arriving, the level must fall
_FADING_FILLS = 2.0  # times to fill the tank: the bound's time constant while the tank is shut off and empty
_SHUT_OUTLET = 0.15  # of full flow, at the brim: with less outflow, the level need not fall


class Validation:
    def __init__(self, rig: Rig, readings: Readings) -> None:
        self.suspect = self.shut = self.fell = self.can_fall = False
        self.late_s = 0.0  # the longest dead time that was kept at the last validation, and the lag
        self.bound_pct = self.lead_pct = 0.0  # the bound's level, and how far that is above the reading
        self.hides_breaks = not rig.level.converter.build().shows_broken_wire
        self._readings, self._always = readings, not rig.safety.no_response_s
        self._marked_pct = self._lowest_pct = self._highest_pct = self._behind_pct = math.nan
        self._falling_s: float | None = None  # since the reading began a fall that no cut explains
        self._paced_pct = self._paced_lead_pct = 0.0  # from where a rise is compared with the bound's
        self.validated_s = 0.0
        self._moves_to_learn, self._lost = 0, 0.0

    @property
    def informed(self) -> bool:
        return self._moves_to_learn <= 0

    def begin(self, estimator: Estimator) -> None:
        self._moves_to_learn = 0 if estimator.model else _MANY_MOVES
        self.late_s = estimator.longest_delay_s

    def mark(self) -> None:
        """Count moves from here, as after a gap in the readings or a jump, which prove nothing."""
        self._marked_pct = self._lowest_pct = self._highest_pct = self._behind_pct = self._readings.smooth_pct
        self._paced_pct, self._paced_lead_pct = self._marked_pct, self.lead_pct

    def validate(self, estimator: Estimator) -> None:
        estimator.set_bound(self._readings.volume)
        self.late_s, self.suspect, self._falling_s = estimator.longest_delay_s, False, None
        self.bound_pct, self.lead_pct, self.validated_s = self._readings.level_pct, 0.0, estimator.now_s
        self.can_fall = estimator.outflow(BOUND, 1.0) > _SHUT_OUTLET * estimator.inflow(BOUND, 1.0)
        self.mark()

    def update(self, estimator: Estimator, step_s: float, *, tested: bool) -> bool:
        """Returns whether this step's reading was validated. It is `tested` while the guard awaits a fall."""
        readings = self._readings
        self.shut = bool(estimator.arriving[BOUND] <= _SHUT)
        self._carry_bound(estimator, step_s)
        self.suspect |= estimator.surprise < -1 or (self.informed and self.lead_pct > 3 * readings.move_pct)
        self.fell = readings.smooth_pct <= self._highest_pct - readings.move_pct
        self._highest_pct = readings.smooth_pct if self.fell else max(self._highest_pct, readings.smooth_pct)
        self._lowest_pct = min(self._lowest_pct, readings.smooth_pct)
        self._behind_pct = readings.smooth_pct if self.lead_pct > 0 else self._behind_pct
        if (self.fell and tested and not estimator.model) or self._is_proven(estimator) or self._always:
            self._moves_to_learn -= 1
            self.validate(estimator)
            return True
        if self._falling_s is not None:
            self._falling_s += step_s
        elif self.fell:
            self._falling_s = 0.0
        return False

    def _carry_bound(self, estimator: Estimator, step_s: float) -> None:
        """Less outflow needs no proof. And the bound must not lock a rig whose tank has been drained."""
        readings, volume = self._readings, float(estimator.state[BOUND, VOLUME])
        outflow, estimated = (estimator.outflow(row, readings.volume) for row in (BOUND, estimator.best))
        if (
            self.informed
            and estimated < _LESS * outflow
            and estimator.net_inflow(estimator.best) > estimator.net_inflow(BOUND)
        ):
            estimator.state[BOUND, OUTLET:] *= estimated / outflow
        if self.shut and readings.empty:
            volume *= math.exp(-step_s * estimator.full_flow[BOUND] / _FADING_FILLS)
        volume = max(volume, readings.volume_of(readings.level_pct - readings.move_pct / 2))
        estimator.state[BOUND, VOLUME], self.bound_pct = volume, readings.level_of(volume)
        self.lead_pct = self.bound_pct - readings.level_pct

    def _is_proven(self, estimator: Estimator) -> bool:
        level_pct, move_pct = self._readings.smooth_pct, self._readings.move_pct
        dipped = self._lowest_pct <= max(self._marked_pct - move_pct / 2, move_pct)
        # Behind an input's filter, a broken wire is a smooth fall that goes on whatever the inflow does.
        fading = self.hides_breaks and self._readings.still.unrisen_s >= (self._falling_s or math.inf)
        answered = self.fell and (not self.suspect or (self.shut and not fading))
        if answered or (dipped and level_pct >= self._lowest_pct + move_pct):
            self._lost = 0.0
            return True
        if (
            not estimator.knows_dead_time
        ):  # and then the bound is too rough to hold against a reading that rises
            return level_pct >= self._lowest_pct + move_pct
        if self.suspect and level_pct >= self._paced_pct + _MANY_MOVES * move_pct:
            if abs(self.lead_pct - self._paced_lead_pct) <= _MANY_MOVES * move_pct * 2 * estimator.spread:
                return True
            self._paced_pct, self._paced_lead_pct = level_pct, self.lead_pct
        elif level_pct < self._paced_pct + move_pct / 2:
            self._paced_pct, self._paced_lead_pct = min(level_pct, self._paced_pct), self.lead_pct
        if self.suspect:
            return level_pct >= self._behind_pct + move_pct
        if level_pct < self._marked_pct + move_pct:
            return False
        # A tapping that clogs is learned as an outlet that slowly opens, so the lost flow is added up.
        inflow = estimator.inflow(BOUND, estimator.arriving[BOUND])
        if self.informed and inflow:
            lost = estimator.net_inflow(BOUND) - estimator.net_inflow(estimator.best)
            self._lost = max(self._lost + lost / inflow, 0.0)
            self.suspect = self._lost > estimator.spread
        return not self.suspect
