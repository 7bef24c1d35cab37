"""Keeps the stop button and its key working while a list or a menu is open. For dialogs, see `dialogs`."""

from collections.abc import Callable

from PySide6.QtCore import QAbstractEventDispatcher, QEvent, QObject, Qt
from PySide6.QtGui import QKeySequence, QMouseEvent, QShortcut
from PySide6.QtWidgets import QApplication, QPushButton

_PRESSES = (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick)


class StopGuard(QObject):
    """A popup takes every click, even one beside it, and only some systems then pass that on.

    So each is watched as it appears. A filter on the whole application would do, but makes PySide crash.
    """

    def __init__(self, button: QPushButton, stop: Callable[[], object]) -> None:
        super().__init__(button)
        self._button, self._stop = button, stop
        button.pressed.connect(stop)  # not `clicked`, which a hand that slips would miss
        key = QShortcut(QKeySequence("F12"), button, self._press)
        key.setContext(Qt.ShortcutContext.ApplicationShortcut)
        key.setAutoRepeat(False)
        QAbstractEventDispatcher.instance().aboutToBlock.connect(self._watch_popup)

    def _watch_popup(self) -> None:
        if (popup := QApplication.activePopupWidget()) is not None:
            for each in (popup, self._button.window()):  # a click goes to either, as the system likes
                each.windowHandle().installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in _PRESSES or not isinstance(event, QMouseEvent):
            return False
        at, button, popup = event.globalPosition().toPoint(), self._button, QApplication.activePopupWidget()
        if (
            popup is None
            or popup.geometry().contains(at)
            or not button.rect().contains(button.mapFromGlobal(at))
        ):
            return False
        self._press()
        return True

    def _press(self) -> None:
        self._stop()
        for _ in range(10):  # a menu may have opened another
            if (popup := QApplication.activePopupWidget()) is not None:
                popup.close()
