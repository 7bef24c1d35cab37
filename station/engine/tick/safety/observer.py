"""The tank model, run beside the rig and corrected by its readings."""

import math
from collections.abc import Sequence

from calibration import TankModel, flow_path
from calibration.bounds import clamp
from calibration.tank_table import advance, level_at, outflow_at, place_of, pour, tabulate, volume_at

_LEAST_PCT, _MOST_PCT = -35.0, 100.0  # the bias, in % of full flow


class Observer:
    """Readings correct the volume and a bias: an unmeasured flow, from loads, leaks and errors in the model.

    Without readings the model carries on alone. The units are the model's table's.
    """

    def __init__(
        self, model: TankModel, period_s: float, now_s: float, recent_outputs_pct: Sequence[float]
    ) -> None:
        self.model, self.table, self.now_s = model, tabulate(model), now_s
        self.path = flow_path.after(self.table, recent_outputs_pct or [0.0], period_s)
        self.capacity = volume_at(self.table, place_of(self.table, math.inf))
        self.place: float | None = None
        """None until the first reading."""
        piped = model.dead_time_s > 1e-6
        self.inflow_pct = flow_path.on_its_way(self.path, 100)[0] if piped else self.path[flow_path.PASSING]
        """What is arriving in the tank, by the model."""
        self.vouched_pct = self.inflow_pct
        """The inflow at which the bias was learned."""
        self.bias_pct = self.lasting_bias_pct = self.worst_bias_pct = 0.0
        self.swing_pct = 0.0
        """How far the bias has lately strayed from its lasting part."""
        self.seen_volume = self.unexplained = 0.0
        """What the last reading showed in the tank, and how much of that the estimate has yet to take in."""
        self.blind = False
        self._memory_s = max(2.0, 10 * period_s, (model.dead_time_s + model.lag_s) / 5)
        self._lasting_s = model.dead_time_s + model.lag_s + self._memory_s
        self._corrected_s = now_s
        self._first_net_pct: float | None = None

    @property
    def level_pct(self) -> float:
        return level_at(self.table, self.place or 0.0)

    def start_steady(self) -> None:
        """Take the level to be still at the first reading, whatever the model makes of the output."""
        self._first_net_pct = 0.0

    def inherit(self, other: "Observer", *, level_too: bool) -> None:
        """Start from another model's estimate: of where the level is, or else of how fast it moves."""
        if other.place is None:
            self._first_net_pct = other._first_net_pct
        elif level_too:
            self.place = place_of(self.table, other.level_pct)
            self.seen_volume = other.seen_volume * self.capacity / other.capacity
        else:
            net_pct = other.inflow_pct + other.bias_pct - outflow_at(other.table, other.place)
            self._first_net_pct = net_pct * self.capacity / other.capacity

    def advance(self, now_s: float, applied_pct: float) -> None:
        """Move on to `now_s`, given the output since the last call."""
        table, path, elapsed_s = self.table, self.path, now_s - self.now_s
        if elapsed_s <= 0.0:
            return
        self.now_s = now_s
        passed_pct = flow_path.pass_output(table, path, applied_pct, elapsed_s)
        self.inflow_pct = flow_path.delay(path, passed_pct, elapsed_s)
        if self.place is not None:
            self.place = advance(table, self.place, self.inflow_pct + self.bias_pct, elapsed_s)

    def correct(self, level_pct: float) -> None:
        """Take in a reading that can be believed (a critically damped alpha-beta filter)."""
        table, measured = self.table, place_of(self.table, level_pct)
        gap_s, self._corrected_s = self.now_s - self._corrected_s, self.now_s
        self.seen_volume, self.blind = volume_at(table, measured), False
        if self.place is None:
            self.place = measured
            if self._first_net_pct is not None:
                bias = self._first_net_pct + outflow_at(table, measured) - self.inflow_pct
                self.bias_pct = self.lasting_bias_pct = clamp(bias, _LEAST_PCT, _MOST_PCT)
        elif gap_s > 0.0:
            kept = math.exp(-gap_s / self._memory_s)
            surprise = self.seen_volume - volume_at(table, self.place)
            self.unexplained = kept * kept * surprise if surprise > 0.0 else 0.0
            self.place = pour(table, self.place, (1.0 - kept * kept) * surprise)
            bias = self.bias_pct = clamp(
                self.bias_pct + (1.0 - kept) ** 2.0 * surprise / gap_s, _LEAST_PCT, _MOST_PCT
            )
            self.vouched_pct += (1.0 - kept) * (self.inflow_pct - self.vouched_pct)
            share = gap_s / (gap_s + self._lasting_s)
            self.lasting_bias_pct += share * (bias - self.lasting_bias_pct)
            self.worst_bias_pct = _peak(bias, self.worst_bias_pct * (1.0 - share / 5.0))
            self.swing_pct = _peak(bias - self.lasting_bias_pct, self.swing_pct * (1.0 - share / 2.0))

    def reads_empty(self) -> None:
        """An empty reading may be a broken wire, so it starts the estimate but never pulls it down."""
        if self.place is None:
            self.place = 0.0
        self.bias_pct = self.lasting_bias_pct = self.seen_volume = 0.0
        self.blind = False

    def reads_nothing(self) -> None:
        """With no reading, a loss of water that was seen before may have ended."""
        self.blind = True
        self.bias_pct, self.lasting_bias_pct = max(self.bias_pct, 0.0), max(self.lasting_bias_pct, 0.0)


def _peak(value: float, earlier: float) -> float:
    return value if value > earlier else -value if -value > earlier else earlier
