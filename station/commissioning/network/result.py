"""What commissioning gives for several tanks."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from calibration import MeasuredFlow
from calibration.terms import PLAIN, TERMS
from station.commissioning.network.report import write_network_report
from station.commissioning.result import Commissioning, step_as_dict
from station.errors import InputError
from station.identification.network.log import NetworkLog
from station.identification.network.result import NetworkFit
from station.rig import Rig, load_rig, update_rig_file
from station.rig.network_rig import NetworkRig
from station.setup.network_models import changes_keeping_plant
from station.setup.network_saving import same_plumbing
from station.tuning.network import NetworkTuning


@dataclass(frozen=True, slots=True)
class NetworkCommissioning(Commissioning):
    """Its log, fit and tuning are the kinds for several tanks. The rest is as for one."""

    rig: NetworkRig
    log: NetworkLog  # type: ignore[assignment]
    fit: NetworkFit  # type: ignore[assignment]
    tuning: NetworkTuning  # type: ignore[assignment]

    def save(self, path: str | PathLike[str]) -> Rig:
        """Put the model and the controllers in a rig file, or write a whole one."""
        there = file_like(path, self.rig)
        changes = {**changes_keeping_plant(self.fit.model, there), **self.tuning.changes}
        if self._more_changes:  # they replace [simulation]
            changes = {key: value for key, value in changes.items() if not key.startswith("simulation.")}
        return update_rig_file(path, {**changes, **self._more_changes}, base=self.rig)

    def write_report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the web page, by default to a new file beside the record."""
        page = self.beside_record(".html") if path is None else Path(path)
        write_network_report(page, self, self.rig, self.log, self.fit, self.tuning)
        return page

    def describe(self) -> str:
        return "\n".join([self.fit.describe(), *self.findings, self.tuning.describe()])

    def to_dict(self) -> dict[str, Any]:
        """The keys of one tank describe the first loop's tank and actuator. `parameters` has them all."""
        fit, (tank, actuator) = self.fit, self.fit.model.loops[0]
        vessel, feed = fit.model.vessels[tank], fit.model.feeds[actuator]
        tanks = {name: {"fit_pct": pct, "rmse": fit.rmse_pct[name]} for name, pct in fit.fit_pct.items()}
        return {
            "passed": self.passed,
            "record": str(self.record),
            **{name: getattr(vessel, name, getattr(feed, name, PLAIN.get(name))) for name in TERMS},
            "calibration": feed.curve.points if isinstance(feed.curve, MeasuredFlow) else None,
            "parameters": fit.to_dict()["figures"],
            "intervals": dict(fit.intervals),
            "findings": self.findings,
            "fit_pct": fit.fit_pct[vessel.name],
            "tanks": tanks,
            "controller": self.tuning.table,
            "flow_loop": None,
            "controllers": self.tuning.tables,
            "setpoints_pct": self.tuning.setpoints_pct,
            "proof": list(map(step_as_dict, self.proof)),
            "warnings": self.warnings,
        }


def file_like(path: str | PathLike[str], rig: NetworkRig) -> NetworkRig:
    """The rig in a file that is to take this rig's result. For a new file, that is the rig itself."""
    there = load_rig(path) if Path(path).is_file() else rig
    if (
        not isinstance(there, NetworkRig)
        or not same_plumbing(there, rig)
        or there.file.loops != rig.file.loops
    ):
        raise InputError(f"{path} has other tanks, plumbing or loops than {rig.name}. Choose a new file.")
    return there
