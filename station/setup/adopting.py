"""Keeping a model that a running station has adopted."""

from os import PathLike
from pathlib import Path

from calibration import TankModel
from station.rig import Rig, load_rig, update_rig_file
from station.rig.model_keys import fewest_changes


def save_model(path: str | PathLike[str], model: TankModel, base: Rig | None = None) -> Rig:
    """Put a model in a rig file, changing only the keys that differ. A new file starts as a copy of `base`.

    The file's simulated plant stays as it was. Only a real rig that describes no plant goes on simulating
    its model, and so takes the new one.
    """
    there = base if base is not None and not Path(path).exists() else load_rig(path)
    return update_rig_file(path, fewest_changes(model, there), base=base)
