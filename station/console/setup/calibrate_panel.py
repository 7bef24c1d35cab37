"""Calibrating the level or the flow, point by point, through the running station."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QWidget

from calibration import Fit
from drivers.instruments import ONLY_TANK
from station.client import Station
from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.fields import Number
from station.console.parts.notices import refuse, tell
from station.console.parts.plot import DOTS, Plots
from station.console.parts.theme import Theme
from station.console.session.jobs import Worker
from station.console.session.live import Live
from station.console.session.orders import Orders
from station.console.setup.calibrated_rig import model_of, parts_of, runs_water, wiring_of
from station.console.setup.points_dialog import PointsDialog
from station.console.setup.rig_editor import RigEditor
from station.errors import InputError
from station.progress import Progress
from station.rig import edit_rig
from station.setup import (
    Calibration,
    expect_closed_outlet,
    expect_open_outlet,
    fill,
    read_level_ma,
    run_inflow,
)
from station.setup.measuring import simulated_reading

_T = TypeVar("_T")
_Subject = tuple[str, str | None]
"""The quantity, and on a rig of several tanks whose it is."""
_ABOUT = {
    "level": "Close the outlet. Take about five points, from nearly empty to nearly full.",
    "flow": "Open the outlet. Take about six points, up to 100 %. The tank is drained before each.",
}


class CalibratePanel(QWidget):
    def __init__(self, live: Live, orders: Orders, reader: Worker, editor: RigEditor, theme: Theme) -> None:
        super().__init__()
        self._live, self._orders, self._reader, self._editor = live, orders, reader, editor
        self._points: dict[_Subject, list[tuple[float, float]]] = defaultdict(list)
        self._used: dict[_Subject, list[tuple[float, float]]] = {}
        self._fit: Fit | None = None
        self._reopen: Callable[[], None] | None = None
        self.quantity = ui.Choice({"Level": "level", "Flow": "flow"})
        self.part = ui.Choice()
        self._part_row = ui.panel(ui.column(ui.form({"Tank or actuator": self.part})))
        self.method = ui.Choice({"A line": "line", "A curve": "curve", "A table": "table"})
        self._about, self.verdict = ui.hint(), ui.label(wrap=True)
        self.seconds, self.output = Number("s", 0.5, 600, 10), Number("%", 1, 100, 30)
        self.level, self.drive, self.flow = (
            Number("cm", 0, 1e4),
            Number("%", 0, 100, 20),
            Number("L/h", 0, 1e8),
        )
        self.fill, self.take = ui.button("Fill", self._fill), ui.button("Take the point", self._take)
        self.run, self.add = ui.button("Run", self._run), ui.button("Add the point", self._add_flow)
        self.level.on_enter(self._take)
        self.flow.on_enter(self._add_flow)
        self.output.setAccessibleName("The output")
        steps = {
            "level": {
                "1. Let water in for": ui.row(self.seconds, "at", self.output, self.fill),
                "2. The ruler reads": ui.row(self.level, self.take),
            },
            "flow": {
                "1. Run at an opening of": ui.row(self.drive, self.run),
                "2. The rotameter reads": ui.row(self.flow, self.add),
            },
        }
        self._steps = {name: ui.panel(ui.column(ui.form(rows))) for name, rows in steps.items()}
        self.level.setAccessibleName("The ruler's reading")
        self.flow.setAccessibleName("The rotameter's reading")
        self.simulated = ui.label(wrap=True)
        self.table, self.plots = ui.Table(("", "", ""), 2), Plots(theme, "calibration", ("", ""))
        self.table.fit_rows(4)
        self.plots.setMinimumHeight(250)
        self.use = ui.button("Put it in the rig file", self._use)
        tools = ui.row(
            ui.button("Drop point", self._drop),
            ui.button("Read a file…", self._pick, "Add the points in a file to those in the table."),
            None,
            self.use,
        )
        top = ui.row("Calibrate the", self.quantity, "with", self.method, None)
        above: list[ui.Part] = [
            top,
            self._part_row,
            self._about,
            *self._steps.values(),
            self.simulated,
            self.verdict,
            tools,
        ]
        ui.fill_page(self, ui.column(*above, self.plots, self.table, grow=len(above)))
        self.quantity.currentIndexChanged.connect(
            lambda: self.method.choose("line" if self.quantity.value == "level" else "table")
        )
        for choice in (self.quantity, self.part, self.method):
            choice.currentIndexChanged.connect(self._refresh)
        for choice in (self.quantity, self.part):
            choice.currentIndexChanged.connect(self.leave_level)
        editor.switched.connect(self._forget)
        live.about.follow(lambda _: setattr(self, "_reopen", None))
        editor.rig.follow(lambda _: self._refresh())
        live.status.map(lambda status: status.rulers_cm).follow(self._show_simulated)

    @property
    def unused_points(self) -> bool:
        return any(points and points != self._used.get(name) for name, points in self._points.items())

    def _show_simulated(self, _: object = None) -> None:
        """Our simulator stands in for the ruler, the rotameter and the hand on the outlet."""
        status = self._live.status.value
        ruler_cm = status.rulers_cm.get(self.part.value or ONLY_TANK) if status else None
        words = ""
        if self.quantity.value == "level" and ruler_cm is not None:
            words = (
                f"The simulated ruler reads {ruler_cm:.2f} cm. Type that, or leave the box empty to have it "
                "read for you. The simulator closes its own outlet."
            )
        elif self.quantity.value == "flow" and status and status.rotameters_lph:
            words = "After each run, the simulated rotameter's reading appears in the box."
        self.level.setPlaceholderText("" if ruler_cm is None else f"{ruler_cm:.2f}")
        self.simulated.setText(words)
        self.simulated.setVisible(bool(words))

    def _forget(self) -> None:
        self._points.clear()
        self._refresh()

    def _subject(self) -> _Subject:
        return self.quantity.value, self.part.value

    def _offer_parts(self) -> None:
        """The choice stands while the file has a mistake."""
        rig, before = self._editor.rig.value, self.part.value
        parts = parts_of(rig, self.quantity.value)
        if rig is not None and parts != [self.part.itemText(i) for i in range(self.part.count())]:
            with QSignalBlocker(self.part):
                self.part.offer(parts)
                self.part.setCurrentText(before or "")
        self._part_row.setVisible(bool(self.part.count()))

    def _job(self) -> Calibration | None:
        if self._editor.rig.value is None:
            return None
        job = Calibration(self._editor.rig.value, self.quantity.value, self.part.value)
        job.points = self._points[self._subject()]
        return job

    def _refresh(self) -> None:
        self._offer_parts()
        self._show_simulated()
        quantity, job, self._fit = self.quantity.value, self._job(), None
        points = self._points[self._subject()]
        self._about.setText(_ABOUT[quantity])
        for name, steps in self._steps.items():
            steps.setVisible(name == quantity)
        verdict = "3. Repeat. The residuals appear here." if job else "Correct the rig file first."
        if job is not None and len(points) > 1:
            try:
                self._fit = job.fit(self.method.value)
                verdict = (
                    " ".join(f"▲ {warning}" for warning in job.warnings(self._fit)) or "The fit is good."
                )
            except InputError as error:
                verdict = f"▲ {error}"
        residuals = dict(zip(self._fit.points, self._fit.residuals, strict=True)) if self._fit else {}
        own = job.units[0] if job else "mA"
        signal = "Current (mA)" if own == "mA" else f"Reading ({own})" if own else "Reading"
        x_name, y_name, unit = (
            (signal, "Level", "cm") if quantity == "level" else ("Opening or speed (%)", "Flow", "L/h")
        )
        errors = [residuals.get(point, math.nan) for point in points]
        rows = [
            (f"{x:.3f}", f"{y:.2f}", "–" if math.isnan(r) else f"{r:+.3f}")
            for (x, y), r in zip(points, errors, strict=True)
        ]
        self.table.fill(rows, headings := (x_name, f"{y_name} ({unit})", f"Residual ({unit})"))
        self._draw(points, errors, headings)
        self.verdict.setText(verdict)
        self.use.setEnabled(self._fit is not None)

    def _draw(
        self, points: list[tuple[float, float]], errors: list[float], headings: tuple[str, ...]
    ) -> None:
        plots, xs = self.plots, [x for x, _ in points]
        plots.clear()
        for index in (0, 1):
            plots.name_axis(index, headings[index + 1], headings[0])
        if self._fit is not None:
            plots.draw(plots.curve(0, "level", "Fit"), *zip(*self._fit.curve, strict=True))
        plots.draw(plots.curve(0, "text", "Measured", DOTS), xs, [y for _, y in points])
        if points:
            margin = 0.04 * (max(xs) - min(xs)) or 0.5
            plots.axes[0].setXRange(min(xs) - margin, max(xs) + margin)
        if known := [(x, error) for x, error in zip(xs, errors, strict=True) if not math.isnan(error)]:
            plots.draw(plots.curve(1, "text", style=DOTS), *zip(*known, strict=True))
            reach = 1.3 * max(*(abs(error) for _, error in known), 0.01)
            plots.axes[1].setYRange(-reach, reach)

    def _measure(
        self, title: str, work: Callable[[Station, Progress], _T], done: Callable[[_T], object]
    ) -> None:
        running, rig, now = self._orders.station, self._editor.checked_rig(), self._live.status.value
        if running is None or wiring_of(running.rig) != wiring_of(rig):
            raise InputError("Start the station on this rig file first, with the buttons below it.")
        if now and runs_water(rig, now) and not self._orders.procedure.busy:
            raise InputError("Water is running. Press STOP INFLOW first, and let the level settle.")
        closing, part = self.quantity.value == "level" and self._reopen is None, self.part.value

        def run(station: Station, progress: Progress) -> _T:
            if closing:
                expect_closed_outlet(station, part)
            with station._another_handle() as own:  # the trend polls the other
                return work(own, progress)

        self._orders.begin(title, run, done)
        if closing:
            self._reopen = partial(expect_open_outlet, running, model_of(running.rig, now), part)

    def hideEvent(self, event: QHideEvent) -> None:
        self.leave_level()

    def leave_level(self) -> None:
        """Give the station its model back, once any fill is over."""
        reopen, self._reopen = self._reopen, None
        if reopen is not None:
            self._orders.procedure.submit(reopen)

    def _fill(self) -> None:
        output_pct, seconds, part = self.output.value(), self.seconds.value(), self.part.value
        self._measure(
            "Filling",
            lambda station, progress: fill(station, output_pct, seconds, progress, part),
            lambda shortfall: refuse(shortfall) if shortfall else None,
        )

    def _take(self) -> None:
        if not self.level.text().strip() and not self.level.placeholderText():
            raise InputError("Enter the level that you read on the ruler.")
        level_cm, subject, job = self.level.optional(), self._subject(), self._job()
        if job is None:
            raise InputError("Correct the rig file first.")

        def read(station: Station, progress: Progress) -> tuple[float, float]:
            signal = job._signal(read_level_ma(station, progress=progress, tank=subject[1]))
            read_cm = simulated_reading(station, "level", subject[1]) if level_cm is None else level_cm
            assert read_cm is not None  # the box may be empty only where there is a ruler
            return signal, read_cm

        self._measure("Reading the level", read, lambda point: self._add(subject, *point))

    def _run(self) -> None:
        drive_pct, subject = self.drive.value(), self._subject()

        def run(station: Station, progress: Progress) -> tuple[float | None, float | None]:
            metered_lph = run_inflow(station, drive_pct, progress=progress, tank=subject[1])
            return metered_lph, simulated_reading(station, "flow", subject[1])

        def done(flows_lph: tuple[float | None, float | None]) -> None:
            metered_lph, rotameter_lph = flows_lph
            if metered_lph is not None:
                self._add(subject, drive_pct, round(metered_lph, 2))
            elif rotameter_lph is not None:
                self.flow.set_value(rotameter_lph)

        self._measure("Running water", run, done)

    def _add_flow(self) -> None:
        if not self.flow.text().strip():
            raise InputError("Enter the flow that you read on the rotameter.")
        self._add(self._subject(), self.drive.value(), self.flow.value())

    def _add(self, subject: _Subject, x: float, y: float) -> None:
        self._points[subject].append((x, y))
        (self.level if subject[0] == "level" else self.flow).set_value(
            None
        )  # or the next point could reuse it
        self._refresh()

    def _drop(self) -> None:
        for index in self.table.chosen():
            del self._points[self._subject()][index]
        self._refresh()

    def _pick(self) -> None:
        dialogs.pick_file(
            self, "Read calibration points", ["Points (*.csv *.txt *.xlsx)", "All files (*)"], self._read
        )

    def _read(self, path: Path, given: dict[str, Any] | None = None) -> None:
        """A file that is refused brings up the choices that could settle it."""
        job, names = self._job(), list[str]()
        if job is None:
            return
        earlier = len(job.points)

        def work() -> str | None:
            from station.logs import read_table

            choices = given or {}
            try:
                names.extend(
                    read_table(path, decimal=choices.get("decimal"), separator=choices.get("separator")).names
                )
                job.read_points(path, **choices)
            except InputError as error:
                return str(error)
            return None

        def done(problem: str | None) -> None:
            self._refresh()
            if problem is None and earlier:
                tell(
                    f"Added {len(job.points) - earlier} from {path.name} to the {earlier} in the table. "
                    "To use only the file's points, select the earlier ones and press “Drop point”."
                )
            elif problem is not None:
                dialogs.present(PointsDialog(self, problem, names, given or {}, partial(self._read, path)))

        self._reader.submit(work, done)

    def _use(self) -> None:
        if (job := self._job()) is None or self._fit is None:
            return
        self._editor.write(edit_rig(job.rig, job.changes(self._fit)).text)
        self._used[self._subject()] = list(job.points)
        self.leave_level()
        tell("The calibration is in the rig file on the left. Save it, and start the station again.")
