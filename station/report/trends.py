"""The plots of a whole run."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from station.figures import BLUE, GREY, ORANGE, RED, new_figure
from station.records import Event, Record
from station.records.schema import GLIDING_KINDS
from station.report.analysis import Spell
from station.report.loops import ONLY_LOOP, Loop
from station.rig import Rig
from station.rig.columns import charts


def trends(run: Record, rig: Rig, events: list[Event], spells: list[Spell]) -> Figure:
    """For a rig of one tank."""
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
    draw_setpoints(level, run, spells, ONLY_LOOP)
    level.plot(data["time_s"], data["level_pct"], color=BLUE, label="Level")
    draw_marks(level, events)
    level.set_ylabel("Level (%)")
    level.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncols=4, borderaxespad=0.0)
    output.plot(data["time_s"], data["output_pct"], color=ORANGE)
    output.set_ylabel("Output (%)")
    [output, *others][-1].set_xlabel("Time (s)")
    return drawn


def draw_setpoints(axes: Axes, run: Record, spells: list[Spell], loop: Loop) -> None:
    if spells:
        starts, ends, setpoints = zip(*spells, strict=True)
        axes.hlines(setpoints, starts, ends, color=GREY, linestyle="--", label="Setpoint")
    for span in loop.experiments(run):
        if span.kind in GLIDING_KINDS:
            part = loop.overview(run, 1000, span.start_s, span.end_s)
            axes.plot(part["time_s"], part["setpoint_pct"], color=GREY, linestyle="--")


def draw_marks(axes: Axes, events: list[Event], *, labelled: bool = True) -> None:
    """A line at each note and each trip."""
    for n, note in enumerate([event for event in events if event.kind == "note"][:30], 1):
        axes.axvline(note.time_s, color=GREY, linewidth=0.5, label="Note" if labelled and n == 1 else None)
        if labelled:
            axes.text(note.time_s, 0.02, f" {n}", transform=axes.get_xaxis_transform(), color=GREY)
    for n, trip in enumerate([event for event in events if event.kind == "trip"][:100], 1):
        axes.axvline(trip.time_s, color=RED, linestyle=":", label="Trip" if labelled and n == 1 else None)
