"""A level as it arrives at a device's terminal: the transmitter's current, the converter and their faults."""

import math

from calibration import Converter
from calibration.bounds import clamp
from calibration.signals import MEASURING_HIGH_MA, MEASURING_LOW_MA
from drivers.instruments import Transmitter
from drivers.settings.simulation import SimulationSettings
from sim_backend.sensor import Sensor
from sim_backend.vessel import Vessel


class Resolution:
    """The steps of a converter with so many bits over 4 to 20 mA. It has none with 0 bits."""

    def __init__(self, bits: int) -> None:
        self._steps_per_ma = (2**bits - 1) / 16

    def stepped(self, current_ma: float) -> float:
        steps = self._steps_per_ma
        return 4.0 + math.floor((current_ma - 4.0) * steps + 0.5) / steps if steps else current_ma

    def raw(self, converter: Converter, current_ma: float) -> float:
        """What the input shows for a healthy transmitter, which saturates short of the failure bands."""
        raw = converter.raw(clamp(self.stepped(current_ma), MEASURING_LOW_MA, MEASURING_HIGH_MA))
        return 0.0 if raw < 0.0 <= converter.at_4ma else raw


class LevelInput:
    """`faults` is the set of this tank's faults, which its owner changes."""

    def __init__(
        self, vessel: Vessel, wired: Transmitter, settings: SimulationSettings, faults: set[str]
    ) -> None:
        self.sensor = Sensor(vessel, settings)
        self._vessel, self._wired, self._faults = vessel, wired, faults
        self._resolution = Resolution(settings.adc_bits)
        self._drops_out = settings.dropouts_per_hour > 0
        self._shown_raw = self._filtered_raw = self._healthy_raw()
        self._filter_s, self._filtered_s = settings.input_filter_s, vessel.now_s

    def read(self) -> float:
        raw = self._terminal_raw() if self._faults or self._drops_out else self._healthy_raw()
        if self._filter_s and not math.isnan(raw):
            elapsed_s, self._filtered_s = self._vessel.now_s - self._filtered_s, self._vessel.now_s
            self._filtered_raw = raw + (self._filtered_raw - raw) * math.exp(-elapsed_s / self._filter_s)
            converter = self._wired.converter
            raw = converter.raw(self._resolution.stepped(converter.current_ma(self._filtered_raw)))
        if "frozen" not in self._faults:
            self._shown_raw = raw
        return self._shown_raw

    def _healthy_raw(self) -> float:
        level_cm = self.sensor.level_cm(self._faults)
        return self._resolution.raw(self._wired.converter, self._wired.cell.current_ma(level_cm))

    def _terminal_raw(self) -> float:
        faults = self._faults
        if "broken-wire" in faults or self.sensor.has_dropped_out():
            return 0.0
        if "shorted" in faults:
            return self._wired.converter.raw(22.0)
        if "garbage" in faults:
            return math.nan
        return self._healthy_raw()
