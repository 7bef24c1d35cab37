"""The boxes that take numbers. None alters, drops or rounds what was typed."""

import math
from collections.abc import Callable

from PySide6.QtCore import QRect, QSize, Qt, Signal
from PySide6.QtGui import QColor, QFocusEvent, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QLineEdit, QSizePolicy, QWidget

from station.console.parts import widgets as ui
from station.console.parts.notices import guarded
from station.console.parts.numbers import number_text, parse_list, parse_number
from station.console.parts.theme import ALARM
from station.errors import InputError


class Number(QLineEdit):
    """`value` raises InputError for a box that is wrong, which a button or Enter shows as a refusal.

    With words for `none`, the box may be left empty. A click selects all of it, unless it is being edited.
    """

    entered = Signal()

    def __init__(
        self, unit: str = "", low: float = -math.inf, high: float = math.inf, value: float | None = None, *,
        none: str = "", whole: bool = False,
    ) -> None:  # fmt: skip
        super().__init__()
        self._unit, self._low, self._high, self._whole = unit, low, high, whole
        self._followed: float | None = None
        self._typing = self._selects = False
        self.setPlaceholderText(none)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.set_unit(unit)
        self.set_value(value)
        self.textEdited.connect(lambda: setattr(self, "_typing", True))
        self.returnPressed.connect(guarded(self._enter))

    def set_unit(self, unit: str) -> None:
        self._unit = unit
        self.setTextMargins(0, 0, self.fontMetrics().horizontalAdvance(unit) + 4, 0)

    def on_enter(self, action: Callable[[], object]) -> None:
        self.entered.connect(guarded(action))

    def optional(self) -> float | None:
        return None if self.placeholderText() and not self.text().strip() else self.value()

    def value(self) -> float:
        name = self.accessibleName() or "A box"
        if not self.text().strip():
            raise InputError(f"{name} is empty. Type a number.")
        try:
            value = parse_number(self.text(), self._unit)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not self._low <= value <= self._high or (self._whole and value != round(value)):
            limits = (
                f"{self._low:g} or more" if math.isinf(self._high) else f"{self._low:g} to {self._high:g}"
            )
            wanted = (
                "a whole number" if self._low <= value <= self._high else f"{limits} {self._unit}".strip()
            )
            raise InputError(f"{name} takes {wanted}, not {number_text(value)}.")
        return value

    @property
    def problem(self) -> str | None:
        try:
            self.optional()
        except InputError as error:
            return str(error)
        return None

    def set_value(self, value: float | None) -> None:
        """Text that already means this value stays as it was typed."""
        if self.problem or self.optional() != value:
            self.setText("" if value is None else number_text(value))
            self.setCursorPosition(0)
        self._typing = False
        if self.hasFocus():
            self.selectAll()

    def follow(self, value: float | None) -> None:
        """Show a value of the station's, unless the user is typing. Escape goes back to it."""
        self._followed = value
        if value is not None and not (self._typing and self.hasFocus()):
            self.set_value(value)
        self.update()

    def revert(self) -> None:
        if self._followed is not None:
            self.set_value(self._followed)

    def take(self) -> float:
        """The value, as it is sent. What is typed next replaces it."""
        value, self._typing = self.value(), False
        return value

    def _enter(self) -> None:
        self._typing = False
        self.selectAll()
        self.optional()
        self.entered.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape and self._followed is not None:
            self.revert()
        else:
            super().keyPressEvent(event)

    def focusInEvent(self, event: QFocusEvent) -> None:
        super().focusInEvent(event)
        if not self._typing:
            self.selectAll()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        self._typing &= event.reason() in (
            Qt.FocusReason.ActiveWindowFocusReason,
            Qt.FocusReason.PopupFocusReason,
        )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._selects = not self._typing and event.button() == Qt.MouseButton.LeftButton
        if self._selects:
            self.selectAll()
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not self._selects:  # a hand that slips would select only some of the digits
            super().mouseMoveEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._selects = True
        self.selectAll()

    def sizeHint(self) -> QSize:
        return QSize(
            self.fontMetrics().horizontalAdvance(f"0.000000 {self._unit}") + 12, super().sizeHint().height()
        )

    def minimumSizeHint(self) -> QSize:
        return QSize(
            self.fontMetrics().horizontalAdvance(f"0000 {self._unit}") + 12, super().sizeHint().height()
        )

    def paintEvent(self, event: QPaintEvent) -> None:
        """With the unit, and with how the text was read where that is not plain."""
        super().paintEvent(event)
        wrong, words, metrics = self.problem is not None, self._unit, self.fontMetrics()
        value = None if wrong else self.optional()
        if value is not None and any(mark in self.text() for mark in ",eE"):
            longer = f"= {number_text(value)} {words}".strip()
            words = (
                longer if metrics.horizontalAdvance(f"{self.text()}  {longer}") + 12 < self.width() else words
            )
        with QPainter(self) as painter:
            painter.setPen(self.palette().placeholderText().color())
            right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            painter.drawText(self.rect().adjusted(0, 0, -5, 0), right, words)
            frame: QRect = self.rect().adjusted(1, 1, -1, -1)
            if wrong and self.text():
                painter.setPen(QPen(QColor(ALARM), 3))
                painter.drawRect(frame)
            elif self._followed is not None and value != self._followed:  # typed, and not in force
                painter.setPen(QPen(self.palette().text().color(), 2, Qt.PenStyle.DotLine))
                painter.drawRect(frame)


class NumberList(QWidget):
    """Several numbers in one box, with how they were understood under it."""

    def __init__(self, unit: str, text: str) -> None:
        super().__init__()
        self._unit, self.box, self.understood = unit, QLineEdit(), ui.hint()
        self.setLayout(ui.column(self.box, self.understood))
        self.setFocusProxy(self.box)
        self.box.textChanged.connect(self._explain)
        self.box.setText(text)

    def values(self) -> tuple[float, ...]:
        try:
            return parse_list(self.box.text())
        except InputError as error:
            raise InputError(f"{self.accessibleName()}: {error}") from None

    def _explain(self) -> None:
        try:
            words = " → ".join(map(number_text, parse_list(self.box.text())))
            self.understood.setText(f"Read as {words} {self._unit}" if words else "Like 45,5; 50 or 45.5, 50")
        except InputError as error:
            self.understood.setText(f"▲ {error}")
