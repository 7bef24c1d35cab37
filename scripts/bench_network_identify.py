"""Record random steps on each preset of several tanks, identify it, and compare with the simulated plant.

The rig file that the fit is given has shapes, plumbing and wiring, but no outlets, flows or splits.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from station.client import Station
from station.identification.network.assessment import assess
from station.identification.network.linear import linearise_network
from station.identification.network.reading import Reading, network_log
from station.identification.network.result import figures_of
from station.logs import read_table
from station.rig import Rig, edit_rig, load_rig
from station.rig.load import NETWORK_PRESETS
from station.rig.network_rig import NetworkRig

STEPS, NOISE_PCT = 8, 0.2


class Result(NamedTuple):
    errors_pct: list[float]
    """Of each outlet, pipe, full flow and share."""
    held: int
    """How many of their intervals hold the truth."""
    is_refused: bool
    """Whether `--save` would refuse the model."""


def several(rig: Rig) -> NetworkRig:
    assert isinstance(rig, NetworkRig)
    return rig


def record_steps(rig: NetworkRig, seed: int, path: Path) -> None:
    """Each step lasts the slowest time constant, at 60 to 115 % of each actuator's usual output."""
    random, linear = np.random.default_rng(seed), linearise_network(rig.first_guess())
    plant = edit_rig(rig, {"simulation.noise_pct": NOISE_PCT, "simulation.seed": seed, "loop.period_s": 0.5})
    with Station.start(plant, sim=True, speed=0, record=path, output_pct=linear.outputs_pct) as station:
        for _ in range(STEPS):
            for name, usual_pct in linear.outputs_pct.items():
                station.set_output(usual_pct * random.uniform(0.6, 1.15), actuator=name)
            station.wait(linear.time_constants_s[0])


def without_figures(rig: NetworkRig) -> NetworkRig:
    file = rig.file
    changes: dict[str, object] = {f"tanks.{name}.outlet_coefficient": None for name in file.tanks}
    changes |= {f"actuators.{name}.max_flow_lph": None for name in file.actuators}
    changes |= {f"actuators.{name}.into": list(each.targets) for name, each in file.actuators.items()}
    changes |= {f"pipes.{k}.coefficient": None for k in range(len(file.pipes))}
    return several(edit_rig(rig, changes))


def judge(rig: NetworkRig, path: Path, *, all_levels: bool) -> Result:
    blank = without_figures(rig)
    data = network_log(read_table(path), blank, {}, {}, Reading())
    kept = {name: each for name, each in data.log.levels_pct.items() if all_levels or name in rig.file.loops}
    found = assess(data._replace(log=replace(data.log, levels_pct=kept)), blank)
    figures = {key: value for key, _, _, value in figures_of(found.fit.model)}
    truth = {
        key: value
        for key, _, _, value in figures_of(rig.first_guess())
        if key.endswith(("coefficient", "max_flow_lph")) or ".into." in key
    }
    intervals = found.fit.intervals
    return Result(
        [100 * abs(figures[key] / value - 1) for key, value in truth.items()],
        sum(intervals[key][0] <= value <= intervals[key][1] for key, value in truth.items()),
        found.is_poor or bool(found.unresolved),
    )


def summary(results: list[Result]) -> str:
    saved = [each for each in results if not each.is_refused]
    text = f"{len(saved)} of {len(results)} fit to save"
    if errors_pct := [error for each in saved for error in each.errors_pct]:
        text += f"; error median {np.median(errors_pct):.2f} %, worst {max(errors_pct):.1f} %"
        text += f"; {sum(each.held for each in saved)} of {len(errors_pct)} intervals hold the truth"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100, help="the first one")
    parser.add_argument("--runs", type=int, default=6, help="of each preset")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in NETWORK_PRESETS:
            rig = several(load_rig(name))
            paths = {options.seed + k: Path(folder, f"{name}-{k}.sqlite") for k in range(options.runs)}
            for seed, path in paths.items():
                record_steps(rig, seed, path)
            for levels, all_levels in (("every level", True), ("controlled levels", False)):
                results = [judge(rig, path, all_levels=all_levels) for path in paths.values()]
                print(f"{name}, {levels}: {summary(results)}", flush=True)


if __name__ == "__main__":
    main()
