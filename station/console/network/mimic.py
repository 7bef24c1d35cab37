"""A drawing of several tanks, with their levels, their actuators and the flows between them."""

import math
from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import (
    QBrush,
    QColor,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
    QPolygonF,
    QResizeEvent,
    QTransform,
)
from PySide6.QtWidgets import QSizePolicy, QWidget

from calibration.level_range import cm_from_pct
from calibration.network import MOST_TANKS
from station.client import Status
from station.console.network import captions
from station.console.network.flows import flows_lph, least_flows_lph
from station.console.network.layout import LINE_HEIGHT, Box, Layout, Point, lay_out, profile_cm
from station.console.network.routing import Link, links
from station.console.operate.outlet import OutletWheel
from station.console.operate.symbols import draw_element
from station.console.parts import widgets as ui
from station.console.parts.places import has_tripped, is_limited
from station.console.parts.theme import Theme
from station.console.session.live import Live
from station.console.session.orders import Orders
from station.rig.network_rig import NetworkRig
from station.rig.network_sections import NetworkFile

_LEAST_SCALE, _MOST_SCALE = 0.8, 1.7  # the text stays readable, and does not grow out of proportion
_MOST_WIDTH = 316  # that it may insist on, in pixels: with more, the trend would not fit in 1024
_KEY = (
    "The dotted line is a tank's trip, and the dashed line its setpoint (SP). Paler water is an estimated "
    "level, and a hatched tank an unknown one. The flows are calculated from the model, not measured."
)


def _drained(index: int, rig: NetworkRig) -> str | None:
    """The tanks that have an outlet, in the order of `Layout.wheels`."""
    return dict(enumerate(link.source for link in links(rig.file) if link.kind == "outlet")).get(index)


class NetworkMimic(QWidget):
    def __init__(self, live: Live, orders: Orders, theme: Theme) -> None:
        super().__init__()
        self._status, self._model, self._theme = live.status, live.network_model(), theme
        self._rig: tuple[NetworkFile, Layout] | None = None
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAccessibleName("A drawing of the rig")
        self.setToolTip(ui.tip(_KEY))
        self._about = live.about
        self.outlets = [
            OutletWheel(self, live.status, live.network.map(partial(_drained, i)), orders, theme, named=True)
            for i in range(MOST_TANKS)
        ]
        live.network.follow(self._lay_out)
        for channel in (live.network, self._model, live.status):
            channel.follow(lambda _: self.update())

    def _lay_out(self, rig: NetworkRig | None) -> None:
        simulated = self._about.value is not None and self._about.value.simulated
        self._rig = (rig.file, lay_out(rig.file, with_wheels=simulated)) if rig else None
        if self._rig is not None:
            layout = self._rig[1]
            scale = min(_LEAST_SCALE, _MOST_WIDTH / layout.width)
            self.setMinimumSize(min(round(layout.width), _MOST_WIDTH), round(scale * layout.height))
            self._place_wheels()

    def _placing(self, layout: Layout) -> QTransform:
        scale = min(self.width() / layout.width, self.height() / layout.height, _MOST_SCALE)
        left, top = (self.width() - scale * layout.width) / 2, (self.height() - scale * layout.height) / 2
        return QTransform(scale, 0, 0, scale, left, top)

    def _place_wheels(self) -> None:
        if self._rig is not None:
            layout = self._rig[1]
            for wheel, box in zip(self.outlets, layout.wheels.values(), strict=False):
                wheel.setGeometry(self._placing(layout).mapRect(_rect(box)).toRect())

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._place_wheels()

    def flows_lph(self) -> dict[Link, float]:
        model, status = self._model.value, self._status.value
        return flows_lph(model, status) if model and status else {}

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(self._theme.colours.panel))
            if self._rig is None:
                return
            file, layout = self._rig
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setTransform(self._placing(layout), combine=True)
            least = least_flows_lph(self._model.value) if self._model.value else {}
            _Drawing(painter, self._theme, file, layout, self._status.value).draw(self.flows_lph(), least)


def _polygon(points: Sequence[Point]) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in points])


def _rect(box: Box) -> QRectF:
    return QRectF(QPointF(box.left, box.top), QPointF(box.right, box.bottom))


class _Drawing:
    def __init__(
        self, painter: QPainter, theme: Theme, file: NetworkFile, layout: Layout, status: Status | None
    ) -> None:
        self._p, self._c = painter, theme.colours
        self._file, self._layout, self._status = file, layout, status

    def draw(self, flows: dict[Link, float], least: dict[Link, float]) -> None:
        """A flow under its `least` shows as less than that, with no direction."""
        self._sump(bool(flows))
        self._pipes({link: flow for link, flow in flows.items() if abs(flow) >= least.get(link, 0.0)})
        for name in self._file.tanks:
            self._tank(name)
        for name in self._file.actuators:
            self._actuator(name)
        for link, box in self._layout.flow_labels.items():
            if link in flows:
                self._p.fillRect(_rect(box), QColor(self._c.panel))
                colour = self._split_colour(link) or self._c.text
                words = captions.flow_caption(flows[link], least.get(link, 0.0))
                self._text(box, words, colour, size=11, centred=True)

    def _split_colour(self, link: Link) -> str | None:
        """The branches of a split cross other pipes, so they have their actuator's colour in the trend."""
        if link.kind != "delivery" or len(self._file.actuators[link.source].targets) < 2:
            return None
        return self._c.series[captions.series_of(self._file)[link.source]]

    def _pen(self, colour: str, width: float = 1.5, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> None:
        self._p.setPen(QPen(QColor(colour), width, style, Qt.PenCapStyle.FlatCap))

    def _text(
        self, box: Box, text: str, colour: str, *, size: int = 12, bold: bool = False, centred: bool = False
    ) -> None:
        font = self._p.font()
        font.setPixelSize(size)
        font.setBold(bold)
        self._p.setFont(font)
        self._pen(colour)
        across = Qt.AlignmentFlag.AlignHCenter if centred else Qt.AlignmentFlag.AlignLeft
        self._p.drawText(_rect(box), across | Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextDontClip, text)

    def _caption(self, name: str, lines: Sequence[str]) -> None:
        left, top, right, _ = self._layout.captions[name]
        rows = [Box(left, top + LINE_HEIGHT * i, right, top + LINE_HEIGHT * (i + 1)) for i in range(5)]
        self._text(rows[0], "", self._c.text, bold=True)
        shown = self._p.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, round(right - left))
        self._text(rows[0], shown, self._c.text, bold=True)
        for i, (row, line) in enumerate(zip(rows[1:], lines, strict=False)):
            colour = self._c.quiet if i else self._c.text
            if line == captions.TRIP_HERE:
                colour = "white"
                self._p.fillRect(_rect(row), QColor(self._c.trip))
            elif line in (captions.BAD_SIGNAL, captions.UNKNOWN, captions.HELD_BACK) and self._status:
                colour = "black"
                self._p.fillRect(_rect(row), QColor(self._c.alarm))
            self._text(row, line, colour, size=11 if i else 12)

    def _sump(self, has_flows: bool) -> None:
        left, top, right, bottom = self._layout.sump
        water = Box(left, top + 5, right, bottom)
        self._p.fillRect(_rect(water), QColor(self._c.water))
        self._pen(self._c.text)
        self._p.drawPolyline(_polygon([(left, top), (left, bottom), (right, bottom), (right, top)]))
        words = "Sump" if has_flows or self._status is None else "Sump. Flows need a model"
        self._text(water, words, self._c.text, size=11, centred=True)

    def _pipes(self, flows: dict[Link, float]) -> None:
        """A pipe that crosses another leaves a gap in it, and the branches of a split are joined."""
        nets: dict[tuple[object, str | None], list[list[Point]]] = {(None, None): self._layout.supply}
        for link, points in self._layout.pipes.items():
            colour = self._split_colour(link)
            nets.setdefault((link.source if colour else link, colour), []).append(points)
        for (_, colour), lines in nets.items():
            self._pen(self._c.panel, 7)
            for points in lines:
                self._p.drawPolyline(_polygon(points[2:]))
            self._pen(colour or self._c.line, 2 if colour else 3)
            for points in lines:
                self._p.drawPolyline(_polygon(points))
        for link, points in self._layout.pipes.items():
            if link.kind in ("outlet", "delivery"):
                self._arrow(points[-1], 0, 1)
            elif link.kind == "pipe" and abs(flow := flows.get(link, 0.0)) > 0:
                (x0, y), (x1, _) = points[len(points) // 2 - 1 : len(points) // 2 + 1]
                self._arrow(((x0 + x1) / 2, y), math.copysign(1, flow * (x1 - x0)), 0)

    def _arrow(self, tip: Point, right: float, down: float) -> None:
        x, y = tip[0] - 7 * right, tip[1] - 7 * down
        self._p.setPen(Qt.PenStyle.NoPen)
        self._p.setBrush(QColor(self._c.quiet))
        self._p.drawPolygon(_polygon([tip, (x - 4 * down, y - 4 * right), (x + 4 * down, y + 4 * right)]))

    def _tank(self, name: str) -> None:
        p, c, tank, body = self._p, self._c, self._file.tanks[name], self._layout.bodies[name]
        shape = tank.geometry()
        per_cm = (body.bottom - body.top) / shape.height_cm

        def y_of(level_pct: float) -> float:
            level_cm = cm_from_pct(tank.range_cm, level_pct)
            return body.bottom - min(max(level_cm, 0), shape.height_cm) * per_cm

        side = [(radius * per_cm, body.bottom - height * per_cm) for radius, height in profile_cm(shape)]
        middle_x, outline = body.middle[0], QPainterPath()
        outline.addPolygon(
            _polygon([*((middle_x + x, y) for x, y in side), *((middle_x - x, y) for x, y in side[::-1])])
        )
        outline.closeSubpath()
        p.fillPath(outline, QColor(c.panel))
        if math.isnan(level_pct := captions.level_pct(self._status, name)):
            p.fillPath(outline, QBrush(QColor(c.line), Qt.BrushStyle.BDiagPattern))
        else:
            water = QColor(c.water)
            water.setAlphaF(1.0 if tank.level else 0.5)
            p.save()
            p.setClipPath(outline)
            p.fillRect(_rect(body._replace(top=y_of(level_pct))), water)
            p.restore()
        tripped = has_tripped(self._status, name)
        p.strokePath(outline, QPen(QColor(c.trip), 3) if tripped else QPen(QColor(c.text), 1.6))
        marks = [(self._file.trip_pct(name), c.quiet, Qt.PenStyle.DotLine)]
        if self._status and (loop := self._status.loops.get(name)) and loop.mode == "auto":
            marks.append((loop.setpoint_pct, c.text, Qt.PenStyle.DashLine))
        for mark_pct, colour, style in marks:
            self._pen(colour, 1, style)
            p.drawLine(QPointF(body.left - 5, y_of(mark_pct)), QPointF(body.right + 4, y_of(mark_pct)))
        self._caption(name, captions.tank_caption(self._file, self._status, name))

    def _actuator(self, name: str) -> None:
        p, c, body = self._p, self._c, self._layout.bodies[name]
        x, y = body.middle
        is_pump, outline = self._file.actuators[name].element == "pump", QPainterPath()
        if is_pump:
            outline.addEllipse(QPointF(x, y), 11, 11)
        else:
            outline.addPolygon(_polygon([(x - 7, y - 11), (x + 7, y + 11), (x - 7, y + 11), (x + 7, y - 11)]))
            outline.closeSubpath()
        self._pen(c.text)
        draw_element(p, c, outline, captions.output_pct(self._status, name), self._status)
        if is_pump:
            p.setBrush(QColor(c.panel))
            p.drawPolygon(_polygon([(x - 7, y - 5), (x + 7, y - 5), (x, y + 9)]))
        held = [captions.HELD_BACK] * is_limited(self._file, self._status, name)
        self._caption(name, [captions.actuator_caption(self._status, name), *held])
