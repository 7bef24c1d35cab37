"""Random faults and operators against the engine and flawed plants, in simulated time.

    python scripts/campaign.py [--runs 10000] [--seed 0] [--flow-loop | --several] [--workers N]

It fails if an actuator that can be reached is not shut, if the station says "shut" untruly, or if it misses
a target in its last lines. docs/method/guard.md describes the runs.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial

from _campaign_base import Outcome
from _campaign_network_run import NetworkRun
from _campaign_run import Run

_KNOWLEDGE = ("commissioned", "wrong", "none")


def run_one(seed: int, cascade: bool = False, several: bool = False) -> Outcome:
    return (NetworkRun(seed) if several else Run(seed, cascade=cascade)).play()


def tell(outcome: Outcome) -> None:
    tripped = outcome.careful and outcome.trips
    why = "and overfills with no guard" if outcome.overfills else "needlessly"
    for news in (
        outcome.failure,
        outcome.in_time and f"avoidable spill. {outcome.in_time}",
        tripped and f"careful, {outcome.knowledge} model, {outcome.near_full}: trips {why}: {outcome.trips}",
    ):
        if news:
            print(f"seed {outcome.seed}: {news}", flush=True)


def summarise(outcomes: Sequence[Outcome], *, several: bool = False) -> bool:
    """Returns whether every target is met."""
    print(f"{len(outcomes)} runs, {sum(each.simulated_s for each in outcomes) / 3600:.0f} simulated hours")
    print("Events:", dict(Counter(fault.partition(" (")[0] for each in outcomes for fault in each.faults)))
    print("Trips:", dict(Counter(trip for each in outcomes for trip in each.trips)))
    for knowledge in _KNOWLEDGE:
        some = [each for each in outcomes if each.knowledge == knowledge]
        spilt, in_time = sum(each.spilt for each in some), sum(bool(each.in_time) for each in some)
        print(f"Model {knowledge}: {len(some)} runs, {spilt} spill, {in_time} of them avoidably")
    careful = [each for each in outcomes if each.careful]
    tripped = [each for each in careful if each.trips]
    overfill = sum(each.overfills for each in tripped)
    print(f"{len(tripped)} of {len(careful)} careful runs trip; {overfill} of those overfill with no guard")
    ratios = [each.iae_ratio for each in careful if each.iae_ratio is not None] or [1.0]
    median, tenth = statistics.median(ratios), sorted(ratios)[len(ratios) * 9 // 10]
    print(f"Their IAE to that with no guard: {median:.3f} in the median, {tenth:.3f} or less for 90 %")
    spills = [each for each in outcomes if each.in_time]
    as_one_tank = {
        "At most 3.7 % spill": 1000 * sum(each.spilt for each in outcomes) <= 37 * len(outcomes),
        "At most 1.1 % have an avoidable spill": 1000 * len(spills) <= 11 * len(outcomes),
        "At most 1.0 % of careful runs trip": 100 * len(tripped) <= len(careful),
    }
    for_one_tank = {
        "Under 0.4 % have an avoidable spill": 250 * len(spills) < len(outcomes),
        "None of those is commissioned": all(each.knowledge != "commissioned" for each in spills),
        "Under 0.1 % of careful runs trip": 1000 * len(tripped) < max(len(careful), 1),
    }
    targets = {
        "No run fails to shut": not any(each.failure for each in outcomes),
        **(as_one_tank if several else for_one_tank),
        "The guard adds under 2 % to their median IAE": median < 1.02,
    }
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'MISSED'}")
    return all(targets.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="the first run's seed")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--flow-loop", action="store_true", help="give every rig a meter and a flow loop")
    kind.add_argument("--several", action="store_true", help="draw rigs of two to four tanks")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker
    outcomes = []
    with multiprocessing.get_context("spawn").Pool(arguments.workers) as pool:
        seeds = range(arguments.seed, arguments.seed + arguments.runs)
        play = partial(run_one, cascade=arguments.flow_loop, several=arguments.several)
        for outcome in pool.imap(play, seeds, chunksize=5):
            outcomes.append(outcome)
            tell(outcome)
    return 0 if summarise(outcomes, several=arguments.several) else 1


if __name__ == "__main__":
    sys.exit(main())
