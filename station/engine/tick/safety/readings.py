"""The level readings as the estimator takes them: averaged over its step, in volume, and with their noise."""

import math

import numpy as np

from calibration.flow_path import smooth
from calibration.tank_model import EMPTY_PCT
from station.rig import Rig

_FIRST_NOISE_PCT, _LEAST_NOISE_PCT = 0.3, 0.05  # standard deviations, before and after it is measured
_LEAST_NOISE = 0.003  # of the capacity: the estimator's own steps are no more exact than this
_NOISE_MEMORY = 60  # steps
_WAVE_S = 0.5  # for this long, waves make the errors of readings alike
_LEAST_MOVE_PCT = 1.0


class Readings:
    def __init__(self, rig: Rig) -> None:
        self._shape, (self._low_cm, high_cm) = rig.tank.geometry(), rig.level.range_cm
        self._cm_per_pct = (high_cm - self._low_cm) / 100
        self.levels_cm = np.linspace(0.0, self._shape.height_cm, 101)
        self.volumes = (
            np.array([self._shape.volume_cm3(cm) for cm in self.levels_cm]) / self._shape.capacity_cm3
        )
        self.level_pct = self._last_pct = math.nan
        """The mean over the last step that had a reading."""
        self._variance_pct = _FIRST_NOISE_PCT**2
        self._resolution_pct = math.inf
        self._sum_pct = self._sum_s = self._slow_pct = 0.0
        self._count = self._steps = 0

    def volume(self, level_pct: float) -> float:
        return self._shape.volume_cm3(self._low_cm + level_pct * self._cm_per_pct) / self._shape.capacity_cm3

    def level_of(self, volume: float) -> float:
        return (self._shape.level_cm(volume * self._shape.capacity_cm3) - self._low_cm) / self._cm_per_pct

    def add(self, now_s: float, level_pct: float) -> None:
        if 0 < abs(level_pct - self._last_pct) < self._resolution_pct:
            self._resolution_pct = abs(level_pct - self._last_pct)
        self._last_pct = level_pct
        self._sum_pct += level_pct
        self._sum_s += now_s
        self._count += 1

    def end_step(self) -> float | None:
        """The mean time of the step's readings, if it had any."""
        if not (count := self._count):
            return None
        self.level_pct, time_s = self._sum_pct / count, self._sum_s / count
        self._sum_pct, self._sum_s, self._count = 0.0, 0.0, 0
        return time_s

    @property
    def noise_pct(self) -> float:
        """The standard deviation. A coarse sensor is within half a step, however still it stands."""
        step_pct = self._resolution_pct if self._resolution_pct < math.inf else 0.0
        return math.sqrt(max(self._variance_pct, step_pct**2 / 6, _LEAST_NOISE_PCT**2))

    @property
    def move_pct(self) -> float:
        """A change that is neither noise nor a coarse sensor's flicker."""
        return max(_LEAST_MOVE_PCT, 4 * self.noise_pct)

    @property
    def empty(self) -> bool:
        return self.level_pct <= max(EMPTY_PCT, self.move_pct / 2)

    def _volume_per_pct(self) -> float:
        return max(self.volume(self.level_pct + 1) - self.volume(self.level_pct - 1), _LEAST_NOISE) / 2

    def variance(self, step_s: float) -> float:
        return (self.noise_pct * self._volume_per_pct()) ** 2 * max(_WAVE_S / step_s, 1.0) + _LEAST_NOISE**2

    def learn_noise(self, innovation: float, step_s: float) -> None:
        """Noise is the quick part of the innovations. One that is very large is no noise, and is clipped."""
        innovation_pct = innovation / self._volume_per_pct()
        quick_pct = min(abs(innovation_pct - self._slow_pct), 3 * self.noise_pct)
        self._slow_pct = smooth(self._slow_pct, innovation_pct, step_s, 2 * _WAVE_S)
        self._steps = min(self._steps + 1, max(_NOISE_MEMORY, 60 / step_s))
        self._variance_pct += (quick_pct**2 - self._variance_pct) / (self._steps + 2)
