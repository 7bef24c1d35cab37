"""What a rig file's [controller] table holds. Gains are in %/%, in parallel form, with time in seconds."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

__all__ = ["ControllerSettings", "PidSettings"]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class PidSettings(_Settings):
    type: Literal["pid"] = "pid"
    kp: float = Field(ge=0)
    ki: float = Field(0.0, ge=0)
    kd: float = 0.0


class LqrPiSettings(_Settings):
    type: Literal["lqr-pi"] = "lqr-pi"
    q: tuple[float, float]
    r: float = 1.0


ControllerSettings = Annotated[PidSettings | LqrPiSettings, Field(discriminator="type")]
