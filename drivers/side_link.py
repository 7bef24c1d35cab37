"""A device that no interlock needs, and that no tick waits for."""

import threading
from collections.abc import Mapping
from concurrent.futures import Future

from drivers.base import Device, Reading
from drivers.clock import Clock
from drivers.link import Link

_STALE_S = 2.0


class SideLink(Link):
    """For inputs only. Each `read` gives what the one before it fetched, on a thread, and starts the next."""

    def __init__(self, name: str, device: Device, clock: Clock) -> None:
        super().__init__(name, device, clock, threaded=True)
        self._asked_s = 0.0
        self._readings: Mapping[str, Reading] = {}
        self._fetching: Future[Mapping[str, Reading]] = Future()
        self._wanted_now = threading.Event()
        self._fetcher = threading.Thread(target=self._fetch, name=f"inputs {name}", daemon=True)

    def open(self, *, needed: bool = True) -> None:
        super().open(needed=needed)
        self._fetching.set_result(super().read())
        self._fetcher.start()

    def read(self) -> Mapping[str, Reading]:
        if self._fetching.done():
            self._readings, self._fetching, self._asked_s = self._fetching.result(), Future(), self._clock()
            self._wanted_now.set()
        elif self._clock() - self._asked_s > _STALE_S:
            self._readings = {}
        return self._readings

    def _fetch(self) -> None:
        while self._wanted_now.wait() and not self._closing.is_set():
            self._wanted_now.clear()
            self._fetching.set_result(super().read())

    def close(self, wait_s: float) -> None:
        self._closing.set()
        self._wanted_now.set()
        self._fetcher.join(wait_s)
        if not self._fetcher.is_alive():
            super().close(wait_s)
