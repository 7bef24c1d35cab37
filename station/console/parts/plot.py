"""Stacked plots on one time axis, in the theme's colours."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from station.console.parts.theme import Theme

SOLID, DASHED = Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine
_DASHES = (SOLID, DASHED, Qt.PenStyle.DotLine, Qt.PenStyle.DashDotLine)


def clock_text(time_s: float) -> str:
    minutes, seconds = divmod(int(max(time_s, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Plots(QWidget):
    """`axes` are pyqtgraph plots, one above the other, or `across` the page. The wheel zooms in time."""

    def __init__(
        self, theme: Theme, labels: Sequence[str], *, bottom: str = "Time (s)", across: bool = False
    ) -> None:
        super().__init__()
        self.theme, self.canvas = theme, pg.GraphicsLayoutWidget()
        self.canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumHeight(170)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas)
        self.axes: list[Any] = []
        self._curves: list[tuple[Any, Any, int | str, Qt.PenStyle, int]] = []
        self.legend = pg.LegendItem(colCount=4, frame=False, verSpacing=-4, horSpacing=14)
        self.canvas.addItem(self.legend, 0, 0, 1, len(labels) if across else 1)
        self.legend.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.legend.mouseDragEvent = lambda event: None
        for i, name in enumerate(labels):
            plot = self.canvas.addPlot(*((1, i) if across else (i + 1, 0)), enableMenu=False)
            plot.hideButtons()
            plot.showGrid(x=True, y=True, alpha=0.15)
            plot.setMouseEnabled(x=True, y=False)
            plot.getAxis("left").setWidth(56)
            for side in ("left", "bottom"):
                plot.getAxis(side).enableAutoSIPrefix(False)
                plot.getAxis(side).setStyle(maxTickLevel=1)
            self.axes.append(plot)
            self.name_axis(i, name)
            plot.setLabel("bottom", escape(bottom))
            if not across:
                plot.setXLink(self.axes[0] if i else None)
        if not across:
            self.show_first(len(labels))
        theme.changed.connect(self._paint)
        self._paint()

    def show_first(self, count: int) -> None:
        """Of plots that stand one above the other. Only the lowest has its time written out."""
        for i, plot in enumerate(self.axes):
            plot.setVisible(i < count)
            self.canvas.ci.layout.setRowStretchFactor(i + 1, 0 if i >= count else 1 if i else 2)
            plot.getAxis("bottom").setStyle(showValues=i == count - 1)
            plot.getAxis("bottom").showLabel(i == count - 1)

    def name_axis(self, index: int, name: str) -> None:
        self.axes[index].setLabel("left", escape(name[:40]))

    def curve(
        self, index: int, colour: int | str, name: str = "", style: Qt.PenStyle | None = None, width: int = 2
    ) -> Any:
        """An empty curve. `colour` names one of the theme's, or numbers a series with its own dashes."""
        style = style or (_DASHES[colour % len(_DASHES)] if isinstance(colour, int) else SOLID)
        curve = pg.PlotCurveItem(connect="finite", antialias=style != SOLID)
        curve.setSegmentedLineMode("on" if style == SOLID else "off")
        self.axes[index].addItem(curve)
        self._curves.append((self.axes[index], curve, colour, style, width))
        self._pen(curve, colour, style, width)
        if name:
            self.legend.addItem(curve, escape(name[:44]))
        return curve

    def clear(self) -> None:
        for plot, curve, *_ in self._curves:
            plot.removeItem(curve)
        self._curves.clear()
        self.legend.clear()
        for plot in self.axes:
            plot.enableAutoRange()

    def _pen(self, curve: Any, colour: int | str, style: Qt.PenStyle, width: int) -> None:
        colours = self.theme.colours
        shade = (
            colours.series[colour % len(colours.series)]
            if isinstance(colour, int)
            else getattr(colours, colour)
        )
        # Qt's one-pixel lines leave out segments shorter than a pixel, which looks like a gap in the data.
        curve.setPen(pg.mkPen(shade, width=max(width, 1.2 if style == SOLID else 1.4), style=style))

    def _paint(self) -> None:
        colours = self.theme.colours
        self.canvas.setBackground(colours.panel)
        self.legend.setLabelTextColor(colours.text)
        for _, name in self.legend.items:
            name.setText(name.text)
        for plot in self.axes:
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(colours.quiet)
                plot.getAxis(side).setTextPen(colours.quiet)
        for curve in self._curves:
            self._pen(*curve[1:])
