"""Level transmitters: level ↔ loop current."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from calibration.curves import Curve
from calibration.signals import current_from_fraction, fraction_from_current

GRAVITY_M_S2 = 9.81
WATER_KG_M3 = 1000.0
WATER_PERMITTIVITY = 80.1
_KPA_PER_CM = GRAVITY_M_S2 * 1e-5  # for each kg/m³


def kpa_from_head(head_cm: float, density_kg_m3: float = WATER_KG_M3) -> float:
    return head_cm * density_kg_m3 * _KPA_PER_CM


class LevelCell(Protocol):
    def current_ma(self, level_cm: float) -> float: ...

    def level_cm(self, current_ma: float) -> float: ...


@dataclass(frozen=True, slots=True)
class DpCell:
    """A differential-pressure transmitter, mounted `mounting_offset_cm` below the tank's zero."""

    range_kpa: tuple[float, float]
    density_kg_m3: float = WATER_KG_M3
    mounting_offset_cm: float = 0.0

    def pressure_kpa(self, current_ma: float) -> float:
        low, high = self.range_kpa
        return low + (high - low) * fraction_from_current(current_ma)

    def current_ma(self, level_cm: float) -> float:
        low, high = self.range_kpa
        pressure = (level_cm + self.mounting_offset_cm) * self.density_kg_m3 * _KPA_PER_CM
        return current_from_fraction((pressure - low) / (high - low))

    def level_cm(self, current_ma: float) -> float:
        return self.pressure_kpa(current_ma) / (self.density_kg_m3 * _KPA_PER_CM) - self.mounting_offset_cm


@dataclass(frozen=True, slots=True)
class CapacitiveCell:
    """A probe set to 4 mA when empty and 20 mA when full of a liquid of `calibration_permittivity`.

    The capacitance that the liquid adds is proportional to the wetted length times (permittivity − 1).
    """

    range_cm: tuple[float, float]
    empty_pf: float = 50.0
    full_pf: float = 500.0
    permittivity: float = WATER_PERMITTIVITY
    calibration_permittivity: float = WATER_PERMITTIVITY

    def capacitance_pf(self, current_ma: float) -> float:
        return self.empty_pf + (self.full_pf - self.empty_pf) * fraction_from_current(current_ma)

    def current_ma(self, level_cm: float) -> float:
        return current_from_fraction(max(level_cm - self.range_cm[0], 0.0) / self._span_cm)

    def level_cm(self, current_ma: float) -> float:
        return self.range_cm[0] + self._span_cm * fraction_from_current(current_ma)

    @property
    def _span_cm(self) -> float:
        low, high = self.range_cm
        return (high - low) * (self.calibration_permittivity - 1) / (self.permittivity - 1)


@dataclass(frozen=True, slots=True)
class UltrasonicCell:
    """A sensor `mounting_height_cm` above the tank's zero. The two distances are at 4 and 20 mA."""

    mounting_height_cm: float
    range_distance_cm: tuple[float, float]

    def distance_cm(self, current_ma: float) -> float:
        first, last = self.range_distance_cm
        return first + (last - first) * fraction_from_current(current_ma)

    def current_ma(self, level_cm: float) -> float:
        first, last = self.range_distance_cm
        return current_from_fraction((self.mounting_height_cm - level_cm - first) / (last - first))

    def level_cm(self, current_ma: float) -> float:
        return self.mounting_height_cm - self.distance_cm(current_ma)


class MeasuredCell:
    """Any transmitter, from (mA, cm) points measured in place."""

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        self._curve = Curve(points)

    def current_ma(self, level_cm: float) -> float:
        return self._curve.x_at(level_cm)

    def level_cm(self, current_ma: float) -> float:
        return self._curve.y_at(current_ma)
