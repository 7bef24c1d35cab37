"""The bench of one tank."""

from functools import partial

from calibration import TankModel
from drivers.clock import Clock
from drivers.instruments import ONLY_ACTUATOR, ONLY_TANK, Gauge, Instruments
from drivers.settings.simulation import SimulationSettings
from sim_backend.base_bench import BaseBench
from sim_backend.faults import FAULTS
from sim_backend.gauges import Meter
from sim_backend.plant import Plant

__all__ = ["FAULTS", "Bench"]


class Bench(BaseBench):
    """Each call first brings the plant up to the clock's time. Not safe to share between threads."""

    plant: Plant

    def __init__(
        self, model: TankModel, instruments: Instruments, settings: SimulationSettings, clock: Clock
    ) -> None:
        self.plant = Plant(model, model.curve or instruments.inflow.curve, settings, clock())
        self.vessels, self.feeds = {ONLY_TANK: self.plant}, {ONLY_ACTUATOR: self.plant}
        self._loops, self._from_supply = {ONLY_TANK: ONLY_ACTUATOR}, [ONLY_ACTUATOR]
        super().__init__(instruments, settings, {ONLY_TANK: settings, ONLY_ACTUATOR: settings}, clock)
        self._sensor = self._levels[ONLY_TANK].sensor
        if (gauge := instruments.flow_meter) is not None:
            meter = Meter(gauge, self.plant, settings)
            self._inputs[gauge.device, gauge.channel.address] = partial(self._read_flow, gauge, meter)

    def _read_flow(self, gauge: Gauge, meter: Meter) -> float:
        flow_lph = meter.flow_lph(frozen="meter-frozen" in self.faults, jammed="meter-jammed" in self.faults)
        return self._resolution.raw(gauge.converter, gauge.current_ma(flow_lph))
