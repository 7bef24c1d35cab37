"""The water: a valve or pump, a pipe with exact dead time, and a tank that empties and overflows."""

import math
from collections import deque
from dataclasses import replace

from calibration import FlowCurve, TankModel
from sim_backend.settings import SimulationSettings

_LONGEST_STEP_S = 0.25
_INSTANT_S = 1e-9


class Plant:
    """Starts at time `now_s`, steady at the settings' initial level or as near as the inflow can hold."""

    def __init__(
        self, model: TankModel, curve: FlowCurve, settings: SimulationSettings, now_s: float
    ) -> None:
        self.model = self._leaking = model
        self.now_s = now_s
        start_pct = settings.initial_level_pct
        flow = min(model.steady_output_pct(start_pct) / 100, 1.0) if start_pct else 0.0
        self.volume_cm3 = model.shape.volume_cm3(model.level_cm(start_pct)) if start_pct else 0.0
        self.spilt_cm3 = 0.0
        self.drive = self.opening = self._stem = curve.drive(flow)
        """What is asked of the valve or pump, and where it is, from 0 to 1."""
        self.supplied = True
        self.stuck = False
        self.load_pct = self.leak_pct = 0.0
        self.inflow_cm3_s = self._arriving_cm3_s = flow * model.max_flow_cm3_s
        """The flow through the valve, which reaches the tank one dead time later."""
        self._pipe: deque[tuple[float, float]] = deque()  # when each change of flow arrives
        self._curve = curve
        self._lag_s = settings.valve_lag_s
        self._stiction = settings.stiction_pct / 100

    @property
    def level_cm(self) -> float:
        return self.model.shape.level_cm(self.volume_cm3)

    def set_leak(self, leak_pct: float) -> None:
        """Let this much more out than the outlet does. Below zero, the outlet is partly blocked."""
        self.leak_pct = leak_pct
        outlet = self.model.outlet_coefficient * max(1 + leak_pct / 100, 1e-6)
        self._leaking = replace(self.model, outlet_coefficient=outlet)

    def advance(self, until_s: float) -> None:
        while until_s - self.now_s > _INSTANT_S:
            end_s = min(until_s, self.now_s + _LONGEST_STEP_S)
            self._move_valve(end_s - self.now_s)
            pipe = self._pipe
            while pipe and pipe[0][0] < end_s:
                arrival_s, flow = pipe.popleft()
                self._fill(arrival_s)
                self._arriving_cm3_s = flow
            self._fill(end_s)

    def _move_valve(self, duration_s: float) -> None:
        if abs(self.drive - self._stem) > self._stiction or self.drive == 0.0:  # the spring always seats it
            self._stem = self.drive
        if self.stuck:
            mean = self.opening
        elif self._lag_s:
            gap, closed = self.opening - self._stem, -math.expm1(-duration_s / self._lag_s)
            mean = self._stem + gap * closed * self._lag_s / duration_s
            self.opening -= gap * closed
        else:
            mean = self.opening = self._stem
        flow = self._curve.flow(mean) * self.model.max_flow_cm3_s if self.supplied else 0.0
        flow *= 1 + self.load_pct / 100
        if flow != self.inflow_cm3_s:
            self.inflow_cm3_s = flow
            self._pipe.append((self.now_s + self.model.dead_time_s, flow))

    def _fill(self, until_s: float) -> None:
        if until_s - self.now_s <= _INSTANT_S:
            return
        volume = self._leaking.volume_after(self.volume_cm3, self._arriving_cm3_s, until_s - self.now_s)
        self.volume_cm3 = min(volume, self.model.shape.capacity_cm3)
        self.spilt_cm3 += volume - self.volume_cm3
        self.now_s = until_s
