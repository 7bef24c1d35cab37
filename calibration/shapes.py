"""Tank shapes: level ↔ area ↔ volume. Levels count up from the outlet."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from calibration.curves import Curve

_THIRD_OF_PI = math.pi / 3


class Shape(ABC):
    """A tank's geometry. Levels and volumes outside the tank count as empty or full."""

    def __init__(self, height_cm: float) -> None:
        if not 0 < height_cm < math.inf:
            raise ValueError("a tank's height must be above zero")
        self.height_cm = height_cm
        self.capacity_cm3 = self._volume(height_cm)

    def area_cm2(self, level_cm: float) -> float:
        """The area of the water's surface."""
        return self._area(min(max(level_cm, 0.0), self.height_cm))

    def volume_cm3(self, level_cm: float) -> float:
        if level_cm <= 0.0:
            return 0.0
        return self._volume(level_cm) if level_cm < self.height_cm else self.capacity_cm3

    def level_cm(self, volume_cm3: float) -> float:
        if volume_cm3 <= 0.0:
            return 0.0
        return self._level(volume_cm3) if volume_cm3 < self.capacity_cm3 else self.height_cm

    @abstractmethod
    def _area(self, h: float) -> float: ...

    @abstractmethod
    def _volume(self, h: float) -> float: ...

    @abstractmethod
    def _level(self, v: float) -> float: ...


class _Bowl(Shape):
    """The lowest `height_cm` of a sphere."""

    def __init__(self, diameter_cm: float, height_cm: float) -> None:
        self.diameter_cm = diameter_cm
        self._sphere_cm3 = math.pi * diameter_cm**3 / 6
        super().__init__(height_cm)

    def _area(self, h: float) -> float:
        return math.pi * h * (self.diameter_cm - h)

    def _volume(self, h: float) -> float:
        return math.pi * h * h * (self.diameter_cm / 2.0 - h / 3.0)

    def _level(self, v: float) -> float:
        # The cubic's trigonometric root, as a product so that it keeps its digits near empty.
        third = math.asin(math.sqrt(v / self._sphere_cm3 if v < self._sphere_cm3 else 1.0)) / 3.0
        return 2.0 * self.diameter_cm * math.sin(third) * math.sin(third + _THIRD_OF_PI)


class Sphere(_Bowl):
    def __init__(self, diameter_cm: float) -> None:
        super().__init__(diameter_cm, diameter_cm)


class Hemisphere(_Bowl):
    """A bowl, open at its widest."""

    def __init__(self, diameter_cm: float) -> None:
        super().__init__(diameter_cm, diameter_cm / 2)


class Cylinder(Shape):
    """An upright cylinder."""

    def __init__(self, diameter_cm: float, height_cm: float) -> None:
        self.diameter_cm = diameter_cm
        self._section_cm2 = math.pi * diameter_cm**2 / 4
        super().__init__(height_cm)

    def _area(self, h: float) -> float:
        return self._section_cm2

    def _volume(self, h: float) -> float:
        return self._section_cm2 * h

    def _level(self, v: float) -> float:
        return v / self._section_cm2


class Hopper(Shape):
    """A cone, point down, under a cylinder of the same diameter. `height_cm` is that of both together."""

    def __init__(self, diameter_cm: float, height_cm: float, cone_height_cm: float) -> None:
        if not 0 < cone_height_cm <= height_cm:
            raise ValueError("cone_height_cm must lie between zero and height_cm, the whole tank's height")
        self.diameter_cm = diameter_cm
        self.cone_height_cm = cone_height_cm
        self._section_cm2 = math.pi * diameter_cm**2 / 4
        self._cone_cm3 = self._section_cm2 * cone_height_cm / 3
        super().__init__(height_cm)

    def _area(self, h: float) -> float:
        return self._section_cm2 * min(h / self.cone_height_cm, 1.0) ** 2

    def _volume(self, h: float) -> float:
        if h < self.cone_height_cm:
            return self._cone_cm3 * (h / self.cone_height_cm) ** 3
        return self._cone_cm3 + self._section_cm2 * (h - self.cone_height_cm)

    def _level(self, v: float) -> float:
        if v < self._cone_cm3:
            return self.cone_height_cm * math.cbrt(v / self._cone_cm3)
        return self.cone_height_cm + (v - self._cone_cm3) / self._section_cm2


class Cone(Hopper):
    """A cone, point down, `diameter_cm` wide at the top."""

    def __init__(self, diameter_cm: float, height_cm: float) -> None:
        super().__init__(diameter_cm, height_cm, height_cm)


class TableShape(Shape):
    """Any tank, from (level in cm, volume in litres) pairs that start at (0, 0)."""

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        self._curve = Curve(points)
        if self._curve.points[0] != (0.0, 0.0) or not self._curve.rising:
            raise ValueError("the table must start at [0, 0] and its volume must rise with the level")
        super().__init__(self._curve.points[-1][0])

    def _area(self, h: float) -> float:
        return 1000 * self._curve.slope_at(h)

    def _volume(self, h: float) -> float:
        return 1000 * self._curve.y_at(h)

    def _level(self, v: float) -> float:
        return self._curve.x_at(v / 1000)
