"""The gains of the multivariable LQR-PI, from the Riccati equation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.network import Feed, NetworkModel
from station.control.network.linear import Array, Schedule, schedule_of
from station.control.settings import RigLqrSettings
from station.errors import InputError

_LEAK = 1e-7  # per time constant. It gives the equation a solution even where a state cannot be steered
_SHORTEST_S = 1e-3  # a shorter lag or dead time is none
_MOST_ITERATIONS = 100


class Design(NamedTuple):
    """The settings with nothing left out. The weights are in the order of the model's loops."""

    q: tuple[tuple[float, float], ...]
    r: tuple[float, ...]
    observing_s: float
    load_observing_s: float


def delays_s(feed: Feed) -> tuple[float, float]:
    """The dead time and the lag that the law allows for. An on-off element acts half a cycle late."""
    dead_time_s, lag_s = feed.dead_time_s, feed.lag_s + (feed.cycle_s or 0.0) / 2
    return dead_time_s * (dead_time_s > _SHORTEST_S), lag_s * (lag_s > _SHORTEST_S)


def response_scales_s(model: NetworkModel, period_s: float) -> list[float]:
    """For each loop, the time scale of its default weights: its delays, its period or its filling time."""
    filling_s, filter_s = schedule_of(model).filling_s, max(each.filter_s for each in model.vessels)
    return [
        max(
            1.5 * (model.feeds[j].delay_s + filter_s),
            0.15 * float(filling_s[j]),
            25 * period_s,
            4 * (model.feeds[j].cycle_s or 0.0),
        )
        for _, j in model.loops
    ]


def design_of(settings: RigLqrSettings, model: NetworkModel, period_s: float) -> Design:
    """By default an error closes in about 0.6 of its loop's scale, and the integral is much slower."""
    names = [model.vessels[i].name for i, _ in model.loops]
    for key, given in (("q", settings.q), ("r", settings.r)):
        for name in given.keys() - set(names) if isinstance(given, dict) else ():
            raise InputError(f"controller.{key}: there is no loop {name!r:.60}. Use {', '.join(names)}.")
    scales_s, q, r = response_scales_s(model, period_s), [], []
    for name, (_, feed), scale_s in zip(names, model.loops, scales_s, strict=True):
        gain = float(schedule_of(model).filling_s[feed]) / (0.6 * scale_s)
        own = settings.q.get(name) if isinstance(settings.q, dict) else settings.q
        q.append(own or ((gain / (10 * scale_s)) ** 2, gain**2))
        r.append(settings.r.get(name, 1.0) if isinstance(settings.r, dict) else settings.r)
    observing_s = settings.observing_s or 0.5 * max(scales_s)
    return Design(tuple(q), tuple(r), observing_s, settings.load_observing_s or 4 * observing_s)


def riccati(a: Array, steering: Array, q: Array) -> Array:
    """P of AᵀP + P A − P G P + Q = 0, with G = B R⁻¹ Bᵀ, for a stack of systems at once.

    It takes the matrix sign of the Hamiltonian by Newton's method, which is fast enough for a search.
    """
    size = a.shape[-1]
    balance = np.sqrt((np.abs(q).max() + 1e-12) / np.abs(steering).max())
    sign = np.block([[a, -steering * balance], [np.broadcast_to(-q / balance, a.shape), -a.swapaxes(1, 2)]])
    for _ in range(_MOST_ITERATIONS):
        before, scale = sign, np.exp(np.linalg.slogdet(sign)[1] / (2 * size))[:, None, None]
        sign = (sign / scale + np.linalg.inv(sign) * scale) / 2
        if np.abs(sign - before).max() <= 1e-7 * np.abs(sign).max():
            break
    sign = sign + np.eye(2 * size)
    solution: Array = -np.linalg.pinv(sign[:, :, size:]) @ sign[:, :, :size] * balance
    return solution


class Regulator:
    """The design problem for some of a model's loops. The state is the volumes, the lags, then ∫e."""

    def __init__(self, model: NetworkModel, loops: Sequence[int]) -> None:
        self._loops, schedule = list(loops), schedule_of(model)
        self._tanks = [model.loops[k][0] for k in loops]
        feeds = [model.loops[k][1] for k in loops]
        dead_times_s, lags_s = zip(*(delays_s(model.feeds[j]) for j in feeds), strict=True)
        count = len(model.vessels)
        self._size = size = count + np.count_nonzero(lags_s)
        self.a = np.zeros((len(schedule.a), size + len(loops), size + len(loops)))
        self.b = np.zeros((*self.a.shape[:2], len(loops)))
        self.a[:, :count, :count] = schedule.a
        lag = count
        for k, (tank, feed, lag_s) in enumerate(zip(self._tanks, feeds, lags_s, strict=True)):
            self.a[:, size + k, tank] = 1.0
            if lag_s:
                self.a[:, :count, lag] = schedule.b[:, :, feed]
                self.a[:, lag, lag], self.b[:, lag, k] = -1 / lag_s, 1 / lag_s
                lag += 1
            else:
                self.b[:, :count, k] = schedule.b[:, :, feed]
        self._leak = _LEAK / schedule.pace_s * np.eye(self.a.shape[1])
        self._ahead = self._predictors(schedule, dead_times_s, lags_s)

    def _predictors(
        self, schedule: Schedule, dead_times_s: Sequence[float], lags_s: Sequence[float]
    ) -> Array:
        """For each point and loop, the matrix from the law's deviations to the state one dead time ahead.

        The water that is under way is taken to be spread evenly over its dead time.
        """
        from scipy.linalg import expm

        size, count = self._size, len(schedule.cm3_per_unit)
        held = np.zeros_like(self.a)  # with the inputs as constant states
        held[:, :size, :size], held[:, :size, size:] = self.a[:, :size, :size], self.b[:, :size]
        after = [expm(held * dead_time_s)[:, :size] for dead_time_s in dead_times_s]
        predictors = []
        for own in after:
            columns, lag = [own[:, :, i] / schedule.cm3_per_unit[i] for i in range(count)], count
            for k, (dead_time_s, lag_s) in enumerate(zip(dead_times_s, lags_s, strict=True)):
                if lag_s:
                    columns.append(own[:, :, lag])
                    lag += 1
                if dead_time_s:
                    columns.append(after[k][:, :, size + k] / dead_time_s)
            predictors.append(np.stack(columns, axis=-1))
        return np.stack(predictors, axis=1)

    def solve(self, design: Design) -> tuple[Array, Array]:
        """K = [Kx Ki] of u = −K (x, ∫e), and the cost matrix P, at each point."""
        weights, r = np.zeros(self.a.shape[1]), np.array(design.r)[self._loops]
        weights[self._size :], weights[self._tanks] = np.array(design.q)[self._loops].T
        weighted = self.b.swapaxes(1, 2) / r[:, None]
        cost = riccati(self.a - self._leak, self.b @ weighted, np.diag(weights))
        return weighted @ cost, cost

    def rows(self, design: Design) -> Array:
        """The gains as `law.step` takes them: by point, loop, row and deviation."""
        (gains, cost), size = self.solve(design), self._size
        integral = gains[:, :, size:]
        cheapest = -np.linalg.pinv(cost[:, size:, size:], rcond=1e-10) @ cost[:, size:, :size]
        moved = integral @ cheapest
        rows = np.stack([gains[:, :, :size] + moved, integral @ self.a[:, size:, :size], moved], axis=2)
        return rows @ self._ahead
