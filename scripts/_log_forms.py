"""A test written out as loggers, historians and oscilloscopes write theirs."""

import json
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

BEGAN = datetime(2024, 3, 14, 23, 58)


class Style(NamedTuple):
    separator: str = ","
    mark: str = "."

    def number(self, value: float) -> str:
        return f"{value:.9g}".replace(".", self.mark)

    def line(self, *cells: object) -> str:
        texts = (self.number(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        return self.separator.join(f'"{text}"' if self.separator in text else text for text in texts)


Samples = Iterable[tuple[float, float, float]]
"""Time in s from 0, the pump and the level."""


def _stamp(time_s: float, form: str) -> str:
    """%q stands for milliseconds."""
    moment = BEGAN + timedelta(seconds=time_s)
    return format(moment, form.replace("%q", f"{moment.microsecond // 1000:03}"))


def plain(samples: Samples, style: Style) -> Iterator[str]:
    yield style.line("Time (s)", "Pump (%)", "Level (%)")
    yield from (style.line(*each) for each in samples)


def pandas_numbers(samples: Samples, style: Style) -> Iterator[str]:
    yield style.line("", 0, 1, 2)
    yield from (style.line(i, *each) for i, each in enumerate(samples))


def plotter(samples: Samples, style: Style) -> Iterator[str]:
    yield "Ready."
    for t, u, y in samples:
        yield style.separator.join(
            (f"millis:{1000 * t:.0f}", f"pump:{style.number(u)}", f"level:{style.number(y)}")
        )


def units_beside(samples: Samples, style: Style) -> Iterator[str]:
    for t, u, y in samples:
        cells = (f"time {1000 * t:.0f} ms", f"pump {style.number(u)} %", f"level {style.number(y)} cm")
        yield f"{style.separator} ".join(cells)


def monitor(samples: Samples, style: Style) -> Iterator[str]:
    yield f"{_stamp(0, '%H:%M:%S.%q')} -> {style.line('pump', 'level')}"
    yield from (f"{_stamp(t, '%H:%M:%S.%q')} -> {style.line(u, y)}" for t, u, y in samples)


def monitor_with_labels(samples: Samples, style: Style) -> Iterator[str]:
    for t, u, y in samples:
        yield f"[{_stamp(t, '%Y-%m-%d %H:%M:%S.%q')}] pump={style.number(u)} level={style.number(y)}"


def json_lines(samples: Samples, style: Style) -> Iterator[str]:
    for t, u, y in samples:
        yield json.dumps({"time": _stamp(t, "%Y-%m-%dT%H:%M:%S.%qZ"), "pump": u, "level": y})


def wincc(samples: Samples, style: Style) -> Iterator[str]:
    yield style.line("VarName", "TimeString", "VarValue", "Validity", "Time_ms")
    for t, u, y in samples:
        stamp, serial = _stamp(t, "%d.%m.%Y %H:%M:%S"), f"{45365998611 + t / 0.0864:.0f}"
        yield from (style.line("Stell", stamp, u, 1, serial), style.line("Ist", stamp, y, 1, serial))
    yield style.line("$RT_COUNT$", 240, "", "", "")


def ignition(samples: Samples, style: Style) -> Iterator[str]:
    yield style.line("path", "value", "quality", "timestamp")
    for t, u, y in samples:
        stamp = _stamp(t, "%Y-%m-%d %H:%M:%S.%q")
        yield from (
            style.line(f"[default]Tank/{tag}", value, "Good", stamp)
            for tag, value in (("Pump", u), ("Level", y))
        )


def influx(samples: Samples, style: Style) -> Iterator[str]:
    rows, span = list(samples), ("2024-03-14T00:00:00Z", "2024-03-16T00:00:00Z")
    for table, field in enumerate(("pump", "level")):
        yield style.line("#group", *["false"] * 2, *["true"] * 2, *["false"] * 2, *["true"] * 2)
        yield style.line(
            "#datatype", "string", "long", *["dateTime:RFC3339"] * 3, "double", "string", "string"
        )
        yield style.line("#default", "_result", *[""] * 7)
        yield style.line(
            "", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement"
        )
        for row in rows:
            yield style.line(
                "", "", table, *span, _stamp(row[0], "%Y-%m-%dT%H:%M:%S.%qZ"), row[1 + table], field, "rig"
            )
        yield ""


def studio_5000(samples: Samples, style: Style) -> Iterator[str]:
    yield from (
        style.line(*each)
        for each in (("Controller Name:", "Lab"), ("Trend Tags:", 2), ("Sample Period:", "2000 ms"))
    )
    yield style.line("Start Time:", "3/14/2024", "23:58:00") + ";000"
    yield style.line("Header:", "Date", "Time", "LIC_1.CV", "LIC_1.PV")
    for t, u, y in samples:
        yield style.separator.join(
            ("Data", _stamp(t, "%m/%d/%Y"), _stamp(t, "%H:%M:%S;%q"), style.line(u, y))
        )


def rigol(samples: Samples, style: Style) -> Iterator[str]:
    rows = list(samples)
    yield style.line("X", "CH1", "CH2", "Start", "Increment", "")
    yield style.line("Sequence", "Volt", "Volt", rows[0][0], rows[1][0] - rows[0][0])
    yield from (style.line(i, u, y, "") for i, (_, u, y) in enumerate(rows))


def tektronix_beside(samples: Samples, style: Style) -> Iterator[str]:
    def settings(source: str) -> list[tuple[str, object]]:
        return [
            ("Record Length", 2500.0),
            ("Sample Interval", 2.0),
            ("", ""),
            ("Source", source),
            ("Vertical Units", "V"),
        ]

    for i, (t, u, y) in enumerate(samples):
        first, second = ((*settings(source), ("", ""))[min(i, 5)] for source in ("CH1", "CH2"))
        yield style.line(*first, "", t, u, "", *second, "", t, y, "")


def tektronix_above(samples: Samples, style: Style) -> Iterator[str]:
    yield from (
        style.line(*each)
        for each in (("Model", "MSO2024"), ("Firmware Version", 1.52), ("Horizontal Units", "s", ""))
    )
    yield from (
        style.line(name, value, value)
        for name, value in (
            ("Probe Attenuation", 10.0),
            ("Vertical Offset", 0.0),
            ("Vertical Scale", 2.0),
            ("Vertical Position", 0.5),
            ("Record Length", 1000.0),
        )
    )
    yield style.line("TIME", "CH1", "CH2")
    yield from (style.line(*each) for each in samples)


def siglent(samples: Samples, style: Style) -> Iterator[str]:
    yield style.line("Record Length", "Analog:1400")
    yield style.line("Vertical Scale", "CH1:1.00 CH2:1.00")
    yield from (style.line("Source", "CH1", "CH2"), style.line("Second", "Volt", "Volt"))
    yield from (style.line(*each) for each in samples)


def keysight(samples: Samples, style: Style) -> Iterator[str]:
    yield from (style.line("x-axis", 1, 2), style.line("second", "Volt", "Volt"))
    yield from (style.line(*each) for each in samples)


FORMS: dict[str, Callable[[Samples, Style], Iterator[str]]] = {
    each.__name__: each
    for each in (
        plain, pandas_numbers, plotter, units_beside, monitor, monitor_with_labels, json_lines, wincc,
        ignition, influx, studio_5000, rigol, tektronix_beside, tektronix_above, siglent, keysight,
    )
}  # fmt: skip
STYLES = (Style(), Style(";", ","), Style(";"), Style("\t"), Style("\t", ","))
