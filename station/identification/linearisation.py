"""A tank's linear model around one level."""

import math
from dataclasses import dataclass

import numpy as np

from calibration import TankModel
from station.errors import InputError
from station.identification.samples import Array

_HIGHEST_PADE_ORDER = 10


@dataclass(frozen=True, slots=True, eq=False)
class Linearisation:
    """From output to level, both as departures in % from the steady state.

    The transfer function is numerator / denominator, in falling powers of s. The state space is
    dx/dt = a x + b u, y = c x + d u, and its first state is the level. Both take the input `delay_s` late:
    that is the dead time, or zero where a Padé approximant stands in for it.
    """

    level_pct: float
    output_pct: float
    gain: float
    time_constant_s: float
    dead_time_s: float
    pade_order: int
    delay_s: float
    numerator: Array
    denominator: Array
    a: Array
    b: Array
    c: Array
    d: Array
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, object]:
        """Plain data, as `linearise --json` prints it."""
        values = {name: getattr(self, name) for name in self.__slots__}
        arrays = {name: value.tolist() for name, value in values.items() if isinstance(value, np.ndarray)}
        return values | arrays | {"warnings": list(self.warnings)}

    def describe(self) -> str:
        delay = f" e^(−{self.delay_s:.5g} s)" if self.delay_s else ""
        late = f"(t − {self.delay_s:.5g})" if self.delay_s else ""
        pade = f", with a Padé approximant of order {self.pade_order}" if self.pade_order else ""
        matrices = {"A": self.a, "B": self.b, "C": self.c, "D": self.d}
        return "\n".join(
            [
                f"At a level of {self.level_pct:g} %, held by an output of {self.output_pct:.4g} %:",
                f"  gain {self.gain:.4g} %/%, time constant {self.time_constant_s:.4g} s, "
                f"dead time {self.dead_time_s:.4g} s",
                f"Transfer function{pade}:",
                f"  G(s) = {_polynomial(self.numerator)}{delay} / {_polynomial(self.denominator)}",
                f"State space, dx/dt = A x + B u{late} and y = C x + D u:",
                *(f"  {name} = {matrix_text(matrix)}" for name, matrix in matrices.items()),
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )


def linearise(model: TankModel, level_pct: float, pade_order: int = 0) -> Linearisation:
    """K = R Q / span and τ = R A, with R = dh / d(outflow). The delay is exact, or a Padé approximant."""
    if pade_order not in range(_HIGHEST_PADE_ORDER + 1):
        raise InputError(f"The Padé order must be from 0 (none) to {_HIGHEST_PADE_ORDER}, not {pade_order}.")
    inside = 0 < model.level_cm(level_pct) <= model.shape.height_cm
    if not inside or not model.time_constant_s(level_pct) > 0:
        raise InputError(
            f"The tank has no linear model at a level of {level_pct:g} %. Choose a level between its bottom "
            f"({model.level_pct(0.0):.4g} %) and its top ({model.level_pct(model.shape.height_cm):.4g} %)."
        )
    gain, lag_s, dead_s = (
        model.gain(level_pct),
        model.time_constant_s(level_pct),
        model.delay_s,
    )
    order = int(pade_order) if dead_s else 0
    # e^(−θs) ≈ P(−θs) / P(θs), with P's coefficients in rising powers
    pade = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in range(order + 1)])
    powers = np.arange(order + 1)
    above, below = pade * (-dead_s) ** powers, pade * dead_s**powers

    # The approximant is in companion form, in time scaled by θ so that its entries stay moderate.
    a, b = np.zeros((order + 1, order + 1)), np.zeros((order + 1, 1))
    through = (-1.0) ** order
    a[0, 0], b[0, 0] = -1 / lag_s, through * gain / lag_s
    if order:
        a[0, 1:] = gain / lag_s * pade[:-1] * ((-1.0) ** powers[:-1] - through)
        a[1:-1, 2:] = np.eye(order - 1) / dead_s
        a[-1, 1:], b[-1, 0] = -pade[:-1] / (pade[-1] * dead_s), 1 / (pade[-1] * dead_s)
    output_pct = model.steady_output_pct(level_pct)
    return Linearisation(
        level_pct=float(level_pct),
        output_pct=output_pct,
        gain=gain,
        time_constant_s=lag_s,
        dead_time_s=dead_s,
        pade_order=order,
        delay_s=0.0 if order else dead_s,
        numerator=gain * above[::-1],
        denominator=np.convolve([lag_s, 1.0], below[::-1]),
        a=a,
        b=b,
        c=np.eye(1, order + 1),
        d=np.zeros((1, 1)),
        warnings=("Even full inflow cannot hold this level.",) if output_pct > 100 else (),
    )


def _polynomial(coefficients: Array) -> str:
    terms = [
        f"{value:.5g}{'' if power == 0 else ' s' if power == 1 else f' s^{power}'}"
        for power, value in enumerate(coefficients[::-1])
    ]
    text = " + ".join(reversed(terms)).replace("+ -", "- ")
    return f"({text})" if len(terms) > 1 else text


def matrix_text(matrix: Array) -> str:
    return "[" + "; ".join(", ".join(f"{value:.5g}" for value in row) for row in matrix) + "]"
