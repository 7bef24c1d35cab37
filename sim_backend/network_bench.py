"""The bench of several tanks."""

from calibration.network import NetworkModel
from drivers.clock import Clock
from drivers.instruments import NetworkInstruments
from drivers.settings.simulation import NetworkSimulationSettings
from sim_backend.base_bench import BaseBench
from sim_backend.network_plant import NetworkPlant


class NetworkBench(BaseBench):
    """`model` has the true figures. An actuator that the start does not need is at its safe value."""

    plant: NetworkPlant

    def __init__(
        self,
        model: NetworkModel,
        instruments: NetworkInstruments,
        settings: NetworkSimulationSettings,
        clock: Clock,
    ) -> None:
        safe_drives = {
            name: each.drive(each.converter.current_ma(each.channel.safe_value))
            for name, each in instruments.actuators.items()
        }
        self.plant = NetworkPlant(model, settings, clock(), safe_drives)
        self.vessels, self.feeds = self.plant.vessels, self.plant.feeds
        self._loops = {model.vessels[tank].name: model.feeds[feed].name for tank, feed in model.loops}
        self._from_supply = [each.name for each in model.feeds if each.source is None]
        super().__init__(instruments, settings, self.plant.settings, clock)

    @property
    def dry_s(self) -> dict[str, float]:
        """How long each pump that draws from a tank has run with that tank empty."""
        return dict(self.plant.dry_s)
