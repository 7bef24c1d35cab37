"""What a level transmitter makes of the water: damping, waves, noise, steps, false echoes and dropouts."""

import math
import random
from collections.abc import Container

from drivers.settings.simulation import SimulationSettings
from sim_backend.vessel import Vessel

_WAVE_MEMORY = 10  # the periods over which a wave loses its phase by a radian
_SHALLOW = 0.05  # of the span: waves die away below it
_DROPOUT_S = (0.2, 1.0)
_ECHO_DROP = 0.25  # of the span
_CLOGGING_S = 10.0  # in which the lag of a clogging tapping doubles


class Sensor:
    def __init__(self, vessel: Vessel, settings: SimulationSettings) -> None:
        self._vessel, self._settings = vessel, settings
        self._low_cm, high_cm = vessel.model.range_cm
        self._span_cm = high_cm - self._low_cm
        self._noise_cm = settings.noise_pct / 100 * self._span_cm
        self._wave_rad_s = 2 * math.pi / settings.ripple_period_s
        self._wave_cm = settings.ripple_pct / 100 * self._span_cm
        self._wave_cm /= math.hypot(1, self._wave_rad_s * settings.damping_s)
        self._gauss = random.Random(settings.seed).gauss
        self._dice = random.Random(f"sensor {settings.seed}")
        self._phase, self._waved_s, self._back_s = 0.0, vessel.now_s, -math.inf
        self._spike_s = self._next(settings.spikes_per_hour)
        self._dropout_s = self._next(settings.dropouts_per_hour)
        self._lowest_cm = vessel.model.lowest_cm or -math.inf
        self._sensed_cm = self._shown_cm = max(vessel.level_cm, self._lowest_cm)
        self._sensed_s = self._update_s = vessel.now_s
        self._clogging_s = 0.0

    def level_cm(self, faults: Container[str]) -> float:
        """One reading. A sensor that updates slowly gives the last one again."""
        settings, now_s = self._settings, self._vessel.now_s
        if now_s >= self._update_s - 1e-9:
            self._update_s = max(self._update_s + settings.update_s, now_s)
            self._shown_cm = self._measure(faults)
            if settings.step_cm:
                self._shown_cm = round(self._shown_cm / settings.step_cm) * settings.step_cm
        return self._shown_cm

    def _measure(self, faults: Container[str]) -> float:
        vessel = self._vessel
        elapsed_s, self._sensed_s = vessel.now_s - self._sensed_s, vessel.now_s
        self._clogging_s = self._clogging_s + elapsed_s if "clogging-tapping" in faults else 0.0
        if "blocked-tapping" not in faults and "false-echo" not in faults:
            lag_s = 2 ** min(self._clogging_s / _CLOGGING_S, 40) - 1
            kept = math.exp(-elapsed_s / lag_s) if lag_s else 0.0
            self._sensed_cm = kept * self._sensed_cm + (1 - kept) * self._surface_cm()
        if vessel.now_s >= self._spike_s:
            self._spike_s = self._next(self._settings.spikes_per_hour)
            return self._low_cm + self._span_cm * self._dice.random()
        seen_cm = self._sensed_cm
        if "false-echo" in faults:
            seen_cm = max(seen_cm - _ECHO_DROP * self._span_cm, 0.0)
        return seen_cm + (self._gauss(0.0, self._noise_cm) if self._noise_cm else 0.0)

    def _surface_cm(self) -> float:
        level_cm = self._vessel.damped_cm if self._settings.damping_s else self._vessel.level_cm
        if self._wave_cm:
            level_cm += self._wave() * min(level_cm / (_SHALLOW * self._span_cm), 1.0)
        return max(level_cm, self._lowest_cm)

    def has_dropped_out(self) -> bool:
        now_s = self._vessel.now_s
        if now_s >= self._dropout_s:
            self._back_s = now_s + self._dice.uniform(*_DROPOUT_S)
            self._dropout_s = self._next(self._settings.dropouts_per_hour) + 2 * _DROPOUT_S[1]
        return now_s < self._back_s

    def _wave(self) -> float:
        elapsed_s, self._waved_s = self._vessel.now_s - self._waved_s, self._vessel.now_s
        periods = elapsed_s / self._settings.ripple_period_s
        self._phase += self._dice.gauss(self._wave_rad_s * elapsed_s, math.sqrt(periods / _WAVE_MEMORY))
        return self._wave_cm * math.sin(self._phase)

    def _next(self, per_hour: float) -> float:
        return self._vessel.now_s + self._dice.expovariate(per_hour / 3600) if per_hour else math.inf
