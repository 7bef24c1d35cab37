"""The water: a wandering supply, a worn valve or a pump, a pipe, and a tank that empties and overflows.

The model only lends it figures. All of the physics is its own, so that the two can disagree.
"""

import math
import random
from collections import deque

from calibration import FlowCurve, TankModel
from calibration.bounds import clamp
from drivers.settings.simulation import SimulationSettings
from sim_backend.element import Element
from sim_backend.feed_line import FeedLine, tank_with_lag

_LONGEST_STEP_S = 0.25
_INSTANT_S = 1e-9
_SMALL_CHANGE = 0.01  # of the flow
_HOLDS_BACK = 0.15  # of full flow: from there on, no water runs back through the pump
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
        self._outlet_cm, self._pumped_cm3_s = model.outlet_height_cm, model.pumped_out_lph / 3.6
        self._kept_cm3 = model.shape.volume_cm3(self._outlet_cm)
        self._sump_fall, self._backflow = settings.sump_fall_pct / 100, settings.backflow_coefficient
        self._running_back = 0.0  # the backflow's coefficient, at the present drive
        self._damping_s = settings.damping_s
        (low_cm, high_cm), start = model.range_cm, settings.initial_level_pct / 100
        self.volume_cm3 = model.shape.volume_cm3(low_cm + (high_cm - low_cm) * start) if start else 0.0
        self._level_of = (0.0, 0.0)  # the last volume whose level was wanted, and that level
        self.damped_cm = self.level_cm
        """The level behind the transmitter's damping."""
        self.spilt_cm3 = 0.0
        holding_cm3_s = self._outflow(self.level_cm) if start and self.level_cm > self._outlet_cm else 0.0
        flow = min(holding_cm3_s / (self._full_cm3_s * self._sump_share()), 1.0)
        self._element = Element(model, curve, settings, curve.drive(flow))
        self.drive = self.opening = self._element.opening
        """What is asked of the valve or pump, and where it is, from 0 to 1."""
        self.supplied = True
        self.stuck = False
        self.load_pct = self.leak_pct = 0.0
        self.inflow_cm3_s = flow * self._full_cm3_s * self._sump_share()
        """The flow through the valve, which reaches the tank one dead time later."""
        self._sent_cm3_s = self._arriving_cm3_s = self.inflow_cm3_s
        above_s = (settings.valve_lag_s or model.lag_s) * model.lag_is_tank
        upper = settings.upper_tank or tank_with_lag(above_s, self._outflow(model.shape.height_cm / 2))
        self._line = FeedLine(settings.hose_ml, upper, self._full_cm3_s, self.inflow_cm3_s)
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
        """A tank that has drained to its outlet lets out what arrives."""
        if self.volume_cm3 < self._kept_cm3:
            return 0.0
        most_cm3_s = self._outflow(self.level_cm)
        return most_cm3_s if self.volume_cm3 > self._kept_cm3 else min(most_cm3_s, self._arriving_cm3_s)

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
        share = max(1 + leak_pct / 100, 0.0)
        self._outlet = share * self.model.outlet_coefficient
        self._pumped_cm3_s = share * self.model.pumped_out_lph / 3.6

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

    def _sump_share(self) -> float:
        """The water in the tank is missing from the sump, so the pump must lift from further down."""
        return 1.0 - self._sump_fall * self.volume_cm3 / self._shape.capacity_cm3 if self._sump_fall else 1.0

    def _move_valve(self, duration_s: float) -> None:
        mean = self.opening
        if not self.stuck:
            mean, self.opening = self._element.move(self.drive, duration_s), self._element.opening
        while self._wandered_s < self.now_s:  # an Ornstein–Uhlenbeck process
            kept = math.exp(-1 / _WANDER_STEPS)
            self._wander = kept * self._wander + self._gauss(0.0, self._wander_size * math.sqrt(1 - kept**2))
            self._wandered_s += self._wander_step_s
        share = self._curve.flow(mean) * self.supply_share
        flow = self.inflow_cm3_s = share * self._full_cm3_s * self._sump_share()
        if self._backflow:
            self._running_back = self._backflow * max(1.0 - share / _HOLDS_BACK, 0.0)
        if not self._line.is_plain:
            flow, spilt_cm3 = self._line.carry(flow, duration_s)
            self.spilt_cm3 += spilt_cm3
        if flow != self._sent_cm3_s:
            self._sent_cm3_s = flow
            self._pipe.append((self.now_s + self.model.dead_time_s, flow))

    def _outflow(self, level_cm: float) -> float:
        """While the water reaches the outlet."""
        depth_cm = level_cm - self._outlet_cm if level_cm > self._outlet_cm else 0.0
        flow = self._outlet * math.pow(depth_cm + self._drop_cm, self._exponent) + self._pumped_cm3_s
        return flow + self._running_back * math.sqrt(level_cm) if self._running_back else flow

    def _fill(self, until_s: float, extra_cm3: float) -> None:
        """Heun's method, or backward Euler where a narrow bottom drains within the step."""
        if (duration_s := until_s - self.now_s) <= _INSTANT_S:
            return
        inflow, level_cm = self._arriving_cm3_s + extra_cm3 / duration_s, self.level_cm
        net = inflow - self._outflow(level_cm)
        net_after = inflow - self._outflow(self._shape.level_cm(self.volume_cm3 + net * duration_s))
        least_cm3 = self._kept_cm3
        if self.volume_cm3 < least_cm3:  # all that comes stays, up to the outlet
            volume = least_cm3 = min(self.volume_cm3 + inflow * duration_s, least_cm3)
        elif abs(net_after - net) <= 0.5 * abs(net) + 1e-9 * inflow:
            volume = self.volume_cm3 + (net + net_after) / 2.0 * duration_s
        else:
            volume = self._left_of(self.volume_cm3 + inflow * duration_s, duration_s)
        self.volume_cm3 = clamp(volume, least_cm3, self._shape.capacity_cm3)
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
