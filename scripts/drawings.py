#!/usr/bin/env python3
"""Draw the manual's diagrams as SVG: `python scripts/drawings.py [FOLDER]`, by default docs/images."""

import math
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import schemdraw
from schemdraw import elements

Point = tuple[float, float]
WATER, RED, BLUE, GREY = "#cfe3f5", "#c23b00", "#0060a0", "#666666"


class Sheet:
    """A drawing by coordinates, with y upward."""

    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(canvas="svg", show=False)
        self.drawing.config(fontsize=13, lw=1.5, bgcolor="white", margin=0.8)

    def wire(self, *points: Point, colour: str = "black", style: str = "-", arrow: str | None = None) -> None:
        """`arrow` is "->" for a head at the last point, or "<->" for one at each end."""
        for start, end in pairwise(points):
            line = elements.Line(arrow=arrow if end == points[-1] else None)
            self.drawing.add(line.endpoints(start, end).color(colour).linestyle(style))

    def text(self, at: Point, words: str, align: str = "center", colour: str = "black") -> None:
        label = elements.Label().at(at).theta(0).color(colour).zorder(5)
        self.drawing.add(label.label(words, halign=align, valign="center", ofst=0))

    def shape(self, points: list[Point], fill: str | None = None, colour: str = "black") -> None:
        outline = elements.Element()
        outline.segments.append(
            schemdraw.SegmentPoly(points, fill=fill, color=colour, zorder=1 if fill == WATER else 3)
        )
        self.drawing.add(outline.at((0, 0)).theta(0))

    def box(self, low: Point, high: Point, words: str = "", fill: str = "white") -> None:
        self.shape([low, (high[0], low[1]), high, (low[0], high[1])], fill)
        self.text(((low[0] + high[0]) / 2, (low[1] + high[1]) / 2), words)

    def circle(self, centre: Point, radius: float, words: str = "", fill: str | None = "white") -> None:
        self.shape(_arc(centre, radius, 0, 360), fill)
        self.text(centre, words)

    def valve(self, x: float, y: float) -> None:
        self.shape(
            [(x - 0.4, y - 0.25), (x - 0.4, y + 0.25), (x + 0.4, y - 0.25), (x + 0.4, y + 0.25)], "white"
        )

    def part(self, element: Any, start: Point, end: Point) -> None:
        self.drawing.add(element.endpoints(start, end))

    def dots(self, *points: Point) -> None:
        for each in points:
            self.drawing.add(elements.Dot().at(each))


def _arc(centre: Point, radius: float, from_deg: int, to_deg: int) -> list[Point]:
    angles = map(math.radians, range(from_deg, to_deg + 1, 5))
    return [(centre[0] + radius * math.cos(each), centre[1] + radius * math.sin(each)) for each in angles]


def rig(s: Sheet) -> None:
    s.shape(_arc((7, 6), 2.5, 180, 360), WATER, WATER)
    s.circle((7, 6), 2.5, fill=None)
    s.text((7, 5), "Tank")
    s.box((0, 0), (15, 0.9), "Sump", WATER)
    s.wire((1, 0.9), (1, 10), (7, 10), (7, 8.6), arrow="->")
    s.circle((1, 2.4), 0.5, "P")
    s.text((1.7, 2.4), "Pump", "left")
    s.valve(4, 10)
    s.wire((4, 10), (4, 10.6))
    s.shape(_arc((4, 10.6), 0.45, 0, 180), "white")
    s.text((4.8, 10.9), "Control valve: air to open, so it shuts with no signal", "left")
    s.wire((7, 3.5), (7, 2.2), (9.5, 2.2), (9.5, 0.95), arrow="->")
    s.valve(8.3, 2.2)
    s.text((8.0, 1.5), "Outlet valve")
    s.wire((6.4, 3.57), (6.4, 3), (5.6, 3))
    s.circle((5.1, 3), 0.5, "LT")
    s.text((5.1, 1.9), "Level\ntransmitter")
    s.wire((8.3, 8.15), (14, 8.15), (14, 0.95), colour=RED, arrow="->")
    s.text((9, 8.9), "Overflow pipe, just under the brim.\nIt must carry the full inflow.", "left", RED)
    s.wire((4.2, 7.7), (5.9, 7.7), colour=RED)
    s.circle((6.1, 7.7), 0.2, fill=RED)
    s.text((4.0, 7.7), "Float switch,\nunder the\noverflow", "right", RED)
    s.wire((4.85, 7.25), (9.7, 7.25), colour=GREY, style="--")
    s.text((9.8, 7.1), "Trip level,\nbelow the float", "left", GREY)


def heights(s: Sheet) -> None:
    def height(x: float, low: float, high: float, key: str, align: str) -> None:
        s.wire((x, low), (x, high), colour=BLUE, arrow="<->")
        s.text((x + (0.2 if align == "left" else -0.2), (low + high) / 2), key, align, BLUE)

    s.shape([(0, 0), (4, 0), (4, 4), (0, 4)], WATER, WATER)
    s.wire((0, 8), (0, 0), (4, 0), (4, 8))
    s.wire((-9, 0), (15.5, 0), colour=GREY, style=":")
    s.text((2, -0.4), "The floor is 0 cm", colour=GREY)
    s.wire((0, 5.2), (4, 5.2), colour=BLUE, arrow="<->")
    s.text((2, 5.55), "diameter_cm", colour=BLUE)
    s.wire((0, 6.7), (4, 6.7), colour=RED, style="--")
    s.text((2, 6.3), "high_trip_pct", colour=RED)
    s.wire((-6, 8), (0, 8), colour=GREY, style=":")
    height(-5.8, 0, 8, "height_cm,\nto the brim", "right")
    for y, words in ((0.6, "0 %"), (7.2, "100 %")):
        s.wire((4, y), (9, y), colour=GREY, style=":")
        s.text((9.1, y), words, "left", GREY)
    height(8.6, 0, 7.2, "range_cm:\nhigh", "left")
    s.wire((7.6, 0), (7.6, 0.6), colour=BLUE, arrow="->")
    s.text((7.4, 0.3), "low", "right", BLUE)
    s.box((1.3, 9.2), (2.7, 9.8))
    s.text((2, 10.2), "Ultrasonic sensor")
    s.wire((2.7, 9.2), (12.3, 9.2), colour=GREY, style=":")
    height(12, 0, 9.2, "mounting_height_cm", "left")
    s.wire((0, 1.4), (-0.8, 1.4), (-0.8, -2), arrow="->")
    s.text((-0.8, -2.5), "Drain")
    s.wire((-1.9, 1.4), (-0.8, 1.4), colour=GREY, style=":")
    height(-1.3, 0, 1.4, "outlet_height_cm", "right")
    s.wire((-5.6, 1.4), (-1.9, 1.4), colour=GREY, style=":")
    s.wire((-5.6, -2), (-0.8, -2), colour=GREY, style=":")
    s.wire((-5.3, 1.4), (-5.3, -2), colour=BLUE, arrow="<->")
    s.text((-5.1, -1), "outlet_drop_cm", "left", BLUE)
    s.wire((4, 1.1), (4.6, 1.1), (4.6, -1.5))
    s.circle((4.6, -2), 0.5, "DP")
    s.text((4.6, -2.9), "Pressure cell")
    s.wire((4.6, 1.1), (5.4, 1.1), colour=GREY, style=":")
    s.wire((5.2, 0), (5.2, 1.1), colour=BLUE, arrow="<->")
    s.text((4.8, 1.5), "lowest_cm", "left", BLUE)
    s.wire((5.1, -2), (6.2, -2), colour=GREY, style=":")
    height(5.9, -2, 0, "mounting_offset_cm", "left")


def two_tanks(s: Sheet) -> None:
    def tank(x: float, y: float, name: str, depth: float) -> None:
        s.shape([(x, y), (x + 2.4, y), (x + 2.4, y + depth), (x, y + depth)], WATER, WATER)
        s.wire((x, y + 2.6), (x, y), (x + 2.4, y), (x + 2.4, y + 2.6))
        s.text((x + 1.2, y + 0.5), name)

    def pump(x: float, to_x: float, top: float, key: str) -> None:
        s.wire((x, 0.8), (x, top), (to_x, top), (to_x, top - 0.9), arrow="->")
        s.circle((x, 1.8), 0.45, "P")
        s.text((x, top + 0.4), key, "left", BLUE)

    s.box((0, 0), (19.5, 0.8), "Sump", WATER)
    tank(2, 6, "upper", 1.5)
    tank(2, 2, "lower", 1.5)
    pump(0.7, 3.2, 9.4, 'into = "upper"')
    s.wire((3.2, 6), (3.2, 4.6), arrow="->")
    s.text((3.5, 5.3), 'outlet_into = "lower"', "left", BLUE)
    s.wire((3.2, 2), (3.2, 0.85), arrow="->")
    tank(11.5, 3.4, "left", 1.9)
    tank(16, 3.4, "right", 1.2)
    pump(10.2, 12.7, 6.8, 'into = "left"')
    s.wire((13.9, 3.6), (16, 3.6))
    s.text((13.9, 2.6), '[[pipes]]\nbetween = ["left", "right"]', colour=BLUE)
    s.wire((17.8, 3.4), (17.8, 0.85), arrow="->")
    s.text((3.2, 10.8), "In series")
    s.text((14.5, 8.6), 'Joined by a pipe.\nThe left tank has outlet_into = "none".')


def loop(s: Sheet) -> None:
    s.wire((-2.2, 0), (-0.4, 0), arrow="->")
    s.text((-1.4, 0.45), "Setpoint")
    s.circle((0, 0), 0.4)
    s.text((0, 0), "+")
    s.text((0.35, -0.7), "−")
    blocks = {
        "Error": "Controller",
        "Demand": "Guard\nand trips",
        "Output": "Valve\nor pump",
        "Inflow": "Tank",
    }
    x = 0.4
    for signal, block in blocks.items():
        s.wire((x, 0), (x + 2, 0), arrow="->")
        s.text((x + 1, 0.45), signal)
        s.box((x + 2, -0.8), (x + 4.4, 0.8), block, WATER if block == "Tank" else "white")
        x += 4.4
    s.wire((16.8, 2), (16.8, 0.8), arrow="->")
    s.text((16.8, 2.4), "Load")
    s.wire((x, 0), (x + 1.8, 0), arrow="->")
    s.text((x + 1, 0.45), "Level")
    s.wire((x + 0.8, 0), (x + 0.8, -3), (15.5, -3), arrow="->")
    s.box((12.7, -3.7), (15.5, -2.3), "Transmitter")
    s.wire((12.7, -3), (4.8, -3), arrow="->")
    s.text((6.4, -3.45), "Measured level")
    s.wire((8, -3), (8, -0.8), arrow="->")
    s.box((2.4, -3.7), (4.8, -2.3), "Filter")
    s.wire((2.4, -3), (0, -3), (0, -0.4), arrow="->")
    s.dots((8, -3), (x + 0.8, 0))
    s.wire((-2.6, 1.5), (9.6, 1.5), (9.6, -4.3), (-2.6, -4.3), (-2.6, 1.5), colour=GREY, style="--")
    s.text((-2.4, 1.9), "Tank Station", "left", GREY)


def wiring_transmitter(s: Sheet) -> None:
    s.box((0, 0), (2.4, 4), "24 V DC\nsupply")
    s.wire((2.4, 3.5), (4.5, 3.5))
    s.box((4.5, 2.7), (8.5, 4.3), "Two-wire\ntransmitter")
    s.wire((8.5, 3.5), (14, 3.5))
    s.wire((2.4, 0.5), (14, 0.5))
    s.part(elements.ResistorIEC(), (12.5, 3.5), (12.5, 0.5))
    s.dots((12.5, 3.5), (12.5, 0.5))
    s.box((14, 0), (18, 4), "Card, module\nor board")
    for at, words in {(2.7, 3.8): "+", (2.7, 0.8): "−", (4.2, 3.8): "+", (8.8, 3.8): "−"}.items():
        s.text(at, words)
    s.text((10.6, 3.9), "4 to 20 mA")
    s.text((12.1, 2), "250 Ω gives 1 to 5 V", "right")
    s.text((14.2, 3.5), "Analogue input", "left")
    s.text((14.2, 0.5), "GND", "left")
    advice = "Fit the resistor at the input's terminals. A broken loop then reads 0 V, and the station trips."
    s.text((9, -1), f"{advice}\nOn an input that ends at 5 V, as on an Arduino, use 220 Ω.", colour=RED)


def wiring_ip(s: Sheet) -> None:
    s.box((0, 0), (3.6, 3), "DAQ card")
    s.box((6, 0), (8.6, 3), "V/I\nconverter")
    s.box((11.4, 0), (14, 3), "I/P\nconverter")
    for start, end, words in ((3.6, 6, "1 to 5 V"), (8.6, 11.4, "4 to 20 mA")):
        for y, sign in ((2.5, "+"), (0.5, "−")):
            s.wire((start, y), (end, y))
            s.text((end - 0.3, y + 0.3), sign)
        s.text(((start + end) / 2, 1.5), words)
    s.text((3.4, 2.5), "Analogue output", "right")
    s.text((3.4, 0.5), "GND", "right")
    for x, words, colour in ((7.3, "24 V DC", "black"), (12.7, "Air supply", BLUE)):
        s.wire((x, 4.2), (x, 3), colour=colour, arrow="->")
        s.text((x, 4.6), words, colour=colour)
    s.wire((14, 2.5), (17.5, 2.5), (17.5, 1.6), colour=BLUE, arrow="->")
    s.text((15.8, 2.9), "3 to 15 psi", colour=BLUE)
    s.shape(_arc((17.5, 1.1), 0.45, 0, 180), "white")
    s.wire((17.5, 1.1), (17.5, 0.4))
    s.wire((15.8, 0.4), (19.4, 0.4), arrow="->")
    s.valve(17.5, 0.4)
    s.text((17.5, -0.3), "Control valve")
    s.text((9.5, -1.3), "Use an air-to-open valve. It shuts when a wire breaks or the air fails.", colour=RED)


def wiring_relay(s: Sheet) -> None:
    s.box((0, 3), (3.4, 10), "Card, module\nor board")
    for y, words in {9.5: "Digital input", 8: "GND", 5: "Digital output", 3.5: "GND"}.items():
        s.text((3.2, y), words, "right")
    s.wire((3.4, 9.5), (13, 9.5))
    s.part(elements.Switch(nc=True), (13, 9.5), (16, 9.5))
    s.wire((16, 9.5), (16, 8), (3.4, 8))
    s.text((14.5, 10.8), "Float contact 1 tells the station.\nIt is closed until the float lifts.")
    s.wire((3.4, 5), (5.5, 5))
    s.wire((3.4, 3.5), (5.5, 3.5))
    s.text((4.45, 5.4), "Run line")
    s.box((5.5, 3), (9.5, 5.5), "Relay with an\noptocoupled\ninput")
    s.wire((7.5, 3), (7.5, 1.5), colour=GREY, style="--")
    s.box((0, -2), (3.4, 1.5), "24 V DC\nsupply")
    s.wire((3.4, 1), (6, 1))
    s.part(elements.Switch(), (6, 1), (9, 1))
    s.text((7.5, 0), "Open when the\nrelay has no power")
    s.wire((9, 1), (13, 1))
    s.part(elements.Switch(nc=True).color(RED), (13, 1), (16, 1))
    s.wire((14.5, 9.2), (14.5, 1.6), colour=GREY, style="--")
    s.text((14.8, 5.3), "One float moves\nboth contacts", "left", GREY)
    s.text((14.2, -0.1), "Float contact 2 stops the pump,\neven if the PC has failed.", colour=RED)
    s.wire((16, 1), (19.5, 1), (19.5, 0.6))
    s.box((18, -1.1), (21, 0.6), "Coil of the\npump's\ncontactor")
    s.wire((19.5, -1.1), (19.5, -1.5), (3.4, -1.5))
    advice = (
        "A broken wire must stop the pump. The polarity depends on the device, so read its page:",
        "on a USB-6008 or 6009, the relay's input goes between +5 V and the digital output.",
        "Leave the mains side of the contactor to an electrician.",
    )
    s.text((10.5, -3.1), "\n".join(advice), colour=RED)


def wiring_arduino(s: Sheet) -> None:
    def pull_down(x: float, y: float) -> None:
        s.part(elements.ResistorIEC(), (x, y), (x, y - 1.6))
        s.dots((x, y), (x, y - 1.6))
        s.text((x + 0.4, y - 0.8), "10 kΩ", "left")

    def pins(box_x: float, names: dict[float, tuple[str, str]]) -> None:
        """A wire from each pin of the board to a part's terminal."""
        for y, (pin, terminal) in names.items():
            s.wire((3, y), (box_x, y))
            s.text((2.8, y), pin, "right")
            s.text((box_x + 0.2, y), terminal, "left")

    s.box((-0.6, -0.6), (3, 13))
    s.text((0.6, 6.6), "Arduino\nUno")
    s.box((7.5, 10), (13, 13))
    s.text((11.1, 11.5), "HC-SR04,\nabove the tank")
    pins(7.5, {12.6: ("5V", "Vcc"), 11.9: ("4", "Trig"), 11.2: ("2", "Echo"), 10.5: ("GND", "GND")})
    s.wire((3, 9), (8.5, 9))
    s.part(elements.Switch(nc=True), (8.5, 9), (11.5, 9))
    s.wire((11.5, 9), (11.5, 7.8), (3, 7.8))
    s.text((2.8, 9), "8", "right")
    s.text((2.8, 7.8), "GND", "right")
    s.text((11.9, 8.4), "Float switch, open when lifted", "left")
    s.box((7.5, 3.6), (13, 6.8))
    s.text((10.2, 5.2), "Relay module,\non when\nIN is high")
    pins(7.5, {6.4: ("5V", "Vcc"), 5.6: ("7", "IN"), 4: ("GND", "GND")})
    pull_down(4.6, 5.6)
    s.box((7.5, -0.6), (13, 2.8))
    s.text((10.2, 1.1), "MOSFET\nmodule")
    pins(7.5, {1.9: ("9", "PWM"), 0.3: ("GND", "GND")})
    pull_down(4.6, 1.9)
    terminals = {6.2: "COM", 4.2: "NO", 2.4: "V+", 1.6: "V−", 0.6: "Out +", -0.2: "Out −"}
    for y, words in terminals.items():
        s.text((12.8, y), words, "right")
    s.box((17.5, 1.2), (20.5, 6.6), "The pump's\nown supply")
    s.wire((13, 6.2), (17.5, 6.2), colour=RED)
    s.wire((13, 4.2), (14.2, 4.2), (14.2, 2.4), (13, 2.4), colour=RED)
    s.wire((13, 1.6), (17.5, 1.6))
    s.text((17.2, 6.5), "+")
    s.text((17.2, 1.9), "−")
    s.box((15, -0.6), (17, 1), "Pump")
    s.wire((13, 0.6), (15, 0.6))
    s.wire((13, -0.2), (15, -0.2))
    advice = (
        "The resistors keep the pump off while the board starts. NO is the normally open contact.",
        "The terminals' names differ between modules. All GND pins are the same, and so are both 5V.",
    )
    s.text((10, -1.7), "\n".join(advice), colour=RED)


DRAWINGS: tuple[Callable[[Sheet], None], ...] = (
    rig,
    heights,
    two_tanks,
    loop,
    wiring_transmitter,
    wiring_ip,
    wiring_relay,
    wiring_arduino,
)


def draw_all(folder: Path) -> None:
    for draw in DRAWINGS:
        draw(sheet := Sheet())
        (folder / f"{draw.__name__.replace('_', '-')}.svg").write_bytes(sheet.drawing.get_imagedata("svg"))


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
