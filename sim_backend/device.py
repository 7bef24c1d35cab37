"""A device whose terminals are on the simulated bench."""

import math
from collections.abc import Mapping

from drivers.base import Device, DeviceError, Reading
from sim_backend.bench import Bench

__all__ = ["SimulatedDevice"]


class SimulatedDevice(Device):
    def __init__(self, bench: Bench, name: str) -> None:
        super().__init__(bench.instruments.channels()[name])
        self._bench = bench
        self._name = name
        self._is_open = False

    def open(self, *, passive: bool = False) -> None:
        self._is_open = True
        self._check()

    def read(self) -> dict[str, Reading]:
        self._check()
        bench, now_s = self._bench, self._bench.clock()
        return {c.address: Reading(bench.read(self._name, c.address), now_s) for c in self.inputs}

    def write(self, values: Mapping[str, float]) -> None:
        self._check()
        for address, raw in values.items():
            if not math.isfinite(raw):
                raise DeviceError(f"{address} cannot carry {raw}")
            self._bench.write(self._name, address, raw)

    def close(self) -> None:
        self._is_open = False

    def _check(self) -> None:
        if not self._is_open:
            raise DeviceError("the simulated device is not open")
        if self._bench.faults and self._bench.is_silent(self._name):
            raise DeviceError("the simulated device does not answer; end the fault")
