"""The tick of a rig with several tanks."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from calibration.filters import low_pass
from calibration.network import NetworkModel
from drivers.link import Link
from station.control.multivariable import RigController
from station.engine.tick.actuate import Actuate, Actuator
from station.engine.tick.alarms import LimitAlarms
from station.engine.tick.changes import model_event
from station.engine.tick.joint_law import JointLaw
from station.engine.tick.loop import Loop
from station.engine.tick.network_guard.safety import NetworkSafety
from station.engine.tick.network_watch import NetworkWatch
from station.engine.tick.rig_loop import RigLoop
from station.ipc.status import LoopStatus, Mode
from station.records.schema import Entry
from station.rig.network_keys import network_changes
from station.rig.network_rig import NetworkRig

_MODE_CODES = {mode: float(code) for code, mode in enumerate(Mode, 1)}


class Network(RigLoop):
    """`holding_pct` has the outputs that have been in force until now, by actuator."""

    rig: NetworkRig
    safety: NetworkSafety
    model: NetworkModel | None

    def __init__(
        self,
        rig: NetworkRig,
        links: Mapping[str, Link],
        publish: Callable[[Entry], None],
        holding_pct: Mapping[str, float],
    ) -> None:
        wired, file = rig.instruments(), rig.file
        super().__init__(rig, wired, links, publish)
        self.safety = NetworkSafety(rig, self.scan.tanks, list(holding_pct.values()), self._tripped)
        checks, tanks = self.safety.measured, {actuator: tank for tank, actuator in file.loops.items()}
        self.by_actuator: dict[str, Loop] = {}
        for name, section in file.actuators.items():
            view, line = rig.view(actuator=name), wired.run_lines.get(name)
            actuator = Actuator(view, wired.actuators[name], line, holding_pct[name], section.safe_drive_pct)
            title = tanks.get(name, name)
            self.by_actuator[name] = Loop(view, actuator, checks.get(title), self.safety, publish, title)
        self.by_tank = {tank: self.by_actuator[actuator] for tank, actuator in file.loops.items()}
        self.loops, self.named = list(self.by_actuator.values()), self.by_tank | self.by_actuator
        self.first = next(iter(self.by_tank.values()))
        supplied = [self.named[name].actuator for name, each in file.actuators.items() if not each.out_of]
        self.actuate = Actuate([loop.actuator for loop in self.loops], links, wired.run_line, supplied)
        self._limit_alarms = {tank: LimitAlarms(rig.view(tank), self.alarms, tank) for tank in checks}
        self._watch = NetworkWatch(rig, self.alarms, self.safety.guard, self.by_actuator)
        self._filtered_pct = dict.fromkeys(checks, math.nan)
        self._filtered_s = -math.inf
        self._use(rig.network_model())

    def _before_judging(self) -> None:
        """This guard needs nothing."""

    def _raise_alarms(self, demands_pct: Sequence[float], flow_lph: float) -> None:
        self._watch.update(self.now_s, demands_pct, tripped=self.trip is not None)
        for tank, check in self.safety.measured.items():
            error_pct = self.by_tank[tank].control.error_pct if tank in self.by_tank else 0.0
            self._limit_alarms[tank].update(self.now_s, check.validated_pct, error_pct, 0.0)

    def _own_columns(self) -> dict[str, float]:
        columns = {f"{tank}_level_pct": level_pct for tank, level_pct in self.levels_pct().items()}
        for tank, loop in self.by_tank.items():
            columns[f"{tank}_setpoint_pct"] = loop.control.setpoint_pct
            columns[f"{tank}_mode"] = _MODE_CODES[loop.control.mode]
        for name, loop in self.by_actuator.items():
            columns[f"{name}_output_pct"] = loop.control.output_pct
            columns[f"{name}_drive_pct"] = 100 * loop.actuator.drive
        return columns

    def levels_pct(self) -> dict[str, float]:
        measured, estimated = self.safety.measured, self.safety.guard.estimated_pct
        return {
            tank: measured[tank].level.pct if tank in measured else each for tank, each in estimated.items()
        }

    def filtered_levels_pct(self) -> Mapping[str, float]:
        """The measured levels as a law for all the loops sees them: without spikes, and filtered."""
        elapsed_s, self._filtered_s = min(self.now_s - self._filtered_s, 1e9), self.now_s
        for tank, check in self.safety.measured.items():
            before_pct, level_pct = self._filtered_pct[tank], check.validated_pct
            filter_s = 0.0 if math.isnan(before_pct) else self._filters_s[tank]
            self._filtered_pct[tank] = low_pass(before_pct, level_pct, elapsed_s, filter_s)
        return dict(self._filtered_pct)

    def loop_statuses(self) -> dict[str, LoopStatus]:
        return {
            tank: loop.status(
                loop.sample(self.now_s, math.nan, confirmed=self.actuate.confirmed),
                self.safety.limit_pct(self.loops.index(loop)),
            )
            for tank, loop in self.by_tank.items()
        }

    def set_rig_controller(self, law: RigController, table: dict[str, Any]) -> None:
        """One law for all the loops."""
        joint = JointLaw(law, self.by_tank, self.by_actuator, self.filtered_levels_pct)
        for tank, loop in self.by_tank.items():
            loop.set_controller(joint.share(tank), table)

    def set_model(self, model: NetworkModel | None) -> None:
        had_one = self.model is not None
        self._use(model)
        self.safety.use_model(model)
        stated = {key: value for key, value in (self.model_keys or {}).items() if value is not None}
        if model or had_one:
            self.log("action", model_event(stated))

    def _use(self, model: NetworkModel | None) -> None:
        self.model, self.model_keys = model, network_changes(model, self.rig) if model else None
        known = model or self.rig.first_guess()
        self._filters_s = {vessel.name: vessel.filter_s for vessel in known.vessels}
        for loop, feed in zip(self.loops, known.feeds, strict=True):
            loop.use_curve(feed.curve)
            loop.actuator.use_terms(feed)
        for vessel, place in known.loops:
            self.loops[place].model = model.loop_model(vessel, place) if model else None
            self.loops[place].control.filter_s = known.vessels[vessel].filter_s
