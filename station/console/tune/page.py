"""The page that tunes and compares controllers."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel
from station.console.parts.notices import tell
from station.console.parts.plot import Plots
from station.console.parts.theme import Theme
from station.console.session.jobs import Desk
from station.console.tune.applying import Applier, ApplyButtons, Table
from station.console.tune.form import TuneForm
from station.console.tune.plants import Offer, PlantChooser, Plants
from station.console.tune.table import HEADINGS, cells
from station.errors import InputError
from station.progress import Progress
from station.tuning import Fopdt, Plant, tune, ultimate_rule
from station.tuning.candidates import Candidate, try_out
from station.tuning.wording import describe_controller

if TYPE_CHECKING:
    from station.experiments.relay import RelayResult

Recipe = Callable[[Plant, Progress], Table]
_IN_USE = "In use"
_USUAL = {"Ziegler–Nichols": ("pi", "zn"), "SIMC": ("pi", "simc"), "PSO": ("pi", "pso")}
_FOR_THE_RANGE = {"Scheduled": ("scheduled", "simc"), "Predictive": ("predictive", None)}


class TunePage(QWidget):
    def __init__(
        self, plants: Plants, applier: Applier, in_use: Channel[Table], desk: Desk, theme: Theme
    ) -> None:
        super().__init__()
        self._plants, self._applier, self._in_use, self._desk = plants, applier, in_use, desk
        self.candidates: list[Candidate] = []
        self.chooser, self.form = PlantChooser(plants), TuneForm()
        self.usual = ui.button("Compare the usual tunings", self.add_usual)
        self.add, self.remove = (
            ui.button("Tune and add", self._add_one),
            ui.button("Remove the row", self._remove),
        )
        self.plots = Plots(theme, "tunings", ("Level (%), 5 % step", "Level (%), +10 % inflow"), columns=2)
        self.table, self.buttons = ui.Table(HEADINGS, 1), ApplyButtons(applier, self._apply)
        self.table.fit_rows(6)
        left = ui.column(
            ui.group("Plant", ui.column(self.chooser, self.usual)),
            ui.group("Another tuning", ui.column(self.form, ui.row(self.add, self.remove))),
            None,
        )
        ui.fill_page(
            self,
            ui.row(ui.scrolled(left, 290), ui.column(self.plots, self.table, self.buttons, grow=0), grow=1),
        )
        self.table.itemSelectionChanged.connect(self._draw)
        plants.chosen.follow(lambda _: self._show([]))
        for channel in (plants.level, in_use):
            channel.follow(lambda _: self._bring_up_to_date())
        desk.job.idle.follow(self._enable)

    def _enable(self, _: object = None) -> None:
        for each in (self.usual, self.add):
            each.setEnabled(not self._desk.job.busy and self._plants.chosen.value is not None)
        for each in (self.buttons.apply, self.remove):
            each.setEnabled(bool(self.table.chosen()))

    def _target(self) -> tuple[Offer, float]:
        self.chooser.commit()
        if (offer := self._plants.chosen.value) is None:
            raise InputError("There is no model to tune on. Run a test, or open a log under Identify.")
        return offer, self._plants.level.value or 50.0

    def add_usual(self) -> None:
        offer, level_pct = self._target()

        def recipe(law: str, method: str | None) -> Recipe:
            levels = None if law != "pi" else [level_pct]
            return lambda plant, progress: (
                tune(plant, law, method, levels_pct=levels, progress=progress).table
            )

        wanted = _USUAL | ({} if isinstance(offer.plant, Fopdt) else _FOR_THE_RANGE)
        self._run({name: recipe(*how) for name, how in wanted.items()}, lenient=True)

    def _add_one(self) -> None:
        name, work = self.form.request(self._target()[1])
        self._run({name: lambda plant, progress: work(plant, progress).table})

    def use_relay(self, found: "RelayResult") -> None:
        """Offer Ziegler and Nichols's gains from a relay test. With no model to judge them on, ask."""
        gains = ultimate_rule(found.ultimate_gain, found.ultimate_period_s)
        table = gains.model_dump(mode="json", exclude_unset=True) | {"type": "pid"}
        words = f"Ultimate gain {found.ultimate_gain:.3g}, period {found.ultimate_period_s:.3g} s."
        if self._plants.own is None:
            apply = partial(self._applier.apply, table, None, 50.0)
            dialogs.ask(self, f"{words} Apply {describe_controller(table)}?", {"Apply": apply})
        else:
            tell(f"{words} Its gains are under Tune.")
            self._plants.chosen.set(self._plants.own)
            self._run({"Relay": lambda *_: table})

    def _run(self, recipes: dict[str, Recipe], lenient: bool = False) -> None:
        offer, level_pct = self._target()
        whole = self._plants.whole(offer)

        def work(progress: Progress) -> list[Candidate]:
            found = []
            for i, (name, recipe) in enumerate(recipes.items()):

                def tell(share: float, text: str, i: int = i, name: str = name) -> None:
                    progress((i + share) / len(recipes), f"{name}. {text}")

                tell(0, "")
                with suppress(*([InputError] if lenient else [])):  # a rule that does not apply is left out
                    found.append(try_out(offer.plant, name, recipe(offer.plant, tell), level_pct, whole))
            return found

        def done(found: list[Candidate]) -> None:
            if not found:
                raise InputError("None of the usual tunings suits this model. Try one under Another tuning.")
            if offer is self._plants.chosen.value:
                merged = {each.name: each for each in [*self.candidates, *found]}
                self._show(list(merged.values()), min(found, key=Candidate.rank).name)
                self._bring_up_to_date()

        self._desk.job.start("Tuning", work, done)

    def _bring_up_to_date(self) -> None:
        """Judge every row at the level that is chosen, under a first row for the controller now in use."""
        offer, level_pct, now = (
            self._plants.chosen.value,
            self._plants.level.value or 50.0,
            self._in_use.value,
        )
        tables = {each.name: each.table for each in self.candidates if each.name != _IN_USE}
        if offer is None or not tables:
            return
        if now is not None:
            self._show([each for each in self.candidates if each.name != _IN_USE or each.table == now])
        tables = {**({_IN_USE: now} if now else {}), **tables}
        whole, shown = self._plants.whole(offer), self.candidates

        def judge() -> list[Candidate]:
            found = []
            for name, table in tables.items():
                with suppress(InputError):  # a law that this model cannot try has no row
                    found.append(try_out(offer.plant, name, table, level_pct, whole))
            return found

        self._desk.reader.submit(judge, lambda found: self._show(found) if shown is self.candidates else None)

    def _remove(self) -> None:
        gone = self.candidates[self.table.chosen()[0]]
        self._show([each for each in self.candidates if each is not gone])

    def _show(self, candidates: list[Candidate], chosen: str | None = None) -> None:
        """The row that was chosen stays so, wherever it now stands."""
        chosen = chosen or next((self.candidates[i].name for i in self.table.chosen()), None)
        self.table.clearSelection()
        self.candidates, names = candidates, [each.name for each in candidates]
        self.table.fill([cells(each) for each in candidates])
        if chosen in names:
            self.table.selectRow(names.index(chosen))
        else:
            self._draw()

    def _draw(self) -> None:
        plots = self.plots
        plots.clear()
        for i, each in enumerate(self.candidates):
            for index, response in enumerate((each.step, each.load)):
                curve = plots.curve(
                    index, i, each.name, width=3 if i in self.table.chosen() else 1, listed=not index
                )
                plots.draw(curve, response.time_s, response.level_pct.clip(-1e3, 1e3), points=600)
        if any(not each.load.margins.stable for each in self.candidates):  # or it would flatten the others
            level_pct = self.candidates[0].step.case.from_pct
            for plot in plots.axes:
                plot.setYRange(level_pct - 4, level_pct + 12)
        self._enable()

    def _apply(self) -> None:
        self._applier.apply(self.candidates[self.table.chosen()[0]].table, *self._target())
