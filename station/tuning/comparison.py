"""Several controllers on the same steps and loads, across the levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from station.control import ControllerSettings
from station.errors import InputError
from station.progress import Progress, no_progress
from station.rig.controller_keys import table_of
from station.tuning.frequency import Margins, margins
from station.tuning.plants import Plant, Tank, middle_pct
from station.tuning.response import Case, Response, horizon_s, simulate
from station.tuning.search import OBJECTIVES


@dataclass(frozen=True, slots=True)
class Standing:
    """One controller's results. `servo` and `load` sum the chosen measure; `margins` are the worst."""

    name: str
    settings: ControllerSettings
    servo: float
    load: float
    overshoot_pct: float
    margins: Margins
    unstable_at_pct: tuple[float, ...]
    steps: tuple[Response, ...]
    loads: tuple[Response, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            **{
                key: getattr(self, key)
                for key in ("name", "servo", "load", "overshoot_pct", "unstable_at_pct")
            },
            "stable": self.margins.stable,
            "max_sensitivity": self.margins.max_sensitivity,
            "settings": table_of(self.settings),
            "cases": [response.to_dict() for response in (*self.steps, *self.loads)],
        }


def compare(
    plant: Plant,
    controllers: Mapping[str, ControllerSettings],
    *,
    levels_pct: Sequence[float] | None = None,
    load_levels_pct: Sequence[float] | None = None,
    objective: str = "iae",
    duration_s: float | None = None,
    progress: Progress = no_progress,
) -> list[Standing]:
    """Rank by servo plus load, with any controller that is unstable somewhere last.

    The cases are +5 % steps from each level and +10 % loads around the middle. All run equally long.
    """
    if objective not in OBJECTIVES:
        raise InputError(f"The objective is ise, iae or itae, not {objective!r}.")
    levels, middle = levels_pct or plant.levels_pct(), middle_pct(plant)
    if load_levels_pct is None:
        around = [middle - 5, middle + 5, middle + 15]
        load_levels_pct = (
            [level for level in around if plant.lowest_pct() < level <= plant.highest_pct()]
            if isinstance(plant, Tank)
            else [middle]
        )
    steps = [Case(level, level + 5) for level in levels]
    loads = [Case(level, level, 10) for level in load_levels_pct]
    if duration_s is None:
        duration_s = max(horizon_s(plant, case) for case in steps + loads)
    standings = []
    for i, (name, settings) in enumerate(controllers.items()):
        progress(i / len(controllers), f"Simulating {name}")
        servo, load = (
            [simulate(plant, settings, case, duration_s) for case in cases] for cases in (steps, loads)
        )
        found = [each.margins for each in servo + load] + [
            margins(plant, settings, level) for level in levels
        ]
        standings.append(
            Standing(
                name,
                settings,
                math.fsum(getattr(each.measures, objective) for each in servo),
                math.fsum(getattr(each.measures, objective) for each in load),
                max(each.measures.overshoot_pct for each in servo),
                max(found, key=lambda each: each.max_sensitivity),
                tuple(sorted({each.level_pct for each in found if not each.stable})),
                tuple(servo),
                tuple(load),
            )
        )
    return sorted(standings, key=lambda each: (not each.margins.stable, each.servo + each.load))
