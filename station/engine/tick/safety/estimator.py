"""Learns the rig's flows and dead time as it runs, with one Kalman filter for each candidate rig.

    dV/dt = Σ gainⱼ rampⱼ(u(t − θ)) − outlet × head(V) − drain        reading = V + noise

V is the volume, u the output from 0 to 1 and θ the candidate's dead time. rampⱼ rises from 0 to 1 over the
j-th segment of u. head(V) is 1 at the brim, and goes with the model's outflow or else with √level. The state
is (V, gains, outlet, drain), and the equation is linear in all but V. Water from elsewhere lowers `drain`.

Row 0 is no candidate. It is the upper bound of `validation`, which no reading corrects.
"""

import numpy as np

from station.engine.tick.safety.candidates import DRAIN, GAINS, OUTLET, SEGMENTS, VOLUME, Array, Candidates
from station.engine.tick.safety.history import OutputHistory

BOUND = 0
_KEPT_COST = 5.0  # a candidate is kept while it is 1/150 as likely as the best
_WORST_COST = 15.0  # so that one which was ruled out by a fault can come back
_WANDER = 0.03  # of full flow: how far the flows drift in the time that full flow takes to fill the tank
_TIMING_SHARE, _TIMING_S = 0.25, 0.3  # how early or late a change of flow may arrive, by lags and the grid
_SURPRISE = 2.0  # standard deviations of one reading, in the mean of the last few: five of that mean's
_NEWEST_SHARE = 0.3  # in that mean
_RELEARN_STEPS = 4.0  # a surprise is put down to a change of flow about this long ago
_KNOTS = np.arange(SEGMENTS)


def ramps(output: Array) -> Array:
    return np.minimum(np.maximum(output[..., None] * SEGMENTS - _KNOTS, 0.0), 1.0)


class Estimator:
    def __init__(self, candidates: Candidates, head: tuple[Array, Array], history: OutputHistory) -> None:
        rows = [np.concatenate([each[:1], each]) for each in candidates]
        self.dead_time_s, self.full_flow, self.state, self.covariance, self.cost, self._least = rows
        self.history, self.now_s, self._head = history, history.now_s, head
        self.best = 1 + int(candidates.cost.argmin())
        self.cost[BOUND] = np.inf
        self.arriving = history.at(self.now_s - self.dead_time_s)
        """The output whose water is reaching the tank."""
        self._drift = np.zeros_like(self.cost)
        self._step_s = 0.0
        self.timing_share = 0.08 if len(self.cost) < 20 else 0.2

    @property
    def kept(self) -> Array:
        return np.flatnonzero(self.cost < _KEPT_COST)

    @property
    def missing(self) -> bool:
        """Whether the readings have lately shown clearly less water than the best candidate expected."""
        return bool(self._drift[self.best] < -_SURPRISE)

    @property
    def surprised(self) -> bool:
        return bool(abs(self._drift[self.best]) > _SURPRISE / 2)

    def head(self, volume: Array) -> Array:
        return np.interp(volume, *self._head)

    def regressors(self, output: Array, volume: Array) -> Array:
        """Times the state, they give the net inflow."""
        rows = np.zeros((len(volume), self.state.shape[1]))
        rows[:, GAINS], rows[:, OUTLET], rows[:, DRAIN] = ramps(output), -self.head(volume), -1.0
        return rows

    def flows(self, row: int, volume: float | None = None) -> tuple[float, float]:
        """What flows into the tank and out of it, now or at another volume."""
        state = self.state[row]
        head = self.head(state[VOLUME] if volume is None else volume)
        return float(ramps(self.arriving[row]) @ state[GAINS]), float(state[OUTLET] * head + state[DRAIN])

    def start(self, volume: float, variance: float, net_flow: tuple[float, float] | None) -> None:
        """From a volume and, if it is known, the net inflow, each with its variance."""
        self.covariance[:, VOLUME] = self.covariance[:, :, VOLUME] = 0.0
        self.state[:, VOLUME], self.covariance[:, VOLUME, VOLUME] = volume, variance
        if net_flow is not None:
            rows = self.regressors(self.arriving, self.state[:, VOLUME])
            along = np.einsum("nij,nj->ni", self.covariance, rows)
            error = net_flow[0] - (rows * self.state).sum(1)
            self._update(along, error, (along * rows).sum(1) + net_flow[1] + (0.01 * self.full_flow) ** 2)

    def net_flow(self) -> tuple[float, float]:
        rows = self.regressors(self.arriving, self.state[:, VOLUME])[self.best]
        return float(rows @ self.state[self.best]), float(rows @ self.covariance[self.best] @ rows)

    def advance(self, now_s: float) -> None:
        """x ← F x and P ← F P Fᵀ + Q, where F is the identity but for the volume's row."""
        state, covariance, late_s = self.state, self.covariance, self.dead_time_s
        step_s = self._step_s = now_s - self.now_s
        sent = self.history.sent_by(np.array([[self.now_s], [now_s]]) - late_s)
        self.arriving, self.now_s = (sent[1] - sent[0]) / step_s, now_s
        row = step_s * self.regressors(self.arriving, state[:, VOLUME])
        row[:, VOLUME] = 1.0
        state[:, VOLUME] = np.maximum(np.einsum("ni,ni->n", row, state), 0.0)
        along = np.einsum("nij,nj->ni", covariance, row)
        covariance[:, VOLUME] = covariance[:, :, VOLUME] = along
        window_s = self.timing_share * late_s + _TIMING_S
        around = self.history.at(now_s - late_s + np.array([[-1.0], [1.0]]) * window_s)
        timing = (self.full_flow * (around[1] - around[0])) ** 2 * window_s * (step_s / 6)
        covariance[:, VOLUME, VOLUME] = np.einsum("ni,ni->n", along, row) + timing
        covariance[:, OUTLET, OUTLET] += self.full_flow**3 * (_WANDER**2 * step_s)

    def correct(self, volume: float, variance: float) -> None:
        innovation = volume - self.state[:, VOLUME]
        innovation[BOUND] = 0.0
        expected = self.covariance[:, VOLUME, VOLUME] + variance
        normalised = innovation / np.sqrt(expected)
        self._drift += np.where(normalised > 2 * _SURPRISE, 1.0, _NEWEST_SHARE) * (normalised - self._drift)
        # Student's t with four degrees of freedom, so that one wild reading rules nothing out.
        self._rank(2.5 * np.log1p(normalised**2 / 4) + 0.5 * np.log(expected))
        if len(surprised := np.flatnonzero(abs(self._drift) > _SURPRISE)):
            self._relearn(surprised, innovation[surprised])
        self._update(
            self.covariance[:, VOLUME].copy(), innovation, self.covariance[:, VOLUME, VOLUME] + variance
        )

    def read_empty(self, most: float, *, runs_through: bool) -> None:
        """A candidate with over `most` water was wrong. If water `runs_through`, all that arrives drains."""
        state, covariance = self.state, self.covariance
        wrong = np.flatnonzero(state[1:, VOLUME] > most) + 1
        if runs_through and len(wrong):
            change = np.tile(np.eye(state.shape[1]), (len(wrong), 1, 1))
            change[:, DRAIN] += self.regressors(self.arriving[wrong], np.zeros(len(wrong)))
            state[wrong] = np.einsum("nij,nj->ni", change, state[wrong])
            covariance[wrong] = change @ covariance[wrong] @ change.transpose(0, 2, 1)
        state[wrong, VOLUME] = 0.0
        dry = state[:, VOLUME] == 0.0
        covariance[dry, VOLUME] = covariance[dry, :, VOLUME] = 0.0

    def _relearn(self, rows: Array, innovation: Array) -> None:
        """Somebody may have turned the outlet or, less likely, the supply: open the covariance that way."""
        state, scale = self.state[rows], self.full_flow[rows]
        outlet, supply = np.zeros_like(state), np.zeros_like(state)
        outlet[:, OUTLET], outlet[:, DRAIN] = abs(state[:, OUTLET]) + 0.1 * scale, abs(state[:, DRAIN])
        outflow = outlet[:, OUTLET] * np.maximum(self.head(state[:, VOLUME]), 0.3) + outlet[:, DRAIN]
        flow = abs(innovation) / (_RELEARN_STEPS * self._step_s)
        outlet *= (flow / outflow)[:, None]
        supply[:, GAINS] = ramps(self.arriving[rows] + 0.2) * (0.5 * flow / SEGMENTS)[:, None]
        for way in (outlet, supply):
            self.covariance[rows] += way[:, :, None] * way[:, None, :]
        self.covariance[rows, VOLUME, VOLUME] += innovation**2

    def _update(self, along: Array, innovation: Array, variance: Array) -> None:
        """K = P Hᵀ / S, x ← x + K e and P ← P − K H P, where P Hᵀ is `along` and S the `variance`."""
        gain = along / variance[:, None]
        self.state += gain * innovation[:, None]
        np.maximum(self.state, self._least, out=self.state)
        self.covariance -= gain[:, :, None] * along[:, None, :]

    def _rank(self, cost: Array) -> None:
        self.cost += 0.5 * cost
        self.best = int(self.cost.argmin())
        self.cost = np.minimum(self.cost - self.cost[self.best], _WORST_COST)
        self.cost[BOUND] = np.inf

    def set_bound(self, volume: float) -> None:
        """Start the bound afresh, with the flows and the dead time that are now the most likely."""
        for each in (self.state, self.dead_time_s, self.full_flow, self.arriving, self._least):
            each[BOUND] = each[self.best]
        self.state[BOUND, VOLUME] = volume
        self._validated = self.state.copy(), self.covariance.copy(), self.cost.copy()

    def forget_since_bound(self) -> None:
        """Undo what was learned from readings that have turned out to be false."""
        volumes = self.state[:, VOLUME]
        self.state, self.covariance, self.cost = (each.copy() for each in self._validated)
        self.state[:, VOLUME], self.best = volumes, int(self.cost.argmin())
        self._drift[:] = 0.0
