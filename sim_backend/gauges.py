"""What the flow meter and a rig's own signals make of the plant."""

import math
import random
from collections import deque
from typing import Protocol

from calibration.tank_model import CM3_S_PER_LPH
from calibration.units import lph_in
from drivers.instruments import Gauge
from drivers.settings.simulation import SimulationSettings
from sim_backend.plant import Plant


class Gauged(Protocol):
    """What a signal can show of a plant."""

    @property
    def opening(self) -> float: ...

    @property
    def supply_share(self) -> float: ...

    @property
    def inflow_cm3_s(self) -> float: ...

    @property
    def outflow_cm3_s(self) -> float: ...


def shown_by(gauge: Gauge, plant: Gauged) -> float:
    """In the gauge's unit. The usual supply is the middle of its range, and flow goes as √pressure."""
    low, high = gauge.range
    if not isinstance(gauge.simulated, str):
        return gauge.simulated
    if gauge.simulated == "opening":
        return low + (high - low) * plant.opening
    if gauge.simulated == "supply":
        return low + (high - low) / 2 * plant.supply_share**2
    flow_cm3_s = plant.inflow_cm3_s if gauge.simulated == "inflow" else plant.outflow_cm3_s
    return flow_cm3_s / CM3_S_PER_LPH / (lph_in(gauge.unit) or 1.0)


class Meter:
    """A flow meter after the valve, with its delay, damping and noise. It knows the flows when it is read."""

    def __init__(self, gauge: Gauge, plant: Plant, settings: SimulationSettings) -> None:
        self._gauge, self._plant, self._settings = gauge, plant, settings
        self._noise_lph = settings.meter_noise_pct / 100 * (gauge.range[1] - gauge.range[0])
        self._gauss = random.Random(f"meter {settings.seed}").gauss
        self._damped_lph, self._damped_s = shown_by(gauge, plant), plant.now_s
        self._coming = deque([(-math.inf, self._damped_lph)])
        self._shown_lph = self._damped_lph

    def flow_lph(self, *, frozen: bool, jammed: bool) -> float:
        now_s, coming, damping_s = self._plant.now_s, self._coming, self._settings.meter_damping_s
        coming.append((now_s + self._settings.meter_delay_s - 1e-9, shown_by(self._gauge, self._plant)))
        while len(coming) > 1 and coming[1][0] <= now_s:
            coming.popleft()
        flow_lph = 0.0 if jammed else coming[0][1]
        kept = math.exp((self._damped_s - now_s) / damping_s) if damping_s else 0.0
        self._damped_lph, self._damped_s = flow_lph + kept * (self._damped_lph - flow_lph), now_s
        if not frozen:
            self._shown_lph = self._damped_lph + self._gauss(0.0, self._noise_lph)
        return self._shown_lph
