"""Keeps two stations on this computer from driving one device, whoever has started them."""

import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

from station.errors import RigFault

if sys.platform == "win32":
    from station.host.windows.kernel import claim as _claim
else:
    import fcntl

    from drivers.systems import keep_from_forks

    def _claim(name: str) -> Callable[[], object] | None:
        """TMPDIR may be one user's own. Any user can lock a file that they can read."""
        path, flags = Path("/tmp", f"{name}.lock"), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            file = os.open(path, flags | os.O_CREAT | os.O_EXCL)
            os.fchmod(file, 0o666)
        except FileExistsError:
            file = os.open(path, flags)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(file)
            return None
        with suppress(OSError):
            os.utime(file)  # or a sweep of old files might take it from under a long run
        release = partial(os.close, file)
        keep_from_forks(release, file)
        return release


class DeviceLocks:
    """Holds every device of a rig for a `with` block. The system lets go of them if the process dies."""

    def __init__(self, resources: Iterable[str], wait_s: float = 1.5) -> None:
        self._resources = sorted(resources)
        self._wait_s = wait_s
        self._held = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as held:
            for resource in self._resources:
                held.callback(self._take(resource))
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def _take(self, resource: str) -> Callable[[], object]:
        name = f"tank-station-{hashlib.sha256(resource.encode()).hexdigest()[:16]}"
        deadline_s = time.monotonic() + self._wait_s
        while True:
            try:
                if (release := _claim(name)) is not None:
                    return release
            except OSError as error:
                raise RigFault(
                    f"The lock on {resource} cannot be taken ({error}). If no station is running, have it "
                    "removed."
                ) from None
            if time.monotonic() > deadline_s:
                raise RigFault(
                    f"Another station is using {resource}. Join it with `tank-station gui --attach`, or end "
                    "it with `tank-station stop`. If those find none, another user of this PC has it."
                )
            time.sleep(0.05)
