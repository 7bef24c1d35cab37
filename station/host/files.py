"""Files and folders, where the standard library's ways fail on Windows.

There `os.access` ignores permissions. `tempfile` believes it, so tries two billion names in a folder that it
may not write to; and what it does make is private to its owner.
"""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path, PurePath
from urllib.parse import quote_from_bytes

from station.errors import InputError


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


def refuse_read_only(path: str | PathLike[str]) -> None:
    if Path(path).is_file() and not Path(path).stat().st_mode & stat.S_IWUSR:
        raise InputError(f"{path} is read-only. Make it writable, or save to another file.")


def check_writable(path: str | PathLike[str]) -> None:
    """Raise InputError now for a file that could not be written later."""
    if not can_write_in(Path(path).resolve().parent):
        raise InputError(f"{path}: its folder is missing or read-only. Choose another.")
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    refuse_read_only(path)


def sqlite_uri(path: PurePath) -> str:
    """Of an absolute path. SQLite takes a share's server as part of the path, and refuses it as a host."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote_from_bytes(os.fsencode(text), '/:')}"
