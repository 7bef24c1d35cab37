"""PID gains by slider or typed, in any of three forms."""

import math
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QGridLayout, QSlider, QWidget

from station.console.parts import widgets as ui
from station.console.parts.fields import Number
from station.control.forms import StandardForm
from station.errors import InputError

Gains = tuple[float, float, float]
_FORMS = {
    "kp, ki, kd": (("Kp", "%/%"), ("Ki", "/s"), ("Kd", "s")),
    "Kc, Ti, Td": (("Kc", "%/%"), ("Ti", "s"), ("Td", "s")),
    "Proportional band, Ti, Td": (("Band", "%"), ("Ti", "s"), ("Td", "s")),
}
_PER_DECADE, _REACH = 100, 150  # a slider goes 1.5 decades to either side of a fair tuning


class _Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class GainEditor(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.gains: Gains = (1.0, 0.0, 0.0)
        """kp, ki and kd, as last given by boxes that were all sound."""
        self._middle: Gains = (1.0, 1.0, 1.0)
        self.form, self.problem = ui.Choice(_FORMS), ui.label(role="alarm", wrap=True)
        self.form.setAccessibleName("The form of the gains")
        self._names = [ui.label() for _ in range(3)]
        self.boxes = [
            Number(low=0, high=1e9),
            Number(low=0, high=1e9, none="none"),
            Number(low=0, high=1e9, none="none"),
        ]
        self.sliders = [_Slider(Qt.Orientation.Horizontal) for _ in range(3)]
        grid = QGridLayout()
        for i, (name, box, slider) in enumerate(zip(self._names, self.boxes, self.sliders, strict=True)):
            slider.setRange(-_REACH, _REACH)
            slider.setPageStep(10)
            grid.addWidget(name, 2 * i, 0)
            grid.addWidget(box, 2 * i, 1)
            grid.addWidget(slider, 2 * i + 1, 0, 1, 2)
            box.textEdited.connect(self._typed)
            slider.valueChanged.connect(partial(self._slid, i))
        grid.setColumnStretch(1, 1)
        grid.setVerticalSpacing(2)
        self.setLayout(ui.column(self.form, grid, self.problem))
        self.form.currentIndexChanged.connect(lambda: self.show_gains(self.gains))
        self.show_gains(self.gains)

    def centre_on(self, fair: Gains) -> None:
        self._middle = fair
        self._place_sliders()

    def show_gains(self, gains: Gains) -> None:
        if self.form.currentIndex() and not gains[0]:  # they have no other form
            with QSignalBlocker(self.form):
                self.form.setCurrentIndex(0)
        self.gains = gains
        for (name, unit), words, box, slider, value in zip(
            self.form.value, self._names, self.boxes, self.sliders, self._in_form(gains), strict=True
        ):
            words.setText(name)
            for each in (box, slider):
                each.setAccessibleName(name)
            box.set_unit(unit)
            box.set_value(float(f"{value:.6g}") if 0 < value < math.inf or box is self.boxes[0] else None)
        self.problem.hide()
        self._place_sliders()
        self.changed.emit()

    def read(self) -> Gains:
        """Raises InputError for a box that is wrong."""
        first, second, third = self.boxes[0].value(), self.boxes[1].optional(), self.boxes[2].optional()
        if not (form := self.form.currentIndex()):
            return first, second or 0.0, third or 0.0
        if second == 0 or (form == 2 and not first):
            raise InputError("Ti and the band must be above zero. For no integral action, leave Ti empty.")
        return StandardForm(100 / first if form == 2 else first, second or math.inf, third or 0.0).gains()

    def _in_form(self, gains: Gains) -> Gains:
        standard, form = StandardForm.of(*gains), self.form.currentIndex()
        return (
            (standard.proportional_band_pct if form == 2 else standard.kc, *standard[1:]) if form else gains
        )

    def _typed(self) -> None:
        self._take()
        self._place_sliders()

    def _slid(self, index: int, position: int) -> None:
        """At the end where its action fades away, a term is switched off."""
        is_time = index == 1 and self.form.currentIndex()
        value = float(f"{self._in_form(self._middle)[index] * 10 ** (position / _PER_DECADE):.3g}")
        self.boxes[index].set_value(None if index and position == (_REACH if is_time else -_REACH) else value)
        self._take()

    def _take(self) -> None:
        try:
            self.gains = self.read()
        except InputError as error:
            self.problem.setText(f"▲ {error}")
            self.problem.show()
        else:
            self.problem.hide()
            self.changed.emit()

    def _place_sliders(self) -> None:
        for slider, value, middle in zip(
            self.sliders, self._in_form(self.gains), self._in_form(self._middle), strict=True
        ):
            with QSignalBlocker(slider):
                slider.setValue(round(_PER_DECADE * math.log10(min(max(1e-9, value / middle), 1e9))))
