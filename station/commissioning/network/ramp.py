"""Opening one actuator steadily, after setting all the others to zero, until something happens."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from station.commissioning.network.runner import NetworkRunner
from station.identification.samples import Array

LONGEST_S = 4 * 3600.0
"""The time limit for one fill or drain."""
_STEP_PCT = 1.5  # of drive
_LEAST_REACH_PCT = 10.0  # of drive, beyond the least that should give water
_LEVELLING_SHARE = 0.2  # of the water gained: with less in the last third of the time, it has levelled off
_HELD_SHARE = 0.5  # of the output that was asked for
_LONGEST_CUT_S = 20.0  # of waiting for the guard, which may hold the inflow back until a reading falls


class RampEnd(NamedTuple):
    drive_pct: float
    is_done: bool
    is_held_back: bool = False
    """Whether the guard was holding the output back when the ramp gave up."""


class Ramp(NamedTuple):
    """At the top it waits for `patience_s`, and then for as long as water still gathers.

    Where no water is known to come, only a rise of `least_rise_pct` in some tank shows that it gathers.
    """

    actuator: int
    from_pct: float
    rate_pct_s: float
    patience_s: float
    least_rise_pct: Array | None = None
    most_pct: float = 100.0

    def run(self, runner: NetworkRunner, is_done: Callable[[], bool]) -> RampEnd:
        """It leaves every output at zero."""
        runner.set_outputs([0.0] * len(runner.actuators))
        runner.look()
        end = self._climb(runner, is_done)
        runner.set_outputs([0.0] * len(runner.actuators))
        return end

    def _climb(self, runner: NetworkRunner, is_done: Callable[[], bool]) -> RampEnd:
        least_pct, top_pct = runner.drive_range_pct(self.actuator)
        from_pct = max(self.from_pct, least_pct)
        top_pct = min(top_pct, max(self.most_pct, least_pct + _LEAST_REACH_PCT))
        began_s, first_cm3 = runner.now_s, runner.volumes_cm3(runner.levels_pct()).sum()
        step_s = max(min(_STEP_PCT / self.rate_pct_s, runner.calm_s), runner.period_s)
        top_s = began_s + max(top_pct - from_pct, 0.0) / self.rate_pct_s
        times_s, gains_cm3 = [], []
        free_s = began_s
        while True:
            drive_pct = min(from_pct + self.rate_pct_s * (runner.now_s - began_s + step_s), top_pct)
            asked_pct = runner.set_drive(self.actuator, drive_pct)
            runner.wait(max(step_s, (runner.now_s - top_s) / 20))
            if is_done():
                return RampEnd(drive_pct, True)
            times_s.append(runner.now_s)
            gains_cm3.append(runner.volumes_cm3(runner.levels_pct()).sum() - first_cm3)
            earlier_cm3 = np.interp((began_s + 2 * runner.now_s) / 3, times_s, gains_cm3)
            has_levelled = gains_cm3[-1] - earlier_cm3 <= _LEVELLING_SHARE * abs(gains_cm3[-1])
            is_still = has_levelled or not self._is_rising(runner, began_s)
            is_held = runner.outputs_pct()[self.actuator] < _HELD_SHARE * asked_pct
            free_s = free_s if is_held and not any(runner.outputs_pct()) else runner.now_s
            is_cut = runner.now_s - free_s > _LONGEST_CUT_S + 2 * runner.calm_s and is_still
            if is_cut or runner.now_s > top_s + (self.patience_s if is_still else LONGEST_S):
                return RampEnd(drive_pct, False, is_held)

    def _is_rising(self, runner: NetworkRunner, since_s: float) -> bool:
        if self.least_rise_pct is None:
            return True
        rises_pct = runner.levels_pct() - runner.levels_pct((runner.now_s - since_s) / 2)
        return bool((rises_pct > self.least_rise_pct).any())
