"""A run of the fault campaign on several tanks. The operators have the same chances as on one."""

import random

from _campaign_base import BaseRun, Fault
from _campaign_network_truth import could_have_been_shut, resting_pct
from _campaign_networks import draw
from _campaign_stand import Stand

from calibration import Linear
from calibration.bounds import clamp
from sim_backend import FAULTS
from sim_backend.faults import ACTUATOR_FAULTS, TANK_FAULTS
from station.experiments import Steps
from station.ipc.status import Mode

_SAFE_SHARE, _LOWEST_PCT = 0.85, 8.0  # a careful operator keeps every level under that share of the trip
_WANDER = 1.04  # room for a supply that wanders
_TRIES = 8


class NetworkRun(BaseRun):
    def __init__(self, seed: int) -> None:
        dice = random.Random(f"several {seed}")
        self.drawn = drawn = draw(dice)
        self._file, self._truth, self._knowledge = drawn.rig.file, drawn.truth, drawn.knowledge
        self._late_s, self._episode_s = drawn.late_s, drawn.episode_s
        self._scale_s = drawn.late_s + drawn.time_constant_s
        self._trip_pct = self._file.safety.high_trip_pct
        self._measured = [name for name, tank in self._file.tanks.items() if tank.level]
        self._held_flows_pct: list[float] | None = None  # that hold a careful operator's setpoints
        super().__init__(seed, dice, Stand(drawn.rig))

    def _could_have_been_shut(self, spilt_s: float) -> bool:
        return could_have_been_shut(self.drawn, self.stand, spilt_s)

    def _set_output(self, actuator: str, output_pct: float) -> None:
        self._do(lambda stand: stand.loop.set_output(output_pct, actuator))

    def _hold(self, tank: str, setpoint_pct: float) -> None:
        self._do(lambda stand: stand.hold(setpoint_pct, tank))

    def _test(self, tank: str, *outputs_pct: float) -> None:
        plan = Steps(outputs_pct=outputs_pct, hold_s=self._dice.uniform(5, 60))
        self._do(lambda stand: stand.test(plan, tank))

    def _any_outlet(self) -> str | None:
        """Nobody turns the outlet of a tank with no transmitter: `check` says that this is not guarded."""
        tanks = [each.name for each in self._truth.vessels if each.outlet_coefficient]
        choices = [name for name in tanks if name in self._measured]
        return self._dice.choice(choices) if choices else None

    def _turn_outlet(self, tank: str, factor: float) -> None:
        leak_pct = 100 * (factor - 1)
        opened = leak_pct > self.stand.bench.leaks_pct[tank]
        self._injected.append("outlet opened" if opened else "outlet closed")
        self._do(lambda stand: stand.bench.set_leak(leak_pct, tank))

    def _operate_carefully(self) -> None:
        loop, roll = self._loop, self._dice.random()
        self._do(lambda stand: stand.loop.reset_trip())
        self._do(lambda stand: stand.loop.abort_experiment())
        if roll < 0.5 and loop.mode is Mode.AUTO and self._turn_outlet_carefully():
            return
        flows_pct = None if 0.8 <= roll < 0.88 else self._safe_flows_pct()
        if flows_pct is None:
            self._set_mode(Mode.OFF)
        elif roll < 0.6 and self.drawn.controllable:
            self._held_flows_pct = flows_pct
            levels_pct = resting_pct(self.drawn, self.stand.bench.leaks_pct, flows_pct)
            for tank, _ in self._truth.loops:
                self._hold(self._truth.vessels[tank].name, levels_pct[tank])
        else:
            outputs_pct = dict(zip(self._file.actuators, self._outputs_for(flows_pct), strict=True))
            for actuator, output_pct in outputs_pct.items():
                self._set_output(actuator, output_pct)
            if roll >= 0.88:
                first, actuator = next(iter(self._file.loops.items()))
                self._test(first, 0.9 * outputs_pct[actuator], outputs_pct[actuator])

    def _turn_outlet_carefully(self) -> bool:
        """Only with every level low, and if the levels would stay safe even with the flows as they are."""
        bench, tank = self.stand.bench, self._any_outlet()
        levels_pct = [each.model.level_pct(each.level_cm) for each in bench.vessels.values()]
        setpoints_pct = [each.control.setpoint_pct for each in self._loop.loops]
        if tank is None or self._held_flows_pct is None or max(*levels_pct, *setpoints_pct) >= 60:
            return False
        factor = self._dice.uniform(0.75 * max(1 + bench.leaks_pct[tank] / 100, 1.0), 1.5)
        turned = bench.leaks_pct | {tank: 100 * (factor - 1)}
        if max(resting_pct(self.drawn, turned, self._held_flows_pct)) > _SAFE_SHARE * self._trip_pct:
            return False
        self._turn_outlet(tank, factor)
        return True

    def _safe_flows_pct(self) -> list[float] | None:
        """With room for valves that stand elsewhere than they are told, and for the supply to wander."""
        dice, leaks_pct = self._dice, self.stand.bench.leaks_pct
        for _ in range(_TRIES):
            share = dice.uniform(0.5, 1.35)
            flows_pct = [share * each * dice.uniform(0.9, 1.1) for each in self.drawn.outputs_pct]
            worst_pct = []
            for feed, flow_pct in zip(self._truth.feeds, flows_pct, strict=True):
                curve, slack = feed.curve or Linear(), (feed.backlash_pct / 2 + feed.stiction_pct) / 100
                drive = clamp(curve.drive(flow_pct / 100) + (slack if any(feed.shares) else -slack), 0.0, 1.0)
                worst_pct.append(100 * curve.flow(drive) * (_WANDER if feed.source is None else 1.0))
            levels_pct = resting_pct(self.drawn, leaks_pct, worst_pct)
            controlled_pct = [levels_pct[tank] for tank, _ in self._truth.loops]
            if max(levels_pct) < _SAFE_SHARE * self._trip_pct and min(controlled_pct) > _LOWEST_PCT:
                return flows_pct
        return None

    def _outputs_for(self, flows_pct: list[float]) -> list[float]:
        """The station's outputs that truly give these flows."""
        return [
            100 * section.flow_curve().flow((feed.curve or Linear()).drive(flow_pct / 100))
            for section, feed, flow_pct in zip(
                self._file.actuators.values(), self._truth.feeds, flows_pct, strict=True
            )
        ]

    def _some(self, names: list[str]) -> list[str]:
        """All of them, or one."""
        return names if self._dice.random() < 0.6 else [self._dice.choice(names)]

    def _give_reckless_order(self) -> None:
        dice, tanks = self._dice, list(self._file.loops)
        if (roll := dice.random()) < 0.1:
            self._lose_a_procedure()
        elif roll < 0.27:
            self._ambush()
        elif roll < 0.39:
            if outlet := self._any_outlet():
                self._turn_outlet(outlet, dice.choice([0.0, dice.uniform(0.3, 1), dice.uniform(1, 2), 1.0]))
        elif roll < 0.6:
            for tank in self._some(tanks):
                self._hold(tank, dice.uniform(0, self._trip_pct - 2))
        elif roll < 0.79:
            for actuator in self._some(list(self._file.actuators)):
                choices = [0.0, 100.0, 100.0, dice.uniform(0, 100), dice.uniform(50, 90)]
                self._set_output(actuator, dice.choice(choices))
        elif roll < 0.85:
            self._set_mode(dice.choice([Mode.OFF, Mode.MANUAL, Mode.AUTO]))
        elif roll < 0.94:
            wild: dict[str, object] = {"type": "pid", "kp": dice.uniform(0.2, 8), "ki": dice.uniform(0, 0.2)}
            table, on = (wild, dice.choice(tanks)) if dice.random() < 0.5 else ({"type": "lqr-pi"}, None)
            self._do(lambda stand: stand.use(table, on))
        else:
            self._test(dice.choice(tanks), *(dice.uniform(20, 100) for _ in range(3)))

    def _ambush(self) -> None:
        """Faults at the worst time: at full flow, with some tank well filled."""
        for name, actuator in self._file.actuators.items():
            if actuator.targets:
                self._set_output(name, 100.0)
        level_pct, vessels = self._dice.uniform(0.4, 1) * self._trip_pct, self.stand.bench.vessels.values()
        self._let_pass(
            2 * self._scale_s,
            lambda: any(each.model.level_pct(each.level_cm) >= level_pct for each in vessels),
        )
        self._add_faults()

    def _possible_faults(self) -> list[Fault]:
        """Each kind once, at some place. All but those of an instrument that the rig does not have."""
        file, found = self._file, []
        supplies = [name for name, each in file.actuators.items() if each.out_of is None]
        special = {
            "run-line-refused": supplies if file.run_line else [],
            "no-supply": supplies,
            "float-refused": [name for name, tank in file.tanks.items() if tank.float_switch],
        }
        for name in FAULTS:
            usual = (
                self._measured if name in TANK_FAULTS else list(file.actuators) * (name in ACTUATOR_FAULTS)
            )
            if places := special.get(name, usual):
                found.append(Fault(name, self._dice.choice(places)))
        return found
