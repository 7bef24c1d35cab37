"""From settings to a running controller."""

from collections.abc import Sequence
from typing import Protocol

from calibration import TankModel
from station.control import pid, predictive
from station.control.lqr import lqr_pi_gains
from station.control.settings import ControllerSettings, PidSettings, PredictiveSettings, ScheduledSettings
from station.errors import InputError


class Controller(Protocol):
    def reset(
        self,
        setpoint_pct: float,
        level_pct: float,
        output_pct: float,
        recent_outputs_pct: Sequence[float] = (),
    ) -> None:
        """Take over from `output_pct` without a bump.

        `recent_outputs_pct` are the outputs of the last ticks, oldest first, as far as they are known.
        """

    def step(self, setpoint_pct: float, level_pct: float, applied_pct: float, dt_s: float) -> float:
        """The demand before limits, given the output really applied in the `dt_s` since the last step."""

    def terms(self) -> dict[str, float]:
        """What the last demand was made of, in %."""


class Law:
    """A law's module with its parameters and state. The simulator hands those to the compiled step."""

    def __init__(self, parameters: list[float], *, predicts: bool = False) -> None:
        module = predictive if predicts else pid
        self.parameters, self.predicts = parameters, predicts
        self._start, self._step, self._terms = module.start, module.step, module.terms
        self.reset(0.0, 0.0, 0.0)

    def reset(
        self,
        setpoint_pct: float,
        level_pct: float,
        output_pct: float,
        recent_outputs_pct: Sequence[float] = (),
    ) -> None:
        self.state: list[float] = self._start(
            self.parameters, setpoint_pct, level_pct, output_pct, recent_outputs_pct
        )

    def step(self, setpoint_pct: float, level_pct: float, applied_pct: float, dt_s: float) -> float:
        demand_pct: float = self._step(
            self.parameters, self.state, setpoint_pct, level_pct, applied_pct, dt_s
        )
        return demand_pct

    def terms(self) -> dict[str, float]:
        return dict(self._terms(self.parameters, self.state))


def build_controller(settings: ControllerSettings, model: TankModel | None, period_s: float) -> Controller:
    """A controller at rest. `lqr-pi` and `predictive` need the model."""
    return build_law(settings, model, period_s)


def build_law(settings: ControllerSettings, model: TankModel | None, period_s: float) -> Law:
    if isinstance(settings, PidSettings | ScheduledSettings):
        shape = (settings.setpoint_weight, settings.derivative_weight, settings.derivative_filter_rad_s)
        if isinstance(settings, PidSettings):
            return Law(pid.parameters([(0.0, settings.kp, settings.ki, settings.kd)], *shape))
        kd = settings.kd or [0.0] * len(settings.kp)
        return Law(
            pid.parameters(zip(settings.levels_pct, settings.kp, settings.ki, kd, strict=True), *shape)
        )
    if model is None:
        raise InputError(
            f"The {settings.type} controller needs the tank's model: tank.outlet_coefficient, "
            "tank.dead_time_s and inflow.max_flow_lph. Add them to the rig file, or measure them with "
            "`tank-station commission`."
        )
    if isinstance(settings, PredictiveSettings):
        return Law(predictive.parameters(model, period_s, settings), predicts=True)
    level_pct = settings.level_pct
    if not 0 < model.level_cm(level_pct) < model.shape.height_cm:
        raise InputError(
            f"controller.level_pct: {level_pct:g} % lies outside the tank. Choose a level in it."
        )
    kp, ki = lqr_pi_gains(model.gain(level_pct), model.time_constant_s(level_pct), settings.q, settings.r)
    return Law(pid.parameters([(0.0, kp, ki, 0.0)]))
