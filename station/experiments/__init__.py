"""Experiments that the engine runs on a real or simulated rig."""

from station.experiments.plans import (
    Hold,
    LoadSteps,
    Plan,
    Prbs,
    Relay,
    SetpointRamp,
    SetpointSine,
    SetpointSteps,
    Steps,
)
from station.experiments.relay import RelayResult, relay_result

__all__ = [
    "Hold",
    "LoadSteps",
    "Plan",
    "Prbs",
    "Relay",
    "RelayResult",
    "SetpointRamp",
    "SetpointSine",
    "SetpointSteps",
    "Steps",
    "relay_result",
]
