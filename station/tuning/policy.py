"""The one policy on whether a controller is safe to use, as far as the model can tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from station.control import ControllerSettings
from station.rig.controller_keys import controller_from
from station.tuning.frequency import Margins, margins
from station.tuning.plants import Fopdt, Plant, as_modelled, middle_pct, whole_range

_RINGING_SENSITIVITY = 3.0


@dataclass(frozen=True, slots=True)
class Review:
    """A controller that is not `stable` is never saved. `warnings` are shown whenever one is put to use.

    `margins` are the worst at the levels that it is meant for, and `across` those over the whole range.
    """

    margins: Margins
    across: tuple[Margins, ...]
    warnings: tuple[str, ...]

    @property
    def stable(self) -> bool:
        return self.margins.stable

    @property
    def worst_sensitivity(self) -> float:
        return max(each.max_sensitivity for each in (self.margins, *self.across))


def review(
    plant: Plant, controller: ControllerSettings | Mapping[str, Any], levels_pct: Sequence[float] = ()
) -> Review:
    """Judge settings, or a [controller] table, that are meant for these levels: by default the middle."""
    plant, settings = as_modelled(plant), controller_from(controller)
    meant = [margins(plant, settings, level_pct) for level_pct in levels_pct or (middle_pct(plant),)]
    across = tuple(margins(plant, settings, level_pct) for level_pct in whole_range(plant))
    worst = max(meant, key=lambda each: each.max_sensitivity)
    return Review(worst, across, tuple(_warnings(plant, settings.type, [*meant, *across])))


def _warnings(plant: Plant, law: str, found: Sequence[Margins]) -> list[str]:
    def where(chosen: list[Margins]) -> str:
        levels = ", ".join(f"{level_pct:g}" for level_pct in sorted({each.level_pct for each in chosen}))
        return "" if isinstance(plant, Fopdt) else f" at {levels} %"

    unstable = [each for each in found if not each.stable]
    ringing = [each for each in found if _RINGING_SENSITIVITY < each.max_sensitivity < math.inf]
    words = [f"The loop is unstable{where(unstable)}."] if unstable else []
    words += [f"The loop rings{where(ringing)}, with Ms above {_RINGING_SENSITIVITY:g}."] if ringing else []
    if words and law == "predictive":
        words[-1] += " Lower its speed if the delay may change."
    elif words and not isinstance(plant, Fopdt):
        words[-1] += " For the whole range, tune at several levels, or use scheduled or predictive."
    return words
