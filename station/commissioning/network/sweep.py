"""Moving all the actuators, so that every flow can be told from the others while every tank stays low.

Each leg holds the outputs for a part of the slowest time constant. They are the best of many random ones:
safe by the model so far, unlike those tried before, and such that the levels move towards the round's aim.
"""

import math
from collections.abc import Callable
from itertools import cycle

import numpy as np

from calibration import Linear
from calibration.level_range import pct_from_cm
from calibration.network import NetworkModel
from station.commissioning.network.runner import NetworkRunner
from station.commissioning.network.setpoints import Rest, Room, pace_s, rough_home
from station.identification.network.replay import run, tabulated
from station.identification.samples import Array

PLANNED_UNDER, CUT_ABOVE = 0.76, 0.84
"""Shares of each tank's trip level: where a leg may go by the model, and where it is cut short."""
_ROUNDS = ((1.4, 1.4), (0.5, 1.2), (1.3, 0.55), (1.0, 1.0))  # aims of odd and even loops, in home levels
_LEG_PACES = (0.2, 0.1, 0.3, 0.15, 0.25)  # of one round
_LEAST_LEG_DELAYS = 2.0
_CANDIDATES, _STEPS = 120, 16
_UNTRIED_PCT = 25.0  # how far a drive may go beyond the highest so far
_FLOW_MARGINS = (1.25, 1.1)  # on the pumps' flows: with the first model, and later
_DRY_PCT = 8.0
_LOOKS = 4  # checks of the levels in a leg; there are more near the top
_MOST_REFITS = 3
_NEW_PCT, _MOVE_PCT, _AIM_PCT = 12.0, 25.0, 12.0  # each of these differences is worth one point


class Sweep:
    def __init__(self, runner: NetworkRunner, room: Room, refit: Callable[[], NetworkModel]) -> None:
        """`refit` gives a model of all the data so far, and has given it to the station."""
        self._runner, self._room, self._refit = runner, room, refit
        self._dice = np.random.default_rng(0)
        self._tried_pct: list[Array] = []
        self._fits = 0
        self._learn()

    def _learn(self) -> None:
        runner = self._runner
        self._model = self._refit()
        self._fits += 1
        self._table, self._home = tabulated(self._model), rough_home(self._model, self._room)
        self._late_s = max(feed.delay_s for feed in self._model.feeds)
        self._pace_s = runner.pace_s = max(pace_s(self._model, self._home), 2 * runner.calm_s)
        self._highest_pct = np.array([each.max() for each in runner.log().drives_pct.values()])
        runner.look()  # a real rig has moved on meanwhile

    def run(self) -> None:
        """It ends near the middle of the range, with outputs that hold the levels there."""
        runner, loops = self._runner, [i for i, _ in self._model.loops]
        for count, factors in enumerate(_ROUNDS):
            was_cut = False
            for leg, paces in enumerate(_LEG_PACES):
                runner.stage(0.2, 0.58, "Sweeping")
                runner.tell(
                    (count + leg / len(_LEG_PACES)) / len(_ROUNDS), f"Round {count + 1} of {len(_ROUNDS)}"
                )
                aims_pct = {i: factor * self._home.levels_pct[i] for i, factor in zip(loops, cycle(factors))}
                hold_s = max(paces * self._pace_s, _LEAST_LEG_DELAYS * self._late_s, runner.calm_s)
                was_cut |= not self._hold(self._choose(aims_pct, hold_s), hold_s)
            if (was_cut or not count) and self._fits < _MOST_REFITS and count < len(_ROUNDS) - 1:
                idle(runner, self._home)
                self._learn()
        idle(runner, self._home)

    def _choose(self, aims_pct: dict[int, float], hold_s: float) -> Array:
        runner, count = self._runner, len(self._model.feeds)
        now_pct, levels_pct = np.array(runner.outputs_pct()), runner.levels_pct()
        most_pct = np.minimum(self._flows_pct(self._highest_pct + _UNTRIED_PCT), runner.most_pct)
        shares = self._dice.uniform(-0.08, 1.08, (_CANDIDATES, count)).clip(0, 1)
        shares[::3] *= self._dice.random((len(shares[::3]), 1))  # for an inflow that is far too large
        safe_pct = np.array(runner.safe_pct)
        ceilings_pct = np.maximum(PLANNED_UNDER * runner.trips_pct, levels_pct + 0.5)
        best, best_score = safe_pct, -math.inf
        for outputs_pct in shares * most_pct:
            coming_pct = self._predict(levels_pct, [now_pct, outputs_pct, safe_pct], hold_s)
            if (coming_pct.max(axis=1) > ceilings_pct).any():
                continue
            ends_pct, drives_pct = coming_pct[:, 2 * _STEPS], self._drives_pct(outputs_pct)
            newness_pct = np.abs(np.array([*self._tried_pct, -drives_pct - 100]) - drives_pct).min(axis=0)
            score = np.minimum(newness_pct / _NEW_PCT, 1).mean()
            score += np.minimum(np.abs(outputs_pct - now_pct) / _MOVE_PCT, 1).mean()
            score -= np.mean([abs(ends_pct[i] - aim_pct) for i, aim_pct in aims_pct.items()]) / _AIM_PCT
            score -= 2 * np.maximum(1 - ends_pct / _DRY_PCT, 0).sum() / len(ends_pct)
            if score > best_score:
                best, best_score = outputs_pct, score
        self._tried_pct.append(self._drives_pct(best))
        self._highest_pct = np.maximum(self._highest_pct, self._tried_pct[-1])
        return np.asarray(best)

    def _predict(self, levels_pct: Array, outputs_pct: list[Array], hold_s: float) -> Array:
        """Each tank's level over the water on its way, a leg, and a stop. Each has `_STEPS` steps."""
        margin, vessels = _FLOW_MARGINS[self._fits > 1], self._model.vessels
        margins = np.array([margin if any(feed.shares) else 1 / margin for feed in self._model.feeds])
        spans_s = [self._late_s + self._runner.calm_s / 2, hold_s, self._pace_s / 2]
        arriving_pct = np.repeat(np.array(outputs_pct) * margins, _STEPS, axis=0).T
        first_cm = [
            max(each.level_cm(level_pct), 0.0)
            for each, level_pct in zip(vessels, levels_pct.tolist(), strict=True)
        ]
        levels_cm = run(self._table, first_cm, arriving_pct, np.repeat(spans_s, _STEPS) / _STEPS)
        return np.array(
            [pct_from_cm(each.range_cm, row) for each, row in zip(vessels, levels_cm, strict=True)]
        )

    def _flows_pct(self, drives_pct: Array) -> Array:
        curves = [feed.curve or Linear() for feed in self._model.feeds]
        return np.array(
            [100 * each.flow(min(pct / 100, 1.0)) for each, pct in zip(curves, drives_pct, strict=True)]
        )

    def _drives_pct(self, outputs_pct: Array) -> Array:
        curves = [feed.curve or Linear() for feed in self._model.feeds]
        return np.array([100 * each.drive(pct / 100) for each, pct in zip(curves, outputs_pct, strict=True)])

    def _hold(self, outputs_pct: Array, hold_s: float) -> bool:
        """If a level comes too high, shut the inflow for a while and return False."""
        runner = self._runner
        runner.set_outputs(outputs_pct.tolist())
        until_s, cut_cm3 = runner.now_s + hold_s, runner.volumes_cm3(CUT_ABOVE * runner.trips_pct)
        while (left_s := until_s - runner.now_s) > runner.period_s / 2:
            is_high = (runner.levels_pct() > 0.6 * runner.trips_pct).any()
            runner.wait(min(max(hold_s / _LOOKS / (1 + is_high), runner.calm_s / 2), left_s))
            if (runner.coming_cm3(self._late_s) > cut_cm3).any():
                runner.shut()
                runner.wait(2 * self._late_s + runner.calm_s)
                return False
        return True


def idle(runner: NetworkRunner, rest: Rest) -> None:
    """Hold the outputs of a steady state while only the guard watches the levels, as during a fit.

    A level that a pump draws from may never settle, so such a rig is shut instead.
    """
    is_pumped_out = any(feed.source is not None and not feed.by_gravity for feed in runner.base.feeds)
    if is_pumped_out or (rest.levels_pct > PLANNED_UNDER * runner.trips_pct).any():
        runner.shut()
    else:
        runner.set_outputs(rest.outputs_pct.tolist())
