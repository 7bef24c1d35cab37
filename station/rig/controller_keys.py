"""A [controller] or [flow_loop] table on its own, checked as in a rig file."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from station.control import ControllerSettings, FlowLoopSettings
from station.control.settings import RigLqrSettings
from station.errors import InputError
from station.rig.mistakes import in_a_sentence


@cache
def _adapter() -> TypeAdapter[ControllerSettings]:
    return TypeAdapter(ControllerSettings)


def controller_from(table: ControllerSettings | Mapping[str, Any]) -> ControllerSettings:
    try:
        return _adapter().validate_python({"type": "pid", **table}) if isinstance(table, Mapping) else table
    except ValidationError as error:
        raise InputError(f"The controller's {in_a_sentence(error, ControllerSettings)}.") from None


def rig_controller_from(table: Mapping[str, Any]) -> RigLqrSettings:
    try:
        return RigLqrSettings.model_validate(table)
    except ValidationError as error:
        raise InputError(f"The controller's {in_a_sentence(error, RigLqrSettings)}.") from None


def flow_loop_from(table: Mapping[str, Any]) -> FlowLoopSettings:
    try:
        return FlowLoopSettings.model_validate(table)
    except ValidationError as error:
        raise InputError(f"The flow loop's {in_a_sentence(error, FlowLoopSettings)}.") from None


def table_of(settings: BaseModel | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(settings, Mapping):
        return dict(settings)
    return settings.model_dump(mode="json", exclude_none=True)
