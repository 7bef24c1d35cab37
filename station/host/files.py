"""Files and folders, where the standard library's ways fail on Windows.

There `os.access` ignores permissions. `tempfile` believes it, so tries two billion names in a folder that it
may not write to; and what it does make is private to its owner.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote_from_bytes


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """With its parent's permissions, so that a file may be made in it and moved out. Raises OSError."""
    (folder := parent / f".tank-station-{secrets.token_hex(6)}").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def can_write_in(folder: Path) -> bool:
    try:
        with scratch_folder(folder):
            return True
    except OSError:
        return False


def sqlite_uri(path: PurePath) -> str:
    """Of an absolute path. SQLite takes a share's server as part of the path, and refuses it as a host."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote_from_bytes(os.fsencode(text), '/:')}"
