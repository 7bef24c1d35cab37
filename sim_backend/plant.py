"""The water: a wandering supply, a worn valve or a pump, a pipe, and a tank that empties and overflows.

The model only lends it figures. All of the physics is its own, so that the two can disagree.
"""

import math
import random
from collections import deque

from calibration import FlowCurve, TankModel
from calibration.bounds import clamp
from drivers.settings.simulation import SimulationSettings

_LONGEST_STEP_S = 0.25
_INSTANT_S = 1e-9
_SMALL_CHANGE = 0.01  # of the flow
_SEATING = 0.02  # of travel
_LAST_DROP = 1e-11  # of the capacity
_WANDER_STEPS = 50  # in its correlation time


class Plant:
    """Starts at time `now_s`, steady at the settings' initial level or as near as the inflow can hold."""

    def __init__(
        self, model: TankModel, curve: FlowCurve, settings: SimulationSettings, now_s: float
    ) -> None:
        self.model = model
        self.now_s = now_s
        self._shape, self._curve = model.shape, curve
        self._outlet, self._full_cm3_s = model.outlet_coefficient, model.max_flow_lph / 3.6
        self._drop_cm, self._exponent = model.outlet_drop_cm, model.outlet_exponent
        self._lag_s = settings.valve_lag_s or model.lag_s
        self._stiction = (settings.stiction_pct or model.stiction_pct) / 100
        self._slack, self._slip = model.backlash_pct / 200, settings.slip_share
        self._ideal = not (self._lag_s or self._stiction or self._slack)
        self._damping_s = settings.damping_s
        (low_cm, high_cm), start = model.range_cm, settings.initial_level_pct / 100
        self.volume_cm3 = model.shape.volume_cm3(low_cm + (high_cm - low_cm) * start) if start else 0.0
        self._level_of = (0.0, 0.0)  # the last volume whose level was wanted, and that level
        self.damped_cm = self.level_cm
        """The level behind the transmitter's damping."""
        self.spilt_cm3 = 0.0
        flow = min(self._outflow(self.level_cm) / self._full_cm3_s, 1.0) if start else 0.0
        self.drive = self.opening = self._stem = self._plug = self._lagging = curve.drive(flow)
        """What is asked of the valve or pump, and where it is, from 0 to 1."""
        self.supplied = True
        self.stuck = False
        self.load_pct = self.leak_pct = 0.0
        self.inflow_cm3_s = self._arriving_cm3_s = flow * self._full_cm3_s
        """The flow through the valve, which reaches the tank one dead time later."""
        self._pipe: deque[tuple[float, float]] = deque()  # when each change of flow arrives
        self._gauss = random.Random(f"supply {settings.seed}").gauss
        self._wander_size, self._wander = settings.supply_wander_pct / 100, 0.0
        self._wander_step_s = settings.supply_wander_s / _WANDER_STEPS
        self._wandered_s = now_s if self._wander_size else math.inf

    @property
    def level_cm(self) -> float:
        if self._level_of[0] != self.volume_cm3:
            self._level_of = (self.volume_cm3, self._shape.level_cm(self.volume_cm3))
        return self._level_of[1]

    @property
    def outflow_cm3_s(self) -> float:
        """An empty tank lets out what arrives."""
        most_cm3_s = self._outflow(self.level_cm)
        return most_cm3_s if self.volume_cm3 else min(most_cm3_s, self._arriving_cm3_s)

    @property
    def supply_share(self) -> float:
        """What the valve or pump passes, as a share of what it should."""
        return (
            (1.0 + self.load_pct / 100.0) * (1.0 + self._wander)
            if self.supplied and self._wander > -1.0
            else 0.0
        )

    def set_leak(self, leak_pct: float) -> None:
        """Let this much more out than the outlet does. Below zero, the outlet is partly blocked."""
        self.leak_pct = leak_pct
        self._outlet = self.model.outlet_coefficient * max(1 + leak_pct / 100, 0.0)

    def advance(self, until_s: float) -> None:
        while until_s - self.now_s > _INSTANT_S:
            end_s = until_s if until_s < self.now_s + _LONGEST_STEP_S else self.now_s + _LONGEST_STEP_S
            self._move_valve(end_s - self.now_s)
            pipe, extra_cm3 = self._pipe, 0.0
            while pipe and pipe[0][0] < end_s:
                arrival_s, flow = pipe.popleft()
                change = flow - self._arriving_cm3_s
                if abs(change) > _SMALL_CHANGE * flow:
                    self._fill(arrival_s, extra_cm3)
                    extra_cm3 = 0.0
                else:  # its water is all counted, but it gets no step of its own
                    extra_cm3 -= change * (arrival_s - self.now_s)
                self._arriving_cm3_s = flow
            self._fill(end_s, extra_cm3)

    def _follow(self, target: float, duration_s: float) -> float:
        """The lag's mean over a step."""
        gap, self._lagging = self._lagging - target, target
        if not self._lag_s:
            return target
        closed = -math.expm1(-duration_s / self._lag_s)
        self._lagging += gap * (1 - closed)
        return target + gap * closed * self._lag_s / duration_s

    def _rub(self, push: float) -> float:
        """Where a push leaves the plug, through the stem's friction and its play."""
        if self.drive == 0.0 and push < _SEATING:  # the spring always seats it
            self._stem = self._plug = 0.0
        elif abs(push - self._stem) > self._stiction:
            self._stem = push - math.copysign((1 - self._slip) * self._stiction, push - self._stem)
            if abs(self._stem - self._plug) > self._slack:
                self._plug = self._stem - math.copysign(self._slack, self._stem - self._plug)
        return self._plug

    def _move_valve(self, duration_s: float) -> None:
        if self.stuck:
            mean = self.opening
        elif self._ideal:
            mean = self.opening = self.drive
        elif self.model.lag_first:
            mean = self.opening = self._rub(self._follow(self.drive, duration_s))
        else:
            mean, self.opening = self._follow(self._rub(self.drive), duration_s), self._lagging
        while self._wandered_s < self.now_s:  # an Ornstein–Uhlenbeck process
            kept = math.exp(-1 / _WANDER_STEPS)
            self._wander = kept * self._wander + self._gauss(0.0, self._wander_size * math.sqrt(1 - kept**2))
            self._wandered_s += self._wander_step_s
        flow = self._curve.flow(mean) * self._full_cm3_s * self.supply_share
        if flow != self.inflow_cm3_s:
            self.inflow_cm3_s = flow
            self._pipe.append((self.now_s + self.model.dead_time_s, flow))

    def _outflow(self, level_cm: float) -> float:
        return self._outlet * math.pow(level_cm + self._drop_cm, self._exponent)

    def _fill(self, until_s: float, extra_cm3: float) -> None:
        """Heun's method, or backward Euler where a narrow bottom drains within the step."""
        if (duration_s := until_s - self.now_s) <= _INSTANT_S:
            return
        inflow, level_cm = self._arriving_cm3_s + extra_cm3 / duration_s, self.level_cm
        net = inflow - self._outflow(level_cm)
        net_after = inflow - self._outflow(self._shape.level_cm(self.volume_cm3 + net * duration_s))
        if abs(net_after - net) <= 0.5 * abs(net) + 1e-9 * inflow:
            volume = self.volume_cm3 + (net + net_after) / 2.0 * duration_s
        else:
            volume = self._left_of(self.volume_cm3 + inflow * duration_s, duration_s)
        self.volume_cm3 = clamp(volume, 0.0, self._shape.capacity_cm3)
        if volume > self.volume_cm3:
            self.spilt_cm3 += volume - self.volume_cm3
        self.now_s = until_s
        if self._damping_s:
            mean_cm = (level_cm + self.level_cm) / 2
            self.damped_cm += (self.damped_cm - mean_cm) * math.expm1(-duration_s / self._damping_s)

    def _left_of(self, water_cm3: float, duration_s: float) -> float:
        """The volume that remains when water drains for a time at that volume's own outflow."""
        low, high = 0.0, water_cm3
        for _ in range(30):
            middle = (low + high) / 2
            if middle + duration_s * self._outflow(self._shape.level_cm(middle)) > water_cm3:
                high = middle
            else:
                low = middle
        return low if low > _LAST_DROP * self._shape.capacity_cm3 else 0.0
