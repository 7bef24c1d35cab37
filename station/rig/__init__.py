"""The rig file: loading, validation and editing."""

from station.rig.edit import edit_rig, save_rig_text, update_rig_file
from station.rig.load import PRESETS, RigFileError, load_rig, parse_rig, read_rig_text
from station.rig.model_keys import model_changes
from station.rig.schema import RIG_FORMAT, Rig

__all__ = [
    "PRESETS",
    "RIG_FORMAT",
    "Rig",
    "RigFileError",
    "edit_rig",
    "load_rig",
    "model_changes",
    "parse_rig",
    "read_rig_text",
    "save_rig_text",
    "update_rig_file",
]
