"""Figures of responses and comparisons."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from station.figures import BLUE, GREY, ORANGE, new_figure
from station.tuning.comparison import Standing
from station.tuning.response import Response

if TYPE_CHECKING:
    from station.tuning.network_comparison import NetworkComparison


def response_figure(response: Response, title: str = "") -> Figure:
    figure, (level, output) = new_figure(2, sharex=True)
    level.plot(response.time_s, response.level_pct, color=BLUE, label="Level")
    level.axhline(response.case.to_pct, color=GREY, linestyle="--", label="Setpoint")
    verdict = "" if response.margins.stable else " (unstable)"
    level.set(title=f"{title}{'; ' if title else ''}{response.case}{verdict}", ylabel="Level (%)")
    level.legend()
    output.plot(response.time_s, response.output_pct, color=ORANGE)
    output.set(xlabel="Time (s)", ylabel="Output (%)")
    return figure


def comparison_figure(standings: Sequence[Standing], objective: str = "iae") -> Figure:
    """The lowest, middle and highest steps and a load, then the measure and Ms over level."""
    figure, axes = new_figure(2, 3, size_in=(12, 7))
    for standing in standings:
        steps = standing.steps
        shown = [steps[0], steps[len(steps) // 2], steps[-1], *standing.loads[len(standing.loads) // 2 :][:1]]
        for plot, response in zip(axes, shown, strict=False):
            plot.plot(response.time_s, response.level_pct)
            plot.set(title=str(response.case), xlabel="Time (s)", ylabel="Level (%)")
        name = standing.name + ("" if standing.margins.stable else " (unstable)")
        costs = [getattr(each.measures, objective) for each in steps]
        axes[4].plot([each.case.from_pct for each in steps], costs, "o-", label=name)
        peaks = [min(each.margins.max_sensitivity, 6) for each in steps]
        axes[5].plot([each.case.to_pct for each in steps], peaks, "o-")
    axes[4].set(title=f"{objective.upper()} of each step", xlabel="Level (%)", yscale="log")
    axes[5].set(title="Peak sensitivity Ms, cut off at 6", xlabel="Level (%)")
    figure.legend(loc="outside lower center", ncols=min(len(standings), 6))
    return figure


def network_comparison_figure(comparison: "NetworkComparison") -> Figure:
    """Each controlled level with its setpoint, then each output."""
    scenario, first = comparison.scenario, comparison.standings[0].response
    rows = len(scenario.start_pct) + len(first.outputs_pct)
    figure, axes = new_figure(rows, size_in=(10, 1 + 1.8 * rows), sharex=True)
    for standing in comparison.standings:
        response = standing.response
        series = [*(response.levels_pct[tank] for tank in scenario.start_pct), *response.outputs_pct.values()]
        for plot, values in zip(axes, series, strict=True):
            plot.plot(response.time_s, values, linewidth=1, label=standing.name if plot is axes[0] else None)
    edges_s = [k * scenario.hold_s for k in range(len(scenario.holds) + 1)]
    for plot, tank in zip(axes, scenario.start_pct, strict=False):
        setpoints_pct = [hold.setpoints_pct[tank] for hold in scenario.holds]
        plot.stairs(setpoints_pct, edges_s, baseline=None, color=GREY, linestyle="--")
    for plot, name in zip(axes, [*scenario.start_pct, *first.outputs_pct], strict=True):
        plot.set(ylabel=f"{name} (%)")
    axes[-1].set(xlabel="Time (s)")
    figure.legend(loc="outside lower center", ncols=min(len(comparison.standings), 6))
    return figure
