"""Part of an open record as a log, without reading the rest."""

from pathlib import Path

import numpy as np

from station.errors import InputError
from station.logs.log import Log
from station.records import Record


def span_log(record: Record, start_s: float, end_s: float | None = None) -> Log:
    """The good samples of part of a record."""
    data = record.arrays(("time_s", "output_pct", "level_pct", "output_ma"), start_s, end_s)
    good = np.isfinite(data["level_pct"])
    time_s, output_pct, level_pct, sent_ma = (values[good] for values in data.values())
    return Log(time_s, output_pct, level_pct, record.path.name, "Output (%)", "Level (%)", sent_ma=sent_ma)


def commissioning_start_s(path: Path) -> float | None:
    """Where the first ramp began, if a record ends with a commissioning, whose last test is a mere proof."""
    try:
        with Record(path) as record:
            spans = record.experiments()
    except InputError:
        return None
    ramps = [span.start_s for span in spans if span.kind == "ramp" and not span.plan["to_level_pct"]]
    return ramps[-1] if ramps and spans[-1].plan.get("holds_s") else None
