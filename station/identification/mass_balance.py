"""dV/dt = inflow(t − θ) − c √h(V) for any shape, compiled so that a fit can run it hundreds of times."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from calibration import Shape
from station.identification.samples import Array, Samples

if TYPE_CHECKING:
    _Function = TypeVar("_Function")

    def _compiled(function: _Function) -> _Function: ...
else:
    from numba import njit

    _compiled = njit(cache=True, nogil=True, error_model="numpy")

_POINTS = 8193
_FEWEST_STEPS = 4000


@dataclass(frozen=True, slots=True, eq=False)
class Vessel:
    """A shape as two tables, in fractions of its height and its capacity."""

    roots: Array
    """√level, at even steps of the fourth root of the volume: smooth even in a pointed bottom."""
    fills: Array
    """The fourth root of the volume, at even steps of √level."""

    @classmethod
    def of(cls, shape: Shape) -> Self:
        even = np.linspace(0.0, 1.0, _POINTS).tolist()
        levels = np.array([shape.level_cm(shape.capacity_cm3 * part**4) for part in even])
        volumes = np.array([shape.volume_cm3(shape.height_cm * part**2) for part in even])
        return cls(np.sqrt(levels / shape.height_cm), (volumes / shape.capacity_cm3) ** 0.25)

    def levels(
        self, samples: Samples, inflows: Array, drain_s: float, dead_time_s: float, level: float
    ) -> Array:
        """The level at each sample, starting from `level`.

        `inflows` has one for each hold of the input, as a fraction of a full tank's outflow.
        `drain_s` is the capacity over that outflow.
        """
        return _integrate(
            samples.time_s / drain_s,
            (samples.hold_start_s + dead_time_s) / drain_s,
            inflows,
            math.sqrt(min(max(level, 0.0), 1.0)),
            self.roots,
            self.fills,
        )


@_compiled
def _look_up(table: Array, fraction: float) -> float:
    place = min(fraction, 1.0) * (len(table) - 1) if fraction > 0.0 else 0.0
    index = min(int(place), len(table) - 2)
    return float(table[index] + (place - index) * (table[index + 1] - table[index]))


@_compiled
def _root(roots: Array, volume: float) -> float:
    return _look_up(roots, math.sqrt(math.sqrt(max(volume, 0.0))))


@_compiled
def _integrate(
    times: Array, arrivals: Array, inflows: Array, root: float, roots: Array, fills: Array
) -> Array:
    """The scheme of `TankModel.volume_after`, with a step ending wherever a change of inflow arrives."""
    levels = np.empty(len(times))
    longest = times[-1] / _FEWEST_STEPS
    volume, now, hold = _look_up(fills, root) ** 4, 0.0, 0
    root = _root(roots, volume)
    for index in range(len(times)):
        while now < times[index]:
            while hold + 1 < len(arrivals) and arrivals[hold + 1] <= now:
                hold += 1
            until = min(times[index], now + longest)
            if hold + 1 < len(arrivals):
                until = min(until, arrivals[hold + 1])
            inflow, duration = inflows[hold], until - now
            net = inflow - root
            landing = volume + net * duration
            net_there = inflow - _root(roots, landing)
            if net * net_there <= 0.0 and inflow < 1.0:
                landing, net_there = _look_up(fills, inflow) ** 4, 0.0
            rate = (net - net_there) / (landing - volume) if landing != volume else 0.0
            if rate > 0.0:
                landing = volume - net * math.expm1(-rate * duration) / rate
            volume, now = min(max(landing, 0.0), 1.0), until
            root = _root(roots, volume)
        levels[index] = root * root
    return levels
