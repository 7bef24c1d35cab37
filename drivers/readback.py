"""What a driver may add to `Device`, so that `check` can see what its watchdog did to the outputs."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class ReadsBack(Protocol):
    def read_back(self, address: str) -> float:
        """What the device says that an output carries now, in the units of `write`.

        Works after a passive `open`, and sets, clears and arms nothing. Raises only `DeviceError`.
        """
