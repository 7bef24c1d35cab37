"""Putting a controller to work on a rig, or in its file, by the policy of `station.tuning.review`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from calibration import TankModel
from station.errors import InputError
from station.rig import Rig, edit_rig, load_rig, model_changes, update_rig_file
from station.setup.origin import Origin

if TYPE_CHECKING:
    from station.tuning import Plant, Review, Tuning


def review_on(rig: Rig, table: Mapping[str, Any], levels_pct: Sequence[float] = ()) -> "Review | None":
    """None where there is nothing to judge by: no model, no range to work in, or a user's own code."""
    from station.tuning import Tank, review

    if rig.model() is None or table.get("type") == "python":
        return None
    tank = Tank.from_rig(rig)
    try:
        return review(
            tank, table, [min(max(each, tank.lowest_pct()), tank.highest_pct()) for each in levels_pct]
        )
    except InputError:
        return None


class Application(NamedTuple):
    doubts: tuple[str, ...]
    """To be put to the user first."""
    model: TankModel | None
    """The tuning's own model, if that has this rig's shape."""
    foreign: bool
    """Whether the tuning may be another rig's. Its model must then not reach the interlocks unasked."""


def before_applying(
    rig: Rig,
    table: Mapping[str, Any],
    level_pct: float,
    made_on: "tuple[Plant, Origin] | None",
    *,
    simulated: bool,
) -> Application:
    """Judge a tuning by the rig that it is to run on. `made_on` is None for that rig's own model."""
    from station.tuning import Tank, review

    plant, origin = made_on or (None, None)
    doubt = origin.doubt(rig, simulated=simulated) if origin else None
    model, shape = plant.model if isinstance(plant, Tank) else None, rig.tank.geometry()
    if model and (model.range_cm, model.shape.capacity_cm3) != (rig.level.range_cm, shape.capacity_cm3):
        model = None
    found = None if model and not doubt else review_on(rig, table, [level_pct])
    if found is None and plant is not None:
        found = review(plant, table, [level_pct])
    return Application((*filter(None, [doubt]), *(found.warnings if found else ())), model, doubt is not None)


def save_controller(
    path: str | PathLike[str],
    table: Mapping[str, Any],
    base: Rig | None = None,
    *,
    levels_pct: Sequence[float] = (),
    model: TankModel | None = None,
    flow_loop: Mapping[str, Any] | None = None,
) -> tuple[str, ...]:
    """Put a [controller] table, and perhaps a model, in a rig file. A new file starts as a copy of `base`.

    A `flow_loop` goes with it if the file has a flow meter; an empty one removes the file's.
    Returns the warnings. Raises InputError if the loop would be unstable on the tank that the file then
    describes, at the levels that it is meant for.
    """
    there = base if base is not None and not Path(path).exists() else load_rig(path)
    changes = {**(model_changes(model, there) if model else {}), "controller": table}
    if flow_loop is not None and there.flow_meter is not None:
        changes["flow_loop"] = flow_loop or None
    found = review_on(edit_rig(there, changes), table, levels_pct)
    if found is not None and not found.stable:
        raise InputError(
            f"This controller is not saved: on the tank of {path} it is unstable at "
            f"{found.margins.level_pct:g} %. Lower its gains, or tune that file itself."
        )
    update_rig_file(path, changes, base=base)
    return found.warnings if found else ()


def save_tuning(path: str | PathLike[str], tuning: "Tuning", base: Rig | None) -> tuple[str, ...]:
    """It must be stable on the plant that it was tuned for, too. Returns the warnings that are new."""
    if not tuning.margins.stable:
        raise InputError("An unstable controller is not saved. Try another method.")
    doubts = save_controller(path, tuning.table, base, levels_pct=[tuning.margins.level_pct])
    return tuple(each for each in doubts if each not in tuning.warnings)
