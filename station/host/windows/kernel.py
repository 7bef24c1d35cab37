"""Priority, sleep, jobs, standard input and names that every user sees."""

import ctypes
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"
import msvcrt  # noqa: E402

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateMutexW.restype = wintypes.HANDLE
_THIS_PROCESS = wintypes.HANDLE(-1)
_HIGH_PRIORITY_CLASS, _STD_INPUT_HANDLE = 0x80, -10
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED, _ES_DISPLAY_REQUIRED = 0x80000000, 1, 2
_ERROR_ACCESS_DENIED, _ERROR_ALREADY_EXISTS = 5, 183


def raise_priority() -> None:
    _kernel.SetPriorityClass(_THIS_PROCESS, _HIGH_PRIORITY_CLASS)


@contextmanager
def kept_awake() -> Iterator[bool]:
    """The screen stays on too: on a PC with Modern Standby, its going off is how sleep begins."""
    wanted = _ES_CONTINUOUS | _ES_SYSTEM_REQUIRED | _ES_DISPLAY_REQUIRED
    try:
        yield bool(_kernel.SetThreadExecutionState(wintypes.DWORD(wanted)))
    finally:
        _kernel.SetThreadExecutionState(wintypes.DWORD(_ES_CONTINUOUS))


def claim(name: str) -> Callable[[], object] | None:
    """Make a name in all users' sessions, and return what lets it go; or None if some process has it."""
    handle = _kernel.CreateMutexW(None, False, f"Global\\{name}")
    error = ctypes.get_last_error()
    if handle and error != _ERROR_ALREADY_EXISTS:
        return lambda: _kernel.CloseHandle(wintypes.HANDLE(handle))
    if handle:
        _kernel.CloseHandle(wintypes.HANDLE(handle))
    elif error != _ERROR_ACCESS_DENIED:  # which is how another user's looks
        raise ctypes.WinError(error)
    return None


def adopt_standard_input() -> None:
    """Make the system's standard input whatever file 0 now is."""
    _kernel.SetStdHandle(_STD_INPUT_HANDLE, wintypes.HANDLE(msvcrt.get_osfhandle(0)))


def is_console(file_number: int) -> bool:
    handle = wintypes.HANDLE(msvcrt.get_osfhandle(file_number))
    return bool(_kernel.GetConsoleMode(handle, ctypes.byref(wintypes.DWORD())))


def is_in_a_job(process: subprocess.Popen[bytes]) -> bool:
    """Whoever made a job can end all that is in it, whatever its flags."""
    inside, handle = wintypes.BOOL(), wintypes.HANDLE(process._handle)  # type: ignore[attr-defined]
    _kernel.IsProcessInJob(handle, None, ctypes.byref(inside))
    return bool(inside)


def show_message(text: str) -> None:
    ctypes.WinDLL("user32").MessageBoxW(None, text, "Tank Station", 0x10)
