"""A device whose terminals are on the simulated bench."""

import math
from collections.abc import Iterable, Mapping

from drivers.base import ChannelError, Device, DeviceError, Reading
from sim_backend.base_bench import BaseBench

_SILENT = "The simulated device does not answer; end the fault."


class SimulatedDevice(Device):
    def __init__(self, bench: BaseBench, name: str) -> None:
        super().__init__(bench.instruments.channels()[name])
        self._bench = bench
        self._name = name
        self._addresses = [channel.address for channel in self.inputs]
        self._is_open = False

    def open(self, *, passive: bool = False) -> None:
        self._is_open = True
        self._request("open")
        self._reply("open")

    def read(self) -> dict[str, Reading]:
        self._request("read")
        bench, now_s = self._bench, self._bench.clock()
        refused, readings = self._refused(self._addresses) if bench.faults else {}, {}
        for address in self._addresses:
            if address not in refused:
                readings[address] = Reading(bench.read(self._name, address), now_s)
        self._reply(self.trace and {**{key: each.value for key, each in readings.items()}, **refused})
        if refused:
            raise ChannelError(refused, readings)
        return readings

    def write(self, values: Mapping[str, float]) -> None:
        self._request(values)
        refused = self._refused(values) if self._bench.faults else {}
        for address, raw in values.items():
            if not math.isfinite(raw):
                raise DeviceError(f"{address} cannot carry {raw}")
            if address not in refused and not self._bench.ignores(self._name, address):
                self._bench.write(self._name, address, raw)
        self._reply(refused or "written")
        if refused:
            raise ChannelError(refused)

    def read_back(self, address: str) -> float:
        self._reach(f"read back {address}")
        raw = self._bench.read(self._name, address)
        self._reply(raw)
        return raw

    def shut(self) -> dict[str, str]:
        self._is_open = True
        try:
            self.write({channel.address: channel.safe_value for channel in self.outputs})
        except ChannelError as error:
            return error.problems
        except DeviceError as error:
            return {channel.address: str(error) for channel in self.outputs}
        finally:
            self.close()
        return {}

    def close(self) -> None:
        self._is_open = False

    def _refused(self, addresses: Iterable[str]) -> dict[str, str]:
        return {
            address: f"The simulated device refuses {address}; end the fault."
            for address in addresses
            if self._bench.refuses(self._name, address)
        }

    def _request(self, what: object) -> None:
        if not self._is_open:
            raise DeviceError("The simulated device is not open.")
        self._reach(what)

    def _reach(self, what: object) -> None:
        if self.trace is not None:
            self._traced("request", str(what))
        if self._bench.faults and self._bench.is_silent(self._name):
            raise DeviceError(_SILENT)
        self._bench.hear(self._name)

    def _reply(self, what: object) -> None:
        if self._bench.faults and self._bench.loses_replies(self._name):
            raise DeviceError(_SILENT)
        if self.trace is not None:
            self._traced("reply", str(what))
