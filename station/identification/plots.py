"""The picture of a fit."""

import numpy as np
from matplotlib.figure import Figure

from station.figures import BLUE, GREEN, GREY, ORANGE, new_figure
from station.identification.results import Fit
from station.identification.samples import Array
from station.logs.log import Log

__all__ = ["fit_figure"]

_COLUMNS = 2500


def fit_figure(log: Log, fit: Fit) -> Figure:
    """The measured and the modelled output, the residual, and the input."""
    figure, (top, middle, bottom) = new_figure(3, size_in=(9.0, 6.5), sharex=True, height_ratios=(3, 1, 1))
    top.plot(*_outline(log.time_s, log.output), color=BLUE, linewidth=0.7, label="measured")
    top.plot(*_outline(log.time_s, fit.predicted), color=ORANGE, linewidth=1.6, label=f"{fit.model} model")
    where = {"regions": "worst case ", "tank": "at the mean level "}.get(fit.model, "")
    top.set_title(
        f"{log.source}\nFit {fit.fit_pct:.1f} %; {where}K {fit.gain:.4g}, τ {fit.time_constant_s:.4g} s, "
        f"θ {fit.dead_time_s:.3g} s"
    )
    top.set_ylabel(log.output_name)
    top.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncols=2, borderaxespad=0.0)
    middle.plot(*_outline(log.time_s, log.output - fit.predicted), color=GREY, linewidth=0.7)
    middle.axhline(0.0, color="black", linewidth=0.6)
    middle.set_ylabel("residual")
    bottom.plot(*_outline(log.time_s, log.input), color=GREEN, drawstyle="steps-post")
    bottom.set(xlabel="time (s)", ylabel=log.input_name)
    figure.align_ylabels()
    return figure


def _outline(time_s: Array, values: Array) -> tuple[Array, Array]:
    """A long trace cut down to its extremes in each narrow column, which looks the same."""
    width = len(values) // _COLUMNS
    if width < 4:
        return time_s, values
    starts = np.arange(0, len(values) - width + 1, width)
    columns = values[: len(starts) * width].reshape(-1, width)
    ends = np.append(0, np.arange(starts[-1] + width - 1, len(values)))
    kept = np.unique(np.concatenate([starts + columns.argmin(axis=1), starts + columns.argmax(axis=1), ends]))
    return time_s[kept], values[kept]
