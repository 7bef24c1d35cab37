"""A recorded run as one self-contained web page."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from station.report.page import write_report

__all__ = ["write_report"]


def __getattr__(name: str) -> object:
    """The page needs Matplotlib and SciPy, which take a second to load. Other modules here do not."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from station.report import page

    return getattr(page, name)
