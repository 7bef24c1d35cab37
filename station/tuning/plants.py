"""What a controller is tuned for: a linear model, a set of them over level, or the nonlinear tank."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np

from calibration import TankModel
from station.errors import InputError

if TYPE_CHECKING:
    from station.identification import Region
    from station.rig import Rig


@dataclass(frozen=True, slots=True)
class Fopdt:
    """K e^(−θs) / (τs + 1), with no output limits. A `period_s` of 0 means continuous control."""

    gain: float
    time_constant_s: float
    dead_time_s: float
    period_s: float = 0.0

    def __post_init__(self) -> None:
        if not (1e-9 <= self.gain <= 1e9 and 1e-6 <= self.time_constant_s <= 1e9):
            raise InputError(
                f"A plant's gain and time constant must be above zero, not {self.gain:g} and "
                f"{self.time_constant_s:g}. If more output lowers the level, give the gain without its sign."
            )
        if not (0 <= self.dead_time_s <= 1e9 and 0 <= self.period_s <= 1e9):
            raise InputError("A plant's dead time and period must be zero or more seconds.")

    def local(self, level_pct: float) -> "Fopdt":
        return self

    def levels_pct(self) -> tuple[float, ...]:
        return (50.0,)


@dataclass(frozen=True, slots=True)
class Regions:
    """Linear models at rising levels, as from a staircase: interpolated between them, held beyond them."""

    models: tuple[tuple[float, Fopdt], ...]

    def __post_init__(self) -> None:
        levels = self.levels_pct()
        if not levels or any(high <= low for low, high in pairwise(levels)):
            raise InputError("Regions need one or more models, at rising levels.")

    @classmethod
    def from_fits(cls, fits: Iterable["Region"], period_s: float = 0.0) -> Self:
        """From `Fit.regions`. Steps within 1 % of the same level, as up and down ones are, are averaged."""
        groups: list[list[tuple[float, ...]]] = []
        for row in sorted((f.level_pct, f.gain, f.time_constant_s, f.dead_time_s) for f in fits):
            if not 0 < row[0] < 100:
                raise InputError(f"A region lies at {row[0]:g}. To tune on regions, log the level in %.")
            if not groups or row[0] - groups[-1][0][0] > 1:
                groups.append([])
            groups[-1].append(row)
        means = (np.mean(group, axis=0).tolist() for group in groups)
        return cls(
            tuple((round(level, 1), Fopdt(k, lag_s, dead_s, period_s)) for level, k, lag_s, dead_s in means)
        )

    def local(self, level_pct: float) -> Fopdt:
        rows = np.array([(m.gain, m.time_constant_s, m.dead_time_s, m.period_s) for _, m in self.models])
        return Fopdt(*(float(np.interp(level_pct, self.levels_pct(), column)) for column in rows.T))

    def levels_pct(self) -> tuple[float, ...]:
        return tuple(level for level, _ in self.models)


@dataclass(frozen=True, slots=True)
class Tank:
    """The nonlinear tank with its loop's period and limits. Controllers are given `model`.

    The water follows `truth` where there is one. Tuning ignores it and the imperfections after it.
    """

    model: TankModel
    period_s: float = 0.1
    output_min_pct: float = 0.0
    output_max_pct: float = 100.0
    rate_limit_pct_s: float = math.inf
    high_trip_pct: float = 95.0
    truth: TankModel | None = field(default=None, kw_only=True)
    valve_lag_s: float = field(default=0.0, kw_only=True)
    stiction_pct: float = field(default=0.0, kw_only=True)
    noise_pct: float = field(default=0.0, kw_only=True)
    adc_bits: int = field(default=0, kw_only=True)
    seed: int = field(default=0, kw_only=True)

    @classmethod
    def from_rig(cls, rig: "Rig", *, ideal: bool = False) -> Self:
        """The rig as its simulator runs it. `ideal` removes noise and quantisation."""
        loop, simulation = rig.loop, rig.simulation
        return cls(
            rig.require_model("tuning or simulating"),
            loop.period_s,
            loop.output_min_pct,
            loop.output_max_pct,
            loop.rate_limit_pct_s or math.inf,
            rig.safety.high_trip_pct,
            truth=rig.plant_model(),
            valve_lag_s=simulation.valve_lag_s,
            stiction_pct=simulation.stiction_pct,
            noise_pct=0.0 if ideal else simulation.noise_pct,
            adc_bits=0 if ideal else simulation.adc_bits,
            seed=simulation.seed,
        )

    def as_modelled(self) -> Self:
        """This tank if it were just as its model says."""
        return replace(self, truth=None, valve_lag_s=0.0, stiction_pct=0.0, noise_pct=0.0, adc_bits=0)

    def local(self, level_pct: float) -> Fopdt:
        """The water's behaviour for small changes around a level."""
        water = self.truth or self.model
        if not 0 <= water.level_cm(level_pct) <= water.shape.height_cm:
            low, high = water.level_pct(0), water.level_pct(water.shape.height_cm)
            raise InputError(f"A level of {level_pct:g} % is outside the tank. Choose {low:g} to {high:g} %.")
        share = min(
            max(water.level_cm(level_pct) / water.shape.height_cm, 0.005), 0.995
        )  # the ends are points
        inside_pct = water.level_pct(share * water.shape.height_cm)
        return Fopdt(
            water.gain(inside_pct), water.time_constant_s(inside_pct), water.dead_time_s, self.period_s
        )

    def highest_pct(self) -> float:
        """The highest level to work at: clear of the trip and the brim, with some flow to spare."""
        model = self.model
        brim_pct = model.level_pct(model.shape.height_cm)
        return min(self.high_trip_pct - 5, brim_pct - 5, model.steady_level_pct(0.98 * self.output_max_pct))

    def lowest_pct(self) -> float:
        return max(self.model.steady_level_pct(self.output_min_pct), 0.0)

    def levels_pct(self) -> tuple[float, ...]:
        """Seven levels across the working range, each with room for a step of 5 % above it."""
        low, span = self.lowest_pct(), self.highest_pct() - 5 - self.lowest_pct()
        if span < 5:
            raise InputError(
                f"By the model, the level can be held only from {low:.0f} to {self.highest_pct():.0f} %. "
                "Check the flow, the outlet, the output limits and the trip level."
            )
        return tuple(round(low + span * share / 85, 1) for share in (10, 20, 35, 50, 60, 75, 85))


Plant = Fopdt | Regions | Tank


def middle_pct(plant: Plant) -> float:
    """The level to tune at when none is named."""
    levels = plant.levels_pct()
    return 50.0 if levels[0] <= 50 <= levels[-1] else levels[len(levels) // 2]


def whole_range(plant: Plant) -> tuple[float, ...]:
    return (
        (*plant.levels_pct(), round(plant.highest_pct(), 1))
        if isinstance(plant, Tank)
        else plant.levels_pct()
    )


def as_modelled(plant: Plant) -> Plant:
    return plant.as_modelled() if isinstance(plant, Tank) else plant


def model_of(plant: Plant) -> TankModel | None:
    return plant.model if isinstance(plant, Tank) else None
