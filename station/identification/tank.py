"""The physical model: a rig's outlet, flow and dead time, or a constant-area tank in a log's own units."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from calibration import Cylinder, TankModel
from calibration.tank_model import CM3_S_PER_LPH
from station.errors import InputError
from station.identification.linear import first_order, separable
from station.identification.mass_balance import Vessel
from station.identification.results import LABELS, Estimate, KnownTank
from station.identification.samples import Array, Samples
from station.identification.solver import Problem, regress, slopes
from station.identification.uncertainty import covariance, intervals

_VAGUE = 0.25  # a 95 % interval wider than this share of a parameter's size, to either side


def fit_known_tank(samples: Samples, known: KnownTank, tick: Callable[[], None]) -> Estimate:
    """The unknowns are ln(flow / outlet), which sets the steady levels; ln outlet; θ; and the first level."""
    shape, (low_cm, high_cm) = known.shape, known.range_cm
    vessel, cm_per_pct = Vessel.of(shape), (high_cm - low_cm) / 100
    mean_pct = float(samples.output.mean())
    mean_cm = low_cm + cm_per_pct * mean_pct
    inputs = samples.hold_input
    if not (0 < mean_cm < shape.height_cm and inputs.min() >= -5 and 0 < inputs.max() <= 105):
        raise InputError(
            f"{samples.source}: with --rig the input must be in % of full flow and the output in % of the "
            f"level range, inside the tank. Here the input spans {inputs.min():.4g} to {inputs.max():.4g} "
            f"and the output averages {mean_pct:.4g}. Convert the log, or leave out --rig."
        )

    def model(point: Array) -> TankModel:
        outlet, flow_lph = math.exp(point[1]), math.exp(point[0] + point[1]) / CM3_S_PER_LPH
        return TankModel(shape, outlet, flow_lph, float(point[2]), known.range_cm)

    def simulate(part: Samples, point: Array, first: float | None = None) -> Array:
        first_cm = low_cm + cm_per_pct * (point[3] if first is None else first)
        root = math.sqrt(shape.height_cm)
        inflows = np.maximum(part.hold_input, 0.0) * (math.exp(point[0]) / 100 / root)
        drain_s = shape.capacity_cm3 / (math.exp(point[1]) * root)
        levels = vessel.levels(part, inflows, drain_s, point[2], first_cm / shape.height_cm)
        return (levels * shape.height_cm - low_cm) / cm_per_pct

    def named(point: Array) -> dict[str, float]:
        tank = model(point)
        return {
            "outlet_coefficient": tank.outlet_coefficient,
            "max_flow_lph": tank.max_flow_lph,
            "dead_time_s": tank.dead_time_s,
            "gain": tank.gain(mean_pct),
            "time_constant_s": tank.time_constant_s(mean_pct),
            "initial_output": float(point[3]),
        }

    linear = first_order(samples, tick)[0]
    lag_s, dead_s = min(linear.lag_s, samples.duration_s), float(linear.shape[1])
    ratio = math.log(100 * math.sqrt(mean_cm) / max(float(samples.input.mean()), 0.05 * inputs.max()))
    outlet = math.log(2 * math.sqrt(mean_cm) * shape.area_cm2(mean_cm) / lag_s)
    first = float(np.median(samples.output[:5]))
    starts = [(ratio, outlet, dead_s, first), (*_balance(samples, known, (ratio, outlet, dead_s)), first)]
    guess = math.log(known.outlet_coefficient) if known.outlet_coefficient else outlet
    guessed_ratio = math.log(known.max_flow_lph * CM3_S_PER_LPH) - guess if known.max_flow_lph else ratio
    starts.append((guessed_ratio, guess, known.dead_time_s or 0.0, first))
    problem = Problem(
        simulate,
        np.array([ratio - 7, outlet - 9, 0.0, -low_cm / cm_per_pct]),
        np.array(
            [ratio + 7, outlet + 9, samples.longest_dead_time_s, (shape.height_cm - low_cm) / cm_per_pct]
        ),
        lambda _: np.array([0.2, 1.0, lag_s / 2, np.ptp(samples.output)]),
        tick,
    )
    point = problem.solve(samples, starts, lag_s)
    tank = model(point)
    sizes = {
        "outlet_coefficient": tank.outlet_coefficient,
        "max_flow_lph": tank.max_flow_lph,
        "dead_time_s": max(tank.dead_time_s, tank.time_constant_s(mean_pct) / 4, 4 * samples.period_s),
    }
    estimate = _estimate(samples, problem, simulate, point, named, sizes)
    return replace(estimate, parameters=estimate.parameters | {"mean_level_pct": mean_pct}, tank=tank)


def _balance(samples: Samples, known: KnownTank, fallback: tuple[float, float, float]) -> tuple[float, ...]:
    """A start from V(t) = V₀ + Q ∫u(t − θ) − c ∫√h on the measured level, which is linear in Q and c."""
    few, (low_cm, high_cm) = samples.thinned(2000), known.range_cm
    level_cm = np.maximum(low_cm + (high_cm - low_cm) * few.output / 100, 0.0)
    volume = np.array([known.shape.volume_cm3(level) for level in level_cm.tolist()])
    roots = np.sqrt(level_cm)
    drained = np.append(0.0, np.cumsum(np.diff(few.time_s) * (roots[1:] + roots[:-1]) / 2))
    knots_s = np.concatenate([[-few.duration_s], few.hold_start_s[1:], [2 * few.duration_s]])
    supplied = np.append(0.0, np.cumsum(np.diff(knots_s) * few.hold_input / 100))
    best, least = fallback, math.inf
    for dead_s in (0.0, *np.geomspace(few.period_s / 2, few.longest_dead_time_s, 60).tolist()):
        (flow, outlet, _), fitted = regress(
            [np.interp(few.time_s - dead_s, knots_s, supplied), -drained], volume
        )
        if flow > 0 and outlet > 0 and (error := float(np.std(volume - fitted))) < least:
            best, least = (math.log(flow / outlet), math.log(outlet), dead_s), error
    return best


def fit_plain_tank(samples: Samples, tick: Callable[[], None]) -> Estimate:
    """dy/dt = a (u(t − θ) − u₀) − b √(y − y₀).

    Those four trade against each other, so the unknowns are what the log shows directly: K, ln τ and θ at the
    mean level, the input that holds it, the output's range over the depth there, and the first level.
    """
    vessel = Vessel.of(Cylinder(1.0, 1.0))
    mean, span = float(samples.output.mean()), float(np.ptp(samples.output))
    input_span = float(np.ptp(samples.hold_input))

    linear, warnings = first_order(samples, tick)
    at_rest = not (linear.free_start or separable(samples, linear.lag_s))

    def complete(point: Array) -> list[float]:
        """Where an early step could pass for an opening transient, the first level is the steady one."""
        values: list[float] = point.tolist()
        if not at_rest:
            return values
        gain, _, _, holding, bend = values
        root = max(1 + gain * (samples.input_before - holding) * bend / (2 * span), 0.0)
        return [*values, mean + span / bend * (root**2 - 1)]

    def simulate(part: Samples, point: Array, first: float | None = None) -> Array:
        gain, log_lag, dead_s, holding, bend, fitted_first = complete(point)
        depth = span / bend
        height = 4 * (depth + span + max(float(part.output.max()) - mean, 0.0))  # out of the level's reach
        root = math.sqrt(depth / height)
        inflows = root * (1 + gain * (part.hold_input - holding) / (2 * depth))
        drain_s = math.exp(log_lag) / (2 * root)
        level = ((fitted_first if first is None else first) - mean + depth) / height
        return mean - depth + height * vessel.levels(part, inflows, drain_s, dead_s, level)

    def named(point: Array) -> dict[str, float]:
        gain, log_lag, dead_s, holding, bend, first = complete(point)
        depth, lag_s = span / bend, math.exp(log_lag)
        return {
            "inflow_gain": gain / lag_s,
            "outflow_coefficient": 2 * math.sqrt(depth) / lag_s,
            "input_offset": holding - 2 * depth / (gain or 1e-30),
            "level_offset": mean - depth,
            "dead_time_s": dead_s,
            "gain": gain,
            "time_constant_s": lag_s,
            "initial_output": first,
        }

    gain, lag_s = float(linear.weights[0]) or span / input_span, min(linear.lag_s, samples.duration_s)
    holding = samples.input_before + (mean - linear.weights[-1]) / gain
    size = 5 if at_rest else 6
    lower = [-np.inf, math.log(samples.period_s / 20), 0.0, -np.inf, 0.02, -np.inf]
    upper = [np.inf, math.log(100 * samples.duration_s), samples.longest_dead_time_s, np.inf, 50, np.inf]
    problem = Problem(
        simulate,
        np.array(lower[:size]),
        np.array(upper[:size]),
        lambda _: np.array([abs(gain), 1.0, lag_s / 2, input_span, 1.0, span][:size]),
        tick,
    )
    starts = [(gain, *linear.shape, holding, bend, linear.predicted[0])[:size] for bend in (0.1, 1.0, 2.0)]
    point = problem.solve(samples, starts, lag_s)
    values = named(point)
    sizes = {
        "inflow_gain": 2 * abs(values["inflow_gain"]),
        "outflow_coefficient": 2 * values["outflow_coefficient"],
        "input_offset": 2 * input_span,
        "level_offset": 2 * span,
    }
    estimate = _estimate(samples, problem, simulate, point, named, sizes)
    return replace(
        estimate,
        parameters=estimate.parameters | {"mean_level_pct": mean},
        warnings=warnings + estimate.warnings,
    )


def _estimate(
    samples: Samples,
    problem: Problem,
    simulate: Callable[[Samples, Array, float], Array],
    point: Array,
    named: Callable[[Array], dict[str, float]],
    sizes: dict[str, float],
) -> Estimate:
    """`sizes` names the physical parameters, each with the size that its interval is judged against.

    `simulate` is the problem's own, from a given first level.
    """
    predicted, values, scale = problem.simulate(samples, point), named(point), problem.scale(point)
    jacobian = slopes(lambda moved: problem.simulate(samples, moved), point, scale)
    change = slopes(lambda moved: np.array(list(named(moved).values())), point, scale)
    spread = covariance(jacobian, samples.output - predicted)
    # A parameter that has no effect at all must not seem exact.
    idle = np.linalg.norm(jacobian, axis=0) * scale < 1e-6 * np.std(samples.output)
    spread = change @ (spread + np.diag(idle * (100 * scale) ** 2)) @ change.T

    def predict(other: Samples) -> Array:
        """Only the first level is fitted afresh."""
        opening = Problem(
            lambda part, first: simulate(part, point, float(first[0])),
            np.array([-np.inf]),
            np.array([np.inf]),
            lambda _: np.array([np.ptp(other.output)]),
            problem.tick,
        )
        return opening.simulate(other, opening.solve(other, [other.output[:1]], values["time_constant_s"]))

    unresolved, warnings = _unresolved(list(values), spread, sizes)
    return Estimate(values, intervals(values, spread), predicted, predict, warnings, unresolved=unresolved)


def _unresolved(
    names: list[str], spread: Array, sizes: dict[str, float]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The parameters that the log leaves vague, and warnings that say which trade against each other."""
    errors = np.sqrt(np.maximum(np.diag(spread), 0.0))
    vague = [i for i, name in enumerate(names) if name in sizes and 1.96 * errors[i] > _VAGUE * sizes[name]]
    tied = {
        index
        for i, j in combinations(vague, 2)
        if abs(spread[i, j]) > 0.9 * errors[i] * errors[j]
        for index in (i, j)
    }
    warnings = []
    for group, verb in ((sorted(tied), "separate"), ([i for i in vague if i not in tied], "pin down")):
        if group:
            *others, last = (f"the {LABELS[names[index]][0]}" for index in group)
            listed = f"{', '.join(others)} and {last}" if others else last
            warnings.append(
                f"The data cannot {verb} {listed}. Log larger steps across the range, and let each settle."
            )
    return tuple(names[index] for index in vague), tuple(warnings)
