"""Commission random flawed rigs in simulated time, then put each controller to work.

    python scripts/bench_commissioning.py [--rigs 200] [--seed 0] [--odd 0] [--pneumatic] [--verbose]

The work is setpoints of 25, 35, 55, 50, 75, 80 and 70 %, then 10 % more supply and back, each for four time
constants, run by the engine on the simulated plant. The yardsticks are the predictive law given the true
plant, and a fixed PI behind the true valve curve. Both are searched on the true plant for that very
work, with their filter, under the limit on travel.
`--odd N` adds N rigs of each kind outside the ranges.
`--pneumatic` puts each valve's lag before its friction, and lets a freed stem stop short, which neither the
model nor the yardsticks' search can follow exactly.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from _random_rigs import ODDITIES, draw
from numpy.typing import NDArray

from calibration.tank_table import FILTER_S
from station.client import Station
from station.commissioning import commission
from station.control import PidSettings, PredictiveSettings, pid
from station.control.predictive import CLOSING_S, LEAST_MOVE_PCT, OBSERVING_S
from station.engine.engine import Engine, Start
from station.errors import RigFault
from station.rig import Rig, edit_rig, model_changes
from station.tuning import Tank, kernel
from station.tuning.duty import SETPOINTS_PCT, Duty
from station.tuning.optimisers import cross_entropy

TRAVEL_LIMIT_PCT, FIRST_FLOW_S = 2500.0, 90.0
_Array = NDArray[np.float64]


@dataclass
class Outcome:
    seed: int
    about: str
    passed: bool = False
    said: str = ""
    spilt_l: float = 0.0
    shut: bool = False
    peak_pct: float = 0.0
    length: float = 0.0
    """In time constants, beyond the time for the first flow."""
    computing_s: float = 0.0
    work: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The IAE and the travel of each controller. A trip makes the IAE infinite."""


def work(rig: Rig, lag_s: float) -> tuple[float, float]:
    """The true level's IAE and the drive's travel, from a steady start at the first setpoint."""
    engine = Engine(edit_rig(rig, {"simulation.initial_level_pct": SETPOINTS_PCT[0]}), Start(sim=True))
    assert engine.bench is not None
    loop, plant, period_s = engine.loop, engine.bench.plant, rig.loop.period_s
    engine.hardware.open()
    error = travel = 0.0
    for i, setpoint_pct in enumerate(SETPOINTS_PCT):
        loop.set_setpoint(setpoint_pct)
        plant.load_pct = 10.0 if i == len(SETPOINTS_PCT) - 2 else 0.0
        for _ in range(round(4 * lag_s / period_s)):
            drive = plant.drive
            engine.tick()
            error += abs(plant.model.level_pct(plant.level_cm) - setpoint_pct) * period_s
            travel += 100 * abs(plant.drive - drive)
        if loop.trip is not None or plant.spilt_cm3:
            return np.inf, travel
    return error, travel


def best_on_truth(rig: Rig, predictive: bool, leads: bool = True) -> tuple[float, Rig]:
    """The least cost, and the rig with its true plant as the model and the controller and filter for that.

    Unless it `leads`, the station leaves the backlash alone, which saves a PI much travel.
    """
    told = edit_rig(
        rig, model_changes(rig.plant_model(), rig) | ({} if leads else {"inflow.backlash_pct": 0})
    )
    duty = Duty(Tank.from_rig(told), every_tick=True)
    run, lag_s, dt_s = duty.run(), duty.scale_s, duty.dt_s
    law = duty.law(PredictiveSettings() if predictive else PidSettings(kp=1), run)
    kp = 1 / duty.tank.local(50).gain
    ranges = (
        [(2 * dt_s, lag_s), (2 * dt_s, 2 * lag_s), (0.03, 6)]
        if predictive
        else [(kp / 4, 80 * kp), (lag_s / 30, 4 * lag_s)]
    )
    low, high = np.log([*ranges, (dt_s / 3, lag_s / 3)]).T

    def cost(places: _Array) -> _Array:
        rows = np.exp(low + places * (high - low))
        if predictive:
            parameters = np.tile(law.parameters, (len(rows), 1))
            parameters[:, [CLOSING_S, OBSERVING_S, LEAST_MOVE_PCT, FILTER_S]] = rows
        else:
            parameters = np.array([pid.parameters([(0, kp, kp / ti_s, 0)]) for kp, ti_s, _ in rows])
        scores = kernel.score(run, predictive, parameters, law.state, rows[:, -1])
        excess = np.maximum(scores[:, kernel.TRAVEL] / TRAVEL_LIMIT_PCT - 1, 0)
        return np.asarray(scores[:, kernel.IAE] * (1 + 5 * excess))

    *_, best = cross_entropy(cost, np.full(len(low), 0.5), 24, 16, np.random.default_rng(1))
    *knobs, filter_s = np.exp(low + best * (high - low)).tolist()
    table: dict[str, object] = {"type": "pid", "kp": knobs[0], "ki": knobs[0] / knobs[1]}
    if predictive:
        table = {
            "type": "predictive",
            **dict(zip(("closing_s", "observing_s", "least_move_pct"), knobs, strict=True)),
        }
    return float(cost(best[None])[0]), edit_rig(told, {"controller": table, "level.filter_s": filter_s})


def run_one(seed: int, oddity: str | None = None, pneumatic: bool = False) -> Outcome:
    rig, element, lag_s = draw(seed, oddity, pneumatic)
    outcome, result = (
        Outcome(seed, f"{oddity or 'in range'}: {rig.tank.shape}, {element}, τ {lag_s:.0f} s"),
        None,
    )
    moments = [(time.perf_counter(), False)]

    def progress(_: float, text: str) -> None:
        moments.append((time.perf_counter(), text.startswith(("Fitting", "Tuning"))))

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["TANK_STATION_HOME"] = folder
        with Station.start(rig, speed=0) as station:
            if oddity == "shut outlet":
                station.set_leak(-100)
            station.set_fault("no-supply", oddity == "no supply")
            try:
                result = commission(station, progress=progress)
                outcome.passed, outcome.said = result.passed, " ".join(result.findings + result.warnings)
            except RigFault as fault:
                outcome.said = str(fault).partition(" The data are")[0]
            outcome.length = (station.status().time_s - FIRST_FLOW_S) / lag_s
            status = station.wait(60)
            outcome.spilt_l, outcome.shut = status.spilt_l, status.output_pct == 0
            with station.open_record() as record:
                outcome.peak_pct = float(np.nanmax(record.arrays(("level_pct",))["level_pct"]))
    times, computing = np.array(moments).T
    outcome.computing_s = float(np.diff(times) @ np.maximum(computing[1:], computing[:-1]))
    if result is not None and oddity is None:
        pis = [best_on_truth(rig, False, leads) for leads in (True, False)]
        rigs = {"ours": result.rig, "true": best_on_truth(rig, True)[1], "pi": min(pis, key=itemgetter(0))[1]}
        outcome.work = {name: work(each, lag_s) for name, each in rigs.items()}
    return outcome


def _run(job: tuple[int, str | None, bool]) -> Outcome:
    return run_one(*job)


def summarise(outcomes: list[Outcome]) -> bool:
    """Print the figures of the rigs in range, and return whether all meet their targets."""
    worked = [each.work for each in outcomes if each.work]
    ratios = np.array([each["ours"][0] / each["true"][0] for each in worked])
    lengths = [each.length for each in outcomes]
    rows = [
        ("Passed, %", 100 * np.mean([each.passed for each in outcomes]), 98, 100),
        ("Spilt or left open", sum(each.spilt_l > 0 or not each.shut for each in outcomes), 0, 0),
        ("Highest reading, %", max(each.peak_pct for each in outcomes), 0, 95),
        ("Length in τ, median", np.median(lengths), 0, 15),
        ("Length in τ, worst", max(lengths), 0, 25),
        ("Computing in s, median", np.median([each.computing_s for each in outcomes]), 0, 20),
        ("Computing in s, worst", max(each.computing_s for each in outcomes), 0, 20),
        ("IAE over the true plant's law, median", np.median(ratios), 0, 1.1),
        ("The same, for 90 % of rigs", np.quantile(ratios, 0.9, method="higher"), 0, 1.3),
        ("The same, worst", ratios.max(), 0, np.inf),
        (
            "Beats the best PI, %",
            100 * np.mean([each["ours"][0] < each["pi"][0] for each in worked]),
            95,
            100,
        ),
        (
            "IAE over the best PI's, median",
            np.median([each["ours"][0] / each["pi"][0] for each in worked]),
            0,
            1,
        ),
        ("Travel in %, median", np.median([each["ours"][1] for each in worked]), 0, TRAVEL_LIMIT_PCT),
        ("Travel in %, worst", max(each["ours"][1] for each in worked), 0, TRAVEL_LIMIT_PCT),
    ]
    for name, value, low, high in rows:
        print(f"{name:<40}{value:9.4g}{'' if low <= value <= high else '  MISSED'}")
    return all(low <= value <= high for _, value, low, high in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--odd", type=int, default=0)
    parser.add_argument("--pneumatic", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print a line for every rig")
    arguments = parser.parse_args()
    kinds = [(None, arguments.rigs), *((oddity, arguments.odd) for oddity in ODDITIES)]
    jobs = [
        (arguments.seed + i, oddity, arguments.pneumatic) for oddity, count in kinds for i in range(count)
    ]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the rigs already share out the cores
    outcomes = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for each in pool.imap(_run, jobs):
            outcomes.append(each)
            if arguments.verbose or not each.passed or each.spilt_l:
                scores = ", ".join(
                    f"{name} {iae:.0f} ({travel:.0f} %)" for name, (iae, travel) in each.work.items()
                )
                print(
                    f"seed {each.seed}, {each.about}: {each.length:.1f} τ, {each.computing_s:.1f} s, peak "
                    f"{each.peak_pct:.0f} %, spilt {each.spilt_l:.2g} L; {scores} "
                    f"{'' if each.passed else each.said}",
                    flush=True,
                )
    odd = outcomes[arguments.rigs :]
    unsafe = [each for each in odd if each.spilt_l or not each.shut]
    for oddity in ODDITIES if odd else ():
        ends = Counter(
            "unsafe" if each in unsafe else "passed" if each.passed else "refused"
            for each in odd
            if each.about.startswith(oddity)
        )
        print(f"{oddity}: {dict(ends)}")
    return int((bool(arguments.rigs) and not summarise(outcomes[: arguments.rigs])) or bool(unsafe))


if __name__ == "__main__":
    sys.exit(main())
