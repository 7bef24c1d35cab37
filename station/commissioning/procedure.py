"""The whole procedure: survey, tune, prove."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from station.client import Station
from station.commissioning import survey
from station.commissioning.proof import ProofStep, prove
from station.engine.status import ExperimentStatus
from station.errors import Cancelled, InputError, RigFault, StationError
from station.experiments import Plan
from station.identification import Fit
from station.logs import Log
from station.progress import Progress, no_progress
from station.rig import Rig, edit_rig, model_changes, update_rig_file
from station.tuning import Tank, Tuning, tune

CONTROLLERS = ("predictive", "scheduled", "pi", "pid", "lqr-pi")
CAUTION = (
    "Commissioning opens the inflow and takes the level to about 85 % of the trip level. It lasts some 30 of "
    "the tank's time constants. Check that the level is calibrated, the outlet is open and the supply is on, "
    "and stay with the rig."
)
_GOOD_FIT_PCT = 85.0


@dataclass(frozen=True, slots=True)
class Commissioning:
    rig: Rig
    """With the measured model and the new controller."""
    record: Path
    log: Log
    fit: Fit
    tuning: Tuning
    proof: tuple[ProofStep, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(step.passed for step in self.proof)

    def save(self, path: str | PathLike[str]) -> Rig:
        """Put the model and the controller in a rig file, or write a whole one."""
        changes = {**model_changes(self.rig.require_model("saving")), "controller": self.tuning.table}
        return update_rig_file(path, changes, base=self.rig)

    def write_report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the web page, by default to a new file beside the record."""
        from station.report import write_report

        page = self.beside_record(".html") if path is None else Path(path)
        write_report(self.record, page, commissioning=self)
        return page

    def beside_record(self, suffix: str) -> Path:
        """A name that no file has yet."""
        names = (f"{self.record.stem}-commissioned{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        return next(path for path in map(self.record.with_name, names) if not path.exists())

    def to_dict(self) -> dict[str, Any]:
        figures = model_changes(self.rig.require_model("reporting"))
        return {
            "passed": self.passed,
            "record": str(self.record),
            **{key.partition(".")[2]: value for key, value in figures.items()},
            "fit_pct": self.fit.fit_pct,
            "controller": self.tuning.table,
            "proof": [
                {
                    **step.case._asdict(),
                    **asdict(step.measured),
                    "expected_iae": step.expected.iae,
                    "passed": step.passed,
                    "problem": step.problem,
                }
                for step in self.proof
            ],
            "warnings": self.warnings,
        }


def check_controller(controller: str) -> None:
    if controller not in CONTROLLERS:
        raise InputError(f"Commission with {', '.join(CONTROLLERS)}, not {controller!r}.")


def commission(
    station: Station, controller: str = "predictive", progress: Progress = no_progress
) -> Commissioning:
    """Measure the tank, tune one of `CONTROLLERS` and prove it. This moves water at once.

    However it ends, the inflow is shut and the data are in the station's record. Unless the proof passed, the
    station gets its old controller back; and if it was cut short, its old model.
    """
    check_controller(controller)
    before, old_model = station.status().controller, station.model()
    result = None

    def run(plan: Plan, progress: Progress) -> ExperimentStatus:
        ended = station.run_experiment(plan, progress)
        if ended.outcome == "aborted":
            raise Cancelled(f"Commissioning was stopped. Its data are in {station.record_path}.")
        if ended.outcome == "timed out":
            raise RigFault(f"The level never became steady. The data are in {station.record_path}.")
        return ended

    def part(first: float, last: float, name: str) -> Progress:
        return lambda share, text: progress(first + share * (last - first), f"{name}. {text}")

    def adopt(fit: Fit) -> Rig:
        assert fit.tank is not None
        if fit.fit_pct < _GOOD_FIT_PCT:
            raise RigFault(
                f"The tank's model fits only {fit.fit_pct:.0f} %. Check the tank's shape and size, and "
                f"calibrate the level and the flow. The data are in {station.record_path}."
            )
        rig = edit_rig(station.rig, model_changes(fit.tank))
        station.set_model(rig.require_model("commissioning"))
        return rig

    try:
        station.set_mode("off")
        station.set_model(None)  # the rig may have changed since it was measured
        began_s = survey.explore(station, run, part(0, 0.35, "Exploring"))
        _, first = survey.fit_tank(station, began_s, None, part(0.35, 0.38, "Fitting a first model"))
        warnings = survey.staircase(Tank.from_rig(adopt(first)), run, part(0.38, 0.7, "Staircase"))
        log, fit = survey.fit_tank(station, began_s, first.tank, part(0.7, 0.73, "Fitting the model"))
        if fit.unresolved:
            raise RigFault(
                f"The staircase leaves {', '.join(fit.unresolved)} vague. Look for noise or waves in the "
                f"level, and an unsteady supply. The data are in {station.record_path}."
            )
        rig = adopt(fit)
        tank = Tank.from_rig(rig).as_modelled()
        levels = None if controller in ("scheduled", "predictive") else tank.levels_pct()
        tuning = tune(tank, controller, levels_pct=levels, progress=part(0.73, 0.76, "Tuning"))
        station.set_controller(tuning.table)
        proof = prove(station, tank, tuning, fit.rmse, run, part(0.76, 1, "Proving"))
        result = Commissioning(
            edit_rig(rig, {"controller": tuning.table}), station.record_path, log, fit, tuning,
            proof, (*warnings, *fit.warnings, *tuning.warnings),
        )  # fmt: skip
        return result
    finally:
        with suppress(StationError):  # a station that is gone has shut its inflow
            station.set_mode("off")
            if result is None and old_model is not None:
                station.set_model(old_model)
            if before and before["type"] != "python" and not (result and result.passed):
                station.set_controller(before)
