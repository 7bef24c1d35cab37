"""Whether readings that are electrically sound agree with the water that was let in."""

import math
from collections.abc import Sequence

from calibration import TankModel
from calibration.tank_model import EMPTY_PCT
from drivers.instruments import Level
from station.engine.tick.safety.checks import ResponseCheck, RiseCheck, StillCheck
from station.engine.tick.safety.observer import Observer
from station.engine.tick.safety.predictor import Predictor
from station.engine.tick.safety.trips import Trip
from station.rig import Rig

_FROZEN_GAP_PCT = 10.0
_FROZEN_RISING_S = 1.0  # a fast tank would fill within `frozen_s`
_EMPTY_GAP_PCT = 25.0
_EMPTY_WAIT_S = 5.0
_LONGEST_STRIDE_S, _STRIDES_TO_FILL = 0.05, 100
_RECOVERY_S, _SAG_PCT = 1.5, 5.0


class Plausibility:
    """Keeps the estimate of the level, which outlasts a change of model and a model that is set aside.

    In a loop that is much faster than the tank, it takes several ticks with sound readings in one stride.
    """

    def __init__(self, rig: Rig, holding_pct: float) -> None:
        self.predictor: Predictor | None = None
        """None without a model."""
        self._settings, self._period_s = rig.safety, rig.loop.period_s
        self._least_still_s = min(rig.safety.frozen_s, _FROZEN_RISING_S)
        self._still = StillCheck()
        self._response = ResponseCheck(rig.safety.no_response_s, None)
        self._observer: Observer | None = None
        self._missing_since_s = self._adrift_since_s = math.inf
        self._blind = False  # whether the last reading may have hidden the level
        self._doubted_s = -math.inf
        self._lowest_pct = math.inf
        self._stride, self._ticks = 1, math.inf  # ticks in a stride, and so far in this one
        self._stride_s = self._elapsed_s = self._poured = 0.0
        self.doubts: list[Trip] = []
        """What the last reading that was judged calls for."""
        self._hides_breaks = not rig.level.converter.build().shows_broken_wire
        self.use_model(rig.model(), 0.0, [holding_pct])
        if self._observer is not None and holding_pct:
            self._observer.start_steady()

    def use_model(self, model: TankModel | None, now_s: float, recent_outputs_pct: Sequence[float]) -> None:
        self._response.use_model(model)
        self._rise = RiseCheck(model) if model else None
        self.predictor = None
        if model is not None:
            old, self._observer = self._observer, Observer(model, self._period_s, now_s, recent_outputs_pct)
            if old is not None:
                self._observer.inherit(old, level_too=self._blind)
            stride_s = min(self._observer.capacity / 100 / _STRIDES_TO_FILL, _LONGEST_STRIDE_S)
            self._stride = max(int(stride_s / self._period_s + 1e-9), 1)
            self.predictor = Predictor(self._observer, self._stride * self._period_s)
        # By this much the water may lag the model.
        self._lateness_s = 0.3 + 0.2 * (model.dead_time_s + model.lag_s) if model else 0.0

    def advance(self, now_s: float, dt_s: float, applied_pct: float, *, blind: bool, spike: bool) -> bool:
        """Returns whether a stride ends here."""
        self._ticks, self._elapsed_s = self._ticks + 1, self._elapsed_s + dt_s
        self._poured += applied_pct * dt_s
        if self._ticks < self._stride and not (blind or spike or self._blind):
            return False
        mean_pct = self._poured / self._elapsed_s if self._elapsed_s > dt_s else applied_pct
        self._stride_s, self._ticks, self._elapsed_s, self._poured = self._elapsed_s, 0, 0.0, 0.0
        self._blind = blind or spike
        if self._blind:
            self._doubted_s = now_s
        if self._observer is not None:
            if blind:
                self._observer.reads_nothing()
            self._observer.advance(now_s, mean_pct)
        return True

    def judge(self, now_s: float, level: Level, pushing_pct: float, made_up_pct: float) -> None:
        """Take in a stride's last reading, if it was believed. It should answer the output `pushing_pct`."""
        settings, still, dt_s = self._settings, self._still, self._stride_s
        trusted = self.predictor.observer if self.predictor else None
        found = self.doubts = []
        still.update(now_s, level.raw)
        empty = level.pct <= EMPTY_PCT
        if (observer := self._observer) is not None:
            self._correct(observer, now_s, level)
        if settings.no_response_s:
            missing = empty and trusted is not None and trusted.level_pct > _EMPTY_GAP_PCT
            self._missing_since_s = min(self._missing_since_s, now_s) if missing else math.inf
            unanswered = self._response.unanswered(dt_s, level.pct, pushing_pct)
            if self._rise is not None and trusted is not None:
                unanswered |= self._rise.missing(
                    dt_s, level.pct, trusted.inflow_pct, trusted.lasting_bias_pct, made_up_pct
                )
            if unanswered or now_s - self._missing_since_s >= _EMPTY_WAIT_S:
                found.append(Trip("no-response", f"{max(level.pct, 0.0):.1f} %"))
        if not still.still_s:
            self._adrift_since_s = math.inf
            return
        gap_pct = trusted.level_pct - level.pct if trusted is not None else 0.0
        self._adrift_since_s = (
            min(self._adrift_since_s, now_s) if abs(gap_pct) > _FROZEN_GAP_PCT else math.inf
        )
        if not empty and 0 < self._least_still_s <= still.still_s:
            adrift = now_s - self._adrift_since_s >= self._lateness_s
            waited = still.still_s >= settings.frozen_s
            if (adrift and gap_pct > 0) or (waited and (adrift or still.noise_has_stopped())):
                found.append(Trip("frozen-reading", f"{still.still_s:.0f} s"))

    def _correct(self, observer: Observer, now_s: float, level: Level) -> None:
        repeated = self._still.still_s and self._settings.frozen_s  # which is no news, and may be frozen
        # Through an input's filter, a wire that breaks or makes again reads anywhere below the level.
        low = level.pct < observer.level_pct - _SAG_PCT
        if low and self._hides_breaks and level.pct < self._lowest_pct:
            self._doubted_s = now_s
        self._lowest_pct = min(self._lowest_pct, level.pct) if low else math.inf
        sagging = low and now_s - self._doubted_s < _RECOVERY_S
        self._blind = True
        if level.pct <= EMPTY_PCT:
            self._doubted_s = now_s
            observer.reads_empty()
        elif observer.place is None or not (repeated or sagging):
            self._blind = False
            observer.correct(level.pct)
