"""Checks on a level signal that is electrically valid and may still be wrong."""

import math
from collections import deque
from itertools import pairwise

from calibration import TankModel
from calibration.tank_model import EMPTY_PCT


class StillCheck:
    """Follows how long the raw reading has been exactly the same."""

    def __init__(self) -> None:
        self._changes: deque[tuple[float, float]] = deque(maxlen=30)
        self.still_s = 0.0

    def update(self, now_s: float, raw: float) -> None:
        if not self._changes or raw != self._changes[-1][1]:
            self._changes.append((now_s, raw))
        self.still_s = now_s - self._changes[-1][0]

    def noise_has_stopped(self) -> bool:
        """Whether a signal that jittered by several converter steps has been still for 30 changes' time.

        A quiet signal on a coarse converter is rightly still for minutes, so stillness alone proves nothing.
        """
        changes = self._changes
        if len(changes) != changes.maxlen or self.still_s < changes[-1][0] - changes[0][0]:
            return False
        jumps = [after - before for (_, before), (_, after) in pairwise(changes)]
        if sum(one * other < 0 for one, other in pairwise(jumps)) < 8:  # a slow swing is no jitter
            return False
        large = 1.6 * min(map(abs, jumps))
        return min(sum(jump > large for jump in jumps), sum(jump < -large for jump in jumps)) >= 4


class ResponseCheck:
    """Spots a level that stays put although the output is well above what was seen to hold it there."""

    _BAND_PCT = 1.0
    _PUSH_PCT = 25.0

    def __init__(self, wait_s: float, model: TankModel | None) -> None:
        self._longest_wait_s = self._wait_s = wait_s
        self._smooth_pct = self._anchor_pct = math.inf
        self._quiet_s = self._pushed_s = self._holding_pct = 0.0
        self.use_model(model)

    def use_model(self, model: TankModel | None) -> None:
        self._model = model
        self._dry_pct = model.steady_output_pct(0.0) if model else 0.0  # what runs through an empty tank

    def unanswered(self, dt_s: float, level_pct: float, applied_pct: float) -> bool:
        self._smooth_pct = _smoothed(self._smooth_pct, level_pct, dt_s)
        if abs(self._smooth_pct - self._anchor_pct) > self._BAND_PCT:
            self._anchor(self._smooth_pct)
        self._quiet_s += dt_s
        if self._smooth_pct <= EMPTY_PCT:
            self._holding_pct = self._dry_pct
        elif self._quiet_s < self._wait_s and applied_pct > self._holding_pct:
            self._holding_pct = applied_pct
        self._pushed_s = self._pushed_s + dt_s if applied_pct >= self._holding_pct + self._PUSH_PCT else 0.0
        return self._pushed_s > self._wait_s

    def _anchor(self, level_pct: float) -> None:
        self._anchor_pct = level_pct
        self._quiet_s = self._pushed_s = self._holding_pct = 0.0
        self._wait_s = self._longest_wait_s
        if (model := self._model) is not None:
            # Long enough for the push to move the level five bands, with a fifth more dead time to spare.
            volumes = [
                model.shape.volume_cm3(model.level_cm(level_pct + rise)) for rise in (0, 5 * self._BAND_PCT)
            ]
            filling_s = (volumes[1] - volumes[0]) / (model.max_flow_cm3_s * self._PUSH_PCT / 100)
            self._wait_s = 1.2 * model.dead_time_s + 2 * model.lag_s + filling_s + 5.0
            if level_pct <= EMPTY_PCT:  # a dry pipe may take longer
                self._wait_s = max(self._wait_s, model.dead_time_s + self._longest_wait_s)


class RiseCheck:
    """Spots a level that stands where the model has it rising, as when a tapping blocks during a fill.

    It adds up the inflow that goes unaccounted for while the level stays within a band.
    """

    _BAND_PCT, _RISE_PCT = 1.0, 5.0
    _ALLOWED_PCT = 20.0  # of full flow, for a load that a controller takes up unseen

    def __init__(self, model: TankModel) -> None:
        self._model = model
        late_s = model.dead_time_s + model.lag_s
        self._wait_s, self._memory_s = 0.4 * late_s + 2.0, 3 * late_s + 20.0
        self._smooth_pct = self._anchor_pct = math.inf
        self._holding_pct = self._bias_pct = self._room = self._missing = self._missing_s = 0.0

    def missing(
        self, dt_s: float, level_pct: float, inflow_pct: float, bias_pct: float, made_up_pct: float
    ) -> bool:
        """`bias_pct` is the unmeasured flow by the estimate, which a blind reading soon leads astray."""
        model = self._model
        self._smooth_pct = _smoothed(self._smooth_pct, level_pct, 2 * dt_s)
        if level_pct <= EMPTY_PCT:
            self._anchor_pct = math.inf
            return False
        if abs(self._smooth_pct - self._anchor_pct) > self._BAND_PCT:
            anchor_pct = self._anchor_pct = min(max(self._smooth_pct, 0.0), 100 - self._RISE_PCT)
            low, high = (
                model.shape.volume_cm3(model.level_cm(anchor_pct + up)) for up in (0, self._RISE_PCT)
            )
            self._room = 100 * (high - low) / model.max_flow_cm3_s
            self._holding_pct, self._bias_pct = model.steady_output_pct(anchor_pct), bias_pct
            self._missing = self._missing_s = 0.0
        self._bias_pct += (bias_pct - self._bias_pct) * dt_s / (dt_s + self._memory_s)
        lost_pct = self._bias_pct if self._bias_pct < -made_up_pct else -made_up_pct
        missing = self._missing + (inflow_pct + lost_pct - self._holding_pct - self._ALLOWED_PCT) * dt_s
        self._missing = missing if missing > 0.0 else 0.0
        self._missing_s = self._missing_s + dt_s if self._missing else 0.0
        return self._missing > self._room and self._missing_s > self._wait_s


def _smoothed(smooth_pct: float, level_pct: float, share: float) -> float:
    return (
        smooth_pct + (level_pct - smooth_pct) * share if share < 1.0 and smooth_pct < math.inf else level_pct
    )
