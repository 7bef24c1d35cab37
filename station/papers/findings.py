"""What rerunning a paper finds: printed values beside ours, each with a verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOLERANCE = 0.02


class Finding(NamedTuple):
    """`verdict` is agrees (within 2 %), differs, holds, fails or not printed. `note` counts from 1."""

    what: str
    printed: float | None
    ours: float
    verdict: str
    note: int | None = None


class Panel(NamedTuple):
    """One plot: named curves as (x, y)."""

    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[NDArray[Any], NDArray[Any]]]


@dataclass(slots=True)
class Rerun:
    """One paper. `notes` explain its misprints, a line each."""

    key: str
    title: str
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def figure(self) -> "Figure":
        from station.figures import new_figure

        columns = min(len(self.panels), 3)
        figure, axes = new_figure(len(self.panels) // columns, columns)
        for plot, panel in zip(axes, self.panels, strict=True):
            for name, (x, y) in panel.curves.items():
                plot.plot(x, y, label=name)
            plot.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            plot.legend()
        figure.suptitle(self.title)
        return figure

    def to_dict(self) -> dict[str, Any]:
        findings = [finding._asdict() for finding in self.findings]
        return {"key": self.key, "title": self.title, "findings": findings, "notes": self.notes}


class Notebook:
    """Collects a `Rerun`."""

    def __init__(self, key: str, title: str) -> None:
        self.rerun = Rerun(key, title)
        self.plot: Callable[[Panel], None] = self.rerun.panels.append

    def note(self, text: str) -> int:
        self.rerun.notes.append(text)
        return len(self.rerun.notes)

    def value(self, what: str, printed: float | None, ours: float, note: int | None = None) -> None:
        """The note is pointed to only if the two do not agree. A printed zero agrees with up to 0.02."""
        verdict = "not printed"
        if printed is not None:
            verdict = "agrees" if abs(ours - printed) <= _TOLERANCE * (abs(printed) or 1) else "differs"
        self.rerun.findings.append(
            Finding(what, printed, ours, verdict, None if verdict == "agrees" else note)
        )

    def claim(
        self, what: str, printed: float | None, ours: float, holds: bool, note: int | None = None
    ) -> None:
        self.rerun.findings.append(Finding(what, printed, ours, "holds" if holds else "fails", note))
