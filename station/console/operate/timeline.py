"""What every live trend has: a window over the run, its events, a further signal and a cursor."""

import math
from functools import cache

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QScrollBar, QWidget

from station.console.parts import widgets as ui
from station.console.parts.history import COLUMNS, History, Rows
from station.console.parts.limited import Span
from station.console.parts.plot import DASHED, Plots, clock_text
from station.console.parts.plot_files import Pieces, from_record
from station.console.parts.theme import ALARM, Theme
from station.console.session.jobs import Worker
from station.console.session.live import About, Live
from station.records import Event, Record
from station.rig.columns import Chart, charts

_WINDOWS = {"30 s": 30, "2 min": 120, "10 min": 600, "1 hour": 3600, "8 hours": 28_800, "Whole run": math.inf}
_SCALES = {
    "Level in %": ("%", False), "Level in cm": ("cm", False), "Whole tank, %": ("%", True),
    "Whole tank, cm": ("cm", True),
}  # fmt: skip
_SYMBOLS = {"trip": "s", "alarm": "t1", "note": "d"}
_POINTS, _MOST_MARKERS = 1600, 200
_SHADE = f"{ALARM}50"  # the last two digits make it translucent
_brush = cache(pg.mkBrush)  # pyqtgraph keeps a sprite for every brush that it meets
_HELP = "Drag to look back. Point at a curve or a mark to read it."


class Timeline(QWidget):
    def __init__(self, live: Live, reader: Worker, theme: Theme) -> None:
        super().__init__()
        self._about, self._logged, self._reader, self._theme = live.about, live.events, reader, theme
        self.span, self.unit, self.signal = ui.Choice(_WINDOWS), ui.Choice(_SCALES), ui.Choice()
        self.span.choose(600)
        self.span.setMinimumContentsLength(6)
        for choice, name in ((self.span, "window"), (self.unit, "scale"), (self.signal, "further signal")):
            choice.setAccessibleName(f"The trend's {name}")
        self.pause = ui.button("Pause", self.redraw, "Freeze the trend. Control and recording continue.")
        self.pause.setCheckable(True)
        self.pause.setFixedWidth(60)
        self.scroller, self.readout = QScrollBar(Qt.Orientation.Horizontal), ui.Line("quiet")
        self.scroller.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.plots = plots = Plots(
            theme, "trend", ("Level (%)", "Output (%)", ""), "Time since the start (s)"
        )
        plots.data = self._data
        self._add_items()
        self._signal_curves = (
            plots.curve(2, "quiet", style=DASHED, width=1),
            plots.curve(2, "level", width=1),
        )
        self._markers, self._cursor = pg.ScatterPlotItem(size=9, pen=None), plots.mark(0, pg.InfiniteLine())
        plots.axes[0].addItem(self._markers, ignoreBounds=True)
        self._limited = live.limited
        self.shaded: list[Span] = []
        self._shade = pg.BarGraphItem(x0=[], x1=[], y0=-50, y1=150, brush=_SHADE, pen=_SHADE)
        self._shade.setZValue(-1)
        plots.axes[1].addItem(self._shade, ignoreBounds=True)
        self._shade_name = plots.mark(1, pg.TextItem("Shaded: held back", anchor=(0, 1)), "text")
        self._rows: Rows = np.empty((len(COLUMNS), 0))
        self._history = History()
        self._events: list[Event] = []
        self._pointer: QPointF | None = None
        self._drawn: object = None
        self._detail: tuple[tuple[float, float], Rows] | None = None
        self._fetching = False
        self._tools = ui.row(self.span, self.unit, self.signal, self.pause, self.scroller, grow=4)
        self.setLayout(ui.column(self._tools, plots, self.readout))
        for plot in plots.axes:
            plot.disableAutoRange()
            plot.vb.sigRangeChangedManually.connect(self._dragged)
        plots.canvas.scene().sigMouseMoved.connect(self._pointed)
        plots.canvas.leaveEvent = lambda event: self._pointed(None)
        self.scroller.actionTriggered.connect(self._scrolled)
        self.span.currentIndexChanged.connect(self._rescale)
        self.unit.currentIndexChanged.connect(self.redraw)
        self.signal.currentIndexChanged.connect(self._show_signal)

    def _follow(self, live: Live) -> None:
        """The last thing that a subclass's constructor does."""
        live.about.follow(self._start_afresh)
        live.beat.follow(lambda _: self.redraw() if self.isVisible() else None)

    def _start_afresh(self, about: About | None) -> None:
        self.pause.setChecked(False)
        self._history, self._detail, self._drawn = about.history if about else History(), None, None
        offered = charts(about.rig) if about else []
        self.signal.offer({**{chart.name: chart for chart in offered}, "No further signal": None})
        self.signal.setVisible(bool(offered))

    def show_at_least(self, seconds: float) -> None:
        self.span.choose(next((each for each in (30, 120, 600, 3600) if each > seconds), 28_800))

    def _add_items(self) -> None:
        """Add the curves and lines that are always there, which go under the events' marks."""
        raise NotImplementedError

    def _draw_curves(self) -> float:
        """Draw the levels and the outputs, and return the top of the levels' axis."""
        raise NotImplementedError

    def _readings(self, index: int, held: bool) -> list[str]:
        """The levels and the outputs of one of the samples that are drawn."""
        raise NotImplementedError

    def _show_signal(self) -> None:
        chart: Chart | None = self.signal.value
        self.plots.show_first(3 if chart else 2)
        self.plots.name_axis(2, chart.title if chart else "")
        self._drawn = None
        self.redraw()

    def _row(self, name: str | None) -> Rows:
        columns = self._history.columns
        known = name in columns and len(columns) == len(self._rows)
        return self._rows[columns.index(name)] if known else np.full(self._rows.shape[1], np.nan)

    def _visible_s(self) -> tuple[float, float]:
        start_s, end_s = self.plots.axes[0].vb.viewRange()[0]
        return start_s, end_s

    def redraw(self) -> None:
        history, (count, events) = self._history, self._logged.value or (0, [])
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
        shaded = [span for span in self._limited.value or () if span[0] <= end_s and span[1] >= start_s]
        state = (
            start_s,
            end_s,
            min(history.end_s, end_s),
            count,
            shaded,
            self.unit.value,
            detail is None,
            self._theme.name,
        )
        if state == self._drawn:
            return
        self._drawn, self.shaded = state, shaded
        self._rows, coarse = history.view(start_s, end_s, _POINTS)
        if detail is not None:
            self._rows = detail
        elif coarse and self.pause.isChecked():
            self._fetch(start_s, end_s)
        self._events = [event for event in events if start_s <= event.time_s <= end_s]
        self._draw()

    def _draw(self) -> None:
        time_s, top = self._rows[0], self._draw_curves()
        self._draw_shade()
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
        self._pointed(self._pointer)

    def _draw_shade(self) -> None:
        if self.shaded:
            starts_s, ends_s = zip(*self.shaded, strict=True)
            self._shade.setOpts(x0=starts_s, x1=ends_s)
            (left_s, _), (bottom_pct, _) = self.plots.axes[1].vb.viewRange()
            self._shade_name.setPos(left_s, bottom_pct)
        for item in (self._shade, self._shade_name):
            item.setVisible(bool(self.shaded))

    def _fetch(self, start_s: float, end_s: float) -> None:
        about, also = self._about.value, self._history.columns[len(COLUMNS) :]
        if about is None or self._fetching:
            return

        def read() -> Rows:
            with Record(about.record) as record:
                return np.array(list(record.overview(_POINTS, start_s, end_s, also=also).values()))

        def done(rows: Rows) -> None:
            self._detail = ((start_s, end_s), rows) if about is self._about.value else None

        def free() -> None:
            self._fetching, self._drawn = False, None

        self._fetching = True
        self._reader.submit(read, done, free)

    def _data(self) -> Pieces:
        """Every sample in the window, and not only those that are drawn."""
        about, columns = self._about.value, (*self._history.columns, "level_cm")
        return from_record(about.record, columns, *self._visible_s()) if about else []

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
        time_s, (start_s, end_s) = self._rows[0, nearest], self._visible_s()
        held = any(first_s <= time_s <= last_s for first_s, last_s in self.shaded)
        values = [
            *self._readings(nearest, held),
            *([f"{chart.name} {self._row(chart.column)[nearest]:.4g} {chart.unit}"] if chart else []),
        ]
        near = [event.text for event in self._events if abs(event.time_s - at_s) < (end_s - start_s) / 100]
        self._cursor.setValue(time_s)
        words = ", ".join(values).replace(" nan ", " ? ")
        self.readout.show_text(f"{time_s:.1f} s ({clock_text(time_s)}): {words}.  {'; '.join(near)}")


def limits_pct(values: Rows, least: float) -> tuple[float, float]:
    """Round limits around the values, so that the axis moves seldom and noise does not look large."""
    good = values[np.isfinite(values)]
    if not good.size:
        return 0.0, 100.0
    low, high = 5 * math.floor(good.min() / 5 - 0.2), 5 * math.ceil(good.max() / 5 + 0.2)
    spare = 5 * math.ceil(max(least - (high - low), 0) / 10)
    return float(max(low - spare, min(good.min(), 0))), float(min(high + spare, max(good.max(), 100)))


def _round_limits(values: Rows) -> tuple[float, float]:
    """The same for values of any size."""
    good = values[np.isfinite(values)]
    size = max(np.ptp(good), np.abs(good).max() / 10) if good.size else 0.0
    if not size:
        return 0.0, 1.0
    step = 10.0 ** math.floor(math.log10(size)) / 2
    return step * math.floor(good.min() / step - 0.2), step * math.ceil(good.max() / step + 0.2)
