"""Several runs, or several steps of one run, laid over each other."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QCheckBox, QListWidget, QWidget

from station.console.parts import widgets as ui
from station.console.parts.plot import DASHED, Plots
from station.console.parts.plot_files import Pieces
from station.console.parts.theme import Theme
from station.console.session.jobs import Worker
from station.errors import InputError
from station.records import Record
from station.records.reader import Columns

if TYPE_CHECKING:
    from station.report.steps import RunStep

_MOST, _POINTS, _MOST_SAVED = 6, 2000, 1_000_000


class Overlay(QWidget):
    def __init__(self, reader: Worker, theme: Theme) -> None:
        super().__init__()
        self._reader = reader
        self._paths: list[Path] = []
        self._steps: list[RunStep] = []
        self.plots, self.steps = Plots(theme, "runs", ("Level (%)", "Output (%)")), QListWidget()
        self.plots.data = self._data
        self.steps.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.steps.setAccessibleName("This run's steps")
        self.as_change, self.align = (
            QCheckBox("Count from before each step"),
            QCheckBox("Start each run at its first test"),
        )
        self.as_change.setChecked(True)
        side = ui.panel(
            ui.column(
                ui.hint("Click steps to lay them over each other."), self.steps, self.as_change, self.align
            )
        )
        side.setFixedWidth(250)
        self.setLayout(ui.row(self.plots, side, grow=0))
        for changed in (self.steps.itemSelectionChanged, self.as_change.toggled, self.align.toggled):
            changed.connect(self._draw)

    def show_runs(self, paths: list[Path]) -> None:
        self._paths = paths = paths[:_MOST]
        self._offer([])
        self._draw()

        def find() -> "list[RunStep]":
            from station.report.steps import steps_in

            with suppress(InputError), Record(paths[0]) as record:  # the table already says why
                return steps_in(record) if paths is self._paths else []
            return []

        if len(paths) == 1:
            self._reader.submit(find, lambda steps: self._offer(steps) if paths is self._paths else None)

    def _offer(self, steps: "list[RunStep]") -> None:
        self._steps = steps
        with QSignalBlocker(self.steps):
            self.steps.clear()
            self.steps.addItems([str(step) for step in steps])

    def _chosen(self) -> "list[RunStep]":
        return [self._steps[i] for i in sorted(each.row() for each in self.steps.selectedIndexes())][:_MOST]

    def _traces(self, points: int) -> Iterator[tuple[str, Columns]]:
        """What is chosen now, to be read on another thread."""
        return _traces(
            self._paths, self._chosen(), points, self.align.isChecked(), self.as_change.isChecked()
        )

    def _draw(self) -> None:
        traces, of_steps = self._traces(_POINTS), bool(self._chosen())
        changed = "Δ " if of_steps and self.as_change.isChecked() else ""

        def show(found: dict[str, Columns]) -> None:
            plots = self.plots
            plots.clear()
            for index, name in enumerate(("Level (%)", "Output (%)")):
                plots.name_axis(
                    index,
                    f"{changed}{name}",
                    "Time since the step (s)" if of_steps else "Time (s)",
                )
            for i, (name, data) in enumerate(found.items()):
                if name.startswith("Setpoint") if of_steps else len(found) == 1:
                    plots.draw(
                        plots.curve(0, "quiet", "Setpoint", DASHED, 1, listed=not of_steps),
                        data["time_s"],
                        data["setpoint_pct"],
                    )
                plots.draw(plots.curve(0, i, name, width=1), data["time_s"], data["level_pct"])
                plots.draw(plots.curve(1, i, width=1), data["time_s"], data["output_pct"])

        self._reader.submit(lambda: dict(traces), show)

    def _data(self) -> Pieces:
        traces = self._traces(_MOST_SAVED)
        change = "change in " * bool(self.steps.selectedItems() and self.as_change.isChecked())
        return (
            {
                f"{change * (column != 'time_s')}{column}: {name}": each
                for name, data in traces
                for column, each in data.items()
            }
            for _ in range(1)
        )


def _traces(
    paths: list[Path], steps: "list[RunStep]", points: int, from_first_test: bool, as_change: bool
) -> Iterator[tuple[str, Columns]]:
    for path in paths:
        with suppress(InputError), Record(path) as record:
            if steps:
                from station.report.steps import aligned

                yield from (
                    (str(each), aligned(record, each, as_change=as_change, points=points)) for each in steps
                )
            else:
                start_s = next((span.start_s for span in record.experiments() if from_first_test), 0.0)
                data = record.overview(points, start_s)
                yield path.stem, data | {"time_s": data["time_s"] - start_s}
