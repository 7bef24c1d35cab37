"""The live trend: level, setpoint, output and one further signal over a window of the run."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QScrollBar, QWidget

from station.console.parts import dialogs
from station.console.parts.plot import DASHED, Plots, clock_text
from station.console.parts.theme import Theme
from station.console.parts.widgets import Choice, Line, button, column, row
from station.console.session.history import COLUMNS, History, Rows
from station.console.session.session import Session
from station.records import Event, Record
from station.rig.columns import Chart, charts

_WINDOWS = {"30 s": 30, "2 min": 120, "10 min": 600, "1 hour": 3600, "8 hours": 28_800, "Whole run": math.inf}
_SYMBOLS = {"trip": "s", "alarm": "t1", "note": "d"}
_POINTS, _MOST_MARKERS = 1600, 200
_brush = cache(pg.mkBrush)  # pyqtgraph keeps a sprite for every brush that it meets
_HELP = "Drag or use the wheel to look back. Point at the trend to read it. Marks along the top are events."


class Trend(QWidget):
    def __init__(self, session: Session, theme: Theme) -> None:
        super().__init__()
        self._session, self._theme = session, theme
        self.span, self.unit = Choice(_WINDOWS), Choice({"Level in %": "%", "Level in cm": "cm"})
        self.span.choose(600)
        self.span.setAccessibleName("The trend's window")
        self.signal = Choice({})
        self.signal.setAccessibleName("A further signal to show")
        self.pause = button("Pause", self.redraw, "Hold the picture. Control and recording go on.")
        self.pause.setCheckable(True)
        self.scroller, self.readout = QScrollBar(Qt.Orientation.Horizontal), Line("quiet")
        self.scroller.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.plots = plots = Plots(theme, ("Level (%)", "Output (%)", ""), bottom="Time since the start (s)")
        self._curves = (
            plots.curve(0, "quiet", "Setpoint", DASHED, 1),
            plots.curve(0, "level", "Level"),
            plots.curve(1, "text", "Output", width=1),
        )
        self._signal_curves = (
            plots.curve(2, "quiet", style=DASHED, width=1),
            plots.curve(2, "level", width=1),
        )
        self._markers, self._cursor = pg.ScatterPlotItem(size=9, pen=None), pg.InfiniteLine()
        for item in (self._markers, self._cursor):
            plots.axes[0].addItem(item, ignoreBounds=True)
        self._cursor.hide()
        self._rows: Rows = np.empty((len(COLUMNS), 0))
        self._events: list[Event] = []
        self._pointer: QPointF | None = None
        self._drawn: object = None
        self._detail: tuple[tuple[float, float], Rows] | None = None
        self._fetching = False
        export = button("Save PNG…", self._export)
        self.setLayout(
            column(
                row("Window", self.span, self.unit, self.signal, self.pause, self.scroller, export, grow=5),
                plots,
                self.readout,
            )
        )
        for plot in plots.axes:
            plot.disableAutoRange()
            plot.vb.sigRangeChangedManually.connect(self._dragged)
        plots.canvas.scene().sigMouseMoved.connect(self._pointed)
        plots.canvas.leaveEvent = lambda event: self._pointed(None)
        self.scroller.actionTriggered.connect(self._scrolled)
        self.span.currentIndexChanged.connect(self._rescale)
        self.unit.currentIndexChanged.connect(self.redraw)
        session.ticked.connect(self._tick)
        self.signal.currentIndexChanged.connect(self._show_signal)
        session.changed.connect(self._start_afresh)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.pause.setChecked(False)
        self._detail, self._drawn = None, None
        offered = charts(self._session.station.rig) if self._session.station else []
        self.signal.offer({**{chart.name: chart for chart in offered}, "No further signal": None})
        self.signal.setVisible(bool(offered))

    def _show_signal(self) -> None:
        chart: Chart | None = self.signal.value
        self.plots.show_first(3 if chart else 2)
        self.plots.name_axis(2, chart.title if chart else "")
        self._drawn = None
        self.redraw()

    def _row(self, name: str | None) -> Rows:
        columns = self._session.poller.history.columns if self._session.poller else COLUMNS
        known = name in columns and len(columns) == len(self._rows)
        return self._rows[columns.index(name)] if known else np.full(self._rows.shape[1], np.nan)

    def _tick(self) -> None:
        if self.isVisible():
            self.redraw()

    def _visible_s(self) -> tuple[float, float]:
        start_s, end_s = self.plots.axes[0].vb.viewRange()[0]
        return start_s, end_s

    def _scale(self) -> tuple[float, float]:
        """The offset and factor from % to the chosen unit."""
        station = self._session.station
        if station is None or self.unit.value == "%":
            return 0.0, 1.0
        low, high = station.rig.level.range_cm
        return low, (high - low) / 100

    def redraw(self) -> None:
        poller = self._session.poller
        history = poller.history if poller else History()
        if not self.pause.isChecked():
            width_s = max(history.end_s, 10.0) if self.span.value == math.inf else self.span.value
            self._show_range(max(history.end_s - width_s, 0.0), width_s)
        start_s, end_s = self._visible_s()
        self.scroller.setRange(0, max(round(history.end_s - (end_s - start_s)), 0))
        self.scroller.setPageStep(max(round(end_s - start_s), 1))
        self.scroller.setSingleStep(max(round((end_s - start_s) / 10), 1))
        if not self.scroller.isSliderDown():
            self.scroller.setValue(round(start_s))
        detail = self._detail[1] if self._detail and self._detail[0] == (start_s, end_s) else None
        state = (
            poller,
            start_s,
            end_s,
            min(history.end_s, end_s),
            poller and poller.events[0],
            self.unit.value,
        )
        if (*state, detail is None, self._theme.name) == self._drawn:
            return
        self._drawn = (*state, detail is None, self._theme.name)
        self._rows, coarse = history.view(start_s, end_s, _POINTS)
        if detail is not None:
            self._rows = detail
        elif coarse and poller is not None and self.pause.isChecked():
            self._fetch(poller.station.record_path, history.columns[len(COLUMNS) :], start_s, end_s)
        self._events = (
            [event for event in poller.events[1] if start_s <= event.time_s <= end_s] if poller else []
        )
        self._draw()

    def _draw(self) -> None:
        (offset, factor), (time_s, setpoint, level, output) = self._scale(), self._rows[: len(COLUMNS)]
        for curve, values in zip(
            self._curves, (offset + factor * setpoint, offset + factor * level, output), strict=True
        ):
            curve.setData(time_s, values, connect="finite")
        low, high = _limits(self._rows[1:3], 10)
        top = offset + factor * high
        self.plots.name_axis(0, f"Level ({self.unit.value})")
        self.plots.axes[0].setYRange(offset + factor * low, top, padding=0.04)
        self.plots.axes[1].setYRange(*_limits(output, 20), padding=0.06)
        if (chart := self.signal.value) is not None:
            pair = np.array([self._row(chart.setpoint_column), self._row(chart.column)])
            for curve, values in zip(self._signal_curves, pair, strict=True):
                curve.setData(time_s, values, connect="finite")
            self.plots.axes[2].setYRange(*_round_limits(pair), padding=0.06)
        colours, events = self._theme.colours, self._events[-_MOST_MARKERS:]
        brushes = {"trip": colours.trip, "alarm": colours.alarm}
        self._markers.setData(
            x=[event.time_s for event in events],
            y=[top] * len(events),
            symbol=[_SYMBOLS.get(event.kind, "t") for event in events],
            brush=[_brush(brushes.get(event.kind, colours.quiet)) for event in events],
        )
        self._cursor.setPen(colours.quiet)
        self._pointed(self._pointer)

    def _fetch(self, path: Path, also: tuple[str, ...], start_s: float, end_s: float) -> None:
        def read() -> Rows:
            with Record(path) as record:
                return np.array(list(record.overview(_POINTS, start_s, end_s, also=also).values()))

        def done(rows: Rows) -> None:
            self._detail = ((start_s, end_s), rows)

        def free() -> None:
            self._fetching, self._drawn = False, None

        if not self._fetching:
            self._fetching = True
            self._session.reader.submit(read, done, free)

    def _show_range(self, start_s: float, width_s: float) -> None:
        self.plots.axes[0].setXRange(start_s, start_s + width_s, padding=0)

    def _dragged(self) -> None:
        self.pause.setChecked(True)
        self.redraw()

    def _scrolled(self) -> None:
        start_s, end_s = self._visible_s()
        self._show_range(self.scroller.sliderPosition(), end_s - start_s)
        self._dragged()

    def _rescale(self) -> None:
        if self.span.value == math.inf:
            self.pause.setChecked(False)
        else:
            self._show_range(max(self._visible_s()[1] - self.span.value, 0.0), self.span.value)
        self.redraw()

    def _pointed(self, pointer: QPointF | None) -> None:
        self._pointer = pointer
        self._cursor.setVisible(pointer is not None and bool(self._rows.size))
        if pointer is None or not self._rows.size:
            self.readout.show_text(_HELP)
            return
        at_s = self.plots.axes[0].vb.mapSceneToView(pointer).x()
        nearest, chart = np.abs(self._rows[0] - at_s).argmin(), self.signal.value
        value = self._row(chart.column)[nearest] if chart else math.nan
        more = (
            f", {chart.name} {'bad' if math.isnan(value) else f'{value:.4g} {chart.unit}'}" if chart else ""
        )
        time_s, setpoint, level, output = self._rows[: len(COLUMNS), nearest]
        (offset, factor), unit, (start_s, end_s) = self._scale(), self.unit.value, self._visible_s()
        reading = "bad" if math.isnan(level) else f"{offset + factor * level:.2f} {unit}"
        near = [event.text for event in self._events if abs(event.time_s - at_s) < (end_s - start_s) / 100]
        self._cursor.setValue(time_s)
        self.readout.show_text(
            f"{time_s:.1f} s ({clock_text(time_s)}): level {reading}, "
            f"setpoint {offset + factor * setpoint:.1f} {unit}, output {output:.1f} %{more}.  "
            f"{'; '.join(near)}"
        )

    def _export(self) -> None:
        dialogs.pick_file(self, "Save the trend", ["PNG (*.png)"], self.save_png, save_as="trend.png")

    def save_png(self, path: Path) -> None:
        if self.plots.grab().save(str(path), "PNG"):
            self._session.told.emit(f"Saved the trend as {path}.")
        else:
            self._session.refused.emit(f"{path}: cannot write it. Choose a folder that you can write to.")


def _limits(values: Rows, least: float) -> tuple[float, float]:
    """Round limits around the values, so that the axis moves seldom and noise does not look large."""
    good = values[np.isfinite(values)]
    if not good.size:
        return 0.0, 100.0
    low, high = 5 * math.floor(good.min() / 5 - 0.2), 5 * math.ceil(good.max() / 5 + 0.2)
    spare = 5 * math.ceil(max(least - (high - low), 0) / 10)
    return max(low - spare, min(good.min(), 0)), min(high + spare, max(good.max(), 100))


def _round_limits(values: Rows) -> tuple[float, float]:
    """The same for values of any size."""
    good = values[np.isfinite(values)]
    size = max(np.ptp(good), np.abs(good).max() / 10) if good.size else 0.0
    if not size:
        return 0.0, 1.0
    step = 10.0 ** math.floor(math.log10(size)) / 2
    return step * math.floor(good.min() / step - 0.2), step * math.ceil(good.max() / step + 0.2)
