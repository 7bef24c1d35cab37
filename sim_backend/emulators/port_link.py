"""A name for a pseudo-terminal that ends when it does.

The system gives a pseudo-terminal's number to the next program that asks, so a station that went on trying
/dev/pts/3 after its emulator had ended would write into someone's terminal. A link simply goes away.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _names_a_real_port(port: str) -> bool:
    in_dev = Path(os.path.realpath(Path(port).parent)).is_relative_to("/dev")
    return in_dev or re.fullmatch(r"(\\\\\.\\)?COM\d+", port, re.IGNORECASE) is not None


def clear_stale_link(port: str) -> None:
    """Remove the link that a killed emulator left. Call it before taking a pseudo-terminal."""
    link = Path(port)
    with suppress(OSError):
        if not _names_a_real_port(port) and not link.exists() and link.readlink().is_relative_to("/dev/pts"):
            link.unlink()


@contextmanager
def linked(target: str, port: str) -> Iterator[str]:
    """A link to `target`: at `port` if that is a free path, and otherwise in a temporary folder."""
    link = Path(port).absolute()
    if not _names_a_real_port(port) and _make(link, target):
        try:
            yield port
        finally:
            link.unlink(missing_ok=True)
        return
    with tempfile.TemporaryDirectory(prefix="tank-station-") as folder:
        link = Path(folder) / "port"
        link.symlink_to(target)
        yield str(link)


def _make(link: Path, target: str) -> bool:
    try:
        link.symlink_to(target)
    except OSError:
        return False
    return True
