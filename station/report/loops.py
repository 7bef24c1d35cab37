"""Reading one loop out of a record, whether its rig has one tank or several."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.logs import Log
from station.logs.spans import span_log
from station.records import ExperimentSpan, Record
from station.records.reader import Columns
from station.records.schema import MODE_CODES
from station.rig import Rig
from station.rig.network_rig import NetworkRig


class Loop(NamedTuple):
    """With no names, it is the loop of the record's plain columns."""

    tank: str = ""
    actuator: str = ""

    def column(self, plain: str) -> str:
        """This loop's own column for level_pct, setpoint_pct, mode or output_pct."""
        owner = self.actuator if plain == "output_pct" else self.tank
        return f"{owner}_{plain}" if owner else plain

    def is_in(self, mode: str, modes: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray(modes == (MODE_CODES[mode] if self.tank else mode))

    def experiments(self, record: Record) -> list[ExperimentSpan]:
        """Those that ran on this loop."""
        return [span for span in record.experiments() if not self.tank or self._ran(record, span)]

    def _ran(self, record: Record, span: ExperimentSpan) -> bool:
        column = self.column("mode")
        middle_s = (span.start_s + (span.end_s or record.duration_s)) / 2
        chunk = next(record.chunks((column,), middle_s, span.end_s, rows=1), None)
        return chunk is not None and bool(self.is_in("experiment", chunk[column]).any())

    def overview(
        self, record: Record, points: int, start_s: float | None = None, end_s: float | None = None
    ) -> Columns:
        """`Record.overview`, with this loop's values under the plain names."""
        own = {plain: self.column(plain) for plain in ("setpoint_pct", "level_pct", "output_pct")}
        data = record.overview(points, start_s, end_s, also=list(own.values()) if self.tank else [])
        trend = {"time_s": data["time_s"]} | {plain: data[column] for plain, column in own.items()}
        return trend | {"output_pct": confirmed_pct(data, own["output_pct"])}

    def log(self, record: Record, start_s: float, end_s: float) -> Log:
        """Its good samples."""
        if not self.tank:
            return span_log(record, start_s, end_s)
        data = record.arrays(("time_s", self.column("output_pct"), self.column("level_pct")), start_s, end_s)
        good = np.isfinite(list(data.values())).all(axis=0)
        time_s, output_pct, level_pct = (values[good] for values in data.values())
        return Log(
            time_s, output_pct, level_pct, record.path.name, f"{self.actuator} (%)", f"{self.tank} (%)"
        )


ONLY_LOOP = Loop()


def confirmed_pct(overview: Columns, column: str) -> NDArray[np.float64]:
    """An actuator's output, with NaN where the devices did not confirm the outputs."""
    return np.where(np.isnan(overview["output_pct"]), np.nan, overview[column])


def loops_of(rig: Rig) -> list[Loop]:
    return [Loop(*pair) for pair in rig.file.loops.items()] if isinstance(rig, NetworkRig) else [ONLY_LOOP]
