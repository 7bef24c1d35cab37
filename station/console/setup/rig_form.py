"""One part of a rig file as a form. The file's text stays the only copy: each change is written into it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QLabel, QLineEdit, QMenu, QPushButton, QScrollArea, QWidget

from station.console.parts import widgets as ui
from station.console.parts.notices import guarded
from station.console.setup.key_fields import KeyField
from station.errors import InputError
from station.rig.mistakes import Place
from station.setup import network_edits as edits
from station.setup.form import OPTIONAL, Key, with_table
from station.setup.network_form import has_several_tanks, lacking_tables, tables_in, title_of

_NAMED: dict[str, tuple[str, str, Callable[[str, str], str]]] = {
    "Tank": ("tanks", "Add a tank", edits.with_tank),
    "Plumbing": ("actuators", "Add a pump or valve", edits.with_actuator),
    "Devices": ("devices", "Add a device", lambda text, name: edits.with_named(text, "devices", name)),
    "Signals": ("signals", "Add a signal", lambda text, name: edits.with_named(text, "signals", name)),
}
"""The kind of table that each part can have more of, with its button's words and its edit."""


class RigForm(QWidget):
    def __init__(self, part: str, text: Callable[[], str], write: Callable[[str], object]) -> None:
        super().__init__()
        self._part, self._text, self._write = part, text, write
        self._shown: str | None = None  # the text that the fields stand for
        self.fields: dict[Place, KeyField] = {}
        self._labels: dict[Place, QLabel] = {}
        self._wrong: Collection[str] = ()
        self.adders: dict[str, QWidget] = {}
        self.removers: dict[Place, QWidget] = {}
        self.every_key, self._area = QCheckBox("Show all settings"), QScrollArea()
        self._area.setWidgetResizable(True)
        self.every_key.toggled.connect(lambda: self._build())
        ui.fill_page(self, ui.column(self._area, self.every_key, grow=0))

    def showEvent(self, event: QShowEvent) -> None:
        self.follow(self._wrong)

    def follow(self, wrong: Collection[str]) -> None:
        """Catch up with the text, and mark the keys, in dotted form, that it has `wrong`."""
        self._wrong = wrong
        if self._text() != self._shown:
            self.fields, self._labels, self._shown = {}, {}, None
            if self.isVisible():
                self._build()
        for place, words in self._labels.items():
            marked = any(each == ".".join(place) or each.startswith(f"{'.'.join(place)}.") for each in wrong)
            words.setText(f"{'▲ ' * marked}{self.fields[place].key.title}")

    def lock(self, locked: bool) -> None:
        """A locked form can still be scrolled and read."""
        self._area.viewport().setEnabled(not locked)

    def commit(self) -> None:
        """Take what has been typed in a box that still has the focus."""
        for field in list(self.fields.values()):
            field.commit()

    def problems(self) -> list[str]:
        """What is typed, and could not be written into the file."""
        found = []
        for field in self.fields.values():
            try:
                field.read()
            except InputError as error:
                found.append(f"{self._part}, {error}")
        return found

    def _build(self, focus: Place | None = None) -> None:
        self._shown, self.fields, self._labels = self._text(), {}, {}
        self.removers = {}
        try:
            tables = tables_in(self._shown, self._part) if self._shown.strip() else None
            parts: list[ui.Part] = [self._group(place, keys) for place, keys in (tables or {}).items()]
            if tables is None:
                parts.append(ui.hint("Press New, or open a rig file or a preset."))
            else:
                parts += self._adders(tables)
        except InputError as error:
            parts = [ui.hint(str(error))]
        position, old = self._area.verticalScrollBar().value(), self._area.takeWidget()
        self._area.setWidget(page := ui.panel(ui.column(*parts, None)))
        page.adjustSize()
        self._area.verticalScrollBar().setValue(position)
        if old is not None:
            old.deleteLater()
        self.go_to(focus or ())
        self.follow(self._wrong)

    def go_to(self, place: Place) -> bool:
        """Put the focus on a key, or on the first of a table. False if the form has no such thing."""
        found = (
            each for key, each in self.fields.items() if place and key[: len(place)] == place[: len(key)]
        )
        if (field := next(found, None)) is not None:
            field.setFocus()
            QTimer.singleShot(0, field, partial(self._area.ensureWidgetVisible, field))
        return field is not None

    def _group(self, place: Place, keys: list[Key]) -> QWidget:
        rows = ui.form({})
        for key in keys:
            if key.usual or self.every_key.isChecked():
                self.fields[key.place] = KeyField(key, guarded(partial(self._changed, key)))
                self._labels[key.place] = ui.label(key.title)
                rows.addRow(self._labels[key.place], self.fields[key.place])
        if len(place) > 1 or (place and place[0] in OPTIONAL):
            rows.addRow(
                "",
                ui.row(
                    None,
                    remove := ui.button(
                        "Remove", lambda: self._restructure(edits.with_value(self._text(), place, None))
                    ),
                ),
            )
            self.removers[place] = remove
        return ui.group(title_of(place).replace("&", "&&"), rows)

    def _adders(self, tables: Collection[Place]) -> list[ui.Part]:
        self.adders, several = {}, has_several_tanks(self._text())
        if self._part == "Tank" and not several:
            self.adders["tanks"] = ui.button(
                "Add a second tank",
                partial(self._add, edits.with_tank),
                "The rig file then describes several tanks.",
            )
            return [ui.row(None, self.adders["tanks"])]
        if self._part not in _NAMED:
            return []
        (kind, words, edit), name = _NAMED[self._part], QLineEdit()
        name.setPlaceholderText(f"Name of the new {kind.removesuffix('s')}")
        self.adders = {"name": name, kind: ui.button(words, lambda: self._add(edit, name.text().strip()))}
        rows: list[ui.Part] = []
        if self._part == "Plumbing":
            self.adders["pipes"] = ui.button(
                "Add a pipe between two tanks", partial(self._add, edits.with_pipe)
            )
            rows.append(ui.row(self.adders["pipes"], None))
        elif self._part == "Signals" and several:
            rows.append(ui.row(self._menu_of(lacking_tables(self._text())), None))
        else:
            lacking = [each for each in OPTIONAL if kind == "signals" and (each,) not in tables]
            for each in lacking:
                self.adders[each] = ui.button(f"+ {OPTIONAL[each]}", partial(self._add, with_table, each))
            rows.append(ui.row(*(self.adders[each] for each in lacking), None))
        return [*rows, ui.row(name, self.adders[kind])]

    def _menu_of(self, places: list[Place]) -> QWidget:
        button = self.adders["wiring"] = QPushButton("Add a transmitter, float switch or run line")
        button.setMenu(menu := QMenu(button))
        for place in places:
            add = guarded(partial(self._add, edits.with_wiring, place))
            title = title_of(place) + " of the whole rig" * (len(place) == 1)
            menu.addAction(title.replace("&", "&&"), add)
        button.setEnabled(bool(places))
        return button

    def _add(self, edit: Callable[..., str], *arguments: object) -> None:
        before = set(self.fields)
        self._restructure(edit(self._text(), *arguments))
        self.go_to(next((place for place in self.fields if place not in before), ()))

    def _restructure(self, text: str, focus: Place | None = None) -> None:
        self._shown = text
        self._write(text)
        self._build(focus)

    def _changed(self, key: Key) -> None:
        if key.place not in self.fields:  # the text has moved on
            return
        text = self._text()
        with suppress(InputError):  # `problems` lists it
            text = edits.with_value(text, key.place, self.fields[key.place].read())
        if key.kind == "choice":  # which may change the keys that there are
            self._restructure(text, key.place)
        else:
            self._shown = text
            self._write(text)
