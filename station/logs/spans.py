"""Part of an open record as a log, without reading the rest."""

import numpy as np

from station.logs.log import Log
from station.records import Record


def span_log(record: Record, start_s: float, end_s: float | None = None) -> Log:
    """The good samples of part of a record."""
    data = record.arrays(("time_s", "output_pct", "level_pct", "output_ma"), start_s, end_s)
    good = np.isfinite(data["level_pct"])
    time_s, output_pct, level_pct, sent_ma = (values[good] for values in data.values())
    return Log(time_s, output_pct, level_pct, record.path.name, "Output (%)", "Level (%)", sent_ma=sent_ma)
