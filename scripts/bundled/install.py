"""Installs the wheels beside this file into a folder of their own. It needs no pip, venv or network."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

_PYTHON = "@PYTHON@"
_HERE = Path(__file__).resolve().parent
_START = '''"""Runs Tank Station from the libraries beside this file, for its other processes too."""

import os
import sys

library = os.path.join(os.path.dirname(os.path.abspath(__file__)), "lib")
os.environ["PYTHONPATH"] = sys.path[0] = library

from station.cli.main import main

main()
'''


def _suits() -> bool:
    return sysconfig.get_python_version() == _PYTHON and sysconfig.get_platform() == "win-amd64"


def _unpack(library: Path) -> None:
    wheels = sorted((_HERE / "wheels").glob("*.whl"))
    pip = next((each for each in wheels if each.name.startswith("pip-")), None)
    if pip is None:
        sys.exit(f"Error: {_HERE / 'wheels'} is not whole. Extract all of the ZIP file again.")
    command = [
        sys.executable,
        "-I",
        pip / "pip",
        "--isolated",
        "--disable-pip-version-check",
        "install",
        "--quiet",
    ]
    command += ["--no-index", "--no-deps", "--no-cache-dir", "--root-user-action=ignore", "--target", library]
    # pip unpacks into the temporary folder, and from another drive it would copy everything again.
    (scratch := library.with_name("scratch")).mkdir(exist_ok=True)
    settings = {"TMP": str(scratch), "TEMP": str(scratch), "PIP_CONFIG_FILE": os.devnull}
    names = [each.name for each in wheels if each != pip]
    failed = subprocess.call([*map(str, command), *names], cwd=pip.parent, env=os.environ | settings)
    shutil.rmtree(scratch, ignore_errors=True)
    if failed:
        sys.exit("Error: the installation failed; pip's reason is above. It needs 1 GB of disk.")


def _write_commands(folder: Path) -> None:
    (folder / "start.py").write_text(_START, encoding="utf-8")
    python = sys.executable.replace("%", "%%")
    for name, lines in {
        "tank-station.cmd": [f'@"{python}" "%~dp0start.py" %*'],
        "tank-python.cmd": ["@setlocal", '@set "PYTHONPATH=%~dp0lib"', f'@"{python}" %*'],
    }.items():
        opening = [] if python.isascii() else ["@chcp 65001 >nul"]
        (folder / name).write_text("\n".join([*opening, *lines, ""]), encoding="utf-8")


def install(folder: Path) -> None:
    from shortcut import make_shortcut

    library, new, old = (folder / name for name in ("lib", "lib-new", "lib-old"))
    if folder.is_dir() and not (folder / "start.py").exists() and any(folder.iterdir()):
        sys.exit(f"Error: {folder} has other files in it. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    _write_commands(folder)
    print(f"Installing Tank Station into {folder}. This takes a few minutes.", flush=True)
    for each in (new, old):
        shutil.rmtree(each, ignore_errors=True)
    _unpack(new)
    if library.exists():
        library.rename(old)
    new.rename(library)
    shutil.rmtree(old, ignore_errors=True)
    shutil.copytree(_HERE / "manual", folder / "manual", dirs_exist_ok=True)
    trial = [
        sys.executable,
        str(folder / "start.py"),
        "tune",
        "--fopdt=2,60,5",
    ]  # which compiles the loop too
    if (tried := subprocess.run(trial, capture_output=True, encoding="utf-8", errors="replace")).returncode:
        sys.exit(
            f"{tried.stderr[-2000:]}Error: it is installed, but does not run. Mend that, and run this again."
        )
    windowless = Path(sys.executable).with_name("pythonw.exe")
    make_shortcut(
        "Tank Station", windowless if windowless.exists() else Path(sys.executable), folder / "start.py"
    )
    print(
        f'Done. Open Tank Station from the Start menu, or in a terminal run "{folder / "tank-station.cmd"}".'
    )


def main() -> None:
    if sys.argv[1:] == ["--suits"]:
        sys.exit(not _suits())
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    if not _suits():
        found = f"{sysconfig.get_python_version()} for {sysconfig.get_platform()}"
        sys.exit(f"Error: this bundle needs Python {_PYTHON} for win-amd64, and this is {found}.")
    usual = Path(os.environ.get("LOCALAPPDATA") or Path.home(), "Programs", "Tank Station")
    folder = Path(sys.argv[1]).absolute() if sys.argv[1:] else usual
    try:
        install(folder)
    except OSError as error:
        sys.exit(
            f"Error: cannot install into {folder} ({error}). Close Tank Station if it is running, or give "
            "Install.bat a folder that you may write to."
        )


if __name__ == "__main__":
    main()
