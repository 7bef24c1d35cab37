"""Settles a doubt about the reading: it must fall after a cut, and an open inflow must wet the tank.

The test has three parts: a brief cut, a wait for the answer, and a cut for as long again. Then it has failed.
"""

import math

from station.engine.tick.estimation.estimator import BOUND, Estimator
from station.engine.tick.estimation.readings import Readings
from station.engine.tick.safety import trips
from station.engine.tick.safety.validation import Validation
from station.rig import Rig

_LEAD_PCT, _LEAD_WITHOUT_MODEL_PCT = 25.0, 10.0  # of level: the bound's lead that calls for a test
_CLEAR_MOVES = 2.0  # a lead or a dip that is beyond doubt, in the least moves that can be told from noise
_LATE, _LEAST_WAIT_S = 1.3, 3.0  # the answer to a cut is due after this many dead times, and this much more
_DRY_PCT = 25.0  # of the bound's level, or else of the output: with less, an empty tank is no surprise
_WET_PCT = 15.0  # of level, from which a fall to zero is a clear fall
_WIDE_OPEN = 2.0  # times the known outflow: an outlet that is opened so far may keep the tank empty
_FADE_S = 20.0  # within which a broken wire fades to zero behind a filter
_NEAR_PEAK = 0.7  # of a recent peak: a level or a demand that is lower has fallen
_WETTING_PCT = 60.0  # of the output, which wets nearly every tank
_DROPOUT_S, _DEAD_TICKS = 1.5, 8  # longer than a dropout, and enough ticks for a live signal to rise once
_TOP_PCT = 30.0  # below the trip: nearer than this, no water is let in while a test awaits its answer
_CREEP_PCT = 0.5  # a demand that still rises by this much is looking for the first flow


class ResponseTest:
    def __init__(self, rig: Rig, readings: Readings, validation: Validation) -> None:
        self.cutting = False
        self.tested_s: float | None = None
        self._readings, self._validation, self._settings = readings, validation, rig.safety
        self._period_s = rig.loop.period_s
        self._wet_s = self._lowered_s = -math.inf
        self._empty_s = 0.0
        self._lead_from_pct = self._cut_s = self._dry_s = self._dry_demand_pct = self._peak_output_pct = (
            self._peak_level_pct
        ) = 0.0

    def end(self) -> None:
        self.tested_s, self.cutting, self._lead_from_pct = None, False, self._validation.bound_pct

    def judge(self, estimator: Estimator, step_s: float, demand_pct: float, held: bool) -> trips.Trip | None:
        """Returns a trip if the reading has failed. `held` says that the doubt holds the output back."""
        readings, validation, still = self._readings, self._validation, self._readings.still
        # A cut by the guard can explain a fall only if it came first.
        at_peak = readings.level_pct > self._peak_level_pct - readings.move_pct
        cut = at_peak and 100 * estimator.history.at(estimator.now_s) < _DRY_PCT
        self._note_history(estimator.now_s, step_s, 0.0 if cut else demand_pct)
        frozen_s = still.still_s if 0 < self._settings.frozen_s <= still.still_s else 0.0
        if (
            frozen_s
            and not (validation.shut or readings.empty)
            and still.noise_has_stopped(2 * self._period_s)
        ):
            return trips.unanswered(readings.level_pct, frozen_s)  # noise in every reading never just stops
        if validation.fell or readings.empty:  # a cut would show nothing now
            self.end()
        elif (
            self.tested_s is None
            and demand_pct
            and (held or not validation.shut)
            and self._is_needed(estimator, held)
        ):
            self._begin(estimator, step_s)
        wait_s, trip = (
            self._dry_wait(estimator, demand_pct, held) if readings.empty and demand_pct else (math.inf, None)
        )
        self._dry_s = self._dry_s + step_s if wait_s < math.inf else 0.0
        if self.tested_s is None:
            return trip if self._dry_s >= wait_s and self._settings.no_response_s else None
        self.tested_s += step_s
        answer_s = self._cut_s + _LATE * validation.late_s + _LEAST_WAIT_S
        # Where the bound is unknown or there is little room, the inflow stays cut from the start.
        has_room = validation.informed and readings.level_pct < self._settings.high_trip_pct - _TOP_PCT
        self.cutting = not (has_room and self._cut_s <= self.tested_s < answer_s)
        last_s = (
            answer_s if estimator.model else max(answer_s, self._settings.no_response_s)
        )  # it may be later
        return trips.unanswered(readings.level_pct, frozen_s) if self.tested_s > answer_s + last_s else None

    def _note_history(self, now_s: float, step_s: float, output_pct: float) -> None:
        """Note when the level was last near its recent peak, unless a cut in the output explains a fall."""
        level_pct, kept = self._readings.level_pct, math.exp(-step_s / _FADE_S)
        self._peak_output_pct = max(output_pct, kept * self._peak_output_pct)
        self._peak_level_pct = max(level_pct, kept * self._peak_level_pct)
        self._empty_s = self._empty_s + step_s if self._readings.empty else 0.0
        if level_pct > max(_NEAR_PEAK * self._peak_level_pct, _WET_PCT):
            if output_pct < max(_NEAR_PEAK * self._peak_output_pct, _DRY_PCT):
                self._lowered_s = now_s
            self._wet_s = now_s if now_s - self._lowered_s > _FADE_S else -math.inf

    def _is_needed(self, estimator: Estimator, held: bool) -> bool:
        readings, validation = self._readings, self._validation
        self._lead_from_pct = min(self._lead_from_pct, validation.bound_pct)
        half_room_pct = (self._settings.high_trip_pct - readings.level_pct) / 2
        most_pct = min(_LEAD_PCT if estimator.model else _LEAD_WITHOUT_MODEL_PCT, half_room_pct)
        gained_pct = min(validation.bound_pct - self._lead_from_pct, validation.lead_pct)
        return (
            validation.can_fall
            and (held or gained_pct > most_pct)
            and validation.lead_pct > _CLEAR_MOVES * readings.move_pct
        )

    def _begin(self, estimator: Estimator, step_s: float) -> None:
        """The brief cut withholds just enough water for a clear dip."""
        readings = self._readings
        dip = readings.volume - readings.volume_of(readings.level_pct - _CLEAR_MOVES * readings.move_pct)
        outflow = max(estimator.outflow(row, readings.volume) for row in (BOUND, estimator.best))
        self._cut_s = min(dip / max(outflow, 1e-9), self._settings.no_response_s / 3)
        self.tested_s, self._validation.suspect = -step_s, True

    def _dry_wait(self, estimator: Estimator, demand_pct: float, held: bool) -> tuple[float, trips.Trip]:
        """For how long the tank may go on reading empty, as things stand, and the trip after that."""
        readings, validation, patience_s = self._readings, self._validation, self._settings.no_response_s
        dry = trips.dry(validation.hides_breaks)
        dead_s = readings.still.unrisen_s if validation.hides_breaks else 0.0  # a broken wire has no noise
        wetting = _WIDE_OPEN * estimator.outflow(BOUND, readings.volume_of(_CLEAR_MOVES * readings.move_pct))
        gone_s = min(dead_s, self._empty_s)
        faded = estimator.now_s - self._wet_s < _FADE_S and gone_s > _DROPOUT_S + _DEAD_TICKS * self._period_s
        if faded and not estimator.model:
            return 0.0, dry._replace(cause="bad-signal")
        if faded and estimator.inflow(BOUND, self._peak_output_pct / 100) > wetting:
            return 0.0, dry
        filled = validation.informed and validation.bound_pct > _DRY_PCT
        if filled and estimator.inflow(BOUND, estimator.arriving[BOUND]) > wetting:
            return _LEAST_WAIT_S + (validation.late_s / 6 if estimator.model else patience_s / 2), dry
        if estimator.model or (validation.informed and dead_s < _FADE_S):
            return patience_s if held or (filled and self._dry_s) else math.inf, dry
        creeping = demand_pct > self._dry_demand_pct + _CREEP_PCT and not (
            dead_s > self._dry_s and demand_pct > _WETTING_PCT
        )
        due = demand_pct >= _DRY_PCT and not creeping
        self._dry_demand_pct = min(self._dry_demand_pct, demand_pct) if due else demand_pct
        return patience_s + (0.0 if dead_s >= patience_s else validation.late_s) if due else math.inf, dry
