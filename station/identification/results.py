"""What identification takes and gives."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calibration import FlowCurve, Linear, MeasuredFlow, Shape, TankModel
from calibration.tank_model import CM3_S_PER_LPH
from calibration.terms import NEEDED, PLAIN, TERMS, pulse_cycle_s
from station.errors import InputError
from station.identification.samples import Array, Samples

if TYPE_CHECKING:
    from station.rig import Rig

DRAIN, TWO_TANKS = "drain", "two-tanks"
LABELS = {
    "slope": ("slope", "/s"),
    "gain": ("gain", ""),
    "time_constant_s": ("time constant", "s"),
    "second_time_constant_s": ("second time constant", "s"),
    "damping_ratio": ("damping ratio", ""),
    **{name: (term.label, term.unit) for name, term in TERMS.items()},
    "inflow_gain": ("inflow gain a", ""),
    "outflow_coefficient": ("outflow coefficient b", ""),
    "input_offset": ("input offset u₀", ""),
    "level_offset": ("level offset y₀", ""),
    "upper_time_constant_s": ("upper time constant", "s"),
    "lower_time_constant_s": ("lower time constant", "s"),
    "steady_output": ("steady output ȳ", ""),
    "upper_exponent": ("upper exponent p₁", ""),
    "lower_exponent": ("lower exponent p₂", ""),
    "pump_exponent": ("pump exponent m", ""),
    "upper_brim": ("upper brim, as x₁", ""),
    "overflow_share": ("overflow share s", ""),
    "brim_output": ("lower brim, as y", ""),
    "limit_output": ("sensor limit, as y", ""),
}
"""The words and unit of each parameter that the text shows."""


@dataclass(frozen=True, slots=True)
class KnownTank:
    """What is known of a rig before its test. The fit needs none of the three optional figures.

    The keywords say how the station turned the log's output into a drive. `filter_s` is only passed on.
    The outlet's height, the lowest reading and a pump's start hold unless the log shows otherwise.
    A log in other units is converted through `rig`.
    """

    shape: Shape
    range_cm: tuple[float, float]
    outlet_coefficient: float | None = None
    max_flow_lph: float | None = None
    dead_time_s: float | None = None
    _: KW_ONLY
    curve: FlowCurve | None = None
    backlash_pct: float = 0.0
    is_pump: bool = False
    air_to_close: bool = False
    filter_s: float = 0.0
    outlet_height_cm: float = 0.0
    lowest_cm: float | None = None
    start_pct: float | None = None
    cycle_s: float | None = None
    """That of an on-off element."""
    rig: "Rig | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def from_rig(cls, rig: "Rig") -> Self:
        tank, inflow = rig.tank, rig.inflow
        return cls(
            tank.geometry(), rig.level.range_cm, tank.outlet(), inflow.full_flow_lph(), tank.dead_time_s,
            curve=inflow.flow_curve(), backlash_pct=inflow.backlash_pct, is_pump=inflow.element == "pump",
            air_to_close=inflow.action == "air-to-close", filter_s=rig.level.filter_s, rig=rig,
            outlet_height_cm=tank.outlet_height_cm, lowest_cm=rig.level.lowest_cm, start_pct=inflow.start_pct,
            cycle_s=pulse_cycle_s(inflow.element, inflow.cycle_s, rig.loop.period_s),
        )  # fmt: skip

    def __post_init__(self) -> None:
        if not -math.inf < self.range_cm[0] < self.range_cm[1] < math.inf:
            raise InputError(f"range_cm must rise from one finite level to another, not {self.range_cm}.")
        for name in ("outlet_coefficient", "max_flow_lph", "dead_time_s"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise InputError(f"{name} must be finite and not negative, or None.")


@dataclass(frozen=True, slots=True)
class Region:
    """The local model of one step. `level_pct` is half-way through it, in the output's units."""

    level_pct: float
    gain: float
    time_constant_s: float
    dead_time_s: float
    fit_pct: float


class Band(NamedTuple):
    """A flow in L/h, with its 95 % band, along the drives in % or the levels in cm that the log covers."""

    along: Array
    flow_lph: Array
    low_lph: Array
    high_lph: Array


@dataclass(frozen=True, slots=True, eq=False)
class Plumbing:
    """What a log shows of a rig beside its model. The bands and intervals allow for the terms that trade."""

    inflow: Band
    outflow: Band
    intervals: dict[str, tuple[float, float]]
    """For the drop, the exponent, the lag, the backlash, the stiction, and the model's other terms."""
    curve_is_learned: bool
    """False if the rig file's own curve fits."""
    wander_pct: float
    """The standard deviation of the flow that the model does not explain."""
    wander_s: float
    waves_pct: float
    """The amplitude of the part of the noise that lasts from one reading to the next."""
    spikes: int
    noise_pct: Array = field(repr=False)
    """The readings' errors, one for each sample with water."""
    lacks: tuple[str, ...] = ()
    """Short names for what the log shows and the model lacks, such as "hose" or "tank above"."""
    strays: bool = False
    """Whether `wander_pct` is clearly the flow's, and not the work of the reading's waves or steps."""


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """What a method hands to `identify`."""

    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    predicted: Array
    predict: Callable[[Samples], Array]
    """The model's output on another log."""
    warnings: tuple[str, ...] = ()
    regions: tuple[Region, ...] = ()
    tank: TankModel | None = None
    unresolved: tuple[str, ...] = ()
    plumbing: Plumbing | None = None
    output: Array | None = None
    """What the fit is judged against, if spikes were set aside."""

    @property
    def fopdt(self) -> tuple[float, float, float]:
        return self.parameters["gain"], self.parameters["time_constant_s"], self.parameters["dead_time_s"]


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """A model, and how far to trust it.

    The gain, time constant and dead time are the worst region's for `regions`, and those at the log's
    mean level for `tank`. For `sopdt` the time constant is the longer one, or 1/ωₙ if the model oscillates.
    For `two-tanks` they are those at the mean input, with the longer of the two time constants.
    For `integrating` the gain and time constant are infinite, and for `drain` all three are NaN.
    """

    model: str
    gain: float
    time_constant_s: float
    dead_time_s: float
    fit_pct: float
    rmse: float
    validation_fit_pct: float | None
    warnings: tuple[str, ...]
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    """95 % intervals, by the names in `parameters`."""
    predicted: Array = field(repr=False)
    """The model's output at each time of the log, in the log's own unit."""
    regions: tuple[Region, ...] = ()
    tank: TankModel | None = None
    validation_rmse: float | None = None
    unresolved: tuple[str, ...] = ()
    """The parameters of a `tank` model that the data leave vague."""
    plumbing: Plumbing | None = field(default=None, repr=False)
    findings: tuple[str, ...] = ()
    """For a rig's model, what the log shows of the rig, in sentences."""
    set_aside: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp), repr=False)
    """The indices of the log's spikes and dropouts."""
    notes: tuple[str, ...] = ()
    """How the log's units were taken."""

    @property
    def slope(self) -> float:
        """How fast the output first moves, in each second for a unit of input."""
        return self.parameters.get("slope", self.gain / self.time_constant_s)

    def to_dict(self) -> dict[str, object]:
        """Plain data, as `identify --json` prints it."""
        plain: dict[str, object] = {
            "model": self.model,
            "gain": self.gain,
            "time_constant_s": self.time_constant_s,
            "dead_time_s": self.dead_time_s,
            "slope": self.slope,
            **(self._rig_figures(self.tank) if self.tank else self.parameters if self.model == DRAIN else {}),
            "set_aside": len(self.set_aside),
            "fit_pct": self.fit_pct,
            "rmse": self.rmse,
            "validation_fit_pct": self.validation_fit_pct,
            "validation_rmse": self.validation_rmse,
            "parameters": {name: value for name, value in self.parameters.items() if math.isfinite(value)},
            "intervals": {name: list(interval) for name, interval in self.intervals.items()},
            "unresolved": list(self.unresolved),
            "regions": [asdict(region) for region in self.regions],
            "warnings": list(self.warnings),
        }
        return {
            key: None if isinstance(each, float) and not math.isfinite(each) else each
            for key, each in plain.items()
        }

    def _rig_figures(self, tank: TankModel) -> dict[str, object]:
        names = [name for name in (*NEEDED, *PLAIN) if name not in ("dead_time_s", "filter_s")]
        return {
            **{name: getattr(tank, name) for name in names},
            "calibration": tank.curve.points if isinstance(tank.curve, MeasuredFlow) else None,
            "findings": list(self.findings),
        }

    def describe(self) -> str:
        """The model, its fit and its warnings, as `identify` prints them."""
        lines = heading_of(self)
        for name, label, amount, interval in parameter_rows(self):
            if self.model == "tank" and name == "gain":
                unit = " %" if self.tank else ""  # with no rig, the level is in the log's own unit
                lines.append(f"Linearised at the mean level, {self.parameters['mean_level_pct']:.3g}{unit}:")
            lines.append(f"  {label:<22}{amount:<21} 95 %: {interval}")
        if self.model != "tank" and "initial_output" in self.parameters:
            lines.append("The log starts mid-transient, so its initial state was fitted too.")
        lines.append(f"Fit {self.fit_pct:.1f} %, RMSE {self.rmse:.3g}")
        if self.validation_fit_pct is not None:
            lines.append(f"Validation fit {self.validation_fit_pct:.1f} %, RMSE {self.validation_rmse:.3g}")
        return "\n".join([*lines, *self.findings, *(f"Warning: {warning}" for warning in self.warnings)])


def heading_of(fit: Fit) -> list[str]:
    if fit.model == "regions":
        return [
            "One model K e^(−θs) / (τs + 1) for each step:",
            f"  {'level':>8}{'K':>10}{'τ (s)':>10}{'θ (s)':>10}{'fit (%)':>10}",
            *(
                f"  {r.level_pct:8.4g}{r.gain:10.4g}{r.time_constant_s:10.4g}{r.dead_time_s:10.2f}"
                f"{r.fit_pct:10.1f}"
                for r in fit.regions
            ),
            f"The worst case (greatest Kθ/τ) is at level {fit.parameters['worst_level_pct']:.4g}:",
        ]
    if fit.model == "tank":
        if fit.tank:
            head = "h − outlet height + drop" if fit.tank.outlet_height_cm else "h + drop"
            outflow = (
                f"outlet coefficient × ({head}) ^ exponent{' − draw' if fit.tank.pumped_out_lph else ''}"
            )
            return [f"The rig's tank: dV/dt = inflow(t − θ) − {outflow}"]
        return [
            "A constant-area tank: dy/dt = a (u(t − θ) − u₀) − b √(y − y₀)",
            "A log cannot separate the area from the flows, so a and b are flows per area.",
        ]
    if fit.model == DRAIN:
        return [
            "A drain test: dV/dt = −outlet coefficient × (h + drop) ^ exponent",
            "It cannot show the full flow or the dead time.",
        ]
    if fit.model == TWO_TANKS:
        return [
            "Two tanks in series, whose levels x₁ and x₂ rest at 1 for the mean input "
            f"ū = {fit.parameters['mean_input']:.5g}:",
            "  p₁ τ₁ dx₁/dt = ((u(t − θ) − u₀) / (ū − u₀))^m − x₁^p₁ − overflow",
            "  p₂ τ₂ dx₂/dt = x₁^p₁ + s × overflow − x₂^p₂, and y = y₀ + (ȳ − y₀) x₂",
            "Unless they are listed, p₁ = p₂ = 0.5, m = 1, θ = 0, and no tank overflows.",
        ]
    if fit.model == "integrating":
        return ["Integrating plus dead time: dy/dt = slope × (u(t − θ) − u₀)"]
    if fit.model == "sopdt":
        lags = "τ²s² + 2ζτs + 1" if "damping_ratio" in fit.parameters else "(τ₁s + 1)(τ₂s + 1)"
        return [f"Second order plus dead time: K e^(−θs) / ({lags})"]
    method = ", by the two-point rule" if fit.model == "two-point" else ""
    return [f"First order plus dead time{method}: K e^(−θs) / (τs + 1)"]


def parameter_rows(fit: Fit) -> list[tuple[str, str, str, str]]:
    """Each parameter's name, its words, its value with its unit, and its 95 % interval."""
    return [
        (
            name,
            LABELS[name][0],
            f"{_figure(value)} {LABELS[name][1]}",
            " to ".join(map(_figure, fit.intervals[name])),
        )
        for name, value in fit.parameters.items()
        if name in LABELS and name in fit.intervals
    ]


def model_curves(tank: TankModel) -> tuple[Array, Array, Array, Array]:
    """Drives in % with their inflows, and levels in cm with their outflows, both in L/h."""
    drives_pct, levels_cm = np.linspace(0, 100, 401), np.linspace(0, tank.shape.height_cm, 201)
    inflows = [tank.max_flow_lph * (tank.curve or Linear()).flow(each / 100) for each in drives_pct]
    outflows = [tank.outflow_cm3_s(each) / CM3_S_PER_LPH for each in levels_cm]
    return drives_pct, np.array(inflows), levels_cm, np.array(outflows)


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
