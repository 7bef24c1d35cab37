"""Keeps the stop button and its key working whatever is open: a list, a menu, or a box of Qt's own."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QMargins, QObject, QPoint, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent
from PySide6.QtWidgets import QApplication, QDialog, QPushButton, QWidget

_Type = QEvent.Type
_PRESSES = (_Type.MouseButtonPress, _Type.MouseButtonDblClick)
_WATCHED = {*_PRESSES, _Type.KeyPress, _Type.Close, _Type.Shortcut, _Type.Show}
_FRAME = 36  # room for a dialog's title bar


class StopGuard(QObject):
    """Sees the application's events first.

    Qt gives a window no input at all while a modal dialog is up. So such a dialog is shown as any other, and
    this holds back the input to all else but the button. No dialog opens over the button.
    """

    def __init__(self, button: QPushButton, stop: Callable[[], object]) -> None:
        super().__init__(button)
        self._button, self._stop = button, stop
        self._modal: list[QDialog] = []
        button.pressed.connect(stop)  # not `clicked`, which a hand that slips would miss

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (kind := event.type()) not in _WATCHED:
            return False
        if kind == _Type.Show:
            if isinstance(watched, QDialog) and watched.isWindow():
                self._receive(watched)
            return False
        if isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_F12:
            return event.isAutoRepeat() or self._press()
        popup = QApplication.activePopupWidget()
        if isinstance(event, QMouseEvent) and popup is not None and self._on_button(event, popup):
            return self._press()
        if self._modal and popup is None and self._is_held_back(watched, kind):
            event.ignore()
            self._modal[-1].raise_()
            return True
        return False

    def _press(self) -> bool:
        self._stop()
        for _ in range(10):  # a menu may have opened another
            if (popup := QApplication.activePopupWidget()) is not None:
                popup.close()
        return True

    def _on_button(self, event: QMouseEvent, popup: QWidget) -> bool:
        at = event.globalPosition().toPoint()
        return self._button.rect().contains(self._button.mapFromGlobal(at)) and not popup.geometry().contains(
            at
        )

    def _is_held_back(self, watched: QObject, kind: QEvent.Type) -> bool:
        if kind == _Type.Shortcut:
            return QApplication.activeWindow() is not self._modal[-1]
        return (
            isinstance(watched, QWidget)
            and watched is not self._button
            and watched.window() is not self._modal[-1]
        )

    def _receive(self, dialog: QDialog) -> None:
        if dialog.isModal():
            dialog.setWindowModality(Qt.WindowModality.NonModal)
            self._modal.append(dialog)
            dialog.finished.connect(lambda: self._forget(dialog))
            dialog.destroyed.connect(lambda: self._forget(dialog))
        window = self._button.window()
        free, top = (
            window.screen().availableGeometry(),
            self._button.mapToGlobal(QPoint(0, self._button.height())).y(),
        )
        size = dialog.size().boundedTo(free.size().shrunkBy(QMargins(8, top - free.top() + _FRAME, 8, 8)))
        dialog.resize(size)
        centred = window.geometry().center() - QPoint(size.width() // 2, size.height() // 2 + _FRAME)
        dialog.move(max(centred.x(), free.left()), max(centred.y(), top + 4))

    def _forget(self, dialog: QDialog) -> None:
        self._modal = [each for each in self._modal if each is not dialog]
