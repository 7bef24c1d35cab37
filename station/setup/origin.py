"""Whether a model, and so a tuning made on it, is about the rig that it is to be used on."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from station.errors import InputError
from station.records import Record
from station.rig import Rig, parse_rig
from station.rig.sections import DIMENSION_KEYS


@dataclass(frozen=True, slots=True)
class Origin:
    """Where a model's data came from. `rig` is None for a log that does not say."""

    name: str
    rig: Rig | None = None
    simulated: bool = False
    in_percent: bool = True

    @classmethod
    def of_log(cls, path: Path, name: str, *, in_percent: bool) -> Self:
        with suppress(InputError), Record(path) as record:
            return cls(name, parse_rig(record.rig_text), record.simulated, in_percent)
        return cls(name, in_percent=in_percent)

    def mismatch(self, rig: Rig, *, simulated: bool) -> str | None:
        """Why gains from here may not suit that rig, if they may not."""
        made = f"This tuning was made on {self.name}"
        if not self.in_percent:
            proviso = "They suit this rig only if it was logged here, in %."
            return f"{made}, and its gains are in the log's units. {proviso}"
        if self.rig is None:
            return f"{made}, which does not say what tank it is from."
        if _vessel(self.rig) != _vessel(rig):
            return f"{made}, which is from another tank: {self.rig.name}."
        if self.simulated and not simulated:
            return f"{made}, which is from a simulation. The real rig may differ."
        if not simulated and (self.rig.name, self.rig.resources()) != (rig.name, rig.resources()):
            return f"{made}, which is from another rig of the same shape: {self.rig.name}."
        return None


def _vessel(rig: Rig) -> tuple[object, ...]:
    sizes = (getattr(rig.tank, key) for key in DIMENSION_KEYS)
    return rig.tank.shape, *sizes, rig.level.range_cm, rig.inflow.element
