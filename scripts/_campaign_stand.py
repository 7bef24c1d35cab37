"""An engine on its simulated rig. All that is done to it is noted by tick, so that a run can be replayed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from station.control import ControllerSettings, build_controller
from station.engine.engine import Engine, Start
from station.errors import StationError
from station.experiments import Plan
from station.experiments.vetting import vet
from station.ipc.status import Mode
from station.rig import Rig

_SETTINGS: TypeAdapter[ControllerSettings] = TypeAdapter(ControllerSettings)
Action = Callable[["Stand"], object]


class Stand:
    def __init__(self, rig: Rig) -> None:
        self.engine = Engine(rig, Start(sim=True))
        assert self.engine.bench is not None
        self.rig, self.loop, self.bench = rig, self.engine.loop, self.engine.bench
        self.ticks = 0
        self.iae = self.peak_pct = self.limited_s = 0.0
        """The error of the true level in auto, the highest true level, and the time with a limit at work."""
        self._done: dict[int, list[Action]] = {}
        self.engine.hardware.open()

    def do(self, action: Action) -> None:
        self._done.setdefault(self.ticks, []).append(action)
        action(self)

    def tick(self) -> None:
        loop, plant, period_s = self.loop, self.bench.plant, self.rig.loop.period_s
        self.engine.tick()
        self.bench.advance()  # which no device has done, if all are silent
        self.ticks += 1
        level_pct = plant.model.level_pct(plant.level_cm)
        self.peak_pct = max(self.peak_pct, level_pct)
        if loop.mode is Mode.AUTO:
            self.iae += abs(loop.setpoint_pct - level_pct) * period_s
        if loop.safety.guard.reason is not None:
            self.limited_s += period_s

    def replay(self, other: "Stand") -> Iterator[None]:
        """Do to a fresh stand what was done to another. Yields before each tick."""
        while self.ticks < other.ticks:
            for action in other._done.get(self.ticks, ()):
                with suppress(StationError):
                    action(self)
            yield
            self.tick()

    def use(self, table: dict[str, Any]) -> None:
        built = build_controller(_SETTINGS.validate_python(table), self.loop.model, self.rig.loop.period_s)
        self.loop.set_controller(built, table)

    def hold(self, setpoint_pct: float) -> None:
        self.loop.set_mode(Mode.AUTO)
        self.loop.set_setpoint(setpoint_pct)

    def test(self, plan: Plan) -> None:
        vet(plan, self.rig, self.loop.model, True, self.loop.sample.level_pct)
        self.loop.start_experiment(plan)
