"""What differs between operating systems for a driver, which may not import `station.host`."""

import errno
import re
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from serial import Serial

EVERY_OPEN_RAISES_DTR = sys.platform == "win32"
PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)

if sys.platform == "win32":
    USUAL_PORTS = ("COM3", "COM3")

    def seconds_awake_or_asleep() -> float:
        return time.perf_counter()

    def keep_dtr_on_close(port: "Serial") -> None:
        """Windows has no way to."""

    def port_errno(error: Exception) -> int:
        """pyserial has it only in its words. A port that is in use denies access."""
        number = int(found[1]) if (found := re.search(r"Error\((\d+),", str(error))) else 0
        return errno.EBUSY if number == errno.EACCES else number

else:
    import termios

    USUAL_PORTS = ("/dev/ttyUSB0", "/dev/ttyACM0")
    """An adapter's, and an Arduino's."""
    PORT_ERRORS += (termios.error,)  # not an OSError, and pyserial lets it through
    # Python's own clocks stop while a laptop sleeps. Linux's boot time goes on, as does this one on macOS.
    _CLOCK: int = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

    def seconds_awake_or_asleep() -> float:
        return time.clock_gettime(_CLOCK)

    def keep_dtr_on_close(port: "Serial") -> None:
        attributes = termios.tcgetattr(port.fileno())
        attributes[2] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)

    def port_errno(error: Exception) -> int:
        return getattr(error, "errno", None) or 0
