"""The control laws. Each is one pure step function, which the engine calls and the tuner compiles."""

from station.control.controller import Controller, build_controller
from station.control.limits import limit_output
from station.control.lqr import lqr_pi_gains
from station.control.settings import (
    ControllerSettings,
    FlowLoopSettings,
    LqrPiSettings,
    PidSettings,
    PredictiveSettings,
    ScheduledSettings,
)

__all__ = [
    "Controller",
    "ControllerSettings",
    "FlowLoopSettings",
    "LqrPiSettings",
    "PidSettings",
    "PredictiveSettings",
    "ScheduledSettings",
    "build_controller",
    "limit_output",
    "lqr_pi_gains",
]
