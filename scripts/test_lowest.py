#!/usr/bin/env python3
"""Install the lowest version of each library that pyproject.toml allows, and test with those.

Arguments go to pytest. With none, all the tests run.
"""

import os
import subprocess
import sys
import tomllib

from _environment import ROOT
from _tools import run_tool

_LINTERS = ("import-linter", "mypy", "ruff", "types-")  # which would hold some libraries up
_FOLDER = ROOT / ".cache" / "lowest"
_PYTHON = _FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lowest = [each.partition(",")[0].replace(">=", "==") for each in project["dependencies"]]
    run_tool("uv", "venv", "--quiet", "--allow-existing", f"--python={sys.executable}", _FOLDER)
    tools = [each for each in project["optional-dependencies"]["test"] if not each.startswith(_LINTERS)]
    install = ["install", "--quiet", "--exact", f"--python={_PYTHON}", f"--editable={ROOT}"]
    run_tool("uv", "pip", *install, *lowest, *tools)
    # An old library may use what a newer one deprecates.
    pytest = ["-m", "pytest", "-q", "--numprocesses=3", "--dist=worksteal", "-Wignore::DeprecationWarning"]
    sys.exit(subprocess.call([_PYTHON, *pytest, *sys.argv[1:]], cwd=ROOT))
