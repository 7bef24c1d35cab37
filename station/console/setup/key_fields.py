"""A field for each kind of key in a rig file."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from station.console.parts import widgets as ui
from station.console.parts.fields import Number
from station.console.parts.numbers import number_text
from station.errors import InputError
from station.rig.sections import CONVERTER_KEYS
from station.rig.titles import choice_title
from station.setup.form import Key, as_toml, from_toml
from station.setup.network_form import into_value, shares_in

_CURRENT, _PLAIN = CONVERTER_KEYS
_END_WORDS = {_CURRENT: ("at 4 mA", "at 20 mA"), _PLAIN: ("at 0 %", "at 100 %")}


class KeyField(QWidget):
    """Calls `changed` when the user is done with it. `read` raises InputError for what cannot be written."""

    def __init__(self, key: Key, changed: Callable[[], object]) -> None:
        super().__init__()
        self.key, self._changed, self._touched = key, changed, False
        self.read: Callable[[], object] = lambda: key.value
        make = {
            "choice": self._choice,
            "number": self._number,
            "whole": self._number,
            "pair": self._pair,
            "converter": self._converter,
            "shares": self._shares,
            "ends": self._ends,
        }
        self.boxes = make.get(key.kind, self._text)()
        if key.kind == "shares":  # a line for each tank
            self.setLayout(ui.column(*map(ui.row, self.boxes[::2], self.boxes[1::2])))
        elif key.kind == "converter":  # too wide for one line
            kind, low, high, unit = self.boxes
            self.setLayout(ui.column(ui.row(kind, unit, grow=0), ui.row(low, high)))
        else:
            self.setLayout(ui.row(*self.boxes))
        self.setFocusProxy(self.boxes[0])
        self.setToolTip(ui.tip(f"{key.title}{': ' * bool(key.about)}{key.about}"))
        for box in self.boxes:
            box.setAccessibleName(key.title)
            if isinstance(box, QLineEdit):
                box.textEdited.connect(lambda: setattr(self, "_touched", True))
                box.editingFinished.connect(self.commit)

    def commit(self) -> None:
        if self._touched:
            self._touched = False
            self._changed()

    def _empty(self) -> str:
        default = self.key.default
        if default in (None, "", ()):
            meaning = re.search("; (.*) if left out", self.key.about)
            return "needed" if self.key.required else meaning[1] if meaning else "not given"
        return number_text(default) if isinstance(default, int | float) else str(default)

    def _choice(self) -> list[QWidget]:
        box = ui.Choice({choice_title(self.key.place[-1], each): each for each in self.key.choices})
        box.setPlaceholderText("Choose")
        box.choose(self.key.default if self.key.value is None else self.key.value)
        box.activated.connect(lambda: self._changed())
        self.read = lambda: box.value
        return [box]

    def _ends(self) -> list[QWidget]:
        """The two tanks that a pipe joins."""
        boxes = [ui.Choice(self.key.choices), ui.Choice(self.key.choices)]
        ends = self.key.value if isinstance(self.key.value, list) else []
        for i, box in enumerate(boxes):
            box.choose(ends[i] if i < len(ends) else None)
            box.activated.connect(lambda: self._changed())
        self.read = lambda: [box.value or "" for box in boxes]
        return list(boxes)

    def _shares(self) -> list[QWidget]:
        """A tick for each tank that gets water, and its share if that is known."""
        given = shares_in(self.key.value)
        rows = {}
        for name in self.key.choices or ("no tank yet",):
            tick, share = QCheckBox(name[:20].replace("&", "&&")), Number("", 0, 1, none="share, if known")
            tick.setChecked(name in given)
            tick.clicked.connect(lambda: self._changed())
            share.set_value(_plain(given.get(name)))
            rows[name] = (tick, share)

        def read() -> object:
            ticked = {name: share for name, (tick, share) in rows.items() if tick.isChecked()}
            for name, (_, share) in rows.items():
                share.setEnabled(name in ticked and len(ticked) > 1)
            return into_value({name: share.optional() for name, share in ticked.items()})

        self.read = read
        with suppress(InputError):  # the list of mistakes has it
            read()
        return [box for row in rows.values() for box in row]

    def _number(self) -> list[QWidget]:
        box = Number(
            self.key.unit, value=_plain(self.key.value), none=self._empty(), whole=self.key.kind == "whole"
        )
        self.read = lambda: _tidy(box.optional())
        return [box]

    def _two(self, values: Any, units: tuple[str, str], empty: Any) -> tuple[list[Number], Callable[[], Any]]:
        values = values if isinstance(values, list | tuple) and len(values) == 2 else (None, None)
        boxes = [
            Number(unit, value=_plain(each), none=words)
            for each, unit, words in zip(values, units, empty, strict=True)
        ]

        def read() -> list[float | None] | None:
            both = [_tidy(box.optional()) for box in boxes]
            if both.count(None) == 1:
                raise InputError(f"{self.key.title} needs both of its numbers.")
            return None if None in both else both

        return boxes, read

    def _pair(self) -> list[QWidget]:
        empty = map(number_text, self.key.default) if self.key.default else [self._empty()] * 2
        boxes, self.read = self._two(self.key.value, (self.key.unit, self.key.unit), empty)
        return list(boxes)

    def _converter(self) -> list[QWidget]:
        """A usual one by its name, or any by the device's values at the two ends."""
        named, value = dict(self.key.choices), self.key.value
        table = value if isinstance(value, dict) else {}
        keys = next((each for each in CONVERTER_KEYS if table.keys() & set(each)), _CURRENT)
        ends = named.get(str(value)) or tuple(table.get(key) for key in keys)
        boxes, read = self._two(ends, _END_WORDS[keys], ("needed", "needed"))
        kind = ui.Choice({**named, "Other values at 4 and 20 mA": _CURRENT, "Values at 0 and 100 %": _PLAIN})
        kind.choose(ends if keys == _CURRENT and ends in named.values() else keys)
        unit = QLineEdit(str(table.get("unit", "")))
        unit.setPlaceholderText("unit")
        unit.setMaxLength(12)
        unit.setParent(self)
        unit.setFixedWidth(unit.fontMetrics().horizontalAdvance("counts__"))

        def label_ends() -> None:
            unit.setHidden(kind.value != _PLAIN and not unit.text())
            for box, words in zip(
                boxes, _END_WORDS[_PLAIN if kind.value == _PLAIN else _CURRENT], strict=True
            ):
                box.set_unit(words)

        def chosen() -> None:
            if kind.value not in CONVERTER_KEYS:
                unit.clear()
                for box, end in zip(boxes, kind.value, strict=True):
                    box.set_value(end)
            label_ends()
            self._changed()

        def converter() -> object:
            if (both := read()) is None:
                return None
            if kind.value not in CONVERTER_KEYS:
                kind.choose(tuple(both) if tuple(both) in named.values() else _CURRENT)
            if kind.value not in CONVERTER_KEYS:
                return kind.currentText()
            name = unit.text().strip()
            return dict(zip(kind.value, both, strict=True)) | ({"unit": name} if name else {})

        label_ends()
        kind.activated.connect(chosen)
        self.read = converter
        return [kind, *boxes, unit]

    def _text(self) -> list[QWidget]:
        is_text, value = self.key.kind == "text", self.key.value
        box = QLineEdit(str("" if value is None else value) if is_text else as_toml(value))
        box.setMaxLength(2**20)
        box.setCursorPosition(0)
        box.setPlaceholderText(self._empty())
        self.read = lambda: box.text().strip() or None if is_text else from_toml(box.text())
        return [box]


def _plain(value: object) -> float | None:
    """What is no number is left to the list of mistakes."""
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else None


def _tidy(value: float | None) -> float | None:
    return round(value) if value is not None and value.is_integer() and abs(value) < 1e15 else value
