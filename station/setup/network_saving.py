"""Whether a model of several tanks is about a rig, and keeping it and the controllers in that rig's file."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from calibration.network import NetworkModel
from station.errors import InputError
from station.ipc.status import Status
from station.records import Record
from station.rig import Rig, load_rig, parse_rig, update_rig_file
from station.rig.network_keys import network_changes
from station.rig.network_rig import NetworkRig
from station.rig.sections import DIMENSION_KEYS
from station.setup.origin import Origin


def network_of_record(path: str | PathLike[str]) -> NetworkRig | None:
    """None for a record of one tank, and for any other file."""
    with suppress(InputError), Record(path) as record:
        return rig if isinstance(rig := parse_rig(record.rig_text), NetworkRig) else None
    return None


def same_plumbing(one: Rig | None, other: Rig | None) -> bool:
    """Whether both have several tanks, with the same names, shapes and ranges, joined in the same way."""
    return (
        isinstance(one, NetworkRig) and isinstance(other, NetworkRig) and _plumbing(one) == _plumbing(other)
    )


def _plumbing(rig: NetworkRig) -> tuple[object, ...]:
    tank_keys = ("shape", *DIMENSION_KEYS, "range_cm", "outlet_into")
    return (
        [(name, *(getattr(tank, key) for key in tank_keys)) for name, tank in rig.file.tanks.items()],
        [(name, each.element, each.out_of, {*each.targets}) for name, each in rig.file.actuators.items()],
        [{*pipe.between} for pipe in rig.file.pipes],
    )


def model_doubt(origin: Origin, rig: NetworkRig, *, simulated: bool) -> str | None:
    """Why a model from there may not suit the rig. Raises InputError if it cannot."""
    if not same_plumbing(origin.rig, rig):
        raise InputError(
            f"{origin.name} is from other tanks or plumbing than {rig.name}. Fit a run of this rig."
        )
    mismatch = origin.mismatch(rig, simulated=simulated)
    return mismatch and mismatch.replace("This tuning was made on", "This model was fitted to")


def controller_changes(status: Status, *, shared: bool) -> dict[str, object]:
    """The dotted keys of the controllers in use, which are one law for all the loops if `shared`."""
    tables = {name: loop.controller for name, loop in status.loops.items()}
    if any(table and table["type"] == "python" for table in tables.values()):
        raise InputError("A controller of your own, in Python, cannot be saved in a rig file.")
    own = {f"tanks.{name}.controller": None if shared else table for name, table in tables.items()}
    return {**own, "controller": status.controller if shared else None}


def save_network(
    path: str | PathLike[str],
    base: NetworkRig,
    model: NetworkModel | None,
    changes: Mapping[str, Any] | None = None,
) -> None:
    """Put a model of `base`, and further dotted keys, in a rig file. A new file is a copy of `base`."""
    there = load_rig(path) if Path(path).exists() else base
    if not isinstance(there, NetworkRig) or not same_plumbing(there, base):
        raise InputError(
            f"{path} has other tanks or plumbing than {base.name}. Choose its own file, or a new one."
        )
    if changes and there.file.loops != base.file.loops:
        raise InputError(
            f"{path} has other loops than those that these controllers are for. Choose another file."
        )
    update_rig_file(path, {**(network_changes(model, there) if model else {}), **(changes or {})}, base=base)
