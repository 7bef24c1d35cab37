"""How long work reports back."""

from collections.abc import Callable

__all__ = ["Progress", "no_progress"]

Progress = Callable[[float, str], None]
"""Called with the fraction done and a few words. It cancels the work by raising `Cancelled`."""


def no_progress(fraction: float, text: str) -> None:
    """The `Progress` of a caller who is not watching."""
