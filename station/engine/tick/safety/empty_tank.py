"""A tank that reads empty cannot answer a cut, so an open inflow must wet it in time."""

import math

from station.engine.tick.estimation.estimator import BOUND, Estimator
from station.engine.tick.estimation.readings import Readings
from station.engine.tick.safety import trips
from station.engine.tick.safety.validation import CLEAR_MOVES, Validation
from station.rig import Rig

_LEAST_WAIT_S = 3.0  # even where the water is long overdue
_DRY_PCT = 25.0  # of the bound's level, or else of the output: with less, an empty tank is no surprise
_WET_PCT = 15.0  # of level, from which a fall to zero is a clear fall
_WIDE_OPEN = 2.0  # times the known outflow: an outlet that is opened so far may keep the tank empty
_FADE_S = 20.0  # within which a broken wire fades to zero behind a filter
_NEAR_PEAK = 0.7  # of a recent peak: a level or a demand that is lower has fallen
_WETTING_PCT = 60.0  # of the output, which wets nearly every tank
_DROPOUT_S, _DEAD_TICKS = 1.5, 8  # longer than a dropout, and enough ticks for a live signal to rise once
_CREEP_PCT = 0.5  # a demand that still rises by this much is looking for the first flow


class EmptyTank:
    def __init__(self, rig: Rig, readings: Readings, validation: Validation) -> None:
        self._readings, self._validation = readings, validation
        self._patience_s, self._period_s = rig.safety.no_response_s, rig.loop.period_s
        self._wet_s = self._lowered_s = -math.inf  # when the level was last high, and the output last low
        self._empty_s = self._dry_s = 0.0  # for how long it has read empty, and done so against the rules
        self._dry_demand_pct = self._peak_output_pct = self._peak_level_pct = 0.0

    def judge(self, estimator: Estimator, step_s: float, demand_pct: float, held: bool) -> trips.Trip | None:
        """`held` says that the upper bound holds the output back."""
        self._note_history(estimator, step_s, demand_pct)
        if not (self._readings.empty and demand_pct):
            self._dry_s = 0.0
            return None
        wait_s, trip = self._wait(estimator, demand_pct, held)
        self._dry_s = self._dry_s + step_s if wait_s < math.inf else 0.0
        return trip if self._dry_s >= wait_s and self._patience_s else None

    def _note_history(self, estimator: Estimator, step_s: float, demand_pct: float) -> None:
        """Note when the level was last near its recent peak, unless a cut in the output explains a fall."""
        readings, now_s = self._readings, estimator.now_s
        level_pct, kept = readings.level_pct, math.exp(-step_s / _FADE_S)
        # A cut by the guard can explain a fall only if it came first.
        at_peak = level_pct > self._peak_level_pct - readings.move_pct
        output_pct = 0.0 if at_peak and 100 * estimator.history.at(now_s) < _DRY_PCT else demand_pct
        self._peak_output_pct = max(output_pct, kept * self._peak_output_pct)
        self._peak_level_pct = max(level_pct, kept * self._peak_level_pct)
        self._empty_s = self._empty_s + step_s if readings.empty else 0.0
        if level_pct > max(_NEAR_PEAK * self._peak_level_pct, _WET_PCT):
            if output_pct < max(_NEAR_PEAK * self._peak_output_pct, _DRY_PCT):
                self._lowered_s = now_s
            self._wet_s = now_s if now_s - self._lowered_s > _FADE_S else -math.inf

    def _wait(self, estimator: Estimator, demand_pct: float, held: bool) -> tuple[float, trips.Trip]:
        """For how long the tank may go on reading empty, as things stand, and the trip after that."""
        readings, validation, patience_s = self._readings, self._validation, self._patience_s
        dry = trips.dry(validation.hides_breaks)
        dead_s = readings.still.unrisen_s if validation.hides_breaks else 0.0  # a broken wire has no noise
        wetting = _WIDE_OPEN * estimator.outflow(BOUND, readings.volume_of(CLEAR_MOVES * readings.move_pct))

        # It has faded to zero, as a broken wire does behind a filter.
        gone_s = min(dead_s, self._empty_s)
        faded = estimator.now_s - self._wet_s < _FADE_S and gone_s > _DROPOUT_S + _DEAD_TICKS * self._period_s
        if faded and not estimator.model:
            return 0.0, dry._replace(cause="bad-signal")
        if faded and estimator.inflow(BOUND, self._peak_output_pct / 100) > wetting:
            return 0.0, dry

        # The flows are known, and by them there is water.
        filled = validation.informed and validation.bound_pct > _DRY_PCT
        if filled and estimator.inflow(BOUND, estimator.arriving[BOUND]) > wetting:
            return _LEAST_WAIT_S + (validation.late_s / 6 if estimator.model else patience_s / 2), dry
        if estimator.model or (validation.informed and dead_s < _FADE_S):
            return patience_s if held or (filled and self._dry_s) else math.inf, dry

        # Nothing is known but the demand.
        seems_broken = dead_s > self._dry_s and demand_pct > _WETTING_PCT
        creeping = demand_pct > self._dry_demand_pct + _CREEP_PCT and not seems_broken
        due = demand_pct >= _DRY_PCT and not creeping
        self._dry_demand_pct = min(self._dry_demand_pct, demand_pct) if due else demand_pct
        return patience_s + (0.0 if dead_s >= patience_s else validation.late_s) if due else math.inf, dry
