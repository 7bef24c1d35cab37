"""Decides, on every tick, whether the reading can be used and whether the rig must trip."""

import math
from collections.abc import Sequence

from calibration import TankModel
from drivers.base import Quality
from drivers.instruments import Level
from station.engine.links import Inputs
from station.engine.lookahead import Lookahead
from station.engine.plausibility import EMPTY_PCT, DropCheck, ResponseCheck, StillCheck
from station.engine.spikes import SpikeGate
from station.engine.trips import Trip
from station.rig import Rig

_FROZEN_GAP_PCT = 10.0
_FROZEN_RISING_S = 1.0  # a fast tank would fill within `frozen_s`
_EMPTY_GAP_PCT = 25.0
_EMPTY_WAIT_S = 5.0


class Interlocks:
    def __init__(self, rig: Rig, recent_outputs_pct: Sequence[float]) -> None:
        self.signal_problem: Trip | None = None
        """Why the output must be held on this tick, which trips if it lasts."""
        self._settings = rig.safety
        self._period_s = rig.loop.period_s
        self.spikes = SpikeGate(rig.safety.spike_s, rig.loop.period_s)
        hides_breaks = not rig.level.converter.build().shows_broken_wire
        self._drop = DropCheck(rig.tank.geometry(), rig.tank.outflow()) if hides_breaks else None
        self._still = StillCheck()
        self._bad_since_s = self._missing_since_s = self._adrift_since_s = math.inf
        self.use_model(rig.model(), 0.0, recent_outputs_pct)

    def use_model(self, model: TankModel | None, now_s: float, recent_outputs_pct: Sequence[float]) -> None:
        self._lookahead = Lookahead(model, self._period_s, now_s, recent_outputs_pct) if model else None
        self._response = ResponseCheck(self._settings.no_response_s, model)
        self._started = False
        # By this much the water may lag the model.
        self._lateness_s = 0.3 + 0.2 * (model.dead_time_s + model.lag_s) if model else 0.0
        if model is not None and self._drop is not None:
            self._drop.outflow_cm3_s = model.outflow_cm3_s

    def judge(
        self,
        now_s: float,
        dt_s: float,
        inputs: Inputs,
        link_problem: str | None,
        applied_pct: float,
        *,
        probing: bool = False,
    ) -> tuple[Level, Trip | None]:
        """The level, and the reason to trip if there is one.

        A level that cannot be believed is marked bad, and a spike uncertain. While `probing` for the first
        flow, a level that does not answer is the experiment's to judge.
        """
        level, lookahead, spikes = inputs.level, self._lookahead, self.spikes
        dropped = spike = False
        if level.quality is not Quality.BAD:
            usual_pct = spikes.usual_jump_pct
            spike = not spikes.believes(now_s, level.pct)
            if self._drop is not None and not (spike and level.pct > EMPTY_PCT):
                self._drop.update(now_s, level, usual_pct)
            dropped = self.takes_wire_as_broken
        if dropped:
            level = level._replace(cm=math.nan, pct=math.nan, quality=Quality.BAD)
        elif spike:
            level = level._replace(quality=Quality.UNCERTAIN)
        self.signal_problem = _signal_problem(level, dropped, inputs.float_high, link_problem)
        self._bad_since_s = min(self._bad_since_s, now_s) if self.signal_problem else math.inf
        if lookahead is not None:
            if level.quality is Quality.BAD:
                lookahead.reads_nothing()
            lookahead.advance(now_s, applied_pct)
        doubt = None
        if level.quality is not Quality.BAD and not spike:
            doubt = self._doubt(now_s, dt_s, level, 0.0 if probing else applied_pct)
        settings = self._settings
        if level.pct >= settings.high_trip_pct and (not spike or spikes.level_pct >= settings.high_trip_pct):
            return level, Trip("high-level", f"{level.pct:.1f} %")
        if inputs.float_high:
            return level, Trip("float-switch", "")
        if dt_s > self._period_s + settings.stall_s:
            return level, Trip("stall", f"{dt_s:.1f} s")
        if now_s - self._bad_since_s >= settings.signal_timeout_s - 1e-9:
            return level, self.signal_problem
        return level, doubt

    def foresee(self, output_pct: float) -> Trip | None:
        """The reason, if any, not to apply this output for another tick."""
        if self._lookahead is None or not self._lookahead.will_pass(self._settings.high_trip_pct, output_pct):
            return None
        return self.signal_problem or Trip("predicted-high-level", f"{self._settings.high_trip_pct:g} %")

    def forgive(self) -> None:
        """On a reset, let a tank that reads empty be tried again: it may really be empty by now."""
        if self._drop is not None and self._drop.broken:
            self._drop.broken = False
            self.signal_problem = None
            self._bad_since_s = math.inf

    @property
    def takes_wire_as_broken(self) -> bool:
        return self._drop is not None and self._drop.broken

    def _doubt(self, now_s: float, dt_s: float, level: Level, applied_pct: float) -> Trip | None:
        settings, lookahead, still = self._settings, self._lookahead, self._still
        still.update(now_s, level.raw)
        empty = level.pct <= EMPTY_PCT
        if lookahead is not None:
            if empty:
                lookahead.reads_empty()
            elif still.still_s == 0.0 or not settings.frozen_s or not self._started:
                lookahead.correct(level.pct)  # a repeated value is no news, and may be a frozen one
            self._started = True
        if settings.no_response_s:
            missing = empty and lookahead is not None and lookahead.level_pct > _EMPTY_GAP_PCT
            self._missing_since_s = min(self._missing_since_s, now_s) if missing else math.inf
            unanswered = self._response.unanswered(dt_s, level.pct, applied_pct)
            if unanswered or now_s - self._missing_since_s >= _EMPTY_WAIT_S:
                return Trip("no-response", f"{max(level.pct, 0.0):.1f} %")
        gap_pct = lookahead.level_pct - level.pct if lookahead is not None and still.still_s else 0.0
        self._adrift_since_s = (
            min(self._adrift_since_s, now_s) if abs(gap_pct) > _FROZEN_GAP_PCT else math.inf
        )
        if not empty and 0 < min(settings.frozen_s, _FROZEN_RISING_S) <= still.still_s:
            adrift = now_s - self._adrift_since_s >= self._lateness_s
            waited = still.still_s >= settings.frozen_s
            if (adrift and gap_pct > 0) or (waited and (adrift or still.noise_has_stopped())):
                return Trip("frozen-reading", f"{still.still_s:.0f} s")
        return None


def _signal_problem(
    level: Level, dropped: bool, float_high: bool | None, link_problem: str | None
) -> Trip | None:
    if link_problem is not None:
        return Trip("device-failed", link_problem)
    if dropped:
        return Trip("bad-signal", "The level signal fell to zero faster than the tank can drain")
    if level.quality is Quality.BAD:
        reads = f"{level.current_ma:.1f} mA" if math.isfinite(level.current_ma) else "no number"
        return Trip("bad-signal", f"The level signal is bad: it reads {reads}")
    return Trip("bad-signal", "The float switch cannot be read") if float_high is None else None
