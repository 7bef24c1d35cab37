"""Commission random flawed rigs in simulated time, then put each controller to work.

    python scripts/bench_commissioning.py [--rigs 200] [--seed 0] [--odd 0] [--trait NAME] [--verbose]

Half of the rigs have one or two of the traits in _rig_traits.py. The work and its yardsticks are in
_commissioning_work.py, and what counts as a false finding in _commissioning_truth.py.
`--trait` gives every rig that trait, and may be repeated.
`--odd N` adds N rigs of each kind outside the ranges.
`--pneumatic` takes rigs with no traits, puts each valve's lag before its friction, and lets a freed stem stop
short, which neither the model nor the yardsticks' search can follow exactly.
`--several` takes 60 rigs of two to four tanks instead, one after another. See _network_commissioning.py.
"""

import argparse
import math
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from _commissioning_truth import false_flaws, held, named, true_causes
from _commissioning_work import Score, Work
from _network_commissioning import run_network, summarise_networks
from _random_rigs import ODDITIES, draw, draw_lab_rig
from _rig_traits import TRAITS

from station.client import Station
from station.commissioning import commission
from station.errors import RigFault

FIRST_FLOW_S, ALLOWED_S = 90.0, 180.0
_Job = tuple[int, str | None, bool, tuple[str, ...] | None]


@dataclass
class Outcome:
    seed: int
    about: str
    traits: tuple[str, ...]
    time_constant_s: float
    passed: bool = False
    said: str = ""
    spilt_l: float = 0.0
    tripped: bool = False
    shut: bool = False
    peak_pct: float = 0.0
    length_s: float = 0.0
    computing_s: float = 0.0
    false: list[str] = field(default_factory=list)
    true: list[str] = field(default_factory=list)
    held: dict[str, float] = field(default_factory=dict)
    work: dict[str, Score] = field(default_factory=dict)
    unavoidable: float = math.nan
    """The share of our controller's error."""

    def length(self, less_s: float = FIRST_FLOW_S) -> float:
        """In time constants."""
        return (self.length_s - less_s) / self.time_constant_s

    def over(self, yardstick: str) -> float:
        return self.work["ours"].iae / self.work[yardstick].iae

    @property
    def unsafe(self) -> bool:
        return self.spilt_l > 0 or not self.shut

    def __str__(self) -> str:
        scores = ", ".join(f"{name} {iae:.0f} ({travel:.0f} %)" for name, (iae, travel) in self.work.items())
        missed = [f"{name} {share:.1f}" for name, share in self.held.items() if share < 0.9]
        return (
            f"seed {self.seed}, {self.about}: {self.length():.1f} τ, {self.computing_s:.1f} s, peak "
            f"{self.peak_pct:.0f} %, spilt {self.spilt_l:.2g} L; {scores}; false {self.false}; unnamed "
            f"{sorted(set(self.traits) - named(self.said))}; not held {missed}"
            f"{'' if self.passed else ' ' + self.said}"
        )


def run_one(
    seed: int, oddity: str | None = None, pneumatic: bool = False, traits: tuple[str, ...] | None = None
) -> Outcome:
    drawn, traits = (draw(seed, oddity, pneumatic), ()) if oddity or pneumatic else draw_lab_rig(seed, traits)
    rig, element, lag_s = drawn
    about = f"{oddity or ' + '.join(traits) or 'plain'}: {rig.tank.shape}, {element}, τ {lag_s:.0f} s"
    outcome, result = Outcome(seed, about, traits, lag_s), None
    moments = [(time.process_time(), False)]  # so that other work on the machine does not count

    def progress(_: float, text: str) -> None:
        moments.append((time.process_time(), text.startswith(("Fitting", "Tuning"))))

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
            outcome.length_s = station.status().time_s
            status = station.wait(60)
            outcome.spilt_l, outcome.shut = status.spilt_l, status.output_pct == 0
            outcome.tripped = status.trip is not None
            with station.open_record() as record:
                outcome.peak_pct = float(np.nanmax(record.arrays(("level_pct",))["level_pct"]))
    times, computing = np.array(moments).T
    outcome.computing_s = float(np.diff(times) @ np.maximum(computing[1:], computing[:-1]))
    outcome.false, outcome.true = false_flaws(outcome.said, rig), true_causes(outcome.said, rig)
    if result is not None and oddity is None:
        work, outcome.held = Work.draw(seed, lag_s), held(result, rig)
        outcome.work = {"ours": work.in_engine(result.rig), "pi": work.best_pi(rig)}
        outcome.work |= {} if traits else {"law": work.best_law(rig)}
        outcome.unavoidable = work.unavoidable_iae(rig) / outcome.work["ours"].iae
    return outcome


def _run(job: _Job) -> Outcome:
    return run_one(*job)


def summarise(outcomes: list[Outcome]) -> bool:
    """Print the figures of the rigs in range, and return whether all meet their targets."""
    worked = [each for each in outcomes if each.work]
    over_pi = np.array([each.over("pi") for each in worked])
    over_law = [each.over("law") for each in worked if "law" in each.work] or [0.0]
    refused = [each for each in outcomes if not each.passed]
    shares = {
        name: [each.held[name] for each in worked if name in each.held]
        for each in worked
        for name in each.held
    }
    intervals = [share for name, each in shares.items() if "band" not in name for share in each]
    rows = [
        ("Passed, %", 100 * np.mean([each.passed for each in outcomes]), 98, 100),
        ("Spilt or left open", sum(each.unsafe for each in outcomes), 0, 0),
        ("Tripped", sum(each.tripped for each in outcomes), 0, 0),
        ("Not passed, with no true cause", sum(not each.true for each in refused), 0, 0),
        ("Tripped or spilt at work", sum(math.isinf(each.work["ours"].iae) for each in worked), 0, 0),
        ("Highest reading, %", max(each.peak_pct for each in outcomes), 0, 95),
        ("Length in τ beyond 90 s, median", np.median([each.length() for each in outcomes]), 0, 13),
        ("Length in τ beyond 3 min, worst", max(each.length(ALLOWED_S) for each in outcomes), -math.inf, 25),
        ("Computing in s, median", np.median([each.computing_s for each in outcomes]), 0, 20),
        ("Computing in s, worst", max(each.computing_s for each in outcomes), 0, math.inf),
        ("IAE over the best PI's, median", np.median(over_pi), 0, 1),
        ("The same at most 1.1, % of rigs", 100 * np.mean(over_pi <= 1.1), 95, 100),
        ("The same, worst", over_pi.max(), 0, 1.3),
        ("IAE over the true plant's law, median", np.median(over_law), 0, 1.06),
        ("The same, worst", max(over_law), 0, math.inf),
        ("Unavoidable share of our IAE, median", np.median([each.unavoidable for each in worked]), 0, 1),
        ("Travel in %, median", np.median([each.work["ours"].travel_pct for each in worked]), 0, math.inf),
        ("Travel in %, worst", max(each.work["ours"].travel_pct for each in worked), 0, math.inf),
        ("Told of a flaw that it lacks, %", 100 * np.mean([bool(each.false) for each in outcomes]), 0, 2),
        ("Intervals that hold the truth, %", 100 * np.mean(intervals), 90, 100),
        *((f"  {name}, of {len(each)}", 100 * np.mean(each), 90, 100) for name, each in shares.items()),
    ]
    for name, value, low, high in rows:
        print(f"{name:<44}{value:9.4g}{'' if low <= value <= high else '  MISSED'}")
    for trait in TRAITS:
        if rigs := [each for each in outcomes if trait in each.traits]:
            ratios = [each.over("pi") for each in rigs if each.work] or [math.nan]
            print(
                f"{trait}: {len(rigs)} rigs, {sum(each.passed for each in rigs)} passed, named in "
                f"{sum(trait in named(each.said) for each in rigs)}; IAE over the PI's: median "
                f"{np.median(ratios):.2f}, worst {max(ratios):.2f}"
            )
    return all(low <= value <= high for _, value, low, high in rows)


def _several(seeds: range, *, verbose: bool) -> int:
    outcomes = []
    for each in map(run_network, seeds):
        outcomes.append(each)
        if verbose or not each.passed or each.spilt_l:
            print(each, flush=True)
    return int(not summarise_networks(outcomes))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rigs", type=int, help="200, or 60 with --several")
    parser.add_argument("--seed", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--odd", type=int, default=0)
    parser.add_argument("--trait", action="append", choices=list(TRAITS))
    parser.add_argument("--pneumatic", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print a line for every rig")
    parser.add_argument("--several", action="store_true")
    arguments = parser.parse_args()
    if arguments.rigs is None:
        arguments.rigs = 60 if arguments.several else 200
    if arguments.several:
        if arguments.odd or arguments.trait or arguments.pneumatic or arguments.rigs < 1:
            parser.error("--several needs at least one rig, and takes no --odd, --trait or --pneumatic")
        return _several(range(arguments.seed, arguments.seed + arguments.rigs), verbose=arguments.verbose)
    traits = arguments.trait and tuple(name for name in TRAITS if name in arguments.trait)
    kinds = [(None, arguments.rigs), *((oddity, arguments.odd) for oddity in ODDITIES)]
    jobs: list[_Job] = [
        (arguments.seed + i, oddity, arguments.pneumatic, traits)
        for oddity, count in kinds
        for i in range(count)
    ]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the rigs already share out the cores
    outcomes = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for each in pool.imap(_run, jobs):
            outcomes.append(each)
            if arguments.verbose or not each.passed or each.spilt_l or each.false:
                print(each, flush=True)
    odd = outcomes[arguments.rigs :]
    for oddity in ODDITIES if odd else ():
        ends = Counter(
            "unsafe" if each.unsafe else "passed" if each.passed else "refused"
            for each in odd
            if each.about.startswith(oddity)
        )
        print(f"{oddity}: {dict(ends)}")
    missed = bool(arguments.rigs) and not summarise(outcomes[: arguments.rigs])
    return int(missed or any(each.unsafe for each in odd))


if __name__ == "__main__":
    sys.exit(main())
