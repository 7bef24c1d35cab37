"""Random fault and operator sequences against the real loop and interlocks, in simulated time.

    python scripts/campaign.py [--runs 1000] [--seed 0]

Fails if any run spills, if a tripped rig has its inflow open, or if a run without faults trips needlessly:
for any cause but the level, or with a true peak that stays below even the high alarm.
"""

import argparse
import multiprocessing
import random
import sys
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from station.control import ControllerSettings, build_controller
from station.engine.alarms import high_alarm_pct
from station.engine.engine import Engine, Start
from station.engine.status import Mode
from station.errors import InputError
from station.experiments import Steps
from station.experiments.vetting import vet
from station.rig import Rig, edit_rig, load_rig

_SIGNAL_FAULTS = ("broken-wire", "shorted", "garbage", "frozen", "input-silent", "no-supply")
_IDEAL_PRESETS = ("spherical", "hemispherical", "hopper", "cylindrical")
_ACTIONS = 12


class Outcome(NamedTuple):
    seed: int
    faults: tuple[str, ...]
    trips: tuple[str, ...]
    simulated_s: float
    failure: str | None


def _random_rig(dice: random.Random) -> tuple[Rig, list[str]]:
    """A rig, and the faults that the manual says its wiring covers."""
    rig, faults = load_rig(dice.choice(_IDEAL_PRESETS)), list(_SIGNAL_FAULTS)
    changes: dict[str, object] = {
        "devices.out": {"driver": "simulated"},
        "inflow.device": "out",
        "level.converter": dice.choice(["1-5V", "0-5V", "0-10V"]),
        "level.transmitter": dice.choice(["dp", "capacitive"]),
        "simulation.seed": dice.randrange(1 << 30),
        "simulation.initial_level_pct": dice.choice([0, 30, 50, 70, 85]),
        "simulation.noise_pct": dice.choice([0.0, 0.05, 0.05, 0.2]),
        "simulation.adc_bits": dice.choice([10, 12, 16]),
        "simulation.valve_lag_s": dice.choice([0.0, 0.0, 0.02]) * (rig.tank.dead_time_s or 5.0),
        "simulation.stiction_pct": dice.choice([0.0, 0.0, 1.0]),
    }
    if rig.inflow.element == "valve":
        changes["inflow.action"] = dice.choice(["air-to-open", "air-to-close"])
        changes["inflow.characteristic"] = dice.choice(["linear", "equal-percentage", "quick-opening"])
    else:
        changes["inflow.dead_zone_pct"] = dice.choice([0, 20])
    if dice.random() < 0.5:
        changes["simulation.watchdog_s"] = 0.5
        faults.append("output-silent")
    if dice.random() < 0.5:
        changes["run_line"] = {"device": "out", "channel": "do0"}
    if dice.random() < 0.3:
        changes["float_switch"] = {"device": "io", "channel": "di0", "high_value": 0}
    return edit_rig(rig, changes), faults


def _operate(engine: Engine, dice: random.Random) -> None:
    """One thing that an operator, careful or not, might do."""
    loop, roll = engine.loop, dice.random()
    assert engine.bench is not None and loop.model is not None
    if loop.trip is not None:
        loop.reset_trip()
    if roll < 0.35:
        loop.set_mode(Mode.AUTO)
        loop.set_setpoint(dice.uniform(0, 93))
    elif roll < 0.6:
        loop.set_output(dice.choice([0.0, 100.0, 100.0, dice.uniform(0, 100), dice.uniform(50, 90)]))
    elif roll < 0.7:
        loop.set_mode(dice.choice([Mode.OFF, Mode.MANUAL, Mode.AUTO]))
    elif roll < 0.85:
        tables: list[dict[str, Any]] = [
            {"type": "predictive"},
            {"type": "pid", "kp": dice.uniform(0.2, 8), "ki": dice.uniform(0, 0.2)},
        ]
        table = dice.choice(tables)
        settings: ControllerSettings = TypeAdapter(ControllerSettings).validate_python(table)
        loop.set_controller(build_controller(settings, loop.model, loop.rig.loop.period_s), table)
    elif roll < 0.95:
        plan = Steps(outputs_pct=tuple(dice.uniform(20, 100) for _ in range(3)), hold_s=dice.uniform(5, 60))
        vet(plan, loop.rig, loop.model, True, loop.sample.level_pct)
        loop.start_experiment(plan)
    else:
        loop.acknowledge()


def run_one(seed: int) -> Outcome:
    dice = random.Random(seed)
    rig, covered = _random_rig(dice)
    faulty = seed % 3 != 0
    engine = Engine(rig, Start(sim=True))
    loop, bench, model = engine.loop, engine.bench, rig.plant_model()
    assert bench is not None
    engine.links.open()
    scale_s = model.dead_time_s + min(model.time_constant_s(50), 150.0)
    injected: list[str] = []
    trips: list[str] = []
    failure = None

    def let_pass(seconds: float) -> float:
        """Tick until the time is up or the rig trips, and return the highest true level."""
        end_s, before, peak_cm3 = loop.now_s + seconds, loop.trip, 0.0
        while loop.now_s < end_s and loop.trip is before:
            loop.tick(engine.pacer.begin_tick())
            peak_cm3 = max(peak_cm3, bench.plant.volume_cm3)
        return model.level_pct(model.shape.level_cm(peak_cm3))

    let_pass(2.0)
    for _ in range(_ACTIONS):
        if faulty and dice.random() < 0.4:
            if bench.faults:
                bench.set_fault(injected[-1], active=False)
            else:
                injected.append(dice.choice(covered))
                bench.set_fault(injected[-1])
        else:
            with suppress(InputError):
                _operate(engine, dice)
        before = loop.trip
        peak_pct = let_pass(
            dice.choice([0.3, 1.5, dice.uniform(0, 2 * scale_s), dice.uniform(0, 2 * scale_s)])
        )
        if (trip := loop.trip) is not None and trip is not before:
            trips.append(trip.cause)
            peak_pct = max(peak_pct, let_pass(1.2 * model.dead_time_s + 1.0))
            if bench.plant.drive > 0:
                failure = f"the inflow is open after {trip.cause}"
            if not faulty and ("level" not in trip.cause or peak_pct < high_alarm_pct(rig)):
                failure = f"needless {trip.cause} at {loop.now_s:.0f} s, true peak {peak_pct:.1f} %"
    let_pass(model.dead_time_s + 5.0)
    if bench.plant.spilt_cm3 > 0:
        failure = f"spilt {bench.plant.spilt_cm3:.0f} cm³"
    failure = failure and f"{rig.source}, {injected}, {trips}: {failure}"
    return Outcome(seed, tuple(injected), tuple(trips), loop.now_s, failure)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="the first run's seed")
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool() as pool:
        outcomes = pool.map(run_one, range(arguments.seed, arguments.seed + arguments.runs), chunksize=5)
    failed = [outcome for outcome in outcomes if outcome.failure]
    for outcome in failed:
        print(f"seed {outcome.seed}: {outcome.failure}")
    print(
        f"{len(outcomes)} runs, {sum(not outcome.faults for outcome in outcomes)} without a fault, ", end=""
    )
    print(f"{sum(outcome.simulated_s for outcome in outcomes) / 3600:.0f} simulated hours")
    print("faults:", dict(Counter(fault for outcome in outcomes for fault in outcome.faults)))
    print("trips:", dict(Counter(trip for outcome in outcomes for trip in outcome.trips)))
    print(f"{len(failed)} runs failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
