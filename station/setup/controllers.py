"""Putting a controller to work on a rig, or in its file, by the policy of `station.tuning.review`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from calibration import TankModel
from station.errors import InputError
from station.rig import Rig, edit_rig, load_rig, model_changes, update_rig_file
from station.setup.origin import Origin

if TYPE_CHECKING:
    from station.tuning import Plant, Review, Tank, Tuning


def review_on(rig: Rig, table: Mapping[str, Any], levels_pct: Sequence[float] = ()) -> "Review | None":
    """None where there is nothing to judge by: no model, no range to work in, or a user's own code."""
    from station.tuning import review

    if (tank := tank_of(rig)) is None or table.get("type") == "python":
        return None
    try:
        return review(
            tank, table, [min(max(each, tank.lowest_pct()), tank.highest_pct()) for each in levels_pct]
        )
    except InputError:
        return None


class Basis(NamedTuple):
    """What the tunings from one model are judged on, for one rig."""

    reference: "Plant"
    is_the_rigs: bool
    """Whether `reference` is the rig's own model, and not the one that was tuned on."""
    model: TankModel | None
    """The tuning's own model, if that has this rig's shape."""
    mismatch: str | None
    """Why that model may be another rig's. It must then not reach the interlocks unasked."""


def basis_for(rig: Rig | None, plant: "Plant", origin: Origin | None, *, simulated: bool) -> Basis:
    """The reference is the rig's model once the tuning is applied. If it has none, it is `plant` itself.

    `origin` is None for the rig's own model.
    """
    from station.tuning import Tank

    if rig is None or origin is None:
        return Basis(plant, origin is None, None, None)
    mismatch = origin.mismatch(rig, simulated=simulated)
    model, shape = plant.model if isinstance(plant, Tank) else None, rig.tank.geometry()
    if model and (model.range_cm, model.shape.capacity_cm3) != (rig.level.range_cm, shape.capacity_cm3):
        model = None
    own = None if model and not mismatch else tank_of(rig)
    return Basis(own or plant, own is not None, model, mismatch)


def tank_of(rig: Rig) -> "Tank | None":
    """The rig by its model. None if it has no model, or by that no range to work in."""
    from station.tuning import Tank

    with suppress(InputError):
        tank = Tank.from_rig(rig).as_modelled()
        tank.levels_pct()
        return tank
    return None


def review_for_use(
    reference: "Plant", table: Mapping[str, Any], level_pct: float, present_pct: Sequence[float] = ()
) -> "Review | None":
    """For the level that it was tuned at, and for those of `present_pct` that the model tells of.

    Those are the station's setpoint and level. None if that model cannot judge this law.
    """
    from station.tuning import Tank, review
    from station.tuning.plants import known_pct

    with suppress(InputError):
        low, high = known_pct(reference) or (math.inf, -math.inf)
        if isinstance(reference, Tank):  # above its working range a tank is no easier than at the top of it
            present_pct = [min(each, high) for each in present_pct]
        return review(reference, table, [level_pct, *(each for each in present_pct if low <= each <= high)])
    return None


def reviewed_on_rig(tuning: "Tuning", rig: Rig) -> "Tuning":
    """A tuning from fitted steps, with the verdict of the rig's own model if it has one."""
    found = review_on(rig, tuning.table, [tuning.margins.level_pct])
    if found is None:
        return tuning
    warnings = tuple(dict.fromkeys((*tuning.warnings, *found.warnings)))
    return replace(
        tuning, across=found.across, warnings=warnings, sound_pct=found.sound_pct, verdict=found.verdict
    )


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
    cautions = save_controller(path, tuning.table, base, levels_pct=[tuning.margins.level_pct])
    return tuple(each for each in cautions if each not in tuning.warnings)
