"""The page that tunes, compares and applies controllers."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from calibration import TankModel
from station.client import Station
from station.console.parts import dialogs
from station.console.parts.plot import Plots
from station.console.parts.theme import Theme
from station.console.parts.widgets import (
    Choice,
    Number,
    Table,
    button,
    column,
    fill_page,
    form,
    group,
    hint,
    panel,
    row,
)
from station.console.session.history import thinned
from station.console.session.session import Session
from station.console.tune.form import TuneForm
from station.console.tune.table import HEADINGS, cells
from station.errors import InputError
from station.progress import Progress
from station.rig import edit_rig, model_changes
from station.rig.controller_keys import table_of
from station.rig.edit import file_to_offer
from station.setup import save_controller
from station.tuning import Fopdt, Plant, Regions, Tank, tune, ultimate_rule
from station.tuning.candidates import Candidate, try_out
from station.tuning.plants import as_modelled, model_of
from station.tuning.wording import describe_controller, figure

if TYPE_CHECKING:
    from station.experiments.relay import RelayResult
    from station.identification import Fit

Recipe = Callable[[Plant, Progress], dict[str, Any]]
"""Gives a [controller] table."""
_IN_USE = "In use"
_USUAL = {"Ziegler–Nichols": ("pi", "zn"), "SIMC": ("pi", "simc"), "PSO": ("pi", "pso")}
_FOR_THE_RANGE = {"Scheduled": ("scheduled", "simc"), "Predictive": ("predictive", None)}


class TunePage(QWidget):
    saved = Signal(Path)

    def __init__(self, session: Session, theme: Theme) -> None:
        super().__init__()
        self._session, self._in_percent = session, True
        self._fit: Fit | None = None
        self._kept: dict[str, Any] | None = None
        self._rig_tank: Tank | None = None
        self.candidates: list[Candidate] = []
        self._before: list[tuple[dict[str, Any], TankModel | None]] = []
        self.plant, self._about, self.level = Choice(), hint(), Number("%", 1, 94, 50, decimals=1)
        self.form = TuneForm()
        self.usual, self.add = (
            button("Compare the usual tunings", self.add_usual),
            button("Tune and add", self._add_one),
        )
        self.table, self.plots = (
            Table(HEADINGS, 1),
            Plots(theme, ("Level (%), +5 % step", "Level (%), +10 % inflow"), across=True),
        )
        self.table.setFixedHeight(205)
        self.apply = button("Apply to the station", self._confirm, "The output does not jump.")
        self.undo = button("Undo", self._undo, "Go back to the controller before the last Apply.")
        self.remove, self.in_use = button("Remove", self._remove), hint()
        self.save = button(
            "Save in rig file…", self.pick_rig_file, "Keep the station's controller and model for next time."
        )
        plant = column(form({"Model": self.plant, "At level": self.level}), self._about, self.usual)
        left = panel(
            column(group("Plant", plant), group("Another tuning", column(self.form, self.add)), None), 320
        )
        actions = row(self.apply, self.undo, self.save, self.in_use, self.remove, grow=3)
        fill_page(self, row(left, column(self.plots, self.table, actions, grow=0), grow=1))
        self.plant.activated.connect(self._start_afresh)
        self.level.editingFinished.connect(self._judge_again)
        self.table.itemSelectionChanged.connect(self._draw)
        session.changed.connect(self._new_station)
        session.ticked.connect(self._refresh)

    def _new_station(self) -> None:
        self._before.clear()
        self._kept = None
        self.use_fit(None)  # a fit of one rig, or of its simulation, says nothing of the next

    @property
    def unsaved(self) -> bool:
        """Whether the controller in use is neither the rig file's nor saved since."""
        station, status = self._session.station, self._session.status
        if (
            station is None
            or status is None
            or not status.controller
            or status.controller["type"] == "python"
        ):
            return False
        own = station.rig.controller and table_of(station.rig.controller)
        return status.controller not in (own, self._kept)

    def use_fit(self, fit: "Fit | None", in_percent: bool = True, source: str = "") -> None:
        """Offer this model first, and the station's own if it has one."""
        self._fit, self._in_percent, rig = fit, in_percent, self._session.rig
        plants: dict[str, Plant] = {}
        period_s = rig.loop.period_s if rig else 0.0
        try:
            if fit is not None and fit.tank is not None and rig is not None:
                plants[f"Tank fitted to {source}"] = Tank.from_rig(
                    edit_rig(rig, model_changes(fit.tank, rig))
                )
            elif fit is not None and len(fit.regions) > 1 and in_percent:
                plants[f"Regions of {source}"] = Regions.from_fits(fit.regions, period_s)
            elif fit is not None:
                plants[f"Fit of {source}"] = Fopdt(fit.gain, fit.time_constant_s, fit.dead_time_s, period_s)
        except InputError as error:
            self._session.refused.emit(str(error))
        self._rig_tank = Tank.from_rig(rig).as_modelled() if rig and rig.model() else None
        if self._rig_tank is not None:
            plants["The rig's tank"] = self._rig_tank
        self.plant.offer({name: as_modelled(plant) for name, plant in plants.items()})
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.candidates = []
        self._show()

    def _refresh(self) -> None:
        status, idle = self._session.status, not self._session.job.busy
        for each in (self.usual, self.add, self.plant, self.level):
            each.setEnabled(idle and self.plant.value is not None)
        self.apply.setEnabled(status is not None and bool(self.table.chosen()))
        self.remove.setEnabled(idle and bool(self.table.chosen()))
        self.undo.setEnabled(status is not None and bool(self._before))
        table = status.controller if status else None
        self.save.setEnabled(table is not None and table["type"] != "python")
        self.in_use.setText(f"In use: {describe_controller(table)}" if table else "")

    def add_usual(self) -> None:
        plant, level_pct, status = self.plant.value, self.level.value(), self._session.status

        def recipe(law: str, method: str | None) -> Recipe:
            levels = None if law != "pi" else [level_pct]
            return lambda plant, progress: (
                tune(plant, law, method, levels_pct=levels, progress=progress).table
            )

        recipes = {
            name: recipe(*how)
            for name, how in (_USUAL | ({} if isinstance(plant, Fopdt) else _FOR_THE_RANGE)).items()
        }
        if status and (now := status.controller) and now["type"] != "python":
            recipes = {_IN_USE: lambda *_: now, **recipes}
        self._run(recipes, lenient=True)

    def _add_one(self) -> None:
        name, work = self.form.request(self.level.value())
        self._run({name: lambda plant, progress: work(plant, progress).table})

    def use_relay(self, found: "RelayResult") -> None:
        """Offer Ziegler and Nichols's gains from a relay test. With no model to judge them on, ask."""
        gains = ultimate_rule(found.ultimate_gain, found.ultimate_period_s)
        table = gains.model_dump(mode="json", exclude_unset=True) | {"type": "pid"}
        words = f"Ultimate gain {found.ultimate_gain:.3g}, period {found.ultimate_period_s:.3g} s."
        if self._rig_tank is None:
            dialogs.ask(
                self,
                f"{words} Apply {describe_controller(table)}?",
                {"Apply": lambda: self._apply(table, None)},
            )
        else:
            self._session.told.emit(f"{words} Its gains are under Tune.")
            if self.plant.currentIndex() != self.plant.count() - 1:
                self.plant.setCurrentIndex(self.plant.count() - 1)  # the rig's own tank
                self._start_afresh()
            self._run({"Relay": lambda *_: table})

    def _judge_again(self) -> None:
        self._show()
        if self.candidates and self.candidates[0].step.case.from_pct != self.level.value():
            self._run({each.name: _fixed(each.table) for each in self.candidates})

    def _run(self, recipes: dict[str, Recipe], lenient: bool = False) -> None:
        plant, level_pct = self.plant.value, self.level.value()
        # One step test says nothing of other levels, but the rig's own model does.
        whole = self._rig_tank if isinstance(plant, Fopdt) and self._in_percent and self._rig_tank else plant

        def work(progress: Progress) -> list[Candidate]:
            found = []
            for i, (name, recipe) in enumerate(recipes.items()):

                def tell(share: float, text: str, i: int = i, name: str = name) -> None:
                    progress((i + share) / len(recipes), f"{name}. {text}")

                tell(0, "")
                with suppress(*([InputError] if lenient else [])):  # a rule that does not apply is left out
                    found.append(try_out(plant, name, recipe(plant, tell), level_pct, whole))
            return found

        def done(found: list[Candidate]) -> None:
            if plant is self.plant.value and found:
                self.candidates = list(({each.name: each for each in [*self.candidates, *found]}).values())
                self._show()
                self.table.selectRow(self.candidates.index(min(found, key=Candidate.rank)))

        self._session.job.start("Tuning", work, done)

    def _remove(self) -> None:
        del self.candidates[self.table.chosen()[0]]
        self._show()

    def _show(self) -> None:
        self._about.setText("There is no model yet. Run a test, or open a log under Identify.")
        if self.plant.value is not None:
            with suppress(InputError):
                local = self.plant.value.local(self.level.value())
                times = f"τ {figure(local.time_constant_s, ' s')}, θ {figure(local.dead_time_s, ' s')}"
                self._about.setText(f"K {figure(local.gain)}, {times}")
        self.table.fill([cells(each) for each in self.candidates])
        self._draw()

    def _draw(self) -> None:
        self.plots.clear()
        for i, each in enumerate(self.candidates):
            for index, response in enumerate((each.step, each.load)):
                rows = thinned(np.array([response.time_s, response.level_pct.clip(-1e3, 1e3)]), 600)
                self.plots.curve(
                    index, i, "" if index else each.name, width=3 if i in self.table.chosen() else 1
                ).setData(*rows)
        if any(not each.load.margins.stable for each in self.candidates):  # or it would flatten the others
            for plot in self.plots.axes:
                plot.setYRange(self.level.value() - 4, self.level.value() + 12)

    def _confirm(self) -> None:
        chosen, model = self.candidates[self.table.chosen()[0]], model_of(self.plant.value)
        doubts = list(chosen.review.warnings)
        if not self._in_percent and self._fit is not None and self.plant.currentIndex() == 0:
            doubts.append(
                "These gains are in the log's units. They suit this rig only if it was logged here, in %."
            )
        dialogs.confirm(self, doubts, "Apply anyway", lambda: self._apply(chosen.table, model))

    def _apply(self, table: dict[str, Any], model: TankModel | None) -> None:
        rig = self._session.rig

        def send(station: Station) -> dict[str, Any] | None:
            before = station.status().controller
            station.set_controller(table, model)
            return before

        def done(before: dict[str, Any] | None) -> None:
            if before is not None and before["type"] != "python":
                self._before.append((before, rig.model() if rig and model else None))
            self._session.told.emit(f"Applied {describe_controller(table)}. Try it under Operate, in Auto.")

        self._session.order(send, done)

    def _undo(self) -> None:
        table, model = self._before.pop()
        self._refresh()
        told = f"Back to {describe_controller(table)}."
        self._session.order(
            lambda station: station.set_controller(table, model), lambda _: self._session.told.emit(told)
        )

    def pick_rig_file(self) -> None:
        if (station := self._session.station) is not None:
            name = str(file_to_offer(station.rig, simulated=station.simulated))
            dialogs.pick_file(
                self, "Save the controller and model", ["Rig files (*.toml)"], self.save_to, save_as=name
            )

    def save_to(self, path: Path) -> None:
        def write(station: Station) -> None:
            status = station.status()
            table, levels_pct = status.controller or {}, [status.setpoint_pct]
            save_controller(
                path,
                table,
                station.rig,
                levels_pct=levels_pct,
                model=station.model(),
                flow_loop=status.flow_loop or {},
            )
            self._kept = status.controller

        def done(_: object) -> None:
            self._session.told.emit(f"Saved the controller and model in {path}.")
            self.saved.emit(path)

        self._session.order(write, done)


def _fixed(table: dict[str, Any]) -> Recipe:
    return lambda *_: table
