"""Notices that the rig no longer behaves as its model, and finds the figure that would fit.

Over each short slice of time, the water that the model does not account for is

    missing = model's inflow − model's outflow − rise of the volume

A turned outlet makes it a share of the outflow, and a changed supply a share of the inflow. At a steady level
the two look the same, so the outlet is blamed unless the supply fits far better.
"""

from collections import deque

import numpy as np

from calibration import TankModel
from station.engine.tick.alarms import AlarmList
from station.engine.tick.safety.guard import Guard

_NAME = "model-changed"
_SLICES = 12  # that are judged together; their two halves must agree
_LEAST_SLICE_S = 2.0
_CHANGED, _RESTORED = 0.15, 0.1  # shares of the flow that raise the alarm and clear it
_LEAST_CHANGE = 0.03  # of full flow, which a sticky valve can hide
_AGREEING = 0.04  # of the flow, between the halves
_FAR_BETTER = 0.2  # of the other cause's squared residual
_SHUT = 0.1  # of the model's outflow
_ADOPT = (
    'If the change is meant to stay, press "Adopt the new figure" in the console or run `tank-station adopt`.'
)


class ModelWatch:
    def __init__(self, alarms: AlarmList, guard: Guard) -> None:
        self.suggestion: dict[str, float] | None = None
        self._alarms, self._guard = alarms, guard
        self._slices: deque[tuple[float, float, float]] = deque(maxlen=_SLICES)  # inflow, outflow, missing
        self._began: tuple[float, float] | None = None  # the time and the volume
        self._told, self._is_supply = 0.0, False

    def restart(self, now_s: float) -> None:
        self._slices.clear()
        self.suggestion, self._began, self._told, self._is_supply = None, None, 0.0, False
        self._alarms.clear(now_s, _NAME)

    def update(self, now_s: float, *, seen: bool) -> None:
        estimator, readings = self._guard.estimator, self._guard.readings
        model, read_s = estimator.model, estimator.now_s
        if model is None or not seen or estimator.history.now_s != now_s:
            return
        if readings.empty or self._guard.test.tested_s is not None:
            self._began = None
            self._slices.clear()
            return
        volume_cm3 = readings.volume * model.shape.capacity_cm3
        began_s, before_cm3 = self._began = self._began or (read_s, volume_cm3)
        fill_s = model.shape.capacity_cm3 / model.max_flow_cm3_s
        if (span_s := read_s - began_s) >= max(
            (model.dead_time_s + model.lag_s) / 3, fill_s / 10, _LEAST_SLICE_S
        ):
            sent = estimator.history.sent_by(np.array([began_s, read_s]) - model.dead_time_s)
            inflow = model.max_flow_cm3_s * float(sent[1] - sent[0]) / span_s
            outflow = model.outflow_cm3_s(model.shape.level_cm((before_cm3 + volume_cm3) / 2))
            self._slices.append((inflow, outflow, inflow - outflow - (volume_cm3 - before_cm3) / span_s))
            self._began = read_s, volume_cm3
            if len(self._slices) == _SLICES:
                self._judge(now_s, model)

    def _judge(self, now_s: float, model: TankModel) -> None:
        inflow, outflow, missing = np.array(self._slices).T
        by_outlet, by_supply = (
            missing - flow * missing.sum() / max(flow.sum(), 1e-9) for flow in (outflow, inflow)
        )
        residuals = sorted([(by_outlet @ by_outlet, False), (by_supply @ by_supply, True)])
        if residuals[0][0] < _FAR_BETTER * residuals[1][0]:
            self._is_supply = residuals[0][1]
        is_supply = self._is_supply
        flow = inflow if is_supply else outflow
        earlier, later = missing.reshape(2, -1).sum(1) / np.maximum(flow.reshape(2, -1).sum(1), 1e-9)
        share = float(missing.sum() / flow.sum())
        if abs(later) < _RESTORED:
            self.suggestion, self._told, self._is_supply = None, 0.0, False
            self._alarms.clear(now_s, _NAME)
        elif abs(later - earlier) < _AGREEING * max(1.0, 1 + share) and (
            self._told
            or (abs(share) > _CHANGED and abs(missing.mean()) > _LEAST_CHANGE * model.max_flow_cm3_s)
        ):
            self._tell(now_s, model, share, is_supply=is_supply)

    def _tell(self, now_s: float, model: TankModel, share: float, *, is_supply: bool) -> None:
        if is_supply:
            self.suggestion = {"max_flow_lph": float(f"{model.max_flow_lph * (1 - share):.4g}")}
            text, remedy = f"The supply gives {_more(-share)} water than the model says.", "Check the supply."
        else:
            self.suggestion = {"outlet_coefficient": float(f"{model.outlet_coefficient * (1 + share):.4g}")}
            text = f"The outlet seems to pass {_more(share)} water than the model says."
            remedy = (
                f"Check the outlet. A {'weaker' if share > 0 else 'stronger'} supply would look the same."
            )
        remedy = f"{remedy} {_ADOPT}"
        if 1 + (-share if is_supply else share) < _SHUT:
            self.suggestion = None
            text, remedy = (
                f"The {'supply' if is_supply else 'outlet'} seems to be shut.",
                "Open it, if it should be.",
            )
        self._told = share
        self._alarms.reword(now_s, _NAME, text, remedy)


def _more(share: float) -> str:
    return f"about {100 * abs(share):.0f} % {'more' if share > 0 else 'less'}"
