"""Whether Qt can open a window. Imports no Qt, which aborts the whole process when it cannot."""

import ctypes
import functools
import importlib.util
import os
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from station.errors import StationError

_PACKAGES_OUT_OF_PATTERN = {
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libz.so.1": "zlib1g",
}


def qt_platforms() -> list[str]:
    """The platform plugins that Qt will try on Linux, going by the environment. Empty with no display."""
    if chosen := os.environ.get("QT_QPA_PLATFORM"):
        return [entry.partition(":")[0] for entry in chosen.split(";")]
    variables = {"wayland": "WAYLAND_DISPLAY", "xcb": "DISPLAY"}
    return [platform for platform, variable in variables.items() if os.environ.get(variable)]


def has_display() -> bool:
    """Whether there is somewhere to draw. A platform chosen on purpose, such as offscreen, counts."""
    if sys.platform in ("win32", "darwin"):
        return True
    return any(map(_is_there, qt_platforms()))


def _is_there(platform: str) -> bool:
    if platform == "xcb":
        display = os.environ.get("DISPLAY")
        return bool(display and _x_server_answers(display))
    if platform.startswith("wayland"):
        socket = os.environ.get("WAYLAND_DISPLAY", "wayland-0")
        return Path(os.environ.get("XDG_RUNTIME_DIR", ""), socket).exists()
    return True


@functools.cache
def _x_server_answers(display: str) -> bool:
    """DISPLAY outlives its server in tmux, and after an ssh session."""
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return True  # `check_qt` names the library
    xcb.xcb_connect.restype = ctypes.c_void_p
    # The connection stays open: a server resets when its last client leaves, and would turn Qt away.
    connection = ctypes.c_void_p(xcb.xcb_connect(os.fsencode(display), None))
    return not xcb.xcb_connection_has_error(connection)


def missing_qt_libraries() -> list[str]:
    """The system libraries that Qt needs here and cannot find, by file name. With no display, offscreen's."""
    spec = importlib.util.find_spec("PySide6")
    if sys.platform != "linux" or spec is None or spec.origin is None:
        return []
    qt = Path(spec.origin).parent / "Qt"
    widgets = [qt / "lib" / f"libQt6{name}.so.6" for name in ("Widgets", "OpenGL")]
    choices = [
        _unresolved([*widgets, *(qt / "plugins" / "platforms").glob(f"libq{platform}*.so")])
        for platform in qt_platforms() or ["offscreen"]
    ]
    return min(choices, key=len)  # one platform that loads is enough


def _unresolved(binaries: Iterable[Path]) -> list[str]:
    try:
        listing = subprocess.run(
            ["ldd", *binaries], capture_output=True, text=True, env={**os.environ, "LC_ALL": "C"}
        ).stdout
    except OSError:
        return []
    return sorted(set(re.findall(r"(\S+) => not found", listing)))


def debian_packages(libraries: Iterable[str]) -> list[str]:
    """The packages that hold some libraries, by the naming rule of Debian's policy manual (8.1)."""
    packages = set()
    for library in libraries:
        name, _, version = library.lower().partition(".so.")
        by_rule = f"{name}{'-' if name[-1].isdigit() else ''}{version}"
        packages.add(_PACKAGES_OUT_OF_PATTERN.get(library, by_rule))
    return sorted(packages)


def check_qt() -> None:
    """Raise a StationError, with the command that mends it, if Qt would abort for want of a library."""
    if missing := missing_qt_libraries():
        raise StationError(
            f"The console needs system libraries that are not installed: {', '.join(missing)}.\n"
            "On Debian or Ubuntu, install them with:\n"
            f"  sudo apt-get update && sudo apt-get install {' '.join(debian_packages(missing))}\n"
            "Elsewhere, ask the package manager for those files. The other commands work without them."
        )
