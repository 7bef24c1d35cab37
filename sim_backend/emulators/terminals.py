"""What stands between the emulated devices, each on a thread of its own, and the one bench."""

import math
import threading
from collections import deque
from typing import NamedTuple

from drivers.clock import Clock
from sim_backend.base_bench import BaseBench

_LOGGED_WRITES = 100_000


class Write(NamedTuple):
    time_s: float
    device: str
    address: str
    raw: float


def clamp(value: float, low: float, high: float) -> float:
    """What a converter with those limits shows. Garbage drives it to the top."""
    return high if math.isnan(value) else min(max(value, low), high)


class SharedBench:
    """`clock` is the host's time, which stamps writes and runs watchdogs however fast the plant goes."""

    def __init__(self, bench: BaseBench, clock: Clock) -> None:
        self.bench, self.clock = bench, clock
        self.lock = threading.RLock()
        self.writes: deque[Write] = deque(maxlen=_LOGGED_WRITES)
        self.cut: set[str] = set()


class Terminals:
    """One device's terminals on the bench."""

    def __init__(self, shared: SharedBench, name: str) -> None:
        self._shared, self._name = shared, name
        self.clock = shared.clock
        self.channels = {c.address: c for c in shared.bench.instruments.channels().get(name, [])}

    @property
    def silent(self) -> bool:
        return self._name in self._shared.cut or self._shared.bench.is_silent(self._name)

    @property
    def loses_replies(self) -> bool:
        return self._shared.bench.loses_replies(self._name)

    def refuses(self, address: str) -> bool:
        with self._shared.lock:
            return self._shared.bench.refuses(self._name, address)

    def ignores(self, address: str) -> bool:
        with self._shared.lock:
            return self._shared.bench.ignores(self._name, address)

    def read(self, address: str, unwired: float = 0.0) -> float:
        with self._shared.lock:
            return self._shared.bench.read(self._name, address) if address in self.channels else unwired

    def write(self, address: str, raw: float, *, by_host: bool = True) -> None:
        """Set an output. What the device does of its own accord stays out of the log."""
        if by_host and self.ignores(address):
            return
        if address in self.channels and self.channels[address].output:
            with self._shared.lock:
                self._shared.bench.write(self._name, address, raw)
                if by_host:
                    self._shared.writes.append(Write(self.clock(), self._name, address, raw))
