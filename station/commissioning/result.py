"""What commissioning gives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from calibration.terms import TERMS
from station.commissioning.proof import ProofStep, proof_rows
from station.identification import Fit
from station.logs import Log
from station.report.page import Sections, write_report
from station.rig import Rig, load_rig, model_changes, update_rig_file
from station.rig.controller_keys import table_of
from station.rig.model_keys import curve_of
from station.tuning import Tuning
from station.tuning.wording import describe_controller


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
    findings: tuple[str, ...] = ()
    """What was found out about the rig, and what limits its control, in sentences."""
    _more_changes: Mapping[str, object] = field(default_factory=dict, repr=False)
    """To the rig file, beside the model, the controller and the flow loop."""

    @property
    def passed(self) -> bool:
        return all(step.passed for step in self.proof)

    @property
    def _flow_loop(self) -> dict[str, Any] | None:
        return table_of(self.rig.flow_loop) if self.rig.flow_loop else None

    def save(self, path: str | PathLike[str]) -> Rig:
        """Put the model, the controller and any flow loop in a rig file, or write a whole one."""
        there = load_rig(path) if Path(path).is_file() else self.rig
        changes = {**model_changes(self.rig.require_model("saving"), there), "controller": self.tuning.table}
        changes |= {"flow_loop": self._flow_loop} if there.flow_meter else {}
        return update_rig_file(path, {**changes, **self._more_changes}, base=self.rig)

    def write_report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the web page, by default to a new file beside the record."""
        page = self.beside_record(".html") if path is None else Path(path)
        write_report(self.record, page, commissioning=self)
        return page

    def describe(self) -> str:
        """The model, the findings and the controller."""
        more = self.findings[len(self.fit.findings) :]
        return "\n".join([self.fit.describe(), *more, describe_controller(self.tuning.table)])

    def _sections(self) -> Sections:
        rows = proof_rows(self.proof)
        return Sections(
            self.passed, self.findings, self.rig, self.log, self.fit, self.tuning, self.warnings, rows
        )

    def beside_record(self, suffix: str) -> Path:
        """A name that no file has yet."""
        names = (f"{self.record.stem}-commissioned{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        return next(path for path in map(self.record.with_name, names) if not path.exists())

    def to_dict(self) -> dict[str, Any]:
        model = self.rig.require_model("reporting")
        return {
            "passed": self.passed,
            "record": str(self.record),
            **{name: getattr(model, name) for name in TERMS},
            "calibration": curve_of(model),
            "findings": self.findings,
            "fit_pct": self.fit.fit_pct,
            "controller": self.tuning.table,
            "flow_loop": self._flow_loop,
            "proof": list(map(step_as_dict, self.proof)),
            "warnings": self.warnings,
        }


def step_as_dict(step: ProofStep) -> dict[str, Any]:
    return {
        **({"tank": step.tank} if step.tank else {}),
        **step.case._asdict(),
        **asdict(step.measured),
        "expected_iae": step.expected.iae,
        "passed": step.passed,
        "problem": step.problem,
    }
