"""A drawing of the chain: sump, pump, valve, the tank in its true shape, and the transmitter."""

import math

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

from calibration import psi_from_current
from calibration.level_range import cm_from_pct
from calibration.units import raw_unit
from drivers.instruments import ONLY_TANK
from station.client import Status
from station.console.operate.outlet import OutletWheel
from station.console.operate.symbols import draw_element
from station.console.parts.bound import Channel
from station.console.parts.theme import Theme
from station.console.session.orders import Orders
from station.ipc.status import shows_output
from station.rig import Rig
from station.rig.sections import AnalogSection

_WIDTH, _HEIGHT = 320, 380
_MIDDLE_X, _BOTTOM_Y, _TANK_WIDTH, _TANK_HEIGHT = 168, 262, 150, 160
_RISER_X, _MAIN_Y, _VALVE_X, _SUMP_Y = 22, 78, 84, 352
_OUTLET_Y = 326
_WHEEL = QRectF(_MIDDLE_X + 10, _OUTLET_Y - 19, 38, 38)


class Mimic(QWidget):
    def __init__(self, rig: Channel[Rig], status: Channel[Status], orders: Orders, theme: Theme) -> None:
        super().__init__()
        self._rig, self._status, self._theme = rig, status, theme
        self.setMinimumSize(180, 205)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAccessibleName("A drawing of the rig")
        self.outlet = OutletWheel(self, status, Channel(ONLY_TANK), orders, theme, named=False)
        for channel in (rig, status):
            channel.follow(lambda _: self.update())

    def _placing(self) -> QTransform:
        scale = min(self.width() / _WIDTH, self.height() / _HEIGHT)
        left, top = (self.width() - scale * _WIDTH) / 2, (self.height() - scale * _HEIGHT) / 2
        return QTransform(scale, 0, 0, scale, left, top)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.outlet.setGeometry(self._placing().mapRect(_WHEEL).toRect())

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(self._theme.colours.panel))
            if (rig := self._rig.value) is None:
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "No station is running")
                return
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setTransform(self._placing(), combine=True)
            _Drawing(painter, self._theme, rig, self._status.value).draw(self.outlet.caption)


def _polygon(*points: tuple[float, float]) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in points])


def _valve(x: float, y: float, *, across: bool) -> QPainterPath:
    corners, outline = [(-11, -7), (11, 7), (11, -7), (-11, 7)], QPainterPath()
    outline.addPolygon(_polygon(*((x + a, y + b) if across else (x + b, y + a) for a, b in corners)))
    outline.closeSubpath()
    return outline


def _signals(section: AnalogSection, raw: float, current_ma: float) -> list[str]:
    """The device's value, and then the current if there is one."""
    converter = section.converter.build()
    unit = converter.unit or (raw_unit(converter) if converter.is_current else "")
    is_wide = unit == "counts" or abs(converter.at_20ma - converter.at_4ma) > 100
    return [f"{raw:.{0 if is_wide else 2}f} {unit}".strip(), *[f"{current_ma:.2f} mA"] * converter.is_current]


class _Drawing:
    """In a space of 320 × 380. With no status, every value is a question mark and the tank is hatched."""

    def __init__(self, painter: QPainter, theme: Theme, rig: Rig, status: Status | None) -> None:
        self._p, self._c, self._rig, self._status = painter, theme.colours, rig, status
        self._shape = shape = rig.tank.geometry()
        self._heights = [shape.height_cm * (1 - math.cos(math.pi * i / 60)) / 2 for i in range(61)]
        self._radii = [math.sqrt(max(shape.area_cm2(height), 0) / math.pi) for height in self._heights]
        self._per_cm = min(_TANK_WIDTH / (2 * max(self._radii)), _TANK_HEIGHT / shape.height_cm)
        self._top_y = _BOTTOM_Y - shape.height_cm * self._per_cm
        font = painter.font()
        font.setPixelSize(12)
        painter.setFont(font)

    def draw(self, outlet: str) -> None:
        self._pipes()
        self._outlet(outlet)
        self._tank()
        self._inflow()
        self._transmitter()

    def _pen(self, colour: str, width: float = 1.5, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> None:
        self._p.setPen(QPen(QColor(colour), width, style))

    def _text(self, x: float, y: float, *lines: str, quiet: bool = False) -> None:
        self._pen(self._c.quiet if quiet else self._c.text)
        for i, line in enumerate(lines):
            self._p.drawText(QPointF(x, y + 14 * i), line.replace("nan", "?"))

    def _y(self, level_pct: float) -> float:
        level_cm = cm_from_pct(self._rig.level.range_cm, level_pct)
        return _BOTTOM_Y - min(max(level_cm, 0), self._shape.height_cm) * self._per_cm

    def _pipes(self) -> None:
        p, c = self._p, self._c
        p.fillRect(QRectF(8, _SUMP_Y + 4, 200, 18), QColor(c.water))
        self._pen(c.text)
        p.drawPolyline(_polygon((8, _SUMP_Y - 4), (8, _SUMP_Y + 22), (208, _SUMP_Y + 22), (208, _SUMP_Y - 4)))
        self._pen(c.line, 4)
        p.drawPolyline(
            _polygon(
                (_RISER_X, _SUMP_Y + 12),
                (_RISER_X, _MAIN_Y),
                (_MIDDLE_X, _MAIN_Y),
                (_MIDDLE_X, self._top_y - 3),
            )
        )
        p.drawLine(_MIDDLE_X, _BOTTOM_Y, _MIDDLE_X, _SUMP_Y)
        self._text(80, _SUMP_Y + 17, "Sump")

    def _outlet(self, opening: str) -> None:
        """The station cannot know the `opening` of a real one, which has no wheel here."""
        valve = _valve(_MIDDLE_X, _OUTLET_Y, across=False)
        self._pen(self._c.text)
        if opening:
            self._p.drawLine(QPointF(_MIDDLE_X, _OUTLET_Y), _WHEEL.center())
        draw_element(self._p, self._c, valve, float(opening != "shut") if opening else math.nan, None)
        self._pen(self._c.text if opening else self._c.quiet)
        words = f"Outlet\n{opening or 'by hand'}"
        self._p.drawText(QRectF(_MIDDLE_X - 92, _OUTLET_Y - 8, 80, 34), Qt.AlignmentFlag.AlignRight, words)

    def _tank(self) -> None:
        p, c, status = self._p, self._c, self._status
        side = [
            (r * self._per_cm, _BOTTOM_Y - h * self._per_cm)
            for h, r in zip(self._heights, self._radii, strict=True)
        ]
        outline = QPainterPath()
        outline.addPolygon(
            _polygon(*((_MIDDLE_X + x, y) for x, y in side), *((_MIDDLE_X - x, y) for x, y in side[::-1]))
        )
        outline.closeSubpath()
        known = status is not None and math.isfinite(status.level_pct)
        p.save()
        p.setClipPath(outline)
        if status is not None and known:
            p.fillRect(QRectF(0, self._y(status.level_pct), _WIDTH, _HEIGHT), QColor(c.water))
        else:
            p.fillPath(outline, QBrush(QColor(c.line), Qt.BrushStyle.BDiagPattern))
        p.restore()
        p.strokePath(outline, QPen(QColor(c.text), 2))
        right = _MIDDLE_X + max(self._radii) * self._per_cm
        trip_y = self._y(self._rig.safety.high_trip_pct)
        self._pen(c.quiet, 1, Qt.PenStyle.DotLine)
        p.drawLine(QPointF(_MIDDLE_X, trip_y), QPointF(right + 3, trip_y))
        self._text(right + 5, trip_y, f"Trip {self._rig.safety.high_trip_pct:g} %", quiet=True)
        if status is not None and status.mode == "auto":
            y, left = self._y(status.setpoint_pct), 2 * _MIDDLE_X - right
            self._pen(c.text, 1, Qt.PenStyle.DashLine)
            p.drawLine(QPointF(left - 3, y), QPointF(right, y))
            self._text(left - 62, y + 4, "Setpoint", quiet=True)
        reading = f"{status.sample.level_cm:z.1f} cm" if status is not None and known else "Unknown"
        self._text(right + 5, (self._top_y + _BOTTOM_Y) / 2 + 8, reading)

    def _inflow(self) -> None:
        p, c, inflow = self._p, self._c, self._rig.inflow
        sample = self._status.sample if self._status and shows_output(self._status) else None
        output_pct, current_ma, raw = (
            (sample.output_pct, sample.output_ma, sample.output_raw) if sample else [math.nan] * 3
        )
        signals = _signals(inflow, raw, current_ma)
        drive_pct = 100 * inflow.build().drive(current_ma)
        shut = "told to shut" if self._status and self._status.only_sent else "shut"
        state = "UNKNOWN" if sample is None else shut if output_pct == 0 else f"{drive_pct:.1f} %"
        is_valve = inflow.element == "valve"
        running = bool(sample and sample.mode not in ("off", "tripped")) if is_valve else drive_pct > 1e-6
        commanded = not is_valve or self._rig.run_line is not None
        self._pen(c.text)
        pump = QPainterPath()
        pump.addEllipse(QPointF(_RISER_X, 312), 13, 13)
        if commanded:
            draw_element(p, c, pump, float(running) if sample else math.nan, self._status)
        else:
            draw_element(p, c, pump, 0.0, None)
        p.setBrush(QColor(c.panel))
        p.drawPolygon(_polygon((_RISER_X - 8, 318), (_RISER_X + 8, 318), (_RISER_X, 302)))
        if inflow.element == "pump":
            self._text(42, 288, f"Pump {state}{' speed' * (output_pct > 0)}", *signals)
        elif inflow.element == "on-off":
            switched = (
                f"{'on' if running else 'off'}, pulsed at {output_pct:.0f} %" if output_pct > 0 else state
            )
            self._text(42, 296, f"Inflow {switched}", signals[0])
        else:
            self._text(
                42, 316, f"Pump {'on' if running else 'off'}" if commanded and sample else "Pump", quiet=True
            )
            self._pen(c.text)
            draw_element(p, c, _valve(_VALVE_X, _MAIN_Y, across=True), output_pct, self._status)
            p.setBrush(QColor(c.panel))
            p.drawLine(_VALVE_X, _MAIN_Y, _VALVE_X, _MAIN_Y - 16)
            p.drawChord(QRectF(_VALVE_X - 12, _MAIN_Y - 24, 24, 16), 0, 180 * 16)
            self._pen(c.quiet, 1, Qt.PenStyle.DashLine)
            p.drawLine(_VALVE_X, _MAIN_Y - 24, _VALVE_X, 26)
            air = [f"I/P {psi_from_current(current_ma):.1f} psi"] * inflow.converter.build().is_current
            self._text(8, 20, " → ".join([*signals, *air]))
            self._text(_VALVE_X + 18, _MAIN_Y - 12, f"Valve {state}{' open' * (output_pct > 0)}")
        if sample is not None and math.isfinite(sample.flow_lph):
            self._text(_MIDDLE_X + 10, _MAIN_Y + 6, f"{sample.flow_lph:.0f} L/h")

    def _transmitter(self) -> None:
        p, c, level = self._p, self._c, self._rig.level
        sample = self._status.sample if self._status else None
        current_ma, raw = (sample.level_ma, sample.level_raw) if sample else (math.nan, math.nan)
        bad = sample is not None and sample.quality == "bad"
        value, unit = level.sensed(math.nan if bad else current_ma)
        sensed = f"{value:.{0 if unit == 'pF' else 2 if unit == 'kPa' else 1}f} {unit}"
        self._pen(c.quiet, 1)
        p.drawLine(_MIDDLE_X, 280, 238, 280)
        self._pen(c.text)
        p.setBrush(QColor(c.alarm if bad else c.panel))
        p.drawEllipse(QPointF(252, 280), 14, 14)
        self._pen("black" if bad else c.text)
        p.drawText(QRectF(238, 266, 28, 28), Qt.AlignmentFlag.AlignCenter, "LT")
        first = ["NO READING"] if bad else [sensed] * level.names_its_sensor()
        self._text(222, 310, *first, *reversed(_signals(level, raw, current_ma)))
