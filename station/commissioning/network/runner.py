"""A leased station of several tanks as commissioning uses it: its outputs, its levels and its progress."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibration import Linear
from calibration.elements import FlowCurve
from calibration.network import NetworkModel
from station.client import Station
from station.commissioning.runner import Outlook
from station.errors import RigFault
from station.identification.network.fit import fit_model
from station.identification.network.log import NetworkLog, span_of
from station.identification.network.result import NetworkFit
from station.identification.samples import Array
from station.progress import Progress
from station.rig.network_keys import network_changes, network_model_from
from station.rig.network_rig import NetworkRig

CALM_S, CALM_TICKS = 2.5, 5
"""A level is the median of at least this much time and so many readings, which removes waves and spikes."""
_TO_COME = {0.2: 9.0, 0.6: 4.5, 0.7: 4.5, 1.0: 0.0}  # time constants left, by share of the progress
_ANSWER_S = 1.0  # of the wall clock: the longest time between two calls of `progress`
_KEPT_SAMPLES = 20_000


class NetworkRunner:
    """Tanks and actuators go by their places in the rig file."""

    def __init__(
        self, station: Station, progress: Progress, watch: Callable[[Outlook], object] | None = None
    ) -> None:
        assert isinstance(station.rig, NetworkRig)
        self.station, self.rig, self.file = station, station.rig, station.rig.file
        self.base = self.rig.first_guess()
        """The shapes and the plumbing. Its flows mean nothing."""
        self.tanks, self.actuators = list(self.file.tanks), list(self.file.actuators)
        self.loops = {name: station.tank(name) for name in self.file.loops}
        self.trips_pct = np.array([self.file.trip_pct(name) for name in self.tanks])
        self.safe_pct = [each.safe_drive_pct for each in self.file.actuators.values()]
        self.period_s, self.most_pct = self.file.loop.period_s, self.file.loop.output_max_pct
        self.calm_s = max(CALM_S, CALM_TICKS * self.period_s)
        self.pace_s: float | None = None
        """About the slowest time constant, once there is a model."""
        self.status = station.poll().status
        self.began_s = self.status.time_s
        self._curves: list[FlowCurve] = [feed.curve or Linear() for feed in self.base.feeds]
        self._fit: NetworkFit | None = None
        self._progress, self._watch = progress, watch
        self._stage, self._done, self._text = (0.0, 0.0, ""), 0.0, ""
        self._time_s, self._levels_pct = np.zeros(0), np.zeros((0, len(self.tanks)))

    @property
    def now_s(self) -> float:
        return self.status.time_s

    def stage(self, first: float, last: float, name: str) -> None:
        """What `tell` reports from now on, and between which shares of the whole."""
        self._stage = (first, last, name)

    def tell(self, share: float, text: str) -> None:
        first, last, name = self._stage
        self._done, self._text = max(self._done, first + share * (last - first)), text
        self._progress(self._done, f"{name}. {text}")
        if self._watch is not None:
            paces = float(np.interp(self._done, list(_TO_COME), list(_TO_COME.values())))
            self._watch(Outlook(name, None, self.pace_s and self.pace_s * paces))

    def wait(self, seconds: float) -> None:
        """Raises RigFault if the rig trips, and LeaseEnded if somebody stops it."""
        seconds = max(seconds, self.period_s)
        speed = self.status.speed
        parts = math.ceil(seconds / max(speed * _ANSWER_S, self.period_s)) if 0 < speed < math.inf else 1
        self.look()
        until_s = self.now_s + seconds
        for left in range(parts, 0, -1):
            self.station.wait(max((until_s - self.now_s) / left, self.period_s))
            self.look()
            self.tell(0.0, self._text)

    def look(self) -> None:
        update = self.station.poll()
        self.status = update.status
        if update.samples:
            rows = [[each.signals[f"{name}_level_pct"] for name in self.tanks] for each in update.samples]
            self._time_s = np.append(self._time_s, [each.time_s for each in update.samples])[-_KEPT_SAMPLES:]
            self._levels_pct = np.vstack([self._levels_pct, np.array(rows, float)])[-_KEPT_SAMPLES:]

    def readings_pct(self, tank: int, since_s: float, until_s: float = math.inf) -> Array:
        """Only the valid readings."""
        levels_pct = self._levels_pct[(self._time_s > since_s) & (self._time_s <= until_s), tank]
        return np.asarray(levels_pct[np.isfinite(levels_pct)])

    def levels_pct(self, ago_s: float = 0.0) -> Array:
        """Each tank's median level over `calm_s`. So it is half of that time late."""
        until_s, levels = self.now_s - ago_s, []
        for i, name in enumerate(self.tanks):
            recent = self.readings_pct(i, until_s - self.calm_s, until_s)
            recent = recent if len(recent) else self.readings_pct(i, -math.inf, until_s)[-CALM_TICKS:]
            recent = recent if len(recent) else self.readings_pct(i, -math.inf)[:CALM_TICKS]
            if not len(recent):
                raise self.fault(f"The transmitter of {name} gives no good reading. Check its wiring.")
            levels.append(np.median(recent))
        return np.array(levels)

    def volumes_cm3(self, levels_pct: Array) -> Array:
        return np.array(
            [
                each.shape.volume_cm3(min(max(each.level_cm(level_pct), 0.0), each.shape.height_cm))
                for each, level_pct in zip(self.base.vessels, levels_pct.tolist(), strict=True)
            ]
        )

    def coming_cm3(self, late_s: float) -> Array:
        """The volumes after `late_s`, if they go on as now."""
        span_s = max(late_s / 2, self.calm_s)
        now, before = (self.volumes_cm3(self.levels_pct(each)) for each in (0.0, span_s))
        return np.asarray(now + (now - before) * (late_s + self.calm_s / 2) / span_s)

    def set_drive(self, actuator: int, drive_pct: float) -> float:
        """Set an opening or speed. Returns the output that gives it."""
        output_pct = 100 * self._curves[actuator].flow(min(drive_pct, 100.0) / 100)
        self.set_output(actuator, output_pct)
        return output_pct

    def set_output(self, actuator: int, output_pct: float) -> None:
        self.station.set_output(min(max(output_pct, 0.0), self.most_pct), actuator=self.actuators[actuator])

    def set_outputs(self, outputs_pct: Sequence[float]) -> None:
        for j, output_pct in enumerate(outputs_pct):
            self.set_output(j, output_pct)

    def outputs_pct(self) -> list[float]:
        return [self.status.outputs_pct[name] for name in self.actuators]

    def drive_range_pct(self, actuator: int) -> tuple[float, float]:
        """From the least drive that should give water to the most that is allowed."""
        curve = self._curves[actuator]
        return 100 * curve.drive(1e-9), 100 * curve.drive(self.most_pct / 100)

    def shut(self) -> None:
        """Every actuator goes to its safe value.

        Mode off acts between two ticks, where the record cannot show it. A fit would then see up to one
        period of water that never came, so the outputs go first, with a tick.
        """
        self.look()
        if self.outputs_pct() != self.safe_pct:
            self.set_outputs(self.safe_pct)
            self.wait(self.period_s)
        self.station.set_mode("off")

    def set_auto(self) -> None:
        self.station.set_mode("auto")

    def set_setpoints(self, setpoints_pct: Mapping[str, float]) -> None:
        for name, setpoint_pct in setpoints_pct.items():
            if self.status.loops[name].setpoint_pct != setpoint_pct:
                self.loops[name].set_setpoint(setpoint_pct)

    def set_model(self, model: NetworkModel | None) -> None:
        self.station.set_model(model)
        self._curves = [feed.curve or Linear() for feed in (model or self.base).feeds]

    def log(self, start_s: float | None = None) -> NetworkLog:
        """The logged data, by default since commissioning began."""
        with self.station.open_record() as record:
            return span_of(record, self.rig, self.began_s if start_s is None else start_s)

    def fit(self, log: NetworkLog) -> NetworkFit:
        """Its model is rounded, as in a rig file."""
        self._fit = fit = fit_model(log, self.base, self.tell, self._fit)
        return replace(fit, model=network_model_from(self.rig, network_changes(fit.model, self.rig)))

    def fault(self, text: str) -> RigFault:
        return Refusal(f"{text} The data are in {self.station.record_path}.")


class Refusal(RigFault):
    """Commissioning has stopped by itself, and says why."""
