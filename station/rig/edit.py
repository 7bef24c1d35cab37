"""Changing rig files without losing their comments, or the file."""

import os
import shutil
from collections.abc import Mapping
from itertools import permutations
from os import PathLike
from pathlib import Path

from station.errors import InputError
from station.host.files import check_writable, refuse_read_only, scratch_folder
from station.rig.load import ALL_PRESETS, parse_rig, read_rig_text
from station.rig.locking import check_change
from station.rig.schema import Rig
from station.rig.starting_notes import without_outdated
from station.rig.toml_text import rewritten


def edit_rig(rig: Rig, changes: Mapping[str, object]) -> Rig:
    """A validated copy of a rig with dotted keys changed, as in {"tank.dead_time_s": 12}.

    None removes a key or table. A mapping replaces a whole table, keeping the comments of keys that stay.
    """
    for key, rival in permutations(("tank.outlet_coefficient", "tank.outlet_diameter_cm")):
        if changes.get(key) is not None:
            changes = {rival: None, **changes}
    for key, value in dict(changes).items():
        if key.startswith("tanks.") and key.endswith(".outlet_coefficient") and value is not None:
            changes = {key.replace(".outlet_coefficient", ".outlet_diameter_cm"): None, **changes}
    places = {tuple(dotted.split(".")): value for dotted, value in changes.items()}
    return parse_rig(rewritten(without_outdated(rig.text, changes), places), rig.source)


def update_rig_file(path: str | PathLike[str], changes: Mapping[str, object], base: Rig | None = None) -> Rig:
    """Apply `edit_rig`'s changes to a file. One that does not exist yet starts as a copy of `base`."""
    _refuse_preset(path)
    start = (
        base if base is not None and not Path(path).exists() else parse_rig(read_rig_text(path), str(path))
    )
    return save_rig_text(path, edit_rig(start, changes).text)


def save_rig_text(path: str | PathLike[str], text: str) -> Rig:
    """Validate and save in one atomic step. What the file held before is kept as FILE.bak."""
    _refuse_preset(path)
    rig = parse_rig(text, str(path))
    target = Path(path).resolve()
    try:
        refuse_read_only(path)
        if target.is_file():
            check_change(path, read_rig_text(target), text)
        with scratch_folder(target.parent) as folder:
            draft = folder / target.name
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
                backup = shutil.copy2(target, draft.with_name(draft.name + ".bak"))
                Path(backup).replace(target.with_name(target.name + ".bak"))
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot save it ({error.strerror}). Choose a folder you can write to."
        ) from None
    return rig


def own_file(rig: Rig, *, simulated: bool) -> Path | None:
    """The file that a result may go into unasked. A preset has none, nor has a real rig's rehearsal."""
    return None if rig.source in ALL_PRESETS or (simulated and not rig.always_simulated) else Path(rig.source)


def file_to_offer(rig: Rig, *, simulated: bool) -> Path:
    name = Path(
        f"{rig.source}.toml"
        if rig.source in ALL_PRESETS
        else f"{Path(rig.source).with_suffix('')}-simulated.toml"
    )
    return own_file(rig, simulated=simulated) or name


def check_saveable(path: str | PathLike[str]) -> None:
    """Raise now what `update_rig_file` would raise later, before a long test is run for nothing."""
    _refuse_preset(path)
    check_writable(path)
    if Path(path).exists():
        parse_rig(read_rig_text(path), str(path))


def _refuse_preset(path: str | PathLike[str]) -> None:
    if path in ALL_PRESETS:
        raise InputError(f"{path} is a preset and cannot be changed. Save to a file, such as {path}.toml.")
