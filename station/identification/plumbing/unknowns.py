"""What the fit looks for, as one vector, and the model that such a vector stands for.

The outflow is q₅₀ ((h + drop) / (h₅₀ + drop))ⁿ. The inflow is Q zᵖ exp(s(x)), where x is the drive, z is its
share of the way from a dead zone x₀ to full, and s is a smooth correction. With little or no correction that
gives a linear, quick-opening or equal-percentage valve or a centrifugal pump, so it extends sensibly too.
"""

import math

import numpy as np

from calibration import Hemisphere, Linear, Sphere
from calibration.tank_table import curve_points, slice_volumes
from station.identification.replay import Figures
from station.identification.results import KnownTank
from station.identification.samples import Array

LOG_OUTFLOW, EXPONENT, DROP, DEAD_TIME, LAG, BACKLASH, FIRST, LOG_FULL, WIDER, STICTION, LAG_FIRST = range(11)
DEAD_ZONE, POWER, TILT, _RIPPLES = range(11, 15)
_ORDERS = np.arange(1, 9)
SIZE = _RIPPLES + len(_ORDERS)
CURVE = tuple(range(DEAD_ZONE, SIZE))
_CORNERS = np.linspace(0, 1, 27) ** 1.35
PLAIN = np.zeros(SIZE)
PLAIN[[EXPONENT, POWER]] = (
    0.5,
    0.8,
)  # an orifice; and between a linear valve and a quick-opening one or a pump


class Unknowns:
    """DROP is in tank heights, WIDER is a bowl's share of extra diameter, and flows are in cm³/s."""

    def __init__(self, known: KnownTank) -> None:
        self.known, shape = known, known.shape
        self._volumes_cm3 = np.array(slice_volumes(shape))
        self._levels_cm = np.linspace(0, shape.height_cm, len(self._volumes_cm3))
        self._own_curve = tuple(map(np.array, curve_points(known.curve or Linear())))
        self.diameter_cm = shape.diameter_cm if isinstance(shape, Sphere | Hemisphere) else 0.0
        """A bowl's. Any other shape looks the same at every diameter."""

    def curve(self, point: Array, learned: bool) -> tuple[Array, Array]:
        """Drives and flows in %. The rig's own, unless it is `learned`."""
        if not learned:
            return self._own_curve[0], self._own_curve[1]
        drives = point[DEAD_ZONE] + (1 - point[DEAD_ZONE]) * _CORNERS
        bends = (np.cos(np.pi * np.outer(drives, _ORDERS)) - np.cos(np.pi * _ORDERS)) @ point[_RIPPLES:]
        flows = _CORNERS ** point[POWER] * np.exp(point[TILT] * (drives - 1) + bends)
        flows = np.minimum.accumulate(flows[::-1])[::-1] * (0.99 + 0.01 * _CORNERS)  # so that it always rises
        return 100 * drives, 100 * flows

    def figures(self, point: Array) -> Figures:
        height_cm, values = self.known.shape.height_cm, point.tolist()
        drop_cm, exponent = values[DROP] * height_cm, values[EXPONENT]
        return Figures(
            height_cm, *self.known.range_cm, math.exp(values[LOG_FULL]),
            math.exp(values[LOG_OUTFLOW]) / (height_cm / 2 + drop_cm) ** exponent, drop_cm, exponent,
            values[DEAD_TIME], values[FIRST], values[LAG], values[BACKLASH], values[STICTION],
            values[LAG_FIRST],
        )  # fmt: skip

    def volumes_cm3(self, point: Array) -> Array:
        if not point[WIDER]:
            return self._volumes_cm3
        slices = np.diff(
            self._volumes_cm3 + point[WIDER] * math.pi * self.diameter_cm * self._levels_cm**2 / 2
        )
        return np.append(0.0, np.cumsum(np.maximum(slices, 0.02 * np.diff(self._volumes_cm3))))

    def as_volume(self, levels_pct: Array) -> Array:
        """The water at these levels, in % of level at mid-height."""
        shape, (low_cm, high_cm) = self.known.shape, self.known.range_cm
        per_pct = (high_cm - low_cm) / 100
        volumes_cm3 = np.interp(low_cm + per_pct * levels_pct, self._levels_cm, self._volumes_cm3)
        return np.asarray(volumes_cm3 / (shape.area_cm2(shape.height_cm / 2) * per_pct))

    def outflow_cm3_s(self, point: Array, levels_cm: Array) -> Array:
        figures = self.figures(point)
        return np.asarray(figures.coefficient * (levels_cm + figures.drop_cm) ** figures.exponent)

    def inflow_cm3_s(self, point: Array, learned: bool, drives_pct: Array) -> Array:
        return np.asarray(
            math.exp(point[LOG_FULL]) / 100 * np.interp(drives_pct, *self.curve(point, learned))
        )

    def time_constant_s(self, point: Array) -> float:
        """At half the tank's height."""
        shape = self.known.shape
        held_cm3 = shape.area_cm2(shape.height_cm / 2) * shape.height_cm * (0.5 + point[DROP])
        return float(held_cm3 / (point[EXPONENT] * math.exp(point[LOG_OUTFLOW])))

    def sizes(self, scale_s: float) -> Array:
        """How far each may well be from its plain value. It is the prior's deviation where there is one."""
        dead_zone = 0.35 if self.known.is_pump else 0.15
        sizes = (1, 0.3, 0.7, scale_s / 5, scale_s / 5, 4, 20, 1, 0.3, 2, 1, dead_zone, 0.25, 1.5)
        return np.concatenate([sizes, 0.35 / _ORDERS**2])

    def bounds(self, longest_dead_time_s: float, highest_drive_pct: float) -> tuple[Array, Array]:
        lower, upper = np.full(SIZE, -3.0), np.full(SIZE, 3.0)
        log_cm3 = math.log(self.known.shape.capacity_cm3)
        for index, limits in {
            LOG_OUTFLOW: (log_cm3 - 16, log_cm3 + 5),
            LOG_FULL: (log_cm3 - 16, log_cm3 + 10),
            EXPONENT: (0.3, 1.0),
            DROP: (0, 10),
            DEAD_TIME: (0, min(longest_dead_time_s, 3600)),
            LAG: (0, min(longest_dead_time_s, 600)),
            BACKLASH: (0, 20),
            FIRST: (-100, 200),
            STICTION: (0, 20),
            WIDER: (-0.45, 1.5),
            DEAD_ZONE: (0, min(0.9, 0.0098 * highest_drive_pct)),
            POWER: (0.4, 3),
            TILT: (-8, 8),
        }.items():
            lower[index], upper[index] = limits
        return lower, upper


HAS_PRIOR = np.ones(SIZE, dtype=bool)
HAS_PRIOR[[LOG_OUTFLOW, LOG_FULL, DEAD_TIME, FIRST, STICTION, LAG_FIRST]] = False
