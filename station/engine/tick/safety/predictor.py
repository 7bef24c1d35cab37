"""Where the water that is already on its way will take the level."""

import math

from calibration import flow_path
from calibration.tank_table import advance, outflow_at, place_of, volume_at
from station.engine.tick.safety.observer import Observer

_BINS, _TAIL_STEPS = 12, 8
_DOUBT_OF_MOVES = 2.0
_DOUBT_OF_FLOW = 0.03
_LATE_S = 0.5  # that a transmitter and its input may be behind the water
_MOST_LATE = 0.1  # of the tank
_SMALL_BIAS_PCT, _DOUBT_PER_BIAS_PCT, _MOST_DOUBT_OF_RISE = 3.0, 0.05, 0.4
_DOUBT_WHILE_BLIND = 0.4


class Predictor:
    """Runs an estimate on by one dead time and the valve's lag. The units are the model's table's."""

    def __init__(self, observer: Observer, period_s: float) -> None:
        self.observer, self._period_s = observer, period_s
        dead_time_s = observer.model.dead_time_s
        self._bin_s = dead_time_s / _BINS if dead_time_s > 1e-6 else 0.0
        self._next_look_s = -math.inf

    def will_pass(self, limit_pct: float, output_pct: float) -> bool:
        """Whether one more tick at `output_pct` commits the level to a limit, or risks the brim."""
        observer, table = self.observer, self.observer.table
        if observer.place is None or (observer.now_s < self._next_look_s and not observer.blind):
            return False
        peak, doubt = self._predict(observer.place, output_pct)
        headroom = min(volume_at(table, place_of(table, limit_pct)), observer.capacity - doubt) - peak
        # Not even twice full flow could use up the headroom before the next look.
        self._next_look_s = observer.now_s + min(headroom / 200, 1.0) - self._period_s
        return headroom <= 0.0

    def _predict(self, place: float, output_pct: float) -> tuple[float, float]:
        """The largest volume to come if the inflow is shut after this tick, and the volume in doubt."""
        table, path, lag_s = self.observer.table, self.observer.path, self.observer.model.lag_s
        valve, bin_s = path[: flow_path.OWN], self._bin_s
        flows = flow_path.on_its_way(path, _BINS) if bin_s else []
        coming = [(flow, bin_s) for flow in flows]
        closing = [(0.0, lag_s / 3)] * (_TAIL_STEPS if lag_s else 0)
        for asked_pct, step_s in ((output_pct, self._period_s), *closing):
            coming.append((flow_path.pass_output(table, valve, asked_pct, step_s), step_s))
        now, peak, net_pct, bias_pct = volume_at(table, place), place, 0.0, self._bias_to_come_pct()
        for flow, step_s in coming:
            place = advance(table, place, flow + bias_pct, step_s)
            if place > peak:
                peak, rise_pct = place, flow + bias_pct - outflow_at(table, place)
                net_pct = rise_pct if rise_pct > net_pct else net_pct
        most = volume_at(table, peak)
        doubt = max(self._doubt_of_valve(flows), self._doubt_of_rise(now, most, net_pct))
        return most, doubt + self._doubt_of_loss(bias_pct)

    def _bias_to_come_pct(self) -> float:
        """Much of a large bias that has just appeared is an error of timing, which does not last."""
        fresh, lasting = self.observer.bias_pct, self.observer.lasting_bias_pct
        return max((fresh + 2 * lasting) / 3, min(fresh, max(2 * lasting, lasting + _SMALL_BIAS_PCT)))

    def _doubt_of_loss(self, bias_pct: float) -> float:
        """A loss that comes and goes, such as a stuttering supply, cannot all be counted on."""
        model, unsteady_pct = self.observer.model, 2 * (self.observer.swing_pct - _SMALL_BIAS_PCT)
        return max(min(unsteady_pct, -bias_pct), 0.0) * (model.dead_time_s + model.lag_s)

    def _doubt_of_valve(self, flows: list[float]) -> float:
        """Where the valve has moved since readings vouched for it, it may have passed a little more."""
        moved = sum(abs(flow - self.observer.vouched_pct) for flow in flows)
        return self._bin_s * min(_DOUBT_OF_MOVES * moved, _DOUBT_OF_FLOW * sum(flows))

    def _doubt_of_rise(self, now: float, peak: float, net_pct: float) -> float:
        """For a model that has lately been wrong, a rise that no reading has seen, and a late transmitter."""
        observer = self.observer
        distrust = _DOUBT_PER_BIAS_PCT * max(observer.worst_bias_pct - _SMALL_BIAS_PCT, 0.0)
        distrust = min(max(distrust, _DOUBT_WHILE_BLIND * observer.blind), _MOST_DOUBT_OF_RISE)
        unseen = _DOUBT_WHILE_BLIND * max(now - observer.seen_volume, 0.0) + observer.unexplained
        late = min(_LATE_S * net_pct, _MOST_LATE * observer.capacity)
        return distrust * (peak - now) + unseen + late
