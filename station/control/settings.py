"""A rig file's [controller] and [flow_loop]. Gains are in %/%, in parallel form, with time in seconds."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

_Gain = Annotated[float, Field(ge=0, le=1e9)]
_SignedGain = Annotated[float, Field(ge=-1e9, le=1e9)]
_Level = Annotated[float, Field(ge=0, le=100)]
_Weight = Annotated[float, Field(ge=0, le=1e12)]
_OutputWeight = Annotated[float, Field(ge=1e-12, le=1e12)]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class _PidShape(_Settings):
    setpoint_weight: float = Field(
        default=1.0, ge=0, le=1, description="the share of a setpoint change that the proportional term sees"
    )
    derivative_weight: float = Field(
        default=0.0, ge=0, le=1, description="the share of a setpoint change that the derivative term sees"
    )
    derivative_filter_rad_s: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e9,
        description="the derivative filter's N, in rad/s; 10 kp / kd if left out",
    )


class PidSettings(_PidShape):
    """kp + ki / s + kd N s / (s + N)."""

    type: Literal["pid"] = "pid"
    kp: _Gain = Field(description="the proportional gain, in % of output per % of level")
    ki: _Gain = Field(default=0.0, description="the integral gain, in %/% per s")
    kd: _SignedGain = Field(default=0.0, description="the derivative gain, in %/% × s")


class LqrPiSettings(_Settings):
    """The PI gains that minimise ∫ q₁ (∫e)² + q₂ e² + r u² on the tank, linearised and with no dead time."""

    type: Literal["lqr-pi"] = "lqr-pi"
    q: tuple[_Weight, _Weight] = Field(description="[the weight on the error's integral, that on the error]")
    r: float = Field(default=1.0, ge=1e-12, le=1e12, description="the weight on the output")
    level_pct: float = Field(default=50.0, gt=0, lt=100, description="where the tank is linearised, in %")


class ScheduledSettings(_PidShape):
    """PID gains for each of several levels, interpolated between them and held beyond them."""

    type: Literal["scheduled"] = "scheduled"
    levels_pct: tuple[_Level, ...] = Field(min_length=1, max_length=50, description="rising levels, in %")
    kp: tuple[_Gain, ...] = Field(description="the proportional gain at each level, in %/%")
    ki: tuple[_Gain, ...] = Field(description="the integral gain at each level, in %/% per s")
    kd: tuple[_SignedGain, ...] | None = Field(
        default=None, description="the derivative gain at each level, in %/% × s; none if left out"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(high - low < 1e-6 for low, high in pairwise(self.levels_pct)):
            raise ValueError("levels_pct must rise from each level to the next")
        for key, gains in (("kp", self.kp), ("ki", self.ki), ("kd", self.kd)):
            if gains is not None and len(gains) != len(self.levels_pct):
                raise ValueError(f"{key} needs one gain for each of the {len(self.levels_pct)} levels_pct")
        return self


class PredictiveSettings(_Settings):
    """Acts on the level that the tank's model predicts one dead time ahead."""

    type: Literal["predictive"] = "predictive"
    speed: float = Field(default=0.5, ge=0, le=1, description="from 0, gentle, to 1, fast")
    closing_s: float | None = Field(
        default=None, ge=1e-3, le=1e6, description="the time in which the error closes at speed 0.5, in s"
    )
    observing_s: float | None = Field(
        default=None, ge=1e-3, le=1e6, description="the time in which a load is learned at speed 0.5, in s"
    )
    least_move_pct: float | None = Field(
        default=None, ge=0, le=25, description="the smallest move of the valve, in % of its travel"
    )
    observing_by_area: bool | None = Field(
        default=None, description="whether a load is learned sooner where the tank is narrow"
    )


ControllerSettings = Annotated[
    PidSettings | LqrPiSettings | ScheduledSettings | PredictiveSettings, Field(discriminator="type")
]


class RigLqrSettings(_Settings):
    """One LQR-PI for all the loops of several tanks. It minimises ∫ Σ q₁ (∫e)² + q₂ e² + r u²."""

    type: Literal["lqr-pi"] = "lqr-pi"
    q: tuple[_Weight, _Weight] | dict[str, tuple[_Weight, _Weight]] | None = Field(
        default=None, description="[the weight on each error's integral, that on each error], or by tank"
    )
    r: _OutputWeight | dict[str, _OutputWeight] = Field(
        default=1.0, description="the weight on each output, or one for each loop by its tank"
    )
    observing_s: float | None = Field(
        default=None, ge=1e-3, le=1e6, description="the observer's time constant for the levels, in s"
    )
    load_observing_s: float | None = Field(
        default=None, ge=1e-3, le=1e6, description="the observer's time constant for the loads, in s"
    )

    @field_validator("q", "r", mode="wrap")
    @classmethod
    def _one_message(cls, given: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        """In place of one for each form that a weight can take."""
        try:
            return check(given)
        except ValidationError:
            wanted = "two weights from 0" if info.field_name == "q" else "a weight from 1e-12"
            raise ValueError(f"must be {wanted} to 1e12, for all the loops or in a table by tank") from None


class FlowLoopSettings(_Settings):
    """A PI loop from the flow meter to the output, under the level controller. Flow is in % of full flow."""

    kp: _Gain = Field(description="the proportional gain, in % of output per % of flow")
    ki: _Gain = Field(description="the integral gain, in %/% per s")
    lag_s: float | None = Field(
        default=None,
        ge=0,
        le=3600,
        description="how late the meter shows a move; the model's lag if left out",
    )
    deadband_pct: float = Field(default=0.0, ge=0, le=10, description="the error that is let be, in %")
