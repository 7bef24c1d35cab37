"""A leased station as commissioning uses it: its plans, its progress, and the log of all that it has done."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from calibration import TankModel
from station.client import ExperimentStatus, Station
from station.errors import RigFault
from station.experiments import Plan
from station.identification.samples import Array
from station.logs import Log
from station.logs.spans import span_log
from station.progress import Progress

# The time constants that are usually still to come, at each share of the progress.
_TO_COME = {0.2: 11.0, 0.68: 3.5, 0.76: 3.5, 1.0: 0.0}
_TO_COME_WITH_A_METER = {0.2: 20.0, 0.68: 13.0, 0.76: 13.0, 0.86: 9.5, 0.92: 3.5, 1.0: 0.0}


@dataclass(frozen=True, slots=True)
class Outlook:
    """Where commissioning stands. The model and the time are None until the first fit."""

    stage: str
    model: TankModel | None
    left_s: float | None
    """Roughly, in the rig's time, if the first proof passes."""


class Runner:
    def __init__(
        self, station: Station, progress: Progress, watch: Callable[[Outlook], object] | None = None
    ) -> None:
        self.station, self.rig = station, station.rig
        self.learned: tuple[TankModel, float] | None = None
        """The model so far, and its time constant at half level."""
        self._watch = watch
        self.began_s = station.status().time_s
        self.suspicion: str | None = None
        """A likely cause of any trip, by what is known so far."""
        self._progress = progress
        self._stage = (0.0, 0.0, "")
        self._done = 0.0

    def stage(self, first: float, last: float, name: str) -> None:
        """What `tell` reports from now on, and between which shares of the whole."""
        self._stage = (first, last, name)

    def tell(self, share: float, text: str) -> None:
        first, last, name = self._stage
        self._done = max(self._done, first + share * (last - first))
        self._progress(self._done, f"{name}. {text}")
        if self._watch is not None:
            model, scale_s = self.learned or (None, 0.0)
            left = _TO_COME_WITH_A_METER if self.rig.flow_meter else _TO_COME
            left_s = scale_s * float(np.interp(self._done, list(left), list(left.values())))
            self._watch(Outlook(name, model, left_s if model else None))

    def run(self, plan: Plan) -> ExperimentStatus:
        """Returns however the plan ends, unless the rig trips or somebody stops it."""
        try:
            return self.station.run_experiment(plan, self.tell)
        except RigFault as fault:
            raise (RigFault(f"{self.suspicion} {fault}") if self.suspicion else fault) from None

    def shut(self) -> None:
        self.station.set_mode("off")

    def level_pct(self) -> float:
        """The last level that was believed."""
        level_pct = self.station.status().filtered_level_pct
        return float(self.log().output[-1]) if level_pct is None else level_pct

    def log(self, start_s: float | None = None, end_s: float | None = None) -> Log:
        """The good readings, by default since commissioning began."""
        with self.station.open_record() as record:
            return span_log(record, self.began_s if start_s is None else start_s, end_s)

    def fault(self, text: str) -> RigFault:
        return RigFault(f"{text} The data are in {self.station.record_path}.")


def calm(level_pct: Array, window: int) -> Array:
    """Without spikes, and averaged over a number of samples."""
    clean = ndimage.median_filter(level_pct, 7, mode="nearest")
    return np.asarray(ndimage.uniform_filter1d(clean, window, mode="nearest"))
