"""The commissioned LQR-PI against PI control on three published rigs, in the engine and the simulator.

The test starts at the preset's levels, with a noise of 0.1 %. It has five setpoint steps of 5 or 10 %. Then
the first controlled tank's outlet is opened by a quarter, and put back. Each hold lasts four of the slowest
time constant. No pump may travel more than 2,500 %.

The rivals are favoured: they are searched on the true plant and on this very test, over each loop's gain,
integral time and setpoint weight, the level filter, and every pairing. The LQR-PI sees neither.
"""

import argparse
import itertools
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from station.client import Station
from station.commissioning import commission
from station.control import PidSettings
from station.control.network.linear import Array, schedule_of
from station.engine.engine import Engine, Start
from station.rig import edit_rig, load_rig
from station.rig.network_rig import NetworkRig
from station.rig.network_truth import true_model
from station.tuning import network_kernel as kernel
from station.tuning.network import tune_network
from station.tuning.network_response import Hold, Laws, Scenario, Trial

TARGETS = {"two-in-series": 0.5, "quadruple": 0.5, "quadruple-nmp": 1.0}
"""The most IAE, as a share of the rival's. On `quadruple` that is the paper's PI."""
NOISE_PCT, MOST_TRAVEL_PCT = 0.1, 2500.0
_OFFSETS_PCT = ((5, 0), (10, 10), (0, 5), (-5, -5), (0, 0))
_OPENED = 1.25
_SEARCHED_TRAVEL = (0.98, 0.9)  # of the limit: the engine's converters add noise that the search lacks
_GAINS, _INTEGRAL_S, _FILTER_S = (0.02, 100.0), (1.0, 1e4), (0.02, 30.0)


class Score(NamedTuple):
    """The IAE is that of the true levels, summed over the loops. The travel is that of the busiest pump."""

    iae: float
    travel_pct: float
    peak_pct: float
    tripped: bool

    @property
    def counts(self) -> bool:
        return self.travel_pct <= MOST_TRAVEL_PCT and not self.tripped

    def __str__(self) -> str:
        words = f"IAE {self.iae:.0f} % s, travel {self.travel_pct:.0f} %, highest level {self.peak_pct:.0f} %"
        return words + ", tripped" * self.tripped


def edited(rig: NetworkRig, changes: Mapping[str, object]) -> NetworkRig:
    result = edit_rig(rig, changes)
    assert isinstance(result, NetworkRig)
    return result


def noisy(preset: str, seed: int) -> NetworkRig:
    rig = load_rig(preset)
    assert isinstance(rig, NetworkRig)
    return edited(rig, {"simulation.noise_pct": NOISE_PCT, "simulation.seed": seed})


def scenario_of(rig: NetworkRig) -> Scenario:
    start_pct = {tank: rig.view(tank).simulation.initial_level_pct for tank in rig.file.loops}
    holds = [
        Hold({tank: start_pct[tank] + each for tank, each in zip(start_pct, offsets, strict=False)})
        for offsets in _OFFSETS_PCT
    ]
    holds += [Hold(start_pct, outlets={next(iter(start_pct)): _OPENED}), Hold(start_pct)]
    return Scenario(start_pct, holds, round(4 * schedule_of(true_model(rig)).pace_s))


def in_the_engine(rig: NetworkRig, scenario: Scenario) -> Score:
    """After one hold at rest, which is not scored."""
    engine, period_s = Engine(rig, Start(sim=True)), rig.loop.period_s
    bench, loop, vessels = engine.bench, engine.loop, true_model(rig).vessels
    assert bench is not None
    engine.hardware.open()
    ticks, iae, peak_pct, outputs_pct = round(scenario.hold_s / period_s), 0.0, 0.0, []
    for _ in range(ticks):
        engine.tick()
    for hold in scenario.holds:
        for tank, setpoint_pct in hold.setpoints_pct.items():
            loop.set_setpoint(setpoint_pct, tank)
            bench.set_leak(100 * (hold.outlets.get(tank, 1.0) - 1), tank)
        for _ in range(ticks):
            engine.tick()
            levels_pct = {each.name: each.level_pct(bench.levels_cm[each.name]) for each in vessels}
            iae += period_s * sum(abs(levels_pct[tank] - each) for tank, each in hold.setpoints_pct.items())
            peak_pct = max(peak_pct, *levels_pct.values())
            outputs_pct.append([each.control.output_pct for each in loop.loops])
    travel_pct = float(np.abs(np.diff(outputs_pct, axis=0)).sum(axis=0).max())
    return Score(iae, travel_pct, peak_pct, loop.trip is not None)


def _pairings(rig: NetworkRig) -> Iterator[NetworkRig]:
    loops = rig.file.loops
    for actuators in itertools.permutations(loops.values()):
        paired = {f"tanks.{tank}.controlled_by": each for tank, each in zip(loops, actuators, strict=True)}
        yield edited(rig, paired)


def _searched_pis(rig: NetworkRig, scenario: Scenario, most_travel_pct: float, seed: int) -> NetworkRig:
    """By differential evolution, on the tuner's compiled loop at the rig's own period."""
    model, tanks = true_model(rig), list(rig.file.loops)
    plant = replace(model, vessels=tuple(replace(each, noise_pct=NOISE_PCT) for each in model.vessels))
    trial, laws = Trial(rig, model, plant, scenario, rig.loop.period_s, guarded=True), Laws(rig, model)

    def controllers(place: Array) -> dict[str, PidSettings]:
        return {
            tank: PidSettings(kp=math.exp(gain), ki=math.exp(gain - integral), setpoint_weight=weight)
            for tank, (gain, integral, weight) in zip(tanks, place[1:].reshape(-1, 3).tolist(), strict=True)
        }

    def cost(place: Array) -> float:
        scores, _ = trial.run(laws(controllers(place))._replace(filter_s=math.exp(place[0])))
        excess = max(scores[kernel.TRAVEL].max() / most_travel_pct, 1.0)
        return math.log(scores[kernel.IAE].sum()) + 10 * math.log(excess)

    ranges = [np.log(_FILTER_S), *[np.log(_GAINS), np.log(_INTEGRAL_S), (0.0, 1.0)] * len(tanks)]
    best = differential_evolution(cost, ranges, maxiter=80, popsize=8, tol=0, polish=False, seed=seed).x
    changes: dict[str, object] = {"controller": None}
    for tank, own in controllers(best).items():
        changes[f"tanks.{tank}.controller"] = own.model_dump(exclude_unset=True)
        changes[f"tanks.{tank}.level.filter_s"] = math.exp(best[0])
    return edited(rig, changes)


def best_pis(preset: str, scenario: Scenario) -> NetworkRig:
    """Each pairing is searched twice. The engine decides which is best, and which keep to the limit."""
    found = []
    for paired in _pairings(noisy(preset, 0)):
        for seed, share in enumerate(_SEARCHED_TRAVEL):
            rig = _searched_pis(paired, scenario, share * MOST_TRAVEL_PCT, seed)
            found.append((score := in_the_engine(rig, scenario), rig))
            print(f"  searched {_in_words(rig)}: {score}", flush=True)
    return min((each for each in found if each[0].counts), key=lambda each: each[0].iae)[1]


def _in_words(rig: NetworkRig) -> str:
    loops = [
        f"{tank} by {each.controlled_by} (kp {own.kp:.3g}, ki {own.ki:.3g}, b {own.setpoint_weight:.2f})"
        for tank, each in rig.file.tanks.items()
        if isinstance(own := each.controller, PidSettings)
    ]
    return f"{', '.join(loops)}, filter {rig.level.filter_s:.2g} s"


def without_figures(rig: NetworkRig) -> NetworkRig:
    """The station knows only the shapes, the plumbing and the wiring, and the tanks start empty."""
    changes: dict[str, object] = {"controller": None, "simulation.tanks": None}
    for name, tank in rig.file.tanks.items():
        changes |= {f"tanks.{name}.controller": None, f"tanks.{name}.outlet_coefficient": None}
        changes[f"simulation.tanks.{name}.outlet_coefficient"] = tank.outlet_coefficient
    for name, actuator in rig.file.actuators.items():
        changes |= {f"actuators.{name}.max_flow_lph": None, f"actuators.{name}.into": actuator.targets}
        changes[f"simulation.actuators.{name}"] = {
            "max_flow_lph": actuator.max_flow_lph,
            "into": actuator.shares,
        }
    return edited(rig, changes)


def commissioned(rig: NetworkRig) -> NetworkRig:
    """The file that `commission` writes. Its plant is still the true one, and starts as the preset's does."""
    with Station.start(without_figures(rig), sim=True, speed=0) as station:
        result = commission(station)
    assert isinstance(result.rig, NetworkRig) and result.passed, result.warnings
    levels_cm, outputs_pct = [7.0, 9.0, 3.0, 5.0], [40.0] * len(rig.file.actuators)
    before, after = (true_model(each).net_inflows_cm3_s(levels_cm, outputs_pct) for each in (rig, result.rig))
    assert np.allclose(before, after), "commissioning has changed the simulated plant"
    starts = {
        f"simulation.tanks.{tank}.initial_level_pct": level_pct
        for tank, level_pct in scenario_of(rig).start_pct.items()
    }
    return edited(result.rig, starts)


def tuned(rig: NetworkRig) -> NetworkRig:
    return edited(rig, tune_network(rig, true_model(rig)).changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", action="append", choices=list(TARGETS), help="by default, all three")
    parser.add_argument("--seeds", type=int, default=3, help="how many seeds of the noise")
    parser.add_argument("--seed", type=int, default=1, help="the first of them")
    parser.add_argument(
        "--true-model", action="store_true", help="tune on the true figures, with no commissioning"
    )
    arguments, missed = parser.parse_args(), False
    for preset in arguments.preset or TARGETS:
        scenario = scenario_of(noisy(preset, 0))
        print(f"{preset}: {len(scenario.holds)} holds of {scenario.hold_s} s", flush=True)
        rivals = {"the best PI control": best_pis(preset, scenario)}
        if preset == "quadruple":
            rivals["the paper's PI"] = noisy(preset, 0)
        for seed in range(arguments.seed, arguments.seed + arguments.seeds):
            ours = in_the_engine(
                (tuned if arguments.true_model else commissioned)(noisy(preset, seed)), scenario
            )
            print(f"  seed {seed}, LQR-PI: {ours}")
            for name, rig in rivals.items():
                theirs = in_the_engine(edited(rig, {"simulation.seed": seed}), scenario)
                print(f"  seed {seed}, {name}: {theirs}; ratio {ours.iae / theirs.iae:.2f}", flush=True)
            missed |= not ours.counts or ours.iae > TARGETS[preset] * theirs.iae
        print(f"  target: a ratio of at most {TARGETS[preset]} to {name}")
    raise SystemExit(missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["TANK_STATION_HOME"] = home
        main()
