"""A device that is kept connected without holding up the tick."""

import threading
from collections.abc import Mapping

from drivers.base import Device, DeviceError, Reading
from drivers.clock import Clock

_RETRY_S = 0.25


class Link:
    """Turns a device's failures into `problem`, and reconnects.

    Real devices reconnect on a thread, since opening one can take seconds. With `threaded` off, as in
    simulated time, it happens within `read`.
    """

    def __init__(self, name: str, device: Device, clock: Clock, *, threaded: bool) -> None:
        self.name = name
        self.problem: str | None = None
        self.known_safe = True
        """False from an attempt to open the inflow until the device has taken its safe values."""
        self._device = device
        self._clock = clock
        self._threaded = threaded
        self._safe = {channel.address: channel.safe_value for channel in device.outputs}
        self._wanted: Mapping[str, float] = self._safe
        self._retry_at_s = 0.0
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def open(self) -> None:
        """Raises DeviceError, naming the device, if the first connection fails."""
        try:
            self._device.open()
        except DeviceError as error:
            self._device.close()
            raise DeviceError(f"[devices.{self.name}] {error}") from None

    def read(self) -> Mapping[str, Reading]:
        """Every input, or nothing while the link is down."""
        if self.problem is not None and not self._threaded and self._clock() >= self._retry_at_s:
            self._retry_at_s = self._clock() + _RETRY_S
            self._reconnect()
        if self.problem is None and self._device.inputs:
            try:
                return self._device.read()
            except DeviceError as error:
                self._fail(error)
        return {}

    def write(self, values: Mapping[str, float]) -> None:
        self._wanted = values
        if self.problem is None:
            try:
                self._write(values)
            except DeviceError as error:
                self._fail(error)

    def close(self, wait_s: float) -> None:
        """Write the safe values and let go, waiting `wait_s` at most for a reconnection under way."""
        self._wanted = self._safe
        self._closing.set()
        if self._thread is not None:
            self._thread.join(wait_s)
            if self._thread.is_alive():
                return
        try:
            if self._safe and self.problem is None:
                self.write(self._safe)
            if self.problem is not None and not self.known_safe:
                self._reconnect()
        finally:
            self._device.close()

    def _write(self, values: Mapping[str, float]) -> None:
        safe = values == self._safe
        self.known_safe &= safe
        self._device.write(values)
        self.known_safe = safe

    def _fail(self, error: DeviceError) -> None:
        self.problem = str(error)
        if self._threaded and not self._closing.is_set():
            self._thread = threading.Thread(target=self._keep_trying, name=f"link {self.name}", daemon=True)
            self._thread.start()

    def _keep_trying(self) -> None:
        while not self._reconnect() and not self._closing.wait(_RETRY_S):
            pass

    def _reconnect(self) -> bool:
        device = self._device
        try:
            device.close()
            device.open()
            # "Shut" goes first, so that it lands even if the inputs stay broken. Any other value waits
            # until a read has shown the device alive: it must not sit in a buffer and arrive after a trip.
            wanted = self._wanted
            if wanted and (wanted == self._safe or not device.inputs):
                self._write(wanted)
            if device.inputs:
                device.read()
        except Exception as error:  # even a driver's bug must not end the attempts to shut the inflow
            self.problem = str(error)
            return False
        self.problem = None
        return True
