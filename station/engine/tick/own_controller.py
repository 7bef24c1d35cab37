"""A user's own controller, from a Python file."""

from collections.abc import Mapping, Sequence
from typing import Any

from station.engine.own_code import OwnCode


class OwnController:
    """Wraps the class named by "FILE.py:CLASS". Only its `step` is required."""

    def __init__(self, spec: str) -> None:
        methods = {"step": "setpoint_pct, level_pct, applied_pct, dt_s"}
        self._own = OwnCode(spec, "controller", methods).instance

    def reset(
        self,
        setpoint_pct: float,
        level_pct: float,
        output_pct: float,
        recent_outputs_pct: Sequence[float] = (),
    ) -> None:
        if hasattr(self._own, "reset"):
            self._own.reset(setpoint_pct, level_pct, output_pct)

    def step(self, setpoint_pct: float, level_pct: float, applied_pct: float, dt_s: float) -> float:
        return float(self._own.step(setpoint_pct, level_pct, applied_pct, dt_s))

    def terms(self) -> dict[str, float]:
        return {}


class OwnRigController:
    """Wraps an object that has `step_all`, and perhaps `reset_all`. `loops` has each tank's actuator."""

    def __init__(self, own: Any, loops: Mapping[str, str]) -> None:
        self._own, self._loops = own, loops

    def reset(
        self,
        setpoints_pct: Mapping[str, float],
        levels_pct: Mapping[str, float],
        outputs_pct: Mapping[str, float],
    ) -> None:
        if hasattr(self._own, "reset_all"):
            self._own.reset_all(dict(setpoints_pct), dict(levels_pct), dict(outputs_pct))

    def step(
        self,
        setpoints_pct: Mapping[str, float],
        levels_pct: Mapping[str, float],
        applied_pct: Mapping[str, float],
        dt_s: float,
    ) -> Mapping[str, float]:
        reply = self._own.step_all(dict(setpoints_pct), dict(levels_pct), dict(applied_pct), dt_s)
        wanted = [self._loops[tank] for tank in setpoints_pct]
        if not isinstance(reply, Mapping) or any(name not in reply for name in wanted):
            raise ValueError(f"step_all gave {reply!r:.80}; it must give a dict with {', '.join(wanted)}")
        return {name: float(reply[name]) for name in wanted}

    def terms(self, tank: str) -> dict[str, float]:
        return {}

    def shortfall_pct(self, tank: str) -> float:
        return 0.0


def own_rig_controller(spec: str, loops: Mapping[str, str]) -> OwnRigController | None:
    """None if the class has no `step_all`, so that each loop needs an object of its own."""
    own = OwnCode(spec, "controller", {}).instance
    return OwnRigController(own, loops) if callable(getattr(own, "step_all", None)) else None
