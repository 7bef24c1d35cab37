"""The questions for a new rig file."""

from collections.abc import Callable, Iterable
from pathlib import Path

from PySide6.QtWidgets import QDialog, QLineEdit, QWidget

from station.console.parts import dialogs
from station.console.parts.fields import Number
from station.console.parts.notices import tell
from station.console.parts.widgets import Choice, button, column, fill_page, form, label, row
from station.errors import InputError
from station.rig import load_rig, parse_rig
from station.rig.load import NETWORK_PRESETS
from station.rig.network_rig import NetworkRig
from station.rig.titles import choice_title
from station.setup import DRIVERS, INFLOWS, TANKS, TRANSMITTERS, rig_text
from station.setup.sketch import write_sketch
from station.setup.wirings import has_sketch, template_of

_SIZES = {
    "diameter_cm": "Inside diameter",
    "height_cm": "Inside height",
    "cone_height_cm": "The cone's height",
}


def _in_words(key: str, choices: Iterable[str]) -> Choice:
    return Choice({choice_title(key, each): each for each in choices})


class NewRigDialog(QDialog):
    def __init__(self, parent: QWidget, made: Callable[[str], object]) -> None:
        super().__init__(parent.window())
        self.setWindowTitle("A new rig")
        self.setMinimumWidth(500)
        self._made, self._problem = made, label(role="alarm", wrap=True)
        self._problem.hide()
        self.name, self.host, self.port = QLineEdit(), QLineEdit(), QLineEdit()
        self.name.setPlaceholderText("My tank")
        self.host.setPlaceholderText("This PC")
        self.port.setPlaceholderText("Such as COM3, or 502 on a network")
        self.sketch = QLineEdit()
        self.sketch.setPlaceholderText("Empty for your own")
        self._sketch_row = row(self.sketch, choose := button("Choose…", self._pick_sketch))
        choose.setAutoDefault(False)  # Enter stays with Create
        self.driver, self.tank = _in_words("driver", DRIVERS), _in_words("shape", [*TANKS, *NETWORK_PRESETS])
        self._inflow, self._transmitter = _in_words("inflow", INFLOWS), _in_words("transmitter", TRANSMITTERS)
        self._sizes = {key: Number("cm", 0.1, 10_000) for key in _SIZES}
        self._form = form(
            {
                "Name": self.name,
                "Tank": self.tank,
                **{words: self._sizes[key] for key, words in _SIZES.items()},
                "Valve or pump": self._inflow,
                "Level transmitter": self._transmitter,
                "Driver": self.driver,
                "Host": self.host,
                "Port": self.port,
                "Folder for our sketch": self._sketch_row,
            }
        )
        self.create_button = button("Create", self._create)
        fill_page(
            self,
            column(
                self._form, self._problem, None, row(None, self.create_button, button("Cancel", self.reject))
            ),
        )
        self.setContentsMargins(6, 6, 6, 8)
        self.tank.currentIndexChanged.connect(self._show_sizes)
        self.driver.currentIndexChanged.connect(self._show_address)
        self._show_sizes()
        self._show_address()

    def _show_sizes(self) -> None:
        usual = TANKS.get(self.tank.value, {})  # the sizes of several tanks are changed in their forms
        for key, size in self._sizes.items():
            self._form.setRowVisible(size, key in usual)
            if not size.isModified():  # what the user typed stays
                size.set_value(usual.get(key, 1))
        several = load_rig(self.tank.value) if self.tank.value in NETWORK_PRESETS else None
        actuators = several.file.actuators.values() if isinstance(several, NetworkRig) else ()
        has_only_pumps = {each.element for each in actuators} == {"pump"}  # which stay pumps
        self._form.setRowVisible(self._inflow, not has_only_pumps)

    def _show_address(self) -> None:
        takes = template_of(self.driver.value).address.takes
        for key, box in (("host", self.host), ("port", self.port)):
            self._form.setRowVisible(box, key in takes)
            box.clear()
        self._form.setRowVisible(self._sketch_row, has_sketch(self.driver.value))
        self.sketch.clear()

    def _pick_sketch(self) -> None:
        def chosen(path: Path) -> None:
            self.sketch.setText(str(path.with_suffix("")))

        dialogs.pick_file(
            self, "Save the sketch", ["Arduino sketches (*.ino)"], chosen, save_as="tank_station.ino"
        )

    def _create(self) -> None:
        folder = self.sketch.text().strip()
        try:
            text = rig_text(
                self.driver.value,
                self.tank.value,
                dimensions={key: self._sizes[key].value() for key in TANKS.get(self.tank.value, {})},
                inflow=self._inflow.value,
                transmitter=self._transmitter.value,
                host=self.host.text().strip() or None,
                port=self.port.text().strip() or None,
                name=self.name.text().strip() or None,
                sketch=bool(folder),
            )
            program = folder and write_sketch(parse_rig(text), Path(folder).expanduser())
        except InputError as error:
            self._problem.setText(str(error))
            self._problem.show()
            return
        self.accept()
        self._made(text)
        if program:
            tell(f"The sketch is in {program}. Open it in the Arduino IDE, and upload it to the board.")
