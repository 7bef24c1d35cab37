"""The one place that chooses between real devices and the simulated bench."""

from drivers.base import Device
from drivers.clock import Clock
from drivers.registry import make_device
from sim_backend import Bench, SimulatedDevice
from station.rig import Rig


def make_devices(rig: Rig, clock: Clock, simulated: bool) -> tuple[dict[str, Device], Bench | None]:
    """The rig's devices by name, not yet open, and the bench behind them if they are simulated."""
    instruments = rig.instruments()
    channels = instruments.channels()
    if simulated or rig.always_simulated:
        bench = Bench(rig.plant_model(), instruments, rig.simulation, clock)
        return {name: SimulatedDevice(bench, name) for name in channels}, bench
    return {name: make_device(rig.devices[name], used, clock) for name, used in channels.items()}, None
