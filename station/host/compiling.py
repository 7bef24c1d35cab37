"""Compiling the model's and the laws' plain functions, so that what is fitted and tuned is what runs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from numba import config, njit
from numba.extending import register_jitable

from station.host.files import can_write_in
from station.host.paths import cache_folder

# With no reference counts, everything inlined and fused multiply-adds, a step takes a few dozen ns.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "forceinline": True, "fastmath": {"contract", "nsz"}}


@cache
def allow(function: Callable[..., Any]) -> None:
    """Let compiled code call a function. Numba's arrays stand in for its lists."""
    register_jitable(**_OPTIONS)(function)


def allow_modules(*modules: ModuleType) -> int:
    """Allow all their functions. Returns a digest of their files, to go into a caller's closure.

    Numba's cache watches only the caller's own file and its closure.
    """
    for module in modules:
        for function in vars(module).values():
            if isinstance(function, FunctionType) and function.__module__ == module.__name__:
                allow(function)
    digest = hashlib.sha256(b"".join(Path(str(module.__file__)).read_bytes() for module in modules))
    return int.from_bytes(digest.digest()[:7]) or 1


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cached in the user's folder. Numba would try ours, and hang on Windows if that is read-only."""
    chosen = config.CACHE_DIR
    folder = Path(chosen) if chosen else cache_folder() / "compiled"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    config.CACHE_DIR = str(folder)
    try:
        result: Callable[..., Any] = njit(
            function, cache=can_write_in(folder), nogil=True, error_model="numpy"
        )
    except RuntimeError:  # its own folder in there cannot be written
        result = njit(function, nogil=True, error_model="numpy")
    finally:
        config.CACHE_DIR = chosen
    return result
