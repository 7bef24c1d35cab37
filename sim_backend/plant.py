"""The plant of one tank: a feed, and the vessel that it fills.

The model only lends it figures. All of the physics is its own, so that the two can disagree.
"""

import math

from calibration import FlowCurve, TankModel
from drivers.settings.simulation import SimulationSettings
from sim_backend.feed import Feed
from sim_backend.vessel import LAST_DROP, Vessel

LONGEST_STEP_S = 0.25
INSTANT_S = 1e-9
_SMALL_CHANGE = 0.01  # of the flow


class Plant(Vessel, Feed):
    """Starts at time `now_s`, steady at the settings' initial level or as near as the inflow can hold."""

    def __init__(
        self, model: TankModel, curve: FlowCurve, settings: SimulationSettings, now_s: float
    ) -> None:
        (low_cm, high_cm), start = model.range_cm, settings.initial_level_pct / 100
        Vessel.__init__(self, model, settings, now_s, low_cm + (high_cm - low_cm) * start if start else 0.0)
        self._sump_fall = settings.sump_fall_pct / 100
        drains = start and self.level_cm > model.outlet_height_cm
        Feed.__init__(
            self,
            model,
            curve,
            settings,
            now_s,
            flow_cm3_s=self.outlet_cm3_s(self.level_cm) if drains else 0.0,
            sump_share=self._sump_share(),
            usual_cm3_s=self.outlet_cm3_s(model.shape.height_cm / 2),
        )

    @property
    def outflow_cm3_s(self) -> float:
        """A tank that has drained to its outlet lets out what arrives."""
        if self.volume_cm3 < self.kept_cm3:
            return 0.0
        most_cm3_s = self._outflow(self.level_cm)
        return most_cm3_s if self.volume_cm3 > self.kept_cm3 else min(most_cm3_s, self._arriving_cm3_s)

    def advance(self, until_s: float) -> None:
        while until_s - self.now_s > INSTANT_S:
            end_s = until_s if until_s < self.now_s + LONGEST_STEP_S else self.now_s + LONGEST_STEP_S
            self.spilt_cm3 += self.send(self.now_s, end_s - self.now_s, self._sump_share())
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
        return 1.0 - self._sump_fall * self.volume_cm3 / self.shape.capacity_cm3 if self._sump_fall else 1.0

    def _outflow(self, level_cm: float) -> float:
        flow = self.outlet_cm3_s(level_cm)
        return flow + self.running_back * math.sqrt(level_cm) if self.running_back else flow

    def _fill(self, until_s: float, extra_cm3: float) -> None:
        """Heun's method, or backward Euler where a narrow bottom drains within the step."""
        if (duration_s := until_s - self.now_s) <= INSTANT_S:
            return
        inflow = self._arriving_cm3_s + extra_cm3 / duration_s
        net = inflow - self._outflow(self.level_cm)
        net_after = inflow - self._outflow(self.shape.level_cm(self.volume_cm3 + net * duration_s))
        least_cm3 = self.kept_cm3
        if self.volume_cm3 < least_cm3:  # all that comes stays, up to the outlet
            volume = least_cm3 = min(self.volume_cm3 + inflow * duration_s, least_cm3)
        elif abs(net_after - net) <= 0.5 * abs(net) + 1e-9 * inflow:
            volume = self.volume_cm3 + (net + net_after) / 2.0 * duration_s
        else:
            volume = self._left_of(self.volume_cm3 + inflow * duration_s, duration_s)
        self.hold(least_cm3 if volume < least_cm3 else volume, until_s)

    def _left_of(self, water_cm3: float, duration_s: float) -> float:
        """The volume that remains when water drains for a time at that volume's own outflow."""
        low, high = 0.0, water_cm3
        for _ in range(30):
            middle = (low + high) / 2
            if middle + duration_s * self._outflow(self.shape.level_cm(middle)) > water_cm3:
                high = middle
            else:
                low = middle
        return low if low > LAST_DROP * self.shape.capacity_cm3 else 0.0
