"""The third part of a tick: lets a demand through, limits it or latches a trip. It knows of no mode."""

import math
from collections.abc import Callable, Sequence

from calibration import TankModel
from drivers.base import BAD, UNCERTAIN
from drivers.instruments import Level
from station.engine.tick.safety.fall_rate import FallRateCheck
from station.engine.tick.safety.fault_timer import FaultTimer
from station.engine.tick.safety.guard import Guard
from station.engine.tick.safety.spikes import SpikeGate
from station.engine.tick.safety.trips import JUMPY, Trip
from station.engine.tick.scan import Inputs
from station.errors import InputError
from station.rig import Rig


class Safety:
    """On each tick, `judge` the readings and then `allow` a demand.

    `tripped` hears of each cause once, from the one that latches until the reset.
    """

    def __init__(self, rig: Rig, holding_pct: float, tripped: Callable[[Trip], None]) -> None:
        self.trip: Trip | None = None
        self.hold: Trip | None = None
        """Why the output may not rise on this tick, which trips if it lasts."""
        self.believed_pct = math.nan
        """The level without spikes, or NaN."""
        self.seen = False  # whether this tick's reading was believed
        self._settings, self._period_s, self._tripped = rig.safety, rig.loop.period_s, tripped
        self._spikes = SpikeGate(rig.safety.spike_s, rig.loop.period_s)
        self._drop = FallRateCheck(rig, self._spikes)
        self._drop.use_model(rig.model())
        self.guard = Guard(rig, holding_pct)
        self._faults = FaultTimer(rig.safety.signal_timeout_s)
        self._echoes = FaultTimer(rig.safety.signal_timeout_s + 2 * rig.safety.spike_s + rig.loop.period_s)
        self._applied_pct = holding_pct
        self._made_up_pct = self._dt_s = 0.0
        self._last_hold: Trip | None = None
        self._jumpy = False
        self._standing: list[Trip] = []
        self._told: set[str] = set()

    def use_model(self, model: TankModel | None, now_s: float, recent_outputs_pct: Sequence[float]) -> None:
        self.guard.use_model(model, now_s, recent_outputs_pct)
        self._drop.use_model(model)

    def judge(
        self,
        now_s: float,
        dt_s: float,
        inputs: Inputs,
        applied_pct: float,
        output_problem: str | None = None,
        *,
        expects_rise: bool = True,
        made_up_pct: float = 0.0,
    ) -> Level:
        """Latch whatever the readings call for, and return the level as it is to be recorded.

        A level that cannot be believed is marked bad, and a spike uncertain. Unless the demand
        `expects_rise`, as it does not while it feels for the first flow, the level need not answer.
        Nor need it answer the part of the output that is `made_up` for a weak supply.
        """
        settings = self._settings
        self._applied_pct, self._made_up_pct, self._dt_s = applied_pct, made_up_pct, dt_s
        level, spike = self._sift(now_s, inputs.level)
        blind = level.quality is BAD
        self.believed_pct = math.nan if blind else self._spikes.level_pct
        self.hold = self._fault(level, inputs, output_problem)
        self._last_hold = self.hold or self._last_hold
        self._faults.update(dt_s, self.hold is not None)
        self._echoes.update(
            min(dt_s, 2 * self._period_s), spike or (inputs.level.quality is BAD and not self._echoes.over)
        )
        self._jumpy = self._echoes.expired or (self._jumpy and not self._echoes.over)
        self.seen = not (blind or spike)
        if self.seen:
            self.guard.readings.add(now_s, level, jumped=self._spikes.jumped)
        self.guard.observe(now_s, dt_s, max(applied_pct - made_up_pct, 0.0), expects_rise=expects_rise)
        standing = self._standing = []
        if level.pct >= settings.high_trip_pct and self.believed_pct >= settings.high_trip_pct:
            standing.append(Trip("high-level", f"{level.pct:.1f} %"))
        if inputs.float_high:
            standing.append(Trip("float-switch", ""))
        if dt_s > self._period_s + settings.stall_s:
            standing.append(Trip("stall", f"{dt_s:.1f} s"))
        if self.hold is not None and self._faults.expired:
            standing.append(self.hold)
        if spike and self._echoes.expired:
            standing.append(JUMPY)
        for trip in standing:
            self.latch(trip)
        return level

    def _sift(self, now_s: float, level: Level) -> tuple[Level, bool]:
        """The level with its quality, and whether it was set aside as a spike."""
        if level.quality is BAD:
            return level, False
        drop, spikes = self._drop, self._spikes
        possible = drop.is_possible(now_s, level)
        if drop.fault is not None:
            return level._replace(cm=math.nan, pct=math.nan, quality=BAD), False
        if not spikes.believes(now_s, level.pct, possible=possible):
            return level._replace(quality=UNCERTAIN), True
        drop.believe(level)
        return level, False

    def _fault(self, level: Level, inputs: Inputs, output_problem: str | None) -> Trip | None:
        if (problem := output_problem or inputs.problem) is not None:
            return Trip("device-failed", problem)
        if inputs.float_high is None:
            return Trip("bad-signal", "The float switch cannot be read")
        if inputs.level.quality is BAD:
            reads = f"{level.current_ma:.1f} mA" if math.isfinite(level.current_ma) else "no number"
            return Trip("bad-signal", f"The level signal is bad: it reads {reads}")
        return self._drop.fault

    def allow(self, demand_pct: float, aim_pct: float = 0.0) -> float:
        """The output for this tick. `aim_pct` is where the demand is heading, if a rate limit slows it."""
        if self.trip is not None:
            demand_pct = 0.0
        elif self.hold is not None:
            demand_pct = min(demand_pct, self._applied_pct)
        in_force_pct = self._applied_pct if self.hold and not self.trip else demand_pct
        own_pct = max(in_force_pct - self._made_up_pct, 0.0)
        aim_pct = 0.0 if self.trip else max(aim_pct - self._made_up_pct, own_pct)
        allowed_pct = self.guard.allow(own_pct, aim_pct, self._dt_s)
        if self.guard.verdict is not None and self.trip is None:
            self.latch(self.guard.verdict)
        if self.trip is None and self.guard.reason is None:
            return demand_pct
        # While something has failed, a lower output may not be obeyed or seen. Only shut is sure.
        return 0.0 if self.trip or self.hold or not allowed_pct else allowed_pct + self._made_up_pct

    def latch(self, trip: Trip) -> None:
        if self.trip is None:
            self.trip = trip
            self.guard.tripped(trip)
        if trip.cause not in self._told:
            self._told.add(trip.cause)
            self._tripped(trip)

    @property
    def trouble(self) -> Trip | None:
        """The reason for holding the output, for as long as it is there or keeps coming back."""
        return self._last_hold and (None if self._faults.over else self._last_hold)

    def reset(self) -> None:
        """Unlatch, or raise InputError if a cause still stands."""
        causes = [*self._standing, self.trouble, JUMPY if self._jumpy else None]
        trip_pct = self._settings.high_trip_pct
        if self.seen and self.guard.limiter.ahead >= self.guard.readings.volume_of(trip_pct):
            causes.append(Trip("predicted-high-level", f"{trip_pct:g} %"))
        for cause in filter(None, causes):
            if cause is not self._drop.fault or not self._drop.may_be_reset:
                raise InputError(f"The trip cannot be reset yet. {cause.text} {cause.remedy}")
        if self._drop.fault is not None:
            self._spikes.level_pct = math.nan
            self._drop.reset()
        self._faults.reset()
        self._echoes.reset()
        self.trip = self.hold = self.guard.verdict = None
        self._told.clear()
