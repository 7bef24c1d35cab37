"""How clients find a running station: a file with its port and token, which only the user can read."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.systems import keep_from_forks
from station.errors import InputError
from station.host.paths import home_folder

_LAST_REAL = "last-real-run.txt"


@dataclass(frozen=True, slots=True)
class LiveStation:
    """A station that is running now."""

    engine_pid: int
    rig_name: str
    simulated: bool
    record: str
    port: int
    token: str = field(repr=False)
    stop_port: int = 0


def _folder() -> Path:
    return home_folder() / "live"


def _path(station: LiveStation) -> Path:
    return _folder() / f"{station.engine_pid}-{station.port}.json"


@contextmanager
def announce(station: LiveStation) -> Iterator[None]:
    """List a station for as long as the block runs. The lock shows that its process still lives."""
    path = _path(station)
    with ExitStack() as listed:
        listed.callback(_forget, path)
        try:
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            listed.enter_context(lock := FileLock(path.with_suffix(".lock")))
            keep_from_forks(lock, path.with_suffix(".lock"))
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
                json.dump(asdict(station), file)
            if not station.simulated:
                (home_folder() / _LAST_REAL).write_text(json.dumps(station.record), "utf-8")
        except OSError as error:
            raise home_refused(error) from None
        yield


def home_refused(error: OSError) -> InputError:
    return InputError(
        f"{home_folder()}: cannot write there ({error.strerror}). Point TANK_STATION_HOME elsewhere."
    )


def last_real_record() -> Path | None:
    """That of the last run of a real rig that began under this home folder."""
    with suppress(OSError, ValueError, TypeError):
        return Path(json.loads((home_folder() / _LAST_REAL).read_text("utf-8")))
    return None


def live_stations() -> list[LiveStation]:
    """The stations running under this home folder."""
    found = []
    for path in sorted(_folder().glob("*.json")):
        if _is_held(path):
            with suppress(OSError, ValueError, TypeError):  # it is just starting or stopping
                found.append(LiveStation(**json.loads(path.read_text())))
    return found


def is_running(station: LiveStation) -> bool:
    return _path(station).exists() and _is_held(_path(station))


@contextmanager
def holding(name: str) -> Iterator[None]:
    """Show, for as long as the block runs, that the program which holds a lease or a task still lives."""
    path = _folder() / f"held-{name}.lock"
    try:
        with FileLock(path, thread_local=False) as lock:
            keep_from_forks(lock, path)
            yield
    finally:
        _forget(path)


def guardians_at_work() -> list[int]:
    """The process ids of guardians that are still trying to shut an inflow. Each is `holding` its name."""
    names = (path.stem.removeprefix("held-") for path in _folder().glob("held-guardian-*.lock"))
    return [int(name.rpartition("-")[2]) for name in names if holder_lives(name)]


def holder_lives(name: str) -> bool:
    path = _folder() / f"held-{name}.lock"
    return path.exists() and _is_held(path)


def closed_outlet(resources: Iterable[str]) -> str:
    """What a level calibration is `holding`, by which an emulator of those devices shuts its outlet."""
    return f"outlet-{hashlib.sha256(' '.join(sorted(resources)).encode()).hexdigest()[:16]}"


def _is_held(path: Path) -> bool:
    try:
        FileLock(path.with_suffix(".lock"), timeout=0).acquire().lock.release()
    except Timeout:
        return True
    _forget(path)
    return False


def _forget(path: Path) -> None:
    for stale in (path, path.with_suffix(".lock")):
        with suppress(OSError):
            stale.unlink()
