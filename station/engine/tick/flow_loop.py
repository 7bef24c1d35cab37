"""The flow loop under the level loop: it trims the output until the meter shows the flow that is wanted."""

import math

from calibration.filters import low_pass
from station.control import FlowLoopSettings
from station.engine.tick.meter_response import MeterResponse
from station.engine.tick.safety.fault_timer import FaultTimer

_END_OF_RANGE, _WELL_INSIDE = 0.02, 0.15  # of the meter's span
_MOST_RATIO, _SLACK_PCT = 1.5, 5.0
_TIMEOUT_S = _RECOVERY_S = 10.0
_UNREAD, _FAR = "the meter cannot be read", "the flow is far from what the output should give"


class FlowLoop:
    """output = demand + kp e + ki ∫e, where e is the demand, behind the valve's lag, less the metered flow.

    So a valve that does as the model says is never trimmed, and the level loop's tuning holds with or without
    this loop. Flows are in % of `full_lph`. On each tick, `measure`, then `drive` if it is `engaged`, and say
    what was `applied`.
    """

    def __init__(
        self,
        settings: FlowLoopSettings,
        range_lph: tuple[float, float],
        full_lph: float,
        lag_s: float,
        timeout_s: float,
        output_pct: float,
    ) -> None:
        self.engaged = False
        self.fallback: str | None = None
        """Why it is set aside, if it is. Empty while it only waits for the meter to catch up."""
        self.demand_pct = self.delivered_pct = output_pct
        self._settings, self._full_lph = settings, full_lph
        self._lag_s = lag_s if settings.lag_s is None else settings.lag_s
        self._low_pct, self._high_pct = (100 * each / full_lph for each in range_lph)
        self._unread, self._implausible = FaultTimer(timeout_s), FaultTimer(_TIMEOUT_S + 4 * self._lag_s)
        self._flow_pct, self._response = math.nan, MeterResponse(output_pct)
        self._output_pct = self._wanted_pct = self._valve_pct = self._expected_pct = output_pct
        self._integral_pct = self._added_pct = self._gap_pct = self._error_pct = self._sound_s = 0.0

    @property
    def setpoint_lph(self) -> float:
        return self.demand_pct / 100 * self._full_lph if self.engaged else math.nan

    @property
    def metered_pct(self) -> float:
        """The demand that, by the model, would have given the flow that the meter shows."""
        return max(self.demand_pct - self._gap_pct, 0.0) if self._gap_pct else self.delivered_pct

    @property
    def made_up_pct(self) -> float:
        """How much of the output only makes up for a shortfall that the meter has seen."""
        return max(self._output_pct - self.delivered_pct, 0.0) if self.engaged and self._agrees() else 0.0

    def measure(self, now_s: float, dt_s: float, flow_lph: float) -> None:
        flow_pct = self._flow_pct = 100 * flow_lph / self._full_lph
        self._valve_pct = low_pass(self._valve_pct, self._output_pct, dt_s, self._lag_s)
        self._expected_pct = low_pass(self._expected_pct, self.demand_pct, dt_s, self._lag_s)
        seen_pct = flow_pct if self._readable() else math.nan
        self._response.update(now_s, dt_s, seen_pct, self._valve_pct, self._integral_pct)
        if self.fallback is not None:
            sound = self._agrees() and not self._response.unresponsive
            self._sound_s = self._sound_s + dt_s if sound else 0.0
            if self._sound_s >= _RECOVERY_S:
                self.fallback = None
            elif not self.fallback:
                self._implausible.update(dt_s, self._contradicts())
                if self._implausible.expired:
                    self.fallback = _UNREAD if math.isnan(flow_pct) else _FAR

    def bumpless_transfer(self, output_pct: float, load_pct: float) -> float:
        """The demand from which the level controller starts, so that the output stays where it is.

        On falling back, the trim added since the meter was last validated is removed.
        """
        if self.fallback is None and not self.engaged:
            self._unread.reset()
            self._implausible.reset()
            self.fallback, self._sound_s = "" if self._contradicts() else None, 0.0
        if self.fallback is not None:
            was_engaged, self.engaged = self.engaged, False
            unvalidated_pct = self._trim_pct() - self._response.validated_trim_pct if was_engaged else 0.0
            return min(max(output_pct - load_pct - unvalidated_pct, 0.0), 100.0)
        surplus_pct = self._flow_pct - self._valve_pct if self._agrees() and output_pct else 0.0
        self.engaged, self._wanted_pct, self._expected_pct = True, output_pct, self._valve_pct + surplus_pct
        self.demand_pct = self.delivered_pct = max(output_pct + surplus_pct, 0.0)
        self._compare(usable=self._readable())
        self._integral_pct = output_pct - load_pct - self.demand_pct - self._settings.kp * self._error_pct
        self._response.validated_trim_pct = self._integral_pct
        return self.demand_pct

    def drive(self, demand_pct: float, load_pct: float, dt_s: float) -> float:
        """The output before its limits. No demand is always no output."""
        self.demand_pct, unread = demand_pct, math.isnan(self._flow_pct)
        meter_fault = None if unread else self._meter_fault()
        usable = demand_pct > 0 and meter_fault is None and self._readable()
        self._compare(usable=usable)
        self._added_pct = self._settings.ki * self._error_pct * dt_s
        self._integral_pct += self._added_pct
        self._wanted_pct = demand_pct + load_pct + (self._trim_pct() if demand_pct > 0 else 0.0)
        output_pct = _within_reach(self._wanted_pct - load_pct, demand_pct) + load_pct
        if usable and output_pct > 0 and (self._wanted_pct - output_pct) * self._error_pct > 1e-9:
            meter_fault = _FAR
        self._unread.update(dt_s, unread)
        self._implausible.update(dt_s, meter_fault is not None)
        if self._unread.expired or self._implausible.expired:
            self.fallback, self._sound_s = meter_fault or _UNREAD, 0.0
        return output_pct

    def applied(self, output_pct: float, *, closed_loop: bool) -> None:
        """Anti-windup: at a limit nothing is integrated, and the metered flow counts as delivered."""
        self._output_pct, self.engaged = output_pct, self.engaged and closed_loop
        saturation_excess_pct, self.delivered_pct = self._wanted_pct - output_pct, self.demand_pct
        if self.engaged and abs(saturation_excess_pct) > 1e-9:
            if saturation_excess_pct * self._error_pct > 0:
                self._integral_pct -= self._added_pct
                self.delivered_pct = self.metered_pct
            elif not self._error_pct:
                self.delivered_pct = max(self.demand_pct - saturation_excess_pct, 0.0)
        self._added_pct = 0.0

    def _trim_pct(self) -> float:
        return self._integral_pct + self._settings.kp * self._error_pct

    def _compare(self, *, usable: bool) -> None:
        gap_pct = self._gap_pct = self._expected_pct - self._flow_pct if usable else 0.0
        self._error_pct = math.copysign(max(abs(gap_pct) - self._settings.deadband_pct, 0.0), gap_pct)

    def _inside(self, flow_pct: float, share: float) -> bool:
        margin_pct = share * (self._high_pct - self._low_pct)
        return max(self._low_pct, 0.0) + margin_pct < flow_pct < self._high_pct - margin_pct

    def _readable(self) -> bool:
        """Many meters cut off a small flow, and all of them stop at the top of their range."""
        return self._inside(self._flow_pct, _END_OF_RANGE)

    def _agrees(self) -> bool:
        return self._readable() and _within_reach(self._valve_pct, self._flow_pct) == self._valve_pct

    def _contradicts(self) -> bool:
        return not self._agrees() and (self._readable() or self._inside(self._valve_pct, _WELL_INSIDE))

    def _meter_fault(self) -> str | None:
        if not self._readable() and self._inside(self._expected_pct, _WELL_INSIDE):
            return (
                "the meter shows no flow"
                if self._flow_pct < self._expected_pct
                else "the meter is at the top of its range"
            )
        return "the meter does not respond to the output" if self._response.unresponsive else None


def _within_reach(output_pct: float, flow_pct: float) -> float:
    """The output, clamped to the range of outputs that could plausibly give this flow."""
    return min(max(output_pct, flow_pct / _MOST_RATIO - _SLACK_PCT), _MOST_RATIO * flow_pct + _SLACK_PCT)
