import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from station.host.display import debian_packages, has_display, missing_qt_libraries

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display or libraries")


@pytest.fixture
def headless(monkeypatch):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(variable, raising=False)
    return monkeypatch


def test_a_display_must_be_named_and_be_there(headless, tmp_path):
    assert not has_display()
    headless.setenv("DISPLAY", "no display")
    headless.setenv("WAYLAND_DISPLAY", str(tmp_path / "wayland-0"))
    assert not has_display()
    (tmp_path / "wayland-0").touch()
    assert has_display()


def test_offscreen_counts_as_a_display_and_xcb_alone_does_not(headless):
    headless.setenv("QT_QPA_PLATFORM", "xcb")
    assert not has_display()
    headless.setenv("QT_QPA_PLATFORM", "offscreen")
    assert has_display()
    assert missing_qt_libraries() == []


def test_a_real_x_server_is_found(headless):
    if not shutil.which("Xvfb"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Xvfb is not installed")
    with subprocess.Popen(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE) as server:
        try:
            headless.setenv("DISPLAY", f":{int(server.stdout.readline())}")
            assert has_display()
        finally:
            server.terminate()


@pytest.mark.parametrize(
    ("library", "package"),
    [
        ("libGL.so.1", "libgl1"),
        ("libEGL.so.1", "libegl1"),
        ("libglib-2.0.so.0", "libglib2.0-0"),
        ("libdbus-1.so.3", "libdbus-1-3"),
        ("libxcb-icccm.so.4", "libxcb-icccm4"),
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
        ("libX11.so.6", "libx11-6"),
    ],
)
def test_libraries_map_to_debian_12_packages(library, package):
    assert debian_packages([library]) == [package]


def test_a_missing_library_is_named_with_its_command_and_qt_is_never_imported(headless, tmp_path):
    """Qt's own X11 plugin, with one library's name changed to one that no system has."""
    real = Path(importlib.util.find_spec("PySide6").origin).parent / "Qt"
    qt = tmp_path / "PySide6" / "Qt"
    (qt / "plugins" / "platforms").mkdir(parents=True)
    (qt / "lib").symlink_to(real / "lib")
    (qt.parent / "__init__.py").write_text("raise SystemExit('Qt was imported')")
    plugin = Path("plugins/platforms/libqxcb.so")
    (qt / plugin).write_bytes((real / plugin).read_bytes().replace(b"libxcb-icccm.so", b"libxcb-never.so"))

    def check(platform):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path), "QT_QPA_PLATFORM": platform}
        command = [sys.executable, "-c", "from station.host.display import check_qt; check_qt()"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    install = next(line for line in check("xcb").stderr.splitlines() if "sudo apt-get install" in line)
    assert "libxcb-never4" in install.split()
    assert check("offscreen").returncode == 0
