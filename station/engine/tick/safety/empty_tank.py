"""A tank that reads empty cannot fall after a cut, so its reading must rise in time while water flows in.

A demand that still creeps up is looking for the first flow, and is no fault. If the bound would hold it back,
the inflow rests until the bound has drained, and the demand then goes on from where it was. So does a demand
that finds the bound already full, as after a lost device: it has let no water in yet.
"""

import math

from station.engine.tick.estimation.estimator import BOUND, Estimator
from station.engine.tick.estimation.readings import Readings
from station.engine.tick.safety import trips
from station.engine.tick.safety.validation import CLEAR_MOVES, Validation
from station.rig import Rig

_LEAST_WAIT_S = 3.0  # where the water is overdue, and the signal has no noise
_DRY_PCT = 25.0  # an empty reading is normal while the bound's level, or else the output, is under this
_WET_PCT = 15.0  # of level, from which a fall to zero is a clear fall
_WIDE_OPEN = 2.0  # times the known outflow: an outlet that is opened so far may keep the tank empty
_FADE_S = 20.0  # within which a broken wire fades to zero behind a filter
_NEAR_PEAK = 0.7  # of a recent peak: a level or a demand that is lower has fallen
_WETTING_PCT = 60.0  # of the output, which wets nearly every tank
_DROPOUT_S, _DEAD_TICKS = 1.5, 8  # longer than a dropout, and enough ticks for a live signal to rise once
_CREEP_PCT, _FULL_PCT = 0.5, 95.0  # of the output: a demand creeps by this much, and has no further to go
_ROUNDS = 3  # cycles of inflow and rest that a demand may take without rising


class EmptyTank:
    def __init__(self, rig: Rig, readings: Readings, validation: Validation) -> None:
        self.resting = False  # whether the inflow is to be cut
        self._found_full = False  # whether the bound was full before this demand began
        self._readings, self._validation = readings, validation
        self._timeout_s, self._period_s = rig.safety.no_response_s, rig.loop.period_s
        self._wet_s = self._lowered_s = -math.inf  # when the level was last high, and the output last low
        self._empty_s = self._dry_s = 0.0  # for how long it has read empty, and done so against the rules
        self._crept_pct = self._peak_output_pct = self._peak_level_pct = 0.0

    def evaluate(
        self, estimator: Estimator, step_s: float, demand_pct: float, *, held: bool, cut: bool
    ) -> trips.Trip | None:
        """`held` says that the bound holds the output back, and `cut` that a test does."""
        readings, validation, timeout_s = self._readings, self._validation, self._timeout_s
        self._note_history(estimator, step_s, demand_pct, cut)
        filled = validation.informed and validation.bound_pct > readings.rest_pct + _DRY_PCT
        if not (readings.empty and demand_pct and timeout_s):
            self._found_full = readings.empty and filled
            self.resting, self._dry_s, self._crept_pct = False, 0.0, demand_pct
            return None
        dead_s = readings.still.unrisen_s if validation.hides_breaks else 0.0  # a broken wire has no noise
        model = estimator.model
        dry_volume = readings.volume_of(readings.rest_pct + _DRY_PCT)
        can_fill = estimator.inflow(BOUND, 1.0) > estimator.outflow(BOUND, dry_volume)
        knows_flows = (model or (validation.informed and dead_s < _FADE_S)) and can_fill
        seems_broken = dead_s > self._dry_s and demand_pct > _WETTING_PCT
        if demand_pct > self._crept_pct + _CREEP_PCT and not (seems_broken or self.resting):
            self._dry_s, self._crept_pct = 0.0, demand_pct
        elif self.resting and (demand_pct < _FULL_PCT or self._found_full) and self._dry_s < timeout_s:
            if validation.shut and not filled:
                self.resting = self._found_full = False
                self._dry_s += timeout_s / _ROUNDS
        elif self.resting or (filled if knows_flows else demand_pct >= _DRY_PCT):
            self._dry_s += step_s
        self._crept_pct = min(self._crept_pct, demand_pct)
        self.resting |= held or self._dry_s >= timeout_s

        dry = trips.dry(validation.hides_breaks)
        wait_s = timeout_s + (0.0 if model or dead_s >= timeout_s else validation.late_s)
        if min(dead_s, self._empty_s) > _DROPOUT_S + _DEAD_TICKS * self._period_s:
            clear = readings.volume_of(readings.rest_pct + CLEAR_MOVES * readings.move_pct)
            wetting = _WIDE_OPEN * estimator.outflow(BOUND, clear)
            faded = self._wet_s > max(estimator.now_s - _FADE_S, self._lowered_s + _FADE_S)
            if faded and (not model or estimator.inflow(BOUND, self._peak_output_pct / 100) > wetting):
                return dry if model else dry._replace(cause="bad-signal")
            if model and estimator.inflow(BOUND, estimator.arriving[BOUND]) > wetting:
                wait_s = _LEAST_WAIT_S + validation.late_s / 6
        return dry if self._dry_s >= wait_s else None

    def _note_history(self, estimator: Estimator, step_s: float, demand_pct: float, cut: bool) -> None:
        """Note when the level was last near its recent peak, unless a cut in the output explains a fall."""
        readings, now_s = self._readings, estimator.now_s
        level_pct, kept = readings.level_pct - readings.rest_pct, math.exp(-step_s / _FADE_S)
        # A cut by the guard can explain a fall only if it came first.
        at_peak = level_pct > self._peak_level_pct - readings.move_pct
        output_pct = 0.0 if at_peak and (cut or 100 * estimator.history.at(now_s) < _DRY_PCT) else demand_pct
        self._peak_output_pct = max(output_pct, kept * self._peak_output_pct)
        self._peak_level_pct = max(level_pct, kept * self._peak_level_pct)
        self._empty_s = self._empty_s + step_s if readings.empty else 0.0
        wet = level_pct > max(_NEAR_PEAK * self._peak_level_pct, _WET_PCT)
        if (wet or (cut and at_peak)) and output_pct < max(_NEAR_PEAK * self._peak_output_pct, _DRY_PCT):
            self._lowered_s = now_s
        self._wet_s = now_s if wet else self._wet_s
