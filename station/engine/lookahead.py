"""Where the water that is already on its way will take the level."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from calibration import TankModel

_BINS = 12
_LARGEST_BIAS = 0.35  # of full flow
_DOUBT_OF_MOVES = 2.0
_DOUBT_OF_FLOW = 0.03


class Lookahead:
    """Runs the tank model beside the rig, and ahead of it by one dead time.

    Readings correct the volume and an unmeasured flow, which takes up loads, leaks and errors in the model.
    Without readings the model carries on alone, so the prediction also stands while the signal is bad.
    """

    def __init__(
        self, model: TankModel, period_s: float, now_s: float, recent_outputs_pct: Sequence[float]
    ) -> None:
        self._model = model
        self._period_s = period_s
        self._memory_s = max(2.0, 10 * period_s, model.dead_time_s / 5)
        self._full_cm3_s = model.max_flow_cm3_s
        self._now_s = self._corrected_s = now_s
        self._volume_cm3: float | None = None
        self._bias_cm3_s = 0.0
        self._next_look_s = -math.inf
        # The running total of the water sent, at the times of the ticks.
        self._times_s = [now_s - period_s * len(recent_outputs_pct) - model.dead_time_s - 1]
        self._sent_cm3 = [0.0]
        for age, output_pct in zip(
            range(len(recent_outputs_pct), -1, -1),
            [*recent_outputs_pct[:1], *recent_outputs_pct] or [0.0],
            strict=True,
        ):
            self._send(now_s - age * period_s, output_pct)
        self._arrived_cm3 = self._sent_by(now_s - model.dead_time_s)

    @property
    def level_pct(self) -> float:
        """The level now, by the model."""
        return self._model.level_pct(self._model.shape.level_cm(self._volume_cm3 or 0.0))

    def advance(self, now_s: float, applied_pct: float) -> None:
        """Move on to `now_s`, given the output since the last call."""
        elapsed_s = now_s - self._now_s
        if elapsed_s <= 0.0:
            return
        self._send(now_s, applied_pct)
        arrived_cm3 = self._sent_by(now_s - self._model.dead_time_s)
        if self._volume_cm3 is not None:
            inflow = (arrived_cm3 - self._arrived_cm3) / elapsed_s + self._bias_cm3_s
            volume_cm3 = self._model.volume_after(self._volume_cm3, inflow, elapsed_s)
            self._volume_cm3 = min(volume_cm3, self._model.shape.capacity_cm3)
        self._now_s, self._arrived_cm3 = now_s, arrived_cm3
        if len(self._times_s) % 1024 == 0:
            passed = max(bisect_right(self._times_s, now_s - self._model.dead_time_s) - 1, 0)
            del self._times_s[:passed], self._sent_cm3[:passed]

    def correct(self, level_cm: float) -> None:
        """Take in a reading that can be believed (a critically damped alpha-beta filter)."""
        measured_cm3 = self._model.shape.volume_cm3(level_cm)
        gap_s, self._corrected_s = self._now_s - self._corrected_s, self._now_s
        if self._volume_cm3 is None:
            self._volume_cm3 = measured_cm3
        elif gap_s > 0.0:
            kept = math.exp(-gap_s / self._memory_s)
            surprise_cm3 = measured_cm3 - self._volume_cm3
            self._volume_cm3 += (1 - kept * kept) * surprise_cm3
            largest = _LARGEST_BIAS * self._full_cm3_s
            bias = self._bias_cm3_s + (1 - kept) ** 2 * surprise_cm3 / gap_s
            self._bias_cm3_s = min(max(bias, -largest), largest)

    def reads_empty(self) -> None:
        """An empty reading may be a broken wire, so it starts the estimate but never pulls it down."""
        if self._volume_cm3 is None:
            self._volume_cm3 = 0.0
        self._bias_cm3_s = 0.0

    def reads_nothing(self) -> None:
        """With no reading, a loss of water that was seen before may have ended."""
        self._bias_cm3_s = max(self._bias_cm3_s, 0.0)

    def will_pass(self, limit_cm3: float, output_pct: float) -> bool:
        """Whether one more tick at `output_pct` commits the volume to a limit, or risks the brim."""
        if self._volume_cm3 is None or self._now_s < self._next_look_s:
            return False
        peak_cm3, doubt_cm3 = self._foresee(self._volume_cm3, output_pct)
        headroom_cm3 = min(limit_cm3, self._model.shape.capacity_cm3 - doubt_cm3) - peak_cm3
        # Not even twice full flow could use up the headroom before the next look.
        self._next_look_s = self._now_s + min(headroom_cm3 / (2 * self._full_cm3_s), 1.0) - self._period_s
        return headroom_cm3 <= 0.0

    def _foresee(self, volume_cm3: float, output_pct: float) -> tuple[float, float]:
        """The highest volume to come, and how far that may be out.

        Readings vouch only for the flow that is arriving now. Where the valve has moved since, stiction or
        a wrong curve may have passed a little more than was asked.
        """
        model, peak_cm3, before_cm3 = self._model, volume_cm3, self._arrived_cm3
        step_s, flows = model.dead_time_s / _BINS, []
        for left in range(_BINS - 1, -1, -1) if step_s else ():
            sent_cm3 = self._sent_by(self._now_s - left * step_s)
            flows.append((sent_cm3 - before_cm3) / step_s)
            volume_cm3 = model.volume_after(volume_cm3, flows[-1] + self._bias_cm3_s, step_s)
            peak_cm3, before_cm3 = max(peak_cm3, volume_cm3), sent_cm3
        inflow = self._full_cm3_s * output_pct / 100 + self._bias_cm3_s
        peak_cm3 = max(peak_cm3, model.volume_after(volume_cm3, inflow, self._period_s))
        moved = sum(abs(flow - flows[0]) for flow in flows)
        return peak_cm3, step_s * min(_DOUBT_OF_MOVES * moved, _DOUBT_OF_FLOW * sum(flows))

    def _send(self, until_s: float, output_pct: float) -> None:
        self._sent_cm3.append(
            self._sent_cm3[-1] + self._full_cm3_s * output_pct / 100 * (until_s - self._times_s[-1])
        )
        self._times_s.append(until_s)

    def _sent_by(self, time_s: float) -> float:
        times, sent = self._times_s, self._sent_cm3
        i = bisect_right(times, time_s)
        if i == len(times):
            return sent[-1]
        return sent[i - 1] + (sent[i] - sent[i - 1]) * (time_s - times[i - 1]) / (times[i] - times[i - 1])
