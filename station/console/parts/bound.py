"""Values that widgets are bound to. None always means that there is no value, as when a station is lost."""

from collections.abc import Callable
from typing import Generic, TypeVar

from PySide6.QtWidgets import QLabel, QWidget

from station.console.parts.widgets import label

_T = TypeVar("_T")
_U = TypeVar("_U")


class Channel(Generic[_T]):
    """For the GUI thread only."""

    def __init__(self, value: _T | None = None) -> None:
        self.value = value
        self._followers: list[Callable[[_T | None], object]] = []

    def set(self, value: _T | None) -> None:
        if value is not self.value and value != self.value:
            self.value = value
            for follower in self._followers:
                follower(value)

    def follow(self, follower: Callable[[_T | None], object]) -> None:
        """Call it now, and at every change."""
        self._followers.append(follower)
        follower(self.value)

    def map(self, derive: Callable[[_T], _U | None]) -> "Channel[_U]":
        derived: Channel[_U] = Channel()
        self.follow(lambda value: derived.set(None if value is None else derive(value)))
        return derived


def enable(channel: Channel[_T], *widgets: QWidget) -> None:
    """These work only while the channel has a value, and one that is not False or empty."""
    for widget in widgets:
        channel.map(bool).follow(lambda on, widget=widget: widget.setEnabled(bool(on)))  # type: ignore[misc]


def reveal(channel: Channel[_T], widget: QWidget) -> None:
    """Likewise, this shows only then. Call it once the widget has its parent."""
    channel.map(bool).follow(lambda on: widget.setVisible(bool(on)))


def reading(channel: Channel[str], role: str = "", *, lost: str = "", wrap: bool = False) -> QLabel:
    """A label that never shows an old value."""
    made = label(role=role, wrap=wrap)
    channel.follow(lambda text: made.setText(lost if text is None else text))
    return made
