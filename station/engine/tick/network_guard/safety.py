"""The interlocks of several tanks: a check for each tank, and one guard over all of them."""

from collections.abc import Callable, Sequence

from calibration.network import NetworkModel
from station.engine.tick.network_guard.guard import NetworkGuard
from station.engine.tick.safety.interlocks import Interlocks
from station.engine.tick.safety.level_check import LevelCheck
from station.engine.tick.safety.trips import Trip
from station.rig.network_rig import NetworkRig


class NetworkSafety(Interlocks):
    """`tanks` are those that have a transmitter or a float."""

    def __init__(
        self,
        rig: NetworkRig,
        tanks: Sequence[str],
        holding_pct: Sequence[float],
        tripped: Callable[[Trip], None],
    ) -> None:
        super().__init__([LevelCheck(rig.view(tank), tank) for tank in tanks], holding_pct, tripped)
        self.measured = {check.tank: check for check in self.checks if rig.file.tanks[check.tank].level}
        self.guard = NetworkGuard(rig, holding_pct)
        self._expect_falls(rig.network_model())

    def use_model(self, model: NetworkModel | None) -> None:
        self.guard.use_model(model)
        self._expect_falls(model)

    def _expect_falls(self, model: NetworkModel | None) -> None:
        """A tank drains fastest when it is full, the others are empty and all that draws from it is on."""
        for i, vessel in enumerate(model.vessels if model else ()):
            if model and vessel.measured:
                levels_cm = [vessel.shape.height_cm * (k == i) for k in range(len(model.vessels))]
                outputs_pct = [100.0 * (feed.source == i) for feed in model.feeds]
                self.measured[vessel.name].drop.expect(-model.net_inflows_cm3_s(levels_cm, outputs_pct)[i])

    def _observe(self, now_s: float, dt_s: float) -> None:
        for tank, check in self.measured.items():
            if check.seen:
                self.guard.readings[tank].add(now_s, check.level, jumped=check.spikes.jumped)
        self.guard.observe(now_s, dt_s, self._applied_pct)

    def _limit(
        self, demands_pct: Sequence[float], aims_pct: Sequence[float]
    ) -> tuple[Sequence[float], Trip | None]:
        allowed_pct = self.guard.allow(demands_pct)
        self.reasons = self.guard.reasons
        return allowed_pct, self.guard.verdict

    def _overfull(self) -> Trip | None:
        return self.guard.overfull()

    def _tell_guard(self, trip: Trip | None) -> None:
        self.guard.start_afresh()

    def limit_pct(self, actuator: int) -> float:
        return self.guard.limits_pct[actuator]

    def is_checking(self, actuator: int) -> bool:
        return actuator in self.guard.cut
