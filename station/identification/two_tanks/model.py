"""The equations of two tanks in series, and their simulation.

    q = ((u(t − θ) − u₀) / (ū − u₀))ᵐ                      the inflow, which is 1 at the mean input ū
    p₁ τ₁ dx₁/dt = q − x₁^p₁                               the upper level, which stops at its brim
    p₂ τ₂ dx₂/dt = x₁^p₁ + share × overflow − x₂^p₂        the lower level, likewise
    y = y₀ + (ȳ − y₀) x₂                                   the reading, which stops at the sensor's limit

Both levels rest at 1 for the input ū, and τ₁ and τ₂ are their time constants there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from station.host.compiling import allow, compiled
from station.identification.samples import Array, Samples

_FEWEST_STEPS, _MOST_STEPS = 2000, 20_000
NEVER = 1e9
"""A brim or a limit that is out of reach."""


class Scales(NamedTuple):
    """What makes a log's input and output free of units."""

    mean_input: float
    input_span: float
    mean_output: float
    output_span: float
    """Negative if the reading falls as the level rises."""

    @classmethod
    def of(cls, samples: Samples) -> Self:
        spans = float(np.ptp(samples.hold_input)), float(np.ptp(samples.output))
        inputs = np.append(samples.input, samples.input_before)
        return cls(float(inputs.mean()), spans[0], float(samples.output.mean()), spans[1])


@dataclass(frozen=True, slots=True)
class TwoTanks:
    """The figures that a log shows most directly. A height is in output spans above the mean output."""

    log_gain: float
    """ln of the rise in height for one span of the input, at ū."""
    steady_height: float
    log_upper_s: float
    log_lower_s: float
    bend: float
    """The input's span over ū − u₀. It is negative if more input gives less flow."""
    exponent: float = 0.5
    log_exponent_ratio: float = 0.0
    """ln (p₁ / p₂)."""
    pump_exponent: float = 1.0
    dead_time_s: float = 0.0
    upper_brim: float = NEVER
    overflow_share: float = 0.0
    brim_height: float = NEVER
    limit_height: float = NEVER
    first_upper_flow: float | None = None
    """The upper tank's first outflow. With None, it starts in balance with the lower tank."""
    first_height: float | None = None
    """With None, the tanks start at rest."""

    @property
    def upper_exponent(self) -> float:
        return self.exponent * math.exp(self.log_exponent_ratio)

    @property
    def depth(self) -> float:
        """ȳ − y₀, in output spans."""
        return math.exp(self.log_gain) * self.exponent / (self.pump_exponent * abs(self.bend))

    def lower_level(self, height: float) -> float:
        return max(1 + (height - self.steady_height) / self.depth, 0.0)

    def inflows(self, inputs: Array, scales: Scales) -> Array:
        drives = 1 + self.bend * (inputs - scales.mean_input) / scales.input_span
        return np.asarray(np.maximum(drives, 0.0) ** self.pump_exponent)

    def first_levels(self, inflow: float) -> tuple[float, float]:
        """`inflow` is that which held before the log."""
        if self.first_height is None:
            upper = min(math.pow(inflow, 1 / self.upper_exponent), self.upper_brim)
            passed = math.pow(upper, self.upper_exponent)
            lower = math.pow(passed + self.overflow_share * (inflow - passed), 1 / self.exponent)
        else:
            lower = self.lower_level(self.first_height)
            passed = (
                math.pow(lower, self.exponent) if self.first_upper_flow is None else self.first_upper_flow
            )
            upper = math.pow(passed, 1 / self.upper_exponent)
        return min(upper, self.upper_brim), min(lower, self.lower_level(self.brim_height))

    def levels(self, samples: Samples, scales: Scales) -> tuple[Array, Array, Array]:
        """Even times over the log, with x₁ and x₂ at each."""
        steps = min(max(2 * len(samples.time_s), _FEWEST_STEPS), _MOST_STEPS)
        time_s, step_s = np.linspace(0, samples.duration_s, steps + 1), samples.duration_s / steps
        held = self.inflows(samples.hold_input, scales)
        knots_s = np.concatenate(
            [[-self.dead_time_s - step_s], samples.hold_start_s[1:], [time_s[-1] + step_s]]
        )
        totals = np.append(0.0, np.cumsum(np.diff(knots_s) * held))
        inflows = np.diff(np.interp(time_s - self.dead_time_s, knots_s, totals)) / step_s
        upper, lower = (np.full(steps + 1, first) for first in self.first_levels(float(held[0])))
        upper_size = self.upper_exponent * math.exp(self.log_upper_s) / step_s
        lower_size = self.exponent * math.exp(self.log_lower_s) / step_s
        _compiled()(
            inflows,
            (upper_size, self.upper_exponent, self.upper_brim),
            (lower_size, self.exponent, self.lower_level(self.brim_height)),
            self.overflow_share,
            upper,
            lower,
        )
        return time_s, upper, lower

    def readings(self, samples: Samples, scales: Scales) -> Array:
        time_s, _, lower = self.levels(samples, scales)
        heights = self.steady_height + self.depth * (np.interp(samples.time_s, time_s, lower) - 1)
        return np.asarray(scales.mean_output + scales.output_span * np.minimum(heights, self.limit_height))


def _step(tank: tuple[float, float, float], level: float, inflow: float) -> tuple[float, float, float]:
    """The next level, the outflow and the overflow, by the linearised trapezoid rule.

    `tank` is p τ over the step's length, p, and the brim.
    """
    size, exponent, brim = tank
    outflow = math.pow(level, exponent)
    slope = exponent * outflow / level if level > 0.0 else 0.0
    free = max(level + (inflow - outflow) / (size + 0.5 * slope), 0.0)
    if free <= brim:
        return free, inflow - size * (free - level), 0.0
    outflow += 0.5 * slope * (brim - level)
    return brim, outflow, inflow - outflow - size * (brim - level)


@cache
def _compiled() -> Callable[..., None]:
    allow(_step)

    def run(inflows, upper_tank, lower_tank, share, upper, lower) -> None:  # type: ignore[no-untyped-def]
        for k in range(len(inflows)):
            upper[k + 1], outflow, overflow = _step(upper_tank, upper[k], inflows[k])
            lower[k + 1] = _step(lower_tank, lower[k], outflow + share * overflow)[0]

    return compiled(run)
