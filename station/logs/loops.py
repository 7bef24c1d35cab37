"""The loops in our own record of several tanks, or in its export."""

from collections.abc import Collection, Mapping

import numpy as np

from station.logs.cells.columns import Column, Floats
from station.records.schema import MODE_CODES


def loops_in(names: Collection[str]) -> list[str]:
    """The controlled tanks that have columns of these names. The plain columns repeat the first one."""
    tanks = [name.removesuffix("_mode") for name in names if name.endswith("_mode")]
    return [tank for tank in tanks if f"{tank}_level_pct" in names and f"{tank}_setpoint_pct" in names]


def experiment_flags(
    own: Mapping[str, Column], level: Column, rows: int
) -> tuple[Floats | None, Floats | None]:
    """The columns `experiment` and `closed_loop`, as they hold for the loop of this level.

    In the file, both describe the running experiment, whichever loop it is on.
    """
    experiment, closed_loop = (whole_column(own, name, rows) for name in ("experiment", "closed_loop"))
    loops = loops_in(own)
    tanks = [tank for tank in loops if own[f"{tank}_level_pct"] is level]
    tanks += loops[:1] if own.get("level_pct") is level else []
    modes = whole_column(own, f"{tanks[0]}_mode", rows) if tanks else None
    if modes is None or experiment is None or closed_loop is None:
        return experiment, closed_loop
    experiment = np.where(modes == MODE_CODES["experiment"], experiment, 0.0)
    return experiment, np.where(experiment > 0, closed_loop, modes == MODE_CODES["auto"])


def last_tested(own: Mapping[str, Column], rows: int) -> str | None:
    """The tank whose loop had the last experiment."""
    latest = {}
    for tank in loops_in(own):
        experiment, _ = experiment_flags(own, own[f"{tank}_level_pct"], rows)
        if experiment is not None and (experiment > 0).any():
            latest[tank] = np.nanmax(experiment)
    return max(latest, key=latest.__getitem__, default=None)


def whole_column(own: Mapping[str, Column], name: str, rows: int) -> Floats | None:
    column = own.get(name)
    return column.values if column and column.rows == rows else None
