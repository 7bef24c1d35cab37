"""The parts of a report that are for a rig of several tanks: its description and its trends."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure

from calibration.network import Feed, Vessel
from station.figures import BLUE, GREY, ORANGE, RED, new_figure
from station.records import Event, Record
from station.report.analysis import Spell
from station.report.loops import Loop, confirmed_pct
from station.report.markup import folded, table, tag
from station.report.trends import draw_marks, draw_setpoints
from station.report.wording import outflow_in_words
from station.rig.columns import charts
from station.rig.network_rig import NetworkRig
from station.rig.network_sections import NO_OUTLET, SUMP
from station.tuning.wording import figure

_UNKNOWN = "not measured yet"


def rig_section(rig: NetworkRig) -> Iterator[str]:
    file, model = rig.file, rig.first_guess()
    yield tag("h2", "Rig")
    yield table(
        [_tank_row(rig, vessel) for vessel in model.vessels],
        ("Tank", "Shape", "0 to 100 % is", "Trips at", "Controlled by", "Drains into", "Outflow"),
    )
    yield table(
        [_actuator_row(rig, feed) for feed in model.feeds],
        ("Actuator", "Element", "From", "Into", "Full flow", "Dead time", "Lag"),
    )
    rows = [
        (
            "Pipe between {} and {}".format(*pipe.between),
            f"{figure(pipe.coefficient)} × √(difference in cm) cm³/s" if pipe.coefficient else _UNKNOWN,
        )
        for pipe in file.pipes
    ]
    rows += [
        ("Devices", ", ".join(f"{name} ({device.driver})" for name, device in rig.devices.items())),
        ("Loop", f"every {rig.loop.period_s:g} s"),
    ]
    yield from (table(rows), folded("The rig file", rig.text))


def _tank_row(rig: NetworkRig, vessel: Vessel) -> tuple[str, ...]:
    tank, shape = rig.file.tanks[vessel.name], vessel.shape
    is_known = f"tanks.{vessel.name}.outlet_coefficient" not in rig.unknowns()
    outflow = outflow_in_words(vessel) if is_known else _UNKNOWN
    return (
        vessel.name,
        f"{tank.shape}, {shape.height_cm:g} cm deep, {shape.capacity_cm3 / 1000:.3g} L",
        "{:g} to {:g} cm".format(*vessel.range_cm) + ("" if vessel.measured else ", no transmitter"),
        f"{rig.file.trip_pct(vessel.name):g} %" if vessel.measured else "–",
        tank.controlled_by or "–",
        *(("no outlet", "–") if tank.outlet_into == NO_OUTLET else (tank.outlet_into, outflow)),
    )


def _actuator_row(rig: NetworkRig, feed: Feed) -> tuple[str, ...]:
    section = rig.file.actuators[feed.name]
    into = " and ".join(section.targets) or SUMP
    if len(shares := section.shares or {}) > 1:
        into = ", ".join(f"{tank} {100 * share:.3g} %" for tank, share in shares.items())
    return (
        feed.name,
        f"{section.action} valve" if section.element == "valve" else section.element,
        section.out_of or "supply",
        into,
        f"{figure(feed.max_flow_lph)} L/h" if section.full_flow_lph() else _UNKNOWN,
        f"{feed.dead_time_s:g} s",
        f"{figure(feed.lag_s)} s" if feed.lag_s else "–",
    )


def trends(run: Record, rig: NetworkRig, events: list[Event], spells: Mapping[Loop, list[Spell]]) -> Figure:
    """A plot for each tank, each actuator and each further signal."""
    file, more, data = rig.file, charts(rig), run.overview(also=list(run.signals))
    heights = [*[3] * len(file.tanks), *[2] * (len(file.actuators) + len(more))]
    drawn, plots = new_figure(
        len(heights), size_in=(9.0, 0.6 + 0.55 * sum(heights)), sharex=True, height_ratios=heights
    )
    remaining, loops = iter(plots), {loop.tank: loop for loop in spells}
    for (name, tank), axes in zip(file.tanks.items(), remaining, strict=False):
        if name in loops:
            draw_setpoints(axes, run, spells[loops[name]], loops[name])
        label = "Level" if tank.level else "Estimated level"
        axes.plot(data["time_s"], data[f"{name}_level_pct"], color=BLUE, label=label)
        draw_marks(axes, events, labelled=axes is plots[0])
        axes.set(title=name, ylabel="Level (%)")
        if axes.get_ylim()[1] > file.trip_pct(name):
            axes.axhline(file.trip_pct(name), color=RED, linewidth=0.6, label="Trip level")
        axes.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncols=5, borderaxespad=0.0)
    for name, axes in zip(file.actuators, remaining, strict=False):
        axes.plot(data["time_s"], confirmed_pct(data, f"{name}_output_pct"), color=ORANGE)
        axes.set(title=name, ylabel="Output (%)")
    for chart, axes in zip(more, remaining, strict=True):
        axes.plot(data["time_s"], data[chart.column], color=GREY)
        axes.set_title(chart.title)
    plots[-1].set_xlabel("Time (s)")
    drawn.align_ylabels()
    return drawn
