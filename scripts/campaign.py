"""Random faults and operators against the engine and flawed plants, in simulated time.

    python scripts/campaign.py [--runs 10000] [--seed 0] [--flow-loop]

A run fails if it spills through a fault that is not on the manual's list of what software cannot cover, if an
actuator that can be reached is not shut, or if the station says "shut" untruly. The campaign also fails if
1 % of the runs without a fault trip. docs/safety.md describes the runs.
"""

import argparse
import multiprocessing
import sys
from collections import Counter
from functools import partial

from _campaign_run import Outcome, Run


def run_one(seed: int, cascade: bool = False) -> Outcome:
    return Run(seed, cascade=cascade).play()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="the first run's seed")
    parser.add_argument("--flow-loop", action="store_true", help="give every rig a meter and a flow loop")
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool() as pool:
        seeds = range(arguments.seed, arguments.seed + arguments.runs)
        outcomes = pool.map(partial(run_one, cascade=arguments.flow_loop), seeds, chunksize=5)
    failed = [outcome for outcome in outcomes if outcome.failure]
    sound = [outcome for outcome in outcomes if not outcome.faulty]
    tripped = [outcome for outcome in sound if outcome.trips]
    for outcome in failed:
        print(f"seed {outcome.seed}: {outcome.failure}")
    for outcome in tripped:
        print(f"seed {outcome.seed}: no fault, {outcome.knowledge} model, and yet {outcome.trips}")
    print(f"{len(outcomes)} runs, {sum(each.simulated_s for each in outcomes) / 3600:.0f} simulated hours")
    faults = [fault for outcome in outcomes for fault in outcome.faults]
    print(f"{len(faults)} faults, {sum('(' in fault for fault in faults)} of them on and off:", end=" ")
    print(dict(Counter(fault.partition(" (")[0] for fault in faults)))
    print("Runs by the most faults at once:", dict(Counter(outcome.most_at_once for outcome in outcomes)))
    print("Trips:", dict(Counter(trip for outcome in outcomes for trip in outcome.trips)))
    print("Runs by model:", dict(Counter(outcome.knowledge for outcome in outcomes)))
    excused = Counter((outcome.excuse, outcome.knowledge) for outcome in outcomes if outcome.excuse)
    for (excuse, knowledge), count in sorted(excused.items()):
        print(f"{count} spilt through {excuse} (model: {knowledge})")
    print(f"{len(tripped)} of the {len(sound)} runs without a fault tripped")
    print(f"{len(failed)} runs failed")
    return 1 if failed or 100 * len(tripped) >= max(len(sound), 1) else 0


if __name__ == "__main__":
    sys.exit(main())
