"""The linear model of several tanks around a steady state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals

from calibration.network import NetworkModel
from calibration.network_balance import state_space
from station.identification.linearisation import matrix_text
from station.identification.network.operating import steady_state, steady_state_warnings
from station.identification.network.pairing import best_pairing, pairing_advice, relative_gains
from station.identification.samples import Array

Roots = NDArray[np.complex128]
Grid = dict[str, dict[str, float]]
"""A figure for each tank, and within it for each actuator."""

_AT_ORIGIN = 1e-9  # of the fastest pole: a slower root is zero
_AT_INFINITY = 1e4  # likewise: a faster zero is rounding error
_NEARLY_STEADY = 1e-6  # likewise: the s at which a plant with an integrator has its gains compared


@dataclass(frozen=True, slots=True, eq=False)
class NetworkLinearisation:
    """dx/dt = a x + b u and y = c x + d u, as departures in % from the steady state.

    x is every level, in the order of `levels_pct`. u is every output, in the order of `outputs_pct`, and
    `delays_s` late. y is the controlled levels, in the order of `loops`. Poles and zeros are in 1/s.
    """

    levels_pct: dict[str, float]
    levels_cm: dict[str, float]
    outputs_pct: dict[str, float]
    delays_s: dict[str, float]
    loops: dict[str, str]
    """Each controlled tank's actuator, as the rig file has it."""
    a: Array
    b: Array
    c: Array
    d: Array
    poles: Roots
    """The slowest first."""
    zeros: Roots
    """The transmission zeros from the loops' actuators to their levels."""
    gains: Grid
    """Steady, in %/%. Infinite where the level integrates."""
    relative_gains: Grid | None
    """None if the loops' steady gains are singular."""
    pairing: dict[str, str] | None
    """The best actuator for each controlled tank, or None if no pairing suits separate loops."""
    advice: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def time_constants_s(self) -> list[float]:
        return [-1 / pole.real if pole.real else math.inf for pole in self.poles.tolist()]

    def to_dict(self) -> dict[str, object]:
        """Plain data, as `linearise --json` prints it. A root is its real and its imaginary part."""
        return self._first_loop() | {
            **{name: getattr(self, name).tolist() for name in "abcd"},
            "levels_pct": self.levels_pct,
            "outputs_pct": self.outputs_pct,
            "delays_s": self.delays_s,
            "poles": [[root.real, root.imag] for root in self.poles.tolist()],
            "zeros": [[root.real, root.imag] for root in self.zeros.tolist()],
            "gains": self.gains,
            "relative_gains": self.relative_gains,
            "pairing": self.pairing,
            "advice": list(self.advice),
            "warnings": list(self.warnings),
        }

    def _first_loop(self) -> dict[str, object]:
        """The keys of one tank, with the other actuators held. C (sI − A)⁻¹ B follows from determinants."""
        tank, actuator = next(iter(self.loops.items()))
        column = self.b[:, list(self.outputs_pct).index(actuator)]
        denominator = np.poly(self.a).real
        numerator = np.poly(self.a - np.outer(column, self.c[0])).real - denominator
        numerator[np.abs(numerator) < 1e-10 * np.abs(denominator)] = 0.0
        return {
            "level_pct": self.levels_pct[tank],
            "output_pct": self.outputs_pct[actuator],
            "gain": self.gains[tank][actuator],
            "time_constant_s": self.time_constants_s[0],
            "dead_time_s": self.delays_s[actuator],
            "delay_s": self.delays_s[actuator],
            "pade_order": 0,
            "numerator": np.trim_zeros(numerator, "f").tolist() or [0.0],
            "denominator": denominator.tolist(),
        }

    def describe(self) -> str:
        lines = ["Steady state:"]
        width = max(map(len, [*self.levels_pct, *self.outputs_pct]))
        for name, level_pct in self.levels_pct.items():
            lines.append(f"  {name:<{width}}  level {level_pct:.4g} % ({self.levels_cm[name]:.4g} cm)")
        for name, output_pct in self.outputs_pct.items():
            late = f", dead time {self.delays_s[name]:.4g} s" if self.delays_s[name] else ""
            lines.append(f"  {name:<{width}}  output {output_pct:.4g} %{late}")
        lines += [
            "State space, dx/dt = A x + B u and y = C x, in % from the steady state:",
            f"  x = ({', '.join(self.levels_pct)}), u = ({', '.join(self.outputs_pct)}), "
            f"y = ({', '.join(self.loops)})",
            *(f"  {name.upper()} = {matrix_text(getattr(self, name))}" for name in "abc"),
            f"Poles (1/s): {_roots_text(self.poles)}",
            f"Time constants (s): {', '.join(f'{each:.4g}' for each in self.time_constants_s)}",
            f"Zeros (1/s): {_roots_text(self.zeros)}",
            "Steady gains (%/%):",
            *_grid_lines(self.gains),
        ]
        if self.relative_gains and len(self.loops) > 1:
            lines += ["Relative gains:", *_grid_lines(self.relative_gains)]
        return "\n".join([*lines, *self.advice, *(f"Warning: {warning}" for warning in self.warnings)])


def linearise_network(
    model: NetworkModel,
    setpoints_pct: Mapping[str, float] | None = None,
    outputs_pct: Mapping[str, float] | None = None,
) -> NetworkLinearisation:
    """Around the levels of controlled tanks and the outputs of actuators, both by name.

    A loop with neither gets a moderate level. Raises InputError if there is no such steady state.
    """
    levels_cm, outputs = steady_state(model, setpoints_pct or {}, outputs_pct or {})
    a, b = state_space(model, levels_cm, outputs)
    tanks, actuators = [each.name for each in model.vessels], [each.name for each in model.feeds]
    rows, columns = [i for i, _ in model.loops], [j for _, j in model.loops]
    loops = {tanks[i]: actuators[j] for i, j in model.loops}
    c = np.eye(len(tanks))[rows]
    rate = float(np.abs(np.linalg.eigvals(a)).max() or np.abs(b).max() or 1.0)
    poles = _tidied(np.linalg.eigvals(a), rate)
    comparable, gains = _steady_gains(a, b, 0.0 if poles.all() else _NEARLY_STEADY * rate)
    loop_gains = comparable[np.ix_(rows, columns)]
    relative = relative_gains(loop_gains)
    order = None if relative is None else best_pairing(loop_gains, relative)
    pairing = (
        None if order is None else {tanks[i]: actuators[columns[k]] for i, k in zip(rows, order, strict=True)}
    )
    named_relative = None if relative is None else _grid(relative, list(loops), list(loops.values()))
    zeros = _zeros(a, b[:, columns], c, rate)
    return NetworkLinearisation(
        levels_pct={each.name: each.level_pct(cm) for each, cm in zip(model.vessels, levels_cm, strict=True)},
        levels_cm=dict(zip(tanks, levels_cm, strict=True)),
        outputs_pct=dict(zip(actuators, outputs, strict=True)),
        delays_s={feed.name: feed.delay_s for feed in model.feeds},
        loops=loops,
        a=a,
        b=b,
        c=c,
        d=np.zeros((len(rows), len(actuators))),
        poles=poles,
        zeros=zeros,
        gains=_grid(gains, tanks, actuators),
        relative_gains=named_relative,
        pairing=pairing,
        advice=(*pairing_advice(loops, pairing, named_relative), *_root_advice(poles, zeros)),
        warnings=tuple(steady_state_warnings(model, levels_cm, outputs)),
    )


def _steady_gains(a: Array, b: Array, s: float) -> tuple[Array, Array]:
    """(sI − A)⁻¹ B at an s near zero, and its limit. A gain that doubles as s halves has none."""
    near, nearer = (np.linalg.solve(each * np.eye(len(a)) - a, b) for each in (s, s / 2))
    integrates = np.abs(nearer) > 1.5 * np.abs(near)
    return np.asarray(near), np.asarray(np.where(integrates, np.copysign(np.inf, near), near + 0.0))


def _zeros(a: Array, b: Array, c: Array, rate: float) -> Roots:
    """The finite s at which [[A − sI, B], [C, 0]] loses rank. There are none to give if it always does."""
    size = len(a) + len(c)
    system = np.block([[a / rate, b / (np.abs(b).max() or 1.0)], [c, np.zeros((len(c), len(c)))]])
    above, below = eigvals(system, np.diag(np.arange(size) < len(a)).astype(float), homogeneous_eigvals=True)
    if (np.abs(above) + np.abs(below) < 1e-12).any():
        return np.empty(0, np.complex128)
    finite = np.abs(above) < _AT_INFINITY * np.abs(below)
    return _tidied(rate * above[finite] / below[finite], rate)


def _tidied(roots: NDArray[np.inexact], rate: float) -> Roots:
    """Sorted from the right, without the rounding error that parts a double root."""
    real = np.where(np.abs(roots.real) < _AT_ORIGIN * rate, 0.0, roots.real)
    imaginary = np.where(np.abs(roots.imag) < 1e-6 * rate, 0.0, roots.imag)
    return np.sort(real + 1j * imaginary)[::-1].astype(np.complex128)


def _root_advice(poles: Roots, zeros: Roots) -> list[str]:
    advice = []
    if unstable := [abs(zero) for zero in zeros.tolist() if zero.real > 0]:
        slowest = min(unstable)
        advice.append(
            f"A zero is in the right half plane, at {slowest:.3g} 1/s, so the rig is non-minimum phase. No "
            f"controller can hold all its levels well with a closed-loop time constant under about "
            f"{2 / slowest:.3g} s."
        )
    if not poles.all():
        advice.append("A pole is at zero: a level integrates its inflow, and does not settle by itself.")
    return advice


def _grid(matrix: Array, tanks: Sequence[str], actuators: Sequence[str]) -> Grid:
    rows = zip(tanks, matrix.tolist(), strict=True)
    return {tank: dict(zip(actuators, row, strict=True)) for tank, row in rows}


def _grid_lines(grid: Grid) -> list[str]:
    actuators = list(next(iter(grid.values())))
    first, width = max(map(len, grid)), max(9, *map(len, actuators)) + 2
    lines = [" " * (first + 2) + "".join(name.rjust(width) for name in actuators)]
    for tank, row in grid.items():
        lines.append(f"  {tank:<{first}}" + "".join(f"{value:{width}.4g}" for value in row.values()))
    return lines


def _roots_text(roots: Roots) -> str:
    words = (f"{root:+.4g}" if root.imag else f"{root.real:+.4g}" for root in roots.tolist())
    return ", ".join(words) or "none"
