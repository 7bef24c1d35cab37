"""What may lie between the valve and the tank: a hose that must fill, and a tank that the rig file omits."""

import math

from drivers.settings.simulation import UpperTank

_HOSE_DRAINS_S = 3.0  # its time constant, once nothing holds the water in it
_TRICKLE = 0.005  # of full flow: less does not keep the hose full


def tank_with_lag(lag_s: float, flow_cm3_s: float) -> UpperTank | None:
    """One of 1 cm² that never overflows, and has this time constant at this flow."""
    if not (lag_s and flow_cm3_s):
        return None
    diameter_cm, coefficient = math.sqrt(4 / math.pi), math.sqrt(2 * flow_cm3_s / lag_s)
    return UpperTank.model_construct(
        diameter_cm=diameter_cm, height_cm=math.inf, outlet_coefficient=coefficient
    )


class FeedLine:
    """Starts steady at `flow_cm3_s`."""

    def __init__(self, hose_ml: float, upper: UpperTank | None, full_cm3_s: float, flow_cm3_s: float) -> None:
        self._hose_cm3, self._trickle_cm3_s = hose_ml, _TRICKLE * full_cm3_s
        self._in_hose_cm3 = self._hose_cm3 if flow_cm3_s else 0.0
        self._upper = upper
        self.upper_cm = min((flow_cm3_s / upper.outlet_coefficient) ** 2, upper.height_cm) if upper else 0.0
        self.is_plain = upper is None and not self._hose_cm3

    def carry(self, flow_cm3_s: float, duration_s: float) -> tuple[float, float]:
        """The mean flow that leaves the line in a step, and the volume that spills from it."""
        if flow_cm3_s < self._trickle_cm3_s:
            self._in_hose_cm3 *= math.exp(-duration_s / _HOSE_DRAINS_S)  # back into the sump
        taken_cm3 = min(flow_cm3_s * duration_s, self._hose_cm3 - self._in_hose_cm3)
        self._in_hose_cm3 += taken_cm3
        flow_cm3_s = max(flow_cm3_s - taken_cm3 / duration_s, 0.0)
        if (upper := self._upper) is None:
            return flow_cm3_s, 0.0
        # Backward Euler: area × h + step × c × √h is the water that was there and that came.
        area_cm2, drained = math.pi * upper.diameter_cm**2 / 4, upper.outlet_coefficient * duration_s
        water_cm3 = area_cm2 * self.upper_cm + flow_cm3_s * duration_s
        root = 2 * water_cm3 / (drained + math.sqrt(drained**2 + 4 * area_cm2 * water_cm3))
        self.upper_cm = min(root**2, upper.height_cm)
        leaving_cm3_s = upper.outlet_coefficient * math.sqrt(self.upper_cm)
        if root**2 <= upper.height_cm:
            return leaving_cm3_s, 0.0
        return leaving_cm3_s, water_cm3 - area_cm2 * self.upper_cm - leaving_cm3_s * duration_s
