"""Controllers side by side at one level: a step, a load, and the review of each."""

from dataclasses import dataclass
from typing import Any

from station.rig.controller_keys import controller_from
from station.tuning.plants import Plant
from station.tuning.policy import Review, review
from station.tuning.preview import usual_cases
from station.tuning.response import Response, horizon_s, simulate


@dataclass(frozen=True, slots=True, eq=False)
class Candidate:
    name: str
    table: dict[str, Any]
    step: Response
    load: Response
    review: Review

    def rank(self) -> tuple[float, float]:
        """For choosing one: the best step among those with no warning, or else the one that rings least."""
        return self.review.worst_sensitivity if self.review.warnings else 0, self.step.measures.iae


def try_out(plant: Plant, name: str, table: dict[str, Any], level_pct: float, whole: Plant) -> Candidate:
    """A +5 % step from a level and a +10 % load at it, and the review on `whole`."""
    settings = controller_from(table)
    cases = usual_cases(plant, level_pct)
    step, load = (simulate(plant, settings, case, horizon_s(plant, cases[0])) for case in cases)
    return Candidate(name, table, step, load, review(whole, settings, [level_pct]))
