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


def json_document(samples: Samples, style: Style) -> Iterator[str]:
    rows = [{"t_ms": round(1000 * t), "pump": u, "level": y} for t, u, y in samples]
    yield from json.dumps(
        {"rig": "bench 2", "samples": rows}, indent=None if style.mark == "." else 2
    ).splitlines()


def json_columns(samples: Samples, style: Style) -> Iterator[str]:
    columns = zip(("time_s", "pump", "level"), zip(*samples, strict=True), strict=True)
    yield from json.dumps(dict(columns), indent=None if style.mark == "." else 2).splitlines()


def codesys(samples: Samples, style: Style) -> Iterator[str]:
    rows, gap = list(samples), f"{style.separator} "
    yield from (gap.join(each) for each in (("[key]", "[value]"), ("Version", "0x03050000"), ("Flags", "16")))
    for number, name in enumerate(("PLC_PRG.rPump", "PLC_PRG.rLevel")):
        yield from (f"{number}.Variable{gap}{name}", f"{number}.Class{gap}14", f"{number}.Data{gap}")
        yield from (f"{gap}{1000 * row[0]:.0f}{gap}{style.number(row[1 + number])}" for row in rows)


def esphome(samples: Samples, style: Style) -> Iterator[str]:
    yield "INFO Starting log output from tank.local using esphome API"
    for t, u, y in samples:
        for name, value, unit in (("Pump speed", u, "%"), ("Water level", y, "cm")):
            state = f"'{name}': Sending state {value:.5f} {unit} with 1 decimals of accuracy"
            yield f"[{_stamp(t, '%H:%M:%S.%q')}]\x1b[0;36m[D][sensor:094]: {state}\x1b[0m"


def home_assistant(samples: Samples, style: Style) -> Iterator[str]:
    """The pump has a row only where it changes, and those come last."""
    rows = list(samples)
    moves = [
        row for row, before in zip(rows, [None, *rows], strict=False) if not before or row[1] != before[1]
    ]
    yield style.line("entity_id", "state", "last_changed")
    for entity, column, part in (("sensor.tank_level", 2, rows), ("number.pump_speed", 1, moves)):
        yield from (style.line(entity, row[column], _stamp(row[0], "%Y-%m-%dT%H:%M:%S.%qZ")) for row in part)


def ring_buffer(samples: Samples, style: Style) -> Iterator[str]:
    rows = list(samples)
    yield from plain(rows[2 * len(rows) // 3 :] + rows[: 2 * len(rows) // 3], style)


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
        json_document, json_columns, codesys, esphome, home_assistant, ring_buffer,
    )
}  # fmt: skip
STYLES = (Style(), Style(";", ","), Style(";"), Style("\t"), Style("\t", ","))
