"""Starting, feeding and ending the station's own processes."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO


def start_apart(command: Sequence[str], log: BinaryIO) -> subprocess.Popen[bytes]:
    """With pipes in and out, beyond the terminal's Ctrl-C and hang-up, and out of our job if it may."""

    def start(flags: int) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, start_new_session=True,
            creationflags=flags,
        )  # fmt: skip

    if sys.platform != "win32":
        return start(0)
    flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    with suppress(PermissionError):
        return start(flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
    return start(flags)


def may_die_with_us(process: subprocess.Popen[bytes]) -> bool:
    """Whether whatever started this program, such as an editor, can end both in one stroke."""
    if sys.platform == "win32":
        from station.host.windows import kernel

        return kernel.is_in_a_job(process)
    return False


def take_standard_input() -> BinaryIO:
    """Move it to a file of its own, and leave an empty one in its place.

    On Windows a DLL looks at standard input as it loads, and would wait for ever behind a thread's read.
    """
    own, empty = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(empty, 0)
    os.close(empty)
    if sys.platform == "win32":
        from station.host.windows import kernel

        kernel.adopt_standard_input()
    return os.fdopen(own, "rb", buffering=0, closefd=False)


def kill(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
