"""Learns the rig, limits the output so that the tank cannot overfill, and says when a trip is certain."""

from collections.abc import Sequence

import numpy as np

from calibration import TankModel
from calibration.bounds import clamp
from calibration.flow_path import smooth
from drivers.instruments import Level
from station.engine.tick.safety import candidates, trips
from station.engine.tick.safety.candidates import GAINS, VOLUME
from station.engine.tick.safety.estimator import BOUND, Estimator, ramps
from station.engine.tick.safety.history import OutputHistory
from station.engine.tick.safety.limiter import Limits, limits
from station.engine.tick.safety.readings import Readings
from station.engine.tick.safety.stillness import StillCheck
from station.engine.tick.safety.trips import Reason, Trip
from station.engine.tick.safety.validation import Validation
from station.rig import Rig

_STEP_VOLUME, _LONGEST_STEP_S = 0.03, 2.0  # in a step, full flow fills no more of the tank than this
_NEAR_PCT = 15.0  # below the trip: further down, a limit is only caution
_STRETCH = {True: 1.05, False: 1.3}  # of the dead time, with a model and without, which must cover the lag
_HOLD_SHARE = {True: 0.3, False: 0.4}  # of the dead time: less makes the limit restless, more makes it early
_LEAST_HOLD_S = 0.5  # for a transmitter that is behind the water
_EMPTY_VOLUME = 0.02  # more than this would show
_DRY_PCT, _WIDE_OPEN = 25.0, 2.0  # an outlet twice as wide as was known may keep a tank dry; more is a fault
_DRY_WAIT_S = 5.0


class Guard:
    """On each tick, `observe` and then `allow`. The estimator moves in steps of one or more ticks."""

    def __init__(self, rig: Rig, holding_pct: float) -> None:
        self.limit_pct = 100.0
        self.reason: Reason | None = None
        """Why the last demand was held back, if it was."""
        self.verdict: Trip | None = None
        self.readings = Readings(rig)
        self.validation = Validation(self.readings, rig.safety.high_trip_pct, rig.safety.no_response_s)
        self._settings, self._period_s = rig.safety, rig.loop.period_s
        self._hides_breaks = not rig.level.converter.build().shows_broken_wire
        self._still, self._shape = StillCheck(), rig.tank.geometry()
        self._demand_pct = 0.0
        self._gentle = rig.run_line is not None and rig.safety.near_full == "limit"
        self._limits = Limits(1.0, 1.0, 0.0, 0.0, 1.0, 0.0)
        self._smooth_limit = 1.0
        self._poured = self._withheld = self._dry_s = self._dry_output = self._step_s = self._free_s = 0.0
        self.started = self._gap = self._jumped = False
        self._net_flow = (0.0, 0.0) if holding_pct else None  # a simulated rig starts steady
        self.use_model(rig.model(), -self._period_s, [holding_pct])

    def use_model(self, model: TankModel | None, now_s: float, recent_pct: Sequence[float]) -> None:
        """The flows start afresh. The volume, its rate of change and the bound carry over."""
        old, readings = self.estimator if self.started else None, self.readings
        levels_cm = np.linspace(0.0, self._shape.height_cm, 101)
        volumes = np.array([self._shape.volume_cm3(cm) for cm in levels_cm]) / self._shape.capacity_cm3
        head = np.array([model.outflow_cm3_s(cm) for cm in levels_cm]) if model else np.sqrt(levels_cm)
        self.estimator = Estimator(
            candidates.around(model) if model else candidates.for_unknown_rig(),
            (volumes, head / head[-1]),
            OutputHistory(model, now_s, recent_pct, self._period_s),
        )
        self.model, self._poured, self._free_s = model, 0.0, 0.0
        self.validation.gap_pct = 25.0 if model else 10.0
        self.validation.informed, self.validation.lag_s = model is not None, model.lag_s if model else 0.0
        readings.end_step()
        if old is not None:
            wet = not (readings.empty or self.validation.suspect or self._gap)
            self.estimator.start(
                float(old.state[old.best, VOLUME]),
                old.covariance[old.best, VOLUME, VOLUME],
                old.net_flow() if wet else None,
            )
            self.estimator.set_bound(float(old.state[BOUND, VOLUME]))

    def observe(
        self,
        now_s: float,
        dt_s: float,
        applied_pct: float,
        level: Level | None,
        *,
        expects_rise: bool,
        jumped: bool,
    ) -> None:
        """`applied_pct` was in force since the last tick. `level` is None unless it can be believed."""
        readings, history = self.readings, self.estimator.history
        self._poured += applied_pct * dt_s
        self._jumped |= jumped
        if level is not None:
            readings.add(now_s, level.pct, jumped=jumped)
            self._still.update(now_s, level.raw)
        step_s = now_s - history.now_s
        moved = jumped or (
            level is not None and not abs(level.pct - readings.level_pct) < 1.5 * readings.move_pct
        )
        if step_s <= 0 or (
            step_s < (self._step_s if self._poured else 5 * self._step_s) - self._period_s / 2 and not moved
        ):
            return
        history.add(now_s, min(self._poured / step_s, 100.0))
        self._poured, self.verdict = 0.0, None
        read_s = readings.end_step()
        self.estimator.advance(now_s if read_s is None else read_s)
        if read_s is not None:
            self._take_reading(step_s, expects_rise)
        self._gap = read_s is None
        self._find_limit(step_s)

    def _take_reading(self, step_s: float, expects_rise: bool) -> None:
        estimator, readings, validation, still = self.estimator, self.readings, self.validation, self._still
        volume = readings.volume(readings.level_pct)
        if not self.started:
            estimator.start(volume, readings.variance(step_s), self._net_flow)
            validation.restart(estimator)
            self.started = True
        if self._jumped:
            estimator.forget_since_bound()
            estimator.start(volume, readings.variance(step_s), None)
            validation.suspect = True
        if self._gap or self._jumped:
            validation.resume(estimator)
        self._jumped = False
        if readings.empty:
            estimator.read_empty(volume + _EMPTY_VOLUME, runs_through=self.model is None)
        else:
            estimator.correct(volume, readings.variance(step_s))
        frozen = 0 < self._settings.frozen_s <= still.still_s
        validation.update(estimator, step_s, noise_stopped=frozen and still.noise_has_stopped())
        if validation.failed:
            self.verdict = trips.frozen(still.still_s) if frozen else trips.unanswered(readings.level_pct)
        elif self._stays_dry(step_s) and expects_rise and self._settings.no_response_s:
            self.verdict = trips.dry(self._hides_breaks)

    def _stays_dry(self, step_s: float) -> bool:
        """Whether the tank reads empty after more water than any outlet would let through."""
        estimator, readings, validation = self.estimator, self.readings, self.validation
        if not readings.empty:
            self._dry_s = 0.0
            return False
        patience_s = self._settings.no_response_s
        if not validation.informed:  # a controller that still raises the output is looking for the first flow
            due = _DRY_PCT <= self._demand_pct <= self._dry_output + 0.5
            self._dry_output = min(self._dry_output, self._demand_pct) if due else self._demand_pct
            dead = self._hides_breaks and self._still.still_s > _DRY_WAIT_S
            wait_s = patience_s + (0.0 if dead else validation.late_s)
        else:
            inflow, outflow = estimator.flows(BOUND, readings.volume(2 * readings.move_pct))
            sure = inflow > _WIDE_OPEN * outflow
            due = validation.bound_pct(estimator) > _DRY_PCT and (sure or self.reason is trips.UNSEEN)
            wait_s = 1.0 + validation.late_s * (0.25 if self.model else 1.0) if sure else patience_s
        self._dry_s = self._dry_s + step_s if due else 0.0
        return self._dry_s >= wait_s

    def _find_limit(self, step_s: float) -> None:
        estimator, readings, known = self.estimator, self.readings, self.model is not None
        full_flow = max(estimator.full_flow[estimator.best], estimator.state[estimator.best, GAINS].sum())
        self._step_s = clamp(
            _STEP_VOLUME / float(full_flow), self._period_s, max(_LONGEST_STEP_S, self._period_s)
        )
        self._free_s -= step_s
        if self.started and (self._free_s <= 0 or estimator.surprised):
            ceiling = readings.volume(self._settings.high_trip_pct - readings.move_pct)
            hold = (1.0 if self._gentle else _HOLD_SHARE[known], _LEAST_HOLD_S + 2 * self._step_s)
            reserve = 0.06 if self._settings.near_full == "limit" else 0.0
            self._limits = limits(estimator, ceiling, self.validation.lag_s, _STRETCH[known], hold, reserve)
            self._free_s = min(self._limits.free_s, 8 * self._step_s)
        found = self._limits
        # It falls at once and rises slowly, so that noise does not shake the valve.
        risen = smooth(self._smooth_limit, 1.02 * found.by_estimate, step_s, found.hold_s / 3)
        self._smooth_limit = min(found.by_estimate, risen)
        self.limit_pct = 0.0 if self.validation.cutting else 100 * min(self._smooth_limit, found.by_bound)

    def allow(self, demand_pct: float, dt_s: float) -> float:
        self._demand_pct = smooth(self._demand_pct, demand_pct, dt_s, 5.0)
        if demand_pct <= self.limit_pct:
            self.reason, self._withheld = None, 0.0
            return demand_pct
        found, readings, trip_pct = self._limits, self.readings, self._settings.high_trip_pct
        if self.validation.cutting:
            self.reason = trips.TESTING
        elif found.by_bound < self._smooth_limit and (self.validation.suspect or readings.empty):
            self.reason = trips.UNSEEN
        elif found.ahead < readings.volume(trip_pct - _NEAR_PCT):
            self.reason = trips.UNKNOWN
        else:
            self.reason = trips.NEAR_FULL
        if self.reason is trips.NEAR_FULL and self._settings.near_full == "trip":
            self._count_withheld(demand_pct, dt_s)
        return self.limit_pct

    def _count_withheld(self, demand_pct: float, dt_s: float) -> None:
        """Trip at the moment when the demand, had it been let through, would have overfilled the tank."""
        estimator, found, trip_pct = self.estimator, self._limits, self._settings.high_trip_pct
        asked, allowed = (
            ramps(np.array([demand_pct, self.limit_pct]) / 100) @ estimator.state[estimator.best, GAINS]
        )
        volumes = (found.ahead, found.ahead + self._withheld, self.readings.volume(trip_pct))
        outflow, more_outflow, at_trip = (estimator.flows(estimator.best, volume)[1] for volume in volumes)
        self._withheld += (asked - allowed - (more_outflow - outflow)) * dt_s
        if asked > at_trip and volumes[1] >= volumes[2]:
            self.verdict = Trip("predicted-high-level", f"{trip_pct:g} %")

    @property
    def overfills(self) -> bool:
        """Whether the water that is already on its way will take the level past the trip."""
        return self._limits.ahead >= self.readings.volume(self._settings.high_trip_pct)

    def after_trip(self, trip: Trip) -> None:
        if self.started and trip.cause in ("no-response", "frozen-reading"):
            self.estimator.forget_since_bound()
        self.validation.end_test()
        self.verdict, self._dry_s = None, 0.0
