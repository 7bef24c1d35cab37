"""A monotonic curve through measured points."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise


class Curve:
    """Straight lines through (x, y) points, continued past both ends.

    Raises ValueError unless y strictly rises or strictly falls with x, since only then is there an inverse.
    """

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        self.points = tuple(sorted((float(x), float(y)) for x, y in points))
        if len(self.points) < 2:
            raise ValueError("a curve needs at least two points")
        if not all(math.isfinite(value) for point in self.points for value in point):
            raise ValueError("every point must be a pair of finite numbers")
        self.rising = self.points[-1][1] > self.points[0][1]
        for (x0, y0), (x1, y1) in pairwise(self.points):
            if x0 == x1 or y0 == y1 or (y1 > y0) != self.rising:
                raise ValueError(
                    f"the curve is not monotonic between ({x0:g}, {y0:g}) and ({x1:g}, {y1:g}); "
                    "measure those points again or remove one"
                )
        self._xs, self._ys = zip(*self.points, strict=True)
        self._inverse_xs, self._inverse_ys = zip(*sorted((y, x) for x, y in self.points), strict=True)

    def y_at(self, x: float) -> float:
        return _interpolate(self._xs, self._ys, x)

    def x_at(self, y: float) -> float:
        return _interpolate(self._inverse_xs, self._inverse_ys, y)

    def slope_at(self, x: float) -> float:
        i = bisect_right(self._xs, x, 1, len(self._xs) - 1)
        return float((self._ys[i] - self._ys[i - 1]) / (self._xs[i] - self._xs[i - 1]))


def _interpolate(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    i = bisect_right(xs, x, 1, len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
