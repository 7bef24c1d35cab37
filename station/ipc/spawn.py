"""Starting the station's own processes."""

import subprocess
import sys

from station.host.paths import home_folder
from station.host.processes import start_apart
from station.ipc.live import home_refused


def spawn(module: str) -> subprocess.Popen[bytes]:
    """Run a module so that it can outlive this program, with its errors going to the log."""
    try:
        home_folder().mkdir(parents=True, exist_ok=True)
        log = (home_folder() / "errors.log").open("ab")
    except OSError as error:
        raise home_refused(error) from None
    with log:
        return start_apart([sys.executable, "-P", "-m", module], log)
