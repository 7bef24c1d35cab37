"""The picture of a fit of several tanks."""

import numpy as np
from matplotlib.figure import Figure

from station.figures import BLUE, ORANGE, new_figure
from station.identification.network.log import NetworkLog
from station.identification.network.result import NetworkFit
from station.identification.plots import outline

_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}


def network_fit_figure(log: NetworkLog, fit: NetworkFit) -> Figure:
    """Each tank's measured and modelled level, then the residuals, and the drives."""
    count = len(fit.predicted_pct)
    figure, (*tanks, residuals, drives) = new_figure(
        count + 2, size_in=(9.0, 3.2 + 1.6 * count), sharex=True, height_ratios=(*[3] * count, 2, 2)
    )
    for axes, (name, predicted) in zip(tanks, fit.predicted_pct.items(), strict=True):
        title = f"{name}: not measured"
        if name in fit.fit_pct:
            good = np.isfinite(log.levels_pct[name])
            time_s, measured = log.time_s[good], log.levels_pct[name][good]
            axes.plot(*outline(time_s, measured), color=BLUE, linewidth=0.7, label="measured")
            residuals.plot(*outline(time_s, measured - predicted[good]), linewidth=0.6, alpha=0.7, label=name)
            title = f"{name}: fit {fit.fit_pct[name]:.1f} %, RMSE {fit.rmse_pct[name]:.2g} %"
        axes.plot(*outline(log.time_s, predicted), color=ORANGE, linewidth=1.4, label="model")
        axes.set(title=title, ylabel="level (%)")
        axes.legend(**_BESIDE)
    residuals.axhline(0.0, color="black", linewidth=0.6)
    residuals.set_ylabel("residual (%)")
    for name, drive_pct in log.drives_pct.items():
        drives.plot(*outline(log.time_s, drive_pct), drawstyle="steps-post", label=name)
    drives.set(xlabel="time (s)", ylabel="drive (%)")
    for axes in (residuals, drives):
        axes.legend(**_BESIDE)
    figure.suptitle(log.source, x=0.01, horizontalalignment="left")
    figure.align_ylabels()
    return figure
