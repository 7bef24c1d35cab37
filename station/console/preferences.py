"""What the console remembers from one time to the next, in console.ini."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtCore import QByteArray, QRect, QSettings, Qt
from PySide6.QtWidgets import QSplitter, QWidget

from station.console.parts.widgets import Choice
from station.host.paths import home_folder

_MOST_RECENT = 8
_ROOMY = (1500, 900)


class Preferences:
    def __init__(self) -> None:
        self._settings = QSettings(str(home_folder() / "console.ini"), QSettings.Format.IniFormat)

    def theme(self, default: str) -> str:
        return str(self._settings.value("theme", default))

    def recent_rigs(self) -> list[Path]:
        """Those that are still there, newest first."""
        names = (self._settings.value(f"recent/{i}") for i in range(_MOST_RECENT))
        return [Path(name) for name in names if isinstance(name, str) and Path(name).is_file()]

    def note_rig(self, path: Path) -> None:
        paths = list(dict.fromkeys([path.absolute(), *self.recent_rigs()]))[:_MOST_RECENT]
        self._settings.remove("recent")
        for i, each in enumerate(paths):
            self._settings.setValue(f"recent/{i}", str(each))

    def restore(self, window: QWidget, choices: Mapping[str, Choice]) -> None:
        geometry, screen = self._settings.value("geometry"), window.screen().availableGeometry()
        if not (isinstance(geometry, QByteArray) and window.restoreGeometry(geometry)):
            window.resize(*_ROOMY)
        if window.width() > screen.width() - 20 or window.height() > screen.height() - 40:
            window.setGeometry(screen.intersected(QRect(screen.topLeft(), window.size())))
            window.setWindowState(
                Qt.WindowState.WindowMaximized
            )  # or its frame would push the stop off the screen
        for splitter in window.findChildren(QSplitter):
            if isinstance(state := self._settings.value(f"splitters/{splitter.objectName()}"), QByteArray):
                splitter.restoreState(state)
        for name, choice in choices.items():
            if (index := choice.findText(str(self._settings.value(name, "")))) >= 0:
                choice.setCurrentIndex(index)

    def remember(self, window: QWidget, choices: Mapping[str, Choice], theme: str) -> None:
        self._settings.setValue("theme", theme)
        self._settings.setValue("geometry", window.saveGeometry())
        for splitter in window.findChildren(QSplitter):
            if splitter.objectName() in ("trend", "mimic"):
                self._settings.setValue(f"splitters/{splitter.objectName()}", splitter.saveState())
        for name, choice in choices.items():
            self._settings.setValue(name, choice.currentText())
        self._settings.sync()
