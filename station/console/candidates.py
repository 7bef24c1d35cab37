"""Controllers under comparison, with what the Tune page shows of each."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from station.control import ControllerSettings
from station.tuning import Case, Plant, Response, Tank, margins, simulate
from station.tuning.plants import whole_range
from station.tuning.response import horizon_s
from station.tuning.tuner import RINGING_SENSITIVITY
from station.tuning.wording import describe_controller, figure

HEADINGS = (
    "Tuning", "Settings", "Step IAE\n(%·s)", "Overshoot\n(%)", "Load IAE\n(%·s)", "Gain\nmargin",
    "Phase\nmargin", "Ms", "Other levels",
)  # fmt: skip


@dataclass(frozen=True, slots=True, eq=False)
class Candidate:
    name: str
    table: dict[str, Any]
    step: Response
    load: Response
    unstable_pct: tuple[float, ...]
    worst_sensitivity: float | None
    """Over the plant's range, if it has one."""

    @property
    def rings(self) -> bool:
        return max(self.worst_sensitivity or 0, self.load.margins.max_sensitivity) > RINGING_SENSITIVITY

    def demerit(self) -> tuple[float, float]:
        """For choosing one: the best step among those that ring nowhere, or else the one that rings least."""
        return (
            self.worst_sensitivity or self.load.margins.max_sensitivity
        ) if self.rings else 0, self.step.measures.iae

    def cells(self) -> tuple[str, ...]:
        step, at = self.step.measures, self.load.margins
        elsewhere = (
            "unknown"
            if self.worst_sensitivity is None
            else f"{'▲ rings, ' * self.rings}Ms {self.worst_sensitivity:.1f}"
        )
        measures = (figure(step.iae), figure(round(step.overshoot_pct, 1)), figure(self.load.measures.iae))
        safety = (
            figure(at.gain_margin, digits=3),
            figure(at.phase_margin_deg, "°", 3),
            figure(at.max_sensitivity, digits=3),
        )
        return (
            self.name,
            describe_controller(self.table),
            *((*measures, *safety) if at.stable else ("▲ UNSTABLE", *["–"] * 5)),
            "▲ UNSTABLE" if self.unstable_pct and self.worst_sensitivity else elsewhere,
        )


def judge(plant: Plant, name: str, table: dict[str, Any], level_pct: float, whole: Plant) -> Candidate:
    """A +5 % step from a level and a +10 % load at it, and the margins over the range of `whole`."""
    settings: ControllerSettings = TypeAdapter(ControllerSettings).validate_python(table)
    # A linear model counts its inflow as level / K. Behind a square-root outlet it is really twice that.
    cases = Case(level_pct, level_pct + 5), Case(level_pct, level_pct, 10 if isinstance(plant, Tank) else 20)
    step, load = (simulate(plant, settings, case, horizon_s(plant, cases[0])) for case in cases)
    levels = whole_range(whole)
    across = [load.margins, *(margins(whole, settings, level) for level in levels)]
    worst = max(each.max_sensitivity for each in across) if len(levels) > 1 else None
    return Candidate(
        name, table, step, load, tuple(sorted({m.level_pct for m in across if not m.stable})), worst
    )
