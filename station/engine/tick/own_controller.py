"""A user's own controller, from a Python file."""

from collections.abc import Sequence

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
