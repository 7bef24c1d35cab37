"""A check's findings in words, wrapped to a number of columns."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from drivers.registry import Found
from station.setup.checking import CheckReport
from station.setup.signals import Stage


def describe_found(found: Sequence[Found], columns: int = 110) -> Iterator[str]:
    yield "On this PC"
    yield from (_row(columns, each.name, each.description) for each in found)
    if not any(each.kind == "port" for each in found):
        yield _row(columns, "serial ports", "none")


def _row(columns: int, label: str, text: str, width: int = 16) -> str:
    return textwrap.fill(
        text,
        columns,
        initial_indent=f"  {label:{width - 1}} ",
        subsequent_indent=" " * (width + 2),
        break_on_hyphens=False,
    )


def describe_check(report: CheckReport, columns: int = 110) -> Iterator[str]:
    row = partial(_row, columns)
    yield "\nDevices (SIMULATED)" if report.simulated else "\nDevices"
    for device in report.devices:
        state = "FAILED" if device.problem else "open; it has no input to time"
        if not math.isnan(device.round_trip_s):
            state = f"round trip {_ms(device.round_trip_s)}, at worst {_ms(device.worst_round_trip_s)}"
        failed = "".join(f"; {address} FAILED" for address in device.failed_channels)
        yield row(device.name, f"{device.driver}: {state}{failed}")
    if not math.isnan(report.tick_io_s):
        yield row("each tick", f"about {_ms(report.tick_io_s)} of the {1000 * report.period_s:g} ms period")
    yield "\nSignals (before the proof)" if report.watchdogs else "\nSignals (nothing was written)"
    for signal, stages in groupby(report.chain, lambda stage: stage.signal):
        chain = " -> ".join(map(describe_stage, stages))
        if signal == "level":
            noise = "" if math.isnan(report.noise_pct) else f", noise {report.noise_pct:.2f} %"
            chain += f" ({report.level_quality}{noise})"
        yield row(signal, chain)
    if report.watchdogs:
        yield "\nWatchdogs"
        yield from (row(each.device, f"{each.outcome}: {each.text}.") for each in report.watchdogs)
    yield "\nProtections"
    for present, word in ((True, "has"), (None, "unsure"), (False, "LACKS")):
        yield from (
            row(word, f"{each.name}: {each.text}.", 8)
            for each in report.protections
            if each.present is present
        )
    yield ""
    yield from (f"Warning: {warning}" for warning in report.warnings)
    yield from (f"Problem: {problem}" for problem in report.problems)
    yield "The check passed." if report.ok else "The check fell short."


def describe_stage(stage: Stage) -> str:
    tiny = 1e-9 < abs(stage.value) < 0.01 and stage.unit not in ("V", "%", "cm", "kPa")
    return f"{stage.value if tiny else round(stage.value, 3) + 0.0:.{3 if tiny else 6}g} {stage.unit}"


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.{2 if seconds < 0.001 else 1}f} ms"
