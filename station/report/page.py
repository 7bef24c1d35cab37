"""The report's sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Protocol

from matplotlib.figure import Figure

from calibration import TankModel
from station.errors import InputError
from station.figures import BLUE, GREY, ORANGE, RED, new_figure
from station.identification import Fit
from station.identification.plots import curves_figure, fit_figure
from station.logs import Log
from station.records import Event, Record
from station.records.schema import GLIDING_KINDS
from station.report import analysis
from station.report.markup import bullets, document, folded, picture, table, tag, warning
from station.rig import Rig, parse_rig
from station.rig.columns import charts
from station.tuning import Tuning
from station.tuning.wording import describe_controller, describe_margins, figure, measure_rows

_MOST_EVENTS = 2000


class Sections(NamedTuple):
    """What commissioning adds to the report of its run."""

    passed: bool
    findings: Sequence[str]
    rig: Rig
    log: Log
    fit: Fit
    tuning: Tuning
    warnings: Sequence[str]
    proof_rows: Sequence[tuple[str, ...]]


class _Reportable(Protocol):
    def _sections(self) -> Sections: ...


def write_report(
    record: str | PathLike[str], path: str | PathLike[str], *, commissioning: _Reportable | None = None
) -> None:
    """Write the page: rig, trends, model, controller, measures and events."""
    check_report_name(path)
    added = commissioning._sections() if commissioning else None
    with Record(record) as run:
        rig, events = parse_rig(run.rig_text, f"The rig file in {record}"), run.events()
        spells = list(analysis.closed_loop_spells(run))
        parts = [
            *_summary(run, added),
            *_findings(added),
            *_notes(events),
            *_rig(added.rig if added else rig),
            tag("h2", "Trends"),
            picture(_trends(run, rig, events, spells), "Level, setpoint and output over the whole run"),
            *_model(run, rig, added),
            *_controller(events, added),
            *_measures(analysis.closed_loop_cases(run, spells, rig.loop.period_s), added),
            *_events(events),
        ]
    try:
        Path(path).write_text(document(rig.name, parts), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another folder.") from None


def check_report_name(path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html.")


def _summary(run: Record, commissioning: Sections | None) -> Iterator[str]:
    rows = [
        ("Plant", "SIMULATED" if run.simulated else "LIVE, the real rig"),
        ("Started", run.started_at.replace("T", " ")),
        ("Length", f"{run.duration_s:.1f} s, {run.sample_count} samples"),
        ("Record", run.path.name),
    ]
    if commissioning is None:
        rows.insert(3, ("Ended", run.end_reason or "not yet, or it was cut off"))
    else:
        rows.insert(0, ("Commissioning", "passed" if commissioning.passed else "FELL SHORT"))
    yield table(rows)


def _findings(commissioning: Sections | None) -> Iterator[str]:
    if commissioning is not None:
        yield from (tag("h2", "Findings"), bullets(commissioning.findings))


def _notes(events: list[Event]) -> Iterator[str]:
    notes = [each for each in events if each.kind == "note"][:_MOST_EVENTS]
    if notes:
        rows = [(str(n), f"{each.time_s:.1f} s", each.text) for n, each in enumerate(notes, 1)]
        yield from (tag("h2", "Notes"), table(rows, ("No.", "At", "Note")))


def _rig(rig: Rig) -> Iterator[str]:
    shape, inflow, model = rig.tank.geometry(), rig.inflow, rig.model()
    curve = inflow.characteristic if inflow.calibration is None else "calibrated"
    rows = [
        ("Tank", f"{rig.tank.shape}, {shape.height_cm:g} cm deep, {shape.capacity_cm3 / 1000:.3g} L"),
        (
            "Level",
            "{} transmitter; 0 to 100 % is {:g} to {:g} cm".format(
                rig.level.transmitter, *rig.level.range_cm
            ),
        ),
        ("Inflow", inflow.element if inflow.element != "valve" else f"{inflow.action} {curve} valve"),
        ("Devices", ", ".join(f"{name} ({device.driver})" for name, device in rig.devices.items())),
        ("Loop", f"every {rig.loop.period_s:g} s; trips at {rig.safety.high_trip_pct:g} %"),
    ]
    if model is not None:
        rows.append(("Model", _model_in_words(model)))
    yield from (tag("h2", "Rig"), table(rows), folded("The rig file", rig.text))


def _model_in_words(model: TankModel) -> str:
    def shown(form: str, value: float) -> str:
        return form.format(figure(value)) if value else ""

    offsets = shown(" − {}", model.outlet_height_cm) + shown(" + {}", model.outlet_drop_cm)
    head = f"(h{offsets})" if offsets else "h"
    return (
        f"outflow {figure(model.outlet_coefficient)} × {head}^{figure(model.outlet_exponent)} cm³/s"
        f"{shown(' plus {} L/h pumped', model.pumped_out_lph)}, full flow {figure(model.max_flow_lph)} L/h, "
        f"dead time {model.dead_time_s:g} s{shown(', lag {} s', model.lag_s)}"
        f"{shown(', stroke {} s', model.stroke_s)}"
    )


def _trends(run: Record, rig: Rig, events: list[Event], spells: list[analysis.Spell]) -> Figure:
    more = charts(rig)
    data = run.overview(also=["flow_lph", *run.signals] if more else [])
    drawn, (level, output, *others) = new_figure(
        2 + len(more),
        size_in=(9.0, 5.0 + 1.5 * len(more)),
        sharex=True,
        height_ratios=(2, *[1] * (1 + len(more))),
    )
    for axes, chart in zip(others, more, strict=True):
        if chart.setpoint_column in data:
            axes.plot(data["time_s"], data[chart.setpoint_column], color=GREY, linestyle="--")
        axes.plot(data["time_s"], data[chart.column], color=BLUE)
        axes.set_title(chart.title, loc="left", fontsize="medium", parse_math=False)
    if spells:
        starts, ends, setpoints = zip(*spells, strict=True)
        level.hlines(setpoints, starts, ends, color=GREY, linestyle="--", label="Setpoint")
    for span in run.experiments():
        if span.kind in GLIDING_KINDS:
            part = run.overview(1000, span.start_s, span.end_s)
            level.plot(part["time_s"], part["setpoint_pct"], color=GREY, linestyle="--")
    for n, note in enumerate([event for event in events if event.kind == "note"][:30], 1):
        level.axvline(note.time_s, color=GREY, linewidth=0.5, label=None if n > 1 else "Note")
        level.text(note.time_s, 0.02, f" {n}", transform=level.get_xaxis_transform(), color=GREY)
    level.plot(data["time_s"], data["level_pct"], color=BLUE, label="Level")
    for i, trip in enumerate([event for event in events if event.kind == "trip"][:100]):
        level.axvline(trip.time_s, color=RED, linestyle=":", label=None if i else "Trip")
    level.set_ylabel("Level (%)")
    level.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncols=4, borderaxespad=0.0)
    output.plot(data["time_s"], data["output_pct"], color=ORANGE)
    output.set_ylabel("Output (%)")
    [output, *others][-1].set_xlabel("Time (s)")
    return drawn


def _model(run: Record, rig: Rig, commissioning: Sections | None) -> Iterator[str]:
    yield tag("h2", "Model")
    try:
        found = (commissioning.log, commissioning.fit) if commissioning else analysis.last_test(run, rig)
    except InputError as error:
        yield warning(f"The last test gives no model. {error}")
        return
    if found is None:
        yield tag("p", "This run has no open-loop test to fit.")
        return
    log, fit = found
    yield tag("pre", (replace(fit, findings=()) if commissioning else fit).describe())
    if fit.plumbing is not None:
        yield picture(curves_figure(fit), "The inflow against the drive, and the outflow against the level")
    yield picture(fit_figure(log, fit), "The model over the data")


def _controller(events: list[Event], commissioning: Sections | None) -> Iterator[str]:
    yield tag("h2", "Controller")
    if commissioning is not None:
        tuning = commissioning.tuning
        yield tag("p", describe_controller(tuning.table))
        yield table(
            [(f"{each.level_pct:g} %", describe_margins(each)) for each in tuning.across],
            ("Level", "Margins"),
        )
    changes = [
        event
        for event in events
        if event.kind == "action" and event.text.startswith(("Controller ", "Flow loop "))
    ]
    rows = [
        (f"{event.time_s:.1f} s", event.text.removeprefix("Controller ")) for event in changes[:_MOST_EVENTS]
    ]
    yield (
        table(rows, ("From", "Settings, with gains in %/% and seconds"))
        if rows
        else tag("p", "None was set.")
    )


def _measures(steps: list[analysis.Step], commissioning: Sections | None) -> Iterator[str]:
    yield tag("h2", "Measures")
    if commissioning is not None:
        yield from map(
            warning, (each for each in commissioning.warnings if each not in commissioning.fit.warnings)
        )
        headings, *proof = commissioning.proof_rows
        yield table(proof, headings)
    if not steps:
        yield tag("p", "This run has no setpoint step or load test in closed loop.")
        return
    rows = [
        (
            f"{step.start_s:.1f} s",
            str(step.case),
            f"{step.duration_s:.0f} s",
            *dict(measure_rows(step.measures)).values(),
        )
        for step in steps
    ]
    yield table(rows, ("At", "Step", "Over", *dict(measure_rows(steps[0].measures))))
    first = f"These are the first {len(steps)} steps. " if len(steps) == analysis.MOST_STEPS else ""
    yield tag(
        "p",
        f"{first}Rise is from 10 to 90 %, and settling to within 2 % of the step. For those and the "
        "overshoot, the level is averaged over 1 % of the step's time. A load test is measured whole, "
        "on and off. A dash means not reached.",
    )


def _events(events: list[Event]) -> Iterator[str]:
    yield tag("h2", "Events")
    yield table(
        [(f"{each.time_s:.1f} s", each.kind, each.text) for each in events[:_MOST_EVENTS]],
        ("At", "Kind", "Event"),
    )
    if len(events) > _MOST_EVENTS:
        yield warning(f"{len(events) - _MOST_EVENTS} more are in the record. An XLSX export lists them all.")
