"""The standard streams, and telling of an error where there are none."""

import io
import os
import sys
import traceback
from contextlib import suppress

from station.host.paths import home_folder

_NO_DLL = ("DLL load failed", "Could not find/load shared object", "Could not find module")
_windowless = sys.stderr is None  # as under pythonw


def prepare_streams() -> None:
    """What is redirected is UTF-8, as a Windows code page lacks τ and √. No streams means the log."""
    if _windowless:
        with suppress(OSError):
            home_folder().mkdir(parents=True, exist_ok=True)
            sys.stdout = sys.stderr = (home_folder() / "errors.log").open("a", 1, "utf-8")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            as_it_is = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if as_it_is else "utf-8", errors="replace")


def can_ask() -> bool:
    """Whether standard input is a keyboard. Windows calls NUL a terminal too."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform == "win32":
        from station.host.windows import kernel

        return kernel.is_console(sys.stdin.fileno())
    return True


def show_if_windowless(text: str) -> None:
    if _windowless and sys.platform == "win32":
        from station.host.windows import kernel

        kernel.show_message(text)


def missing_runtime(error: BaseException) -> str | None:
    """What to do, if this is how a library fails on a PC that lacks the C++ runtime."""
    said = "".join(traceback.format_exception(error))
    if not any(words in said for words in _NO_DLL):
        return None
    cause = next(line for line in reversed(said.splitlines()) if any(words in line for words in _NO_DLL))
    return (
        f"A library cannot load ({cause.strip()[:200]}). On Windows, install Microsoft's Visual C++ "
        "Redistributable for x64 (vc_redist.x64.exe). If it is there already, install Tank Station again."
    )
