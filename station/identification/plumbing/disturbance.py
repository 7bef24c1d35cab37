"""What no model explains: a noisy reading, and a supply that wanders.

A wandering supply leaves a long error in the level, which least squares would bend the curves to follow. So
the errors go through a Kalman filter for it, and the fit minimises only what each block adds that is new.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from station.compiling import compiled
from station.identification.plumbing import unknowns as u
from station.identification.plumbing.evidence import Evidence
from station.identification.samples import Array

_SHALLOW_PCT = 6.0  # below this the outlet draws air, and a narrow bottom magnifies every error
_LEAST_NOISE_PCT, _LEAST_WANDER = 0.008, 0.001
_OUTLET_SHARE = 0.15  # of the outflow, which wanders too


class Sizes(NamedTuple):
    noise_pct: float
    """The standard deviation of a whole block's mean."""
    wander: float
    """That of the supply, as a share of the flow."""
    wander_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Disturbance:
    blocks: Array
    """A row each: its width, the share of an error that it keeps, the level that a wander of 1 adds, the
    factor on its noise's variance, and a variance that is added where the water is shallow."""
    sizes: Sizes

    @classmethod
    def along(
        cls,
        evidence: Evidence,
        unknowns: u.Unknowns,
        point: Array,
        levels_pct: Array,
        inflows: Array,
        sizes: Sizes,
    ) -> Self:
        """Linearised along the model's level and inflow in each block, the latter in cm³/s.

        The level is drawn toward the measured one only slowly: a filter that knew the noise could cancel it.
        """
        shape, (low_cm, high_cm) = unknowns.known.shape, unknowns.known.range_cm
        per_pct = (high_cm - low_cm) / 100
        drawn_pct = levels_pct + gaussian_filter1d(evidence.level_pct - levels_pct, len(levels_pct) / 60)
        level_cm = np.clip(low_cm + per_pct * drawn_pct, 0.02 * shape.height_cm, 0.98 * shape.height_cm)
        area = np.array([shape.area_cm2(each) for each in level_cm.tolist()])
        outflow = unknowns.outflow_cm3_s(point, level_cm)
        rate = point[u.EXPONENT] * outflow / ((level_cm + point[u.DROP] * shape.height_cm) * area)
        width_s = np.diff(evidence.time_s, prepend=2 * evidence.time_s[0] - evidence.time_s[1])
        kept = np.exp(-rate * width_s) * np.minimum(np.append(area[0], area[:-1]) / area, 1.5)
        push = (inflows + _OUTLET_SHARE * outflow) / (area * per_pct) * -np.expm1(-rate * width_s) / rate
        shallow = np.maximum(1 - evidence.level_pct / _SHALLOW_PCT, 0.0) ** 2
        return cls(
            np.column_stack([width_s, kept, push, evidence.counts.max() / evidence.counts, shallow]), sizes
        )

    def surprises(self, errors_pct: Array) -> Array:
        """What is new in each block's error, in standard deviations."""
        surprises: Array = _filter(errors_pct, self.blocks, *self.sizes)[0]
        return surprises

    def sized_for(self, errors_pct: Array) -> Self:
        """With the sizes under which these errors are likeliest."""
        widths_s = self.blocks[:, 0]
        lower = np.log([_LEAST_NOISE_PCT, _LEAST_WANDER, widths_s.mean()])
        upper = np.log([30, 0.5, widths_s.sum() / 3])

        def deviance(logs: Array) -> float:
            surprises, log_variance = _filter(errors_pct, self.blocks, *np.exp(logs).tolist())
            return float(np.square(tempered(surprises)).sum() + log_variance)

        start = np.clip(np.log(self.sizes), lower, upper)
        found = minimize(deviance, start, method="L-BFGS-B", bounds=np.column_stack([lower, upper]), tol=1e-5)
        return replace(self, sizes=Sizes(*np.exp(found.x).tolist()))


def tempered(surprises: Array) -> Array:
    """Squared, these grow only linearly beyond some four standard deviations."""
    return np.asarray(surprises / np.sqrt(np.sqrt(1 + surprises * surprises / 16)))


@compiled
def _filter(
    errors: Array, blocks: Array, noise: float, wander: float, wander_s: float
) -> tuple[Array, float]:
    """The states are the level's error and the supply's. Also gives the sum of the log variances."""
    surprises, log_variance = np.empty(len(errors)), 0.0
    level = supply = both = level_variance = 0.0
    supply_variance = wander * wander
    for k in range(len(errors)):
        width_s, kept, push, sparse, shallow = blocks[k]
        stays = math.exp(-width_s / wander_s)
        supply, both = stays * supply, stays * both
        supply_variance = wander * wander + stays * stays * (supply_variance - wander * wander)
        level = kept * level + push * supply
        level_variance = (
            kept * (kept * level_variance + 2 * push * both) + push * push * supply_variance + shallow
        )
        both = kept * both + push * supply_variance
        variance = level_variance + noise * noise * sparse + shallow
        surprise = errors[k] - level
        level, supply = level + level_variance / variance * surprise, supply + both / variance * surprise
        supply_variance -= both * both / variance
        both *= 1 - level_variance / variance
        level_variance *= 1 - level_variance / variance
        surprises[k] = surprise / math.sqrt(variance)
        log_variance += math.log(variance)
    return surprises, log_variance
