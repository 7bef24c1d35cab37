"""Whether the reading follows the water: an upper bound on the volume, and a test by cutting the inflow.

An opened outlet and a blocked tapping look the same: less water shows than was expected. So the bound goes on
by the flows as they were known when the reading was last validated, and the limiter heeds it.

- A reading that the estimator expected is validated by any move. A `suspect` one must fall while no water
  arrives, rise again after a dip, or keep up with the bound.
- When the bound has run well ahead, the inflow is cut: briefly, and then until the reading falls.
- An empty tank cannot answer a cut. It fails when more water has gone in than an outlet would let through.
"""

import math

from station.engine.tick.estimation.candidates import VOLUME
from station.engine.tick.estimation.estimator import BOUND, Estimator
from station.engine.tick.estimation.readings import Readings
from station.engine.tick.safety import trips
from station.rig import Rig

_LEAD_PCT, _LEAD_WITHOUT_MODEL_PCT = 25.0, 10.0  # of level: the bound's lead that calls for a test
_CLEAR_MOVES = 2.0  # a lead or a dip that is beyond doubt, in the least moves that can be told from noise
_MANY_MOVES = 5  # after this many the flows are roughly known, and a reading has kept up with the bound
_SHUT = 0.05  # of full output: with no more than this arriving, the level must fall
_FADING_S = 300.0  # with the inflow shut the bound sinks to the reading, so that it locks no rig for ever
_LATE, _LEAST_WAIT_S = 1.3, 3.0  # the answer to a cut is due after this many dead times, and this much more
_DRY_PCT = 25.0  # of the bound's level, or else of the output: with less, an empty tank is no surprise
_WIDE_OPEN = 2.0  # times the known outflow: an outlet that is opened so far may keep the tank empty
_CREEP_PCT = 0.5  # a demand that still rises by this much is looking for the first flow


class Validation:
    def __init__(self, rig: Rig, readings: Readings) -> None:
        self.suspect = self.cutting = False
        self.moves = 0  # that were validated since the estimator began
        self.late_s = 0.0  # the longest dead time that was kept at the last validation, and the lag
        self._readings, self._settings = readings, rig.safety
        self._hides_breaks = not rig.level.converter.build().shows_broken_wire
        self._marked_pct = self._lowest_pct = self._highest_pct = self._lead_from_pct = math.nan
        self._tested_s: float | None = None
        self._cut_s = self._dry_s = self._dry_demand_pct = 0.0

    def mark(self) -> None:
        """Count moves from here, as after a gap in the readings or a jump, which prove nothing."""
        self._marked_pct = self._lowest_pct = self._highest_pct = self._readings.smooth_pct

    def end_test(self) -> None:
        self._tested_s, self.cutting, self._dry_s = None, False, 0.0

    def validate(self, estimator: Estimator) -> None:
        estimator.set_bound(self._readings.volume)
        self.late_s = float(estimator.dead_time_s[estimator.kept].max()) + estimator.lag_s
        self.suspect, self._lead_from_pct = False, self._readings.level_pct
        self.mark()
        self.end_test()

    def judge(self, estimator: Estimator, step_s: float, demand_pct: float, held: bool) -> trips.Trip | None:
        """Returns a trip if the reading has failed. `held` says that the bound holds the output back."""
        readings, bound = self._readings, estimator.state[BOUND]
        bound_pct, shut = readings.level_of(bound[VOLUME]), bool(estimator.arriving[BOUND] <= _SHUT)
        self._lowest_pct = min(self._lowest_pct, readings.smooth_pct)
        self._highest_pct = max(self._highest_pct, readings.smooth_pct)
        fell = readings.smooth_pct <= self._highest_pct - readings.move_pct
        self.suspect |= estimator.surprise < -1
        if self._is_proven(bound_pct - readings.level_pct, fell and shut) or not self._settings.no_response_s:
            self.moves += 1
            self.validate(estimator)
            return None
        faded = min(step_s / _FADING_S, 1.0) * (bound[VOLUME] - readings.volume) if shut else 0.0
        bound[VOLUME] = max(
            bound[VOLUME] - faded, readings.volume_of(readings.level_pct - readings.move_pct / 2)
        )
        self._lead_from_pct = min(self._lead_from_pct, bound_pct)
        if fell or readings.empty:  # a cut would show nothing now, so the lead starts again
            self._highest_pct, self._lead_from_pct = readings.smooth_pct, bound_pct
            self._tested_s, self.cutting = None, False
        elif self._tested_s is None and not shut and self._needs_test(estimator, bound_pct, held):
            self._begin_test(estimator, step_s)
        due, wait_s = self._dry_wait(estimator, demand_pct, held) if readings.empty else (False, math.inf)
        self._dry_s = self._dry_s + step_s if due else 0.0
        return trips.dry(self._hides_breaks) if self._dry_s >= wait_s else self._test(estimator, step_s)

    def _is_proven(self, lead_pct: float, fell_while_shut: bool) -> bool:
        level_pct, move_pct = self._readings.smooth_pct, self._readings.move_pct
        moves = abs(level_pct - self._marked_pct) / move_pct
        if not self.suspect:
            return moves >= 1
        rose = level_pct >= self._lowest_pct + move_pct
        dipped = self._lowest_pct <= max(self._marked_pct - move_pct / 2, move_pct)
        kept_up = moves >= _MANY_MOVES and lead_pct <= move_pct
        return fell_while_shut or (rose and (dipped or lead_pct < 0)) or kept_up

    def _is_informed(self, estimator: Estimator) -> bool:
        return estimator.model is not None or self.moves >= _MANY_MOVES

    def _needs_test(self, estimator: Estimator, bound_pct: float, held: bool) -> bool:
        readings = self._readings
        lead_pct, clear_pct = bound_pct - readings.level_pct, _CLEAR_MOVES * readings.move_pct
        half_room_pct = (self._settings.high_trip_pct - readings.level_pct) / 2
        most_pct = min(_LEAD_PCT if estimator.model else _LEAD_WITHOUT_MODEL_PCT, half_room_pct)
        ran_ahead = held or bound_pct - max(self._lead_from_pct, readings.level_pct) > most_pct
        return (ran_ahead and lead_pct > clear_pct) or bool(
            self._frozen_s and readings.still.noise_has_stopped()
        )

    @property
    def _frozen_s(self) -> float:
        still_s = self._readings.still.still_s
        return still_s if 0 < self._settings.frozen_s <= still_s else 0.0

    def _begin_test(self, estimator: Estimator, step_s: float) -> None:
        """The brief cut withholds just enough water for a clear dip."""
        readings = self._readings
        dip = readings.volume - readings.volume_of(readings.level_pct - _CLEAR_MOVES * readings.move_pct)
        outflow = max(estimator.outflow(row, readings.volume) for row in (BOUND, estimator.best))
        self._cut_s = min(dip / max(outflow, 1e-9), self._settings.no_response_s / 3)
        self._tested_s, self.suspect = -step_s, True

    def _test(self, estimator: Estimator, step_s: float) -> trips.Trip | None:
        """While the flows are unknown, so is the bound, and the inflow stays cut from the start."""
        if self._tested_s is None:
            return None
        self._tested_s += step_s
        answer_s = self._cut_s + _LATE * self.late_s + _LEAST_WAIT_S
        self.cutting = not (self._is_informed(estimator) and self._cut_s <= self._tested_s < answer_s)
        if self._tested_s < 2 * answer_s + self._cut_s:
            return None
        return trips.unanswered(self._readings.level_pct, self._frozen_s)

    def _dry_wait(self, estimator: Estimator, demand_pct: float, held: bool) -> tuple[bool, float]:
        """Whether an empty tank should hold water by now, and how long that may last."""
        readings, patience_s = self._readings, self._settings.no_response_s
        if self._is_informed(estimator):
            wetting = _WIDE_OPEN * estimator.outflow(
                BOUND, readings.volume_of(_CLEAR_MOVES * readings.move_pct)
            )
            sure = estimator.inflow(BOUND, estimator.arriving[BOUND]) > wetting
            due = (sure or held) and readings.level_of(estimator.state[BOUND, VOLUME]) > _DRY_PCT
            return due, 1.0 + 4 * estimator.spread * self.late_s if sure else patience_s
        estimator.set_bound(readings.volume)
        due = _DRY_PCT <= demand_pct <= self._dry_demand_pct + _CREEP_PCT
        self._dry_demand_pct = min(self._dry_demand_pct, demand_pct) if due else demand_pct
        dead = self._hides_breaks and readings.still.still_s > _LEAST_WAIT_S  # as behind a broken wire
        return due, patience_s + (0.0 if dead else self.late_s)
