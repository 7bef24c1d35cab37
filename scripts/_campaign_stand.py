"""An engine on its simulated rig. All that is done to it is noted by tick, so that a run can be replayed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from drivers.instruments import ONLY_TANK
from station.engine.engine import Engine, Start
from station.engine.laws import prepare_controller
from station.errors import StationError
from station.experiments import Plan
from station.experiments.vetting import vet
from station.ipc.status import Mode
from station.rig import Rig

Action = Callable[["Stand"], object]


class Stand:
    def __init__(self, rig: Rig) -> None:
        self.engine = Engine(rig, Start(sim=True))
        assert self.engine.bench is not None
        self.rig, self.loop, self.bench = rig, self.engine.loop, self.engine.bench
        self.guard = self.loop.safety.guard
        self.ticks = 0
        self.iae = self.peak_pct = self.limited_s = 0.0
        """The error of the true levels in auto, the highest true level, and the time with a limit at work."""
        self._done: dict[int, list[Action]] = {}
        self.engine.hardware.open()

    def do(self, action: Action) -> None:
        self._done.setdefault(self.ticks, []).append(action)
        action(self)

    def tick(self) -> None:
        period_s = self.rig.loop.period_s
        self.engine.tick()
        self.bench.advance()  # which no device has done, if all are silent
        self.ticks += 1
        levels_pct = {name: each.model.level_pct(each.level_cm) for name, each in self.bench.vessels.items()}
        self.peak_pct = max(self.peak_pct, *levels_pct.values())
        for loop in self.loop.loops:
            if loop.control.mode is Mode.AUTO:
                self.iae += abs(loop.control.setpoint_pct - levels_pct[loop.title or ONLY_TANK]) * period_s
        if self.guard.reason is not None:
            self.limited_s += period_s

    def replay(self, other: "Stand") -> Iterator[None]:
        """Do to a fresh stand what was done to another. Yields before each tick."""
        while self.ticks < other.ticks:
            for action in other._done.get(self.ticks, ()):
                with suppress(StationError):
                    action(self)
            yield
            self.tick()

    def use(self, table: dict[str, Any], tank: str | None = None) -> None:
        prepare_controller(self.loop, table, self.loop.model, tank)()

    def hold(self, setpoint_pct: float, tank: str | None = None) -> None:
        self.loop.set_mode(Mode.AUTO, tank)
        self.loop.set_setpoint(setpoint_pct, tank)

    def test(self, plan: Plan, tank: str | None = None) -> None:
        loop = self.loop.find(tank)
        vet(plan, loop.rig, None if tank else loop.model, True, self.loop.sample.level_pct)
        self.loop.start_experiment(plan, tank)
