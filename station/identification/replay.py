"""The model run over a log's input, compiled so that a fit can do it thousands of times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calibration import bounds, flow_path, tank_table
from station.host.compiling import allow_modules, compiled
from station.identification.samples import Array, Samples

_LARGE_MOVE = 0.003  # of the input's range
_MOST_MOVES = 5000


class Figures(NamedTuple):
    """A model's numbers. All floats, so that one compiled version serves every call."""

    height_cm: float
    low_cm: float
    high_cm: float
    full_cm3_s: float
    coefficient: float
    drop_cm: float
    exponent: float
    dead_time_s: float
    first_pct: float
    lag_s: float = 0.0
    backlash_pct: float = 0.0
    stiction_pct: float = 0.0
    lag_first: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Timeline:
    """Even steps, cut again at each large move of the input, with the input's mean over each."""

    time_s: Array
    input: Array
    creeps: NDArray[np.bool_]
    """Whether the input makes small moves within the step."""
    input_before: float
    step_s: float

    @classmethod
    def of(cls, samples: Samples, steps: int) -> Self:
        starts, inputs = samples.hold_start_s, samples.hold_input
        sizes, step_s = np.abs(np.diff(inputs)), samples.duration_s / steps
        large = np.argsort(-sizes)[: min(np.count_nonzero(sizes > _LARGE_MOVE * np.ptp(inputs)), _MOST_MOVES)]
        time_s = np.union1d(np.linspace(0, samples.duration_s, steps + 1), starts[1:][large])
        time_s = time_s[np.diff(time_s, prepend=-step_s) > 1e-6 * step_s]
        knots_s = np.append(starts, samples.duration_s + step_s)
        totals = np.interp(time_s, knots_s, np.append(0.0, np.cumsum(np.diff(knots_s) * inputs)))
        # Rounding keeps a held input exactly held, and a shut valve exactly shut.
        means = np.round(np.diff(totals) / np.diff(time_s), 5)
        creeps = np.diff(np.searchsorted(np.delete(starts[1:], large), time_s)) > 0
        return cls(time_s, means, creeps, float(inputs[0]), step_s)

    def replay(
        self, figures: Figures, volumes_cm3: Array, drives: Array, flows: Array
    ) -> tuple[Array, Array]:
        """The level at each time, and the inflow that arrived in the step before it, both in %."""
        table, before = np.zeros(tank_table.TABLE_SIZE), self.input_before
        arriving = float(np.interp(before, drives, flows))
        path = flow_path.at_rest(before, arriving, figures.dead_time_s, self.step_s, len(self.time_s))
        levels, inflows = np.empty(len(self.time_s)), np.full(len(self.time_s), arriving)
        law = Figures._make(map(float, figures))
        _compiled()(
            law,
            volumes_cm3,
            drives,
            flows,
            table,
            np.array(path),
            self.time_s,
            self.input,
            self.creeps,
            levels,
            inflows,
        )
        return levels, inflows


@cache
def _compiled() -> Callable[..., None]:
    digest = allow_modules(tank_table, bounds, flow_path)

    def replay(  # type: ignore[no-untyped-def]
        f, volumes_cm3, drives, flows, table, path, time_s, inputs, creeps, levels, inflows
    ) -> None:
        tank_table.set_curve(table, drives, flows)
        tank_table.set_tank(
            table,
            volumes_cm3,
            f.height_cm,
            f.low_cm,
            f.high_cm,
            f.full_cm3_s,
            f.coefficient,
            f.drop_cm,
            f.exponent,
        )
        table[tank_table.LAG_S], table[tank_table.BACKLASH_PCT] = f.lag_s, f.backlash_pct
        table[tank_table.LAG_FIRST] = f.lag_first
        place = tank_table.place_of(table, f.first_pct)
        levels[0] = tank_table.level_at(table, place)
        for k in range(len(inputs) if digest else 0):
            dt_s = time_s[k + 1] - time_s[k]
            passing = flow_path.pass_drive(table, path, inputs[k], dt_s, f.stiction_pct, creeps[k])
            inflows[k + 1] = flow_path.delay(path, passing, dt_s)
            place = tank_table.advance(table, place, inflows[k + 1], dt_s)
            levels[k + 1] = tank_table.level_at(table, place)

    return compiled(replay)
