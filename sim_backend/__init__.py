"""The simulated plant behind the device interface, and emulators that serve it over real protocols."""

from sim_backend.bench import FAULTS, Bench
from sim_backend.device import SimulatedDevice

__all__ = ["FAULTS", "Bench", "SimulatedDevice"]
