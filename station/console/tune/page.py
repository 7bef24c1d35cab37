"""The page that tunes and compares controllers."""

from collections.abc import Sequence
from dataclasses import replace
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
from station.console.tune.chooser import NO_MODEL, PlantChooser
from station.console.tune.exhibits import exhibit, shown_part, surface_exhibit
from station.console.tune.form import Recipe, TuneForm, recipe
from station.console.tune.menu import menu_for
from station.console.tune.plants import Offer, Plants
from station.console.tune.surface import SurfacePlots
from station.console.tune.table import HEADINGS, cells, verdict
from station.errors import InputError
from station.progress import Progress
from station.rig.controller_keys import controller_from
from station.tuning import ultimate_rule
from station.tuning.candidates import Candidate, distinct_name, try_out
from station.tuning.preview import clips_the_step
from station.tuning.surface import Surface, control_surface
from station.tuning.wording import describe_controller

if TYPE_CHECKING:
    from station.experiments.relay import RelayResult

_IN_USE = "In use"
_CLIPPED = (
    "A setpoint step exceeds its range for the change of error. So its first move is smaller than that of "
    "the equivalent PI."
)
_SHORT_NAME = 18  # characters: the legend has room for three such names in a line


class TunePage(QWidget):
    def __init__(
        self, plants: Plants, applier: Applier, in_use: Channel[Table], desk: Desk, theme: Theme
    ) -> None:
        super().__init__()
        self._plants, self._applier, self._in_use, self._desk = plants, applier, in_use, desk
        self.candidates: list[Candidate] = []
        self._made_on: dict[str, tuple[Offer, float]] = {}  # each row's model and level, by its name
        self._unsaved: set[str] = set()
        self.chooser, self.form = PlantChooser(plants), TuneForm()
        self.usual = ui.button("Compare the usual tunings", self.add_usual)
        self.add = ui.button("Tune and add", self._add_one)
        self.remove = ui.button("Remove the row", self._remove)
        self.report = ui.button(
            "Add to report", self._report, "The table with its curves, and a chosen fuzzy PI's surface."
        )
        self.plots = Plots(theme, "tunings", ("Level (%), 5 % step", "Level (%), load"), columns=2)
        self.surface = SurfacePlots(theme)
        self.views = ui.tabs({"Responses": self.plots, "Fuzzy surface": self.surface})
        self.views.setDocumentMode(True)
        self.table, self.buttons = ui.Table(HEADINGS, 1), ApplyButtons(applier, self._apply)
        self.table.fit_rows(6)
        self.verdict = ui.Line(two=True)
        choices = ui.column(
            ui.group("Plant", ui.column(self.chooser, self.usual)),
            ui.group("Another tuning", ui.column(self.form)),
            None,
        )
        left = ui.column(ui.scrolled(choices, 310), ui.row(self.add, self.remove), grow=0)
        under = ui.row(self.buttons, self.report, grow=0)
        ui.fill_page(
            self, ui.column(ui.row(left, self.views, grow=1), self.table, under, self.verdict, grow=0)
        )
        self.table.itemSelectionChanged.connect(self._draw)
        applier.live.about.follow(lambda _: self._show([]))
        applier.live.rig.follow(lambda rig: self.form.offer(menu_for(rig)))
        for channel in (plants.offers, plants.chosen, plants.level):
            channel.follow(self._judge_again)
        in_use.follow(lambda _: self._bring_up_to_date())
        applier.saved.connect(self._keep)
        desk.job.idle.follow(self._enable)

    @property
    def unsaved(self) -> bool:
        """Whether a row has been added since a controller was last saved, or the table reported."""
        return any(each.name in self._unsaved for each in self.candidates)

    def _keep(self) -> None:
        self._unsaved.clear()
        self._plants.unsaved = False

    def _enable(self, _: object = None) -> None:
        for each in (self.usual, self.add):
            each.setEnabled(not self._desk.job.busy and self._plants.chosen.value is not None)
        chosen = self._chosen()
        self.buttons.apply.setEnabled(chosen is not None)
        self.remove.setEnabled(chosen is not None and chosen.name != _IN_USE)
        self.report.setEnabled(any(each.trial for each in self.candidates))

    def _chosen(self) -> Candidate | None:
        return next((self.candidates[i] for i in self.table.chosen()), None)

    def _target(self) -> tuple[Offer, float]:
        self.chooser.commit()
        if (offer := self._plants.chosen.value) is None:
            raise InputError(NO_MODEL)
        return offer, self._plants.level_pct

    def add_usual(self) -> None:
        level_pct, usual = self._target()[1], menu_for(self._applier.live.rig.value).usual()
        self._run({name: recipe(law, method, level_pct) for name, law, method in usual}, lenient=True)

    def _add_one(self) -> None:
        name, work = self.form.request(self._target()[1], self._in_use.value)
        self._run({name: work})

    def add_gains(self, name: str, table: Table) -> None:
        """A row for a controller that needs no tuning."""
        self._run({name: lambda *_: table})

    def use_relay(self, found: "RelayResult") -> None:
        """Offer Ziegler and Nichols's gains from a relay test. With no model to judge them on, ask."""
        gains = ultimate_rule(found.ultimate_gain, found.ultimate_period_s)
        table = gains.model_dump(mode="json", exclude_unset=True) | {"type": "pid"}
        words = f"Ultimate gain {found.ultimate_gain:.3g}, period {found.ultimate_period_s:.3g} s."
        if self._plants.chosen.value is None:
            apply = partial(self._applier.apply, table, None, 50.0)
            dialogs.ask(self, f"{words} Apply {describe_controller(table)}?", {"Apply": apply})
        else:
            tell(f"{words} Its gains are under Tune.")
            self._plants.choose(self._plants.own or self._plants.chosen.value)
            self.add_gains("Relay", table)

    def _run(self, recipes: dict[str, Recipe], lenient: bool = False) -> None:
        offer, level_pct = self._target()
        reference, about = self._plants.basis(offer).reference, self._applier.live.about.value

        def work(progress: Progress) -> list[Candidate]:
            found = []
            for i, (name, make) in enumerate(recipes.items()):

                def tell(share: float, text: str, i: int = i, name: str = name) -> None:
                    progress((i + share) / len(recipes), f"{name}. {text}")

                tell(0, "")
                try:
                    found.append(try_out(offer.plant, name, make(offer.plant, tell), level_pct, reference))
                except InputError:
                    if not lenient:  # among the usual tunings, one that does not apply is left out
                        raise
            return found

        def done(found: list[Candidate]) -> None:
            if not found:
                raise InputError("None of the usual tunings suits this model. Try one under Another tuning.")
            if about is self._applier.live.about.value:
                self._add_rows(found, offer, level_pct)

        self._desk.job.start("Tuning", work, done)

    def _add_rows(self, found: Sequence[Candidate], offer: Offer, level_pct: float) -> None:
        """No row is replaced. Only the very same tuning is not added twice."""
        rows, names = {each.name: each for each in self.candidates}, {}
        for new in found:
            same = (each for each in rows.values() if each.table == new.table)
            name = next((each.name for each in same if each.name.startswith(new.name)), None)
            if name is None:
                first_offer, first_pct = self._made_on.get(new.name, (offer, level_pct))
                details = [offer.short_name] * (offer.name != first_offer.name)
                name = distinct_name(
                    new.name, rows, details or [f"at {level_pct:g} %"] * (level_pct != first_pct)
                )
                rows[name], self._made_on[name] = replace(new, name=name), (offer, level_pct)
                self._unsaved.add(name)
            elif len(found) == 1:
                tell(f"That tuning is already in the table, as “{name}”.")
            names[new.name] = name
        self._show(list(rows.values()), names[min(found, key=Candidate.rank).name])
        self._bring_up_to_date()

    def _judge_again(self, _: object) -> None:
        """The figures of another model or level are not left standing meanwhile."""
        self._show([Candidate(each.name, each.table) for each in self.candidates])
        self._bring_up_to_date()

    def _bring_up_to_date(self) -> None:
        """Judge every row at the level that is chosen, under a first row for the controller now in use."""
        offer, level_pct, now = self._plants.chosen.value, self._plants.level_pct, self._in_use.value
        tables = {each.name: each.table for each in self.candidates if each.name != _IN_USE}
        if offer is None or not tables:
            self._show([each for each in self.candidates if each.name != _IN_USE])
            return
        self._show([each for each in self.candidates if each.name != _IN_USE or now in (None, each.table)])
        if now is not None and now["type"] != "python":
            tables = {_IN_USE: now, **tables}
        reference, shown = self._plants.basis(offer).reference, self.candidates

        def work() -> list[Candidate]:
            still_wanted = (each for each in tables.items() if shown is self.candidates)
            return [try_out(offer.plant, name, table, level_pct, reference) for name, table in still_wanted]

        self._desk.reader.submit(work, lambda found: self._show(found) if shown is self.candidates else None)

    def _remove(self) -> None:
        gone = self._chosen()
        self._show([each for each in self.candidates if each is not gone])
        self._bring_up_to_date()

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
        plots, chosen = self.plots, self._chosen()
        plots.clear()
        plots.legend.setColumnCount(
            3 if all(len(each.name) <= _SHORT_NAME for each in self.candidates) else 2
        )
        trials = [(i, each, each.trial) for i, each in enumerate(self.candidates) if each.trial]
        for index, plot in enumerate(plots.axes):
            whole = []
            for i, each, trial in trials:
                response = (trial.step, trial.load)[index]
                curve = plots.curve(index, i, each.name, width=3 if each is chosen else 1, listed=not index)
                part = shown_part(response)
                plots.draw(curve, response.time_s[part], response.level_pct[part], points=600)
                whole += [response.level_pct] * (part.stop is None)
            if 0 < len(whole) < len(trials):  # or those that swing on would flatten the others
                plot.setYRange(min(each.min() for each in whole), max(each.max() for each in whole), 0.15)
            else:
                plot.enableAutoRange(axis="y")
        self.verdict.show_text(self._about(chosen) if chosen else "")
        if surface := self._surface():
            self.surface.show_surface(surface)
        else:
            self.views.setCurrentIndex(0)
        self.views.tabBar().setVisible(surface is not None)
        self._enable()

    def _surface(self) -> Surface | None:
        row, offer = self._chosen(), self._plants.chosen.value
        return (
            control_surface(offer.plant, controller_from(row.table)) if row and row.trial and offer else None
        )

    def _about(self, row: Candidate) -> str:
        offer = self._plants.chosen.value
        reviewed = verdict(row.review, self._plants.basis(offer), offer) if row.review and offer else ""
        slower = _CLIPPED if clips_the_step(controller_from(row.table)) else ""
        return " ".join(filter(None, (f"{describe_controller(row.table)}.", reviewed, slower, row.problem)))

    def _report(self) -> None:
        offer, level_pct = self._target()
        curves = {each.name: (each.trial.step, each.trial.load) for each in self.candidates if each.trial}
        notes = [f"{each.name}. {self._about(each)}" for each in self.candidates]
        self._desk.add_to_report(
            exhibit("Tunings compared", offer, level_pct, notes, HEADINGS, self.table.rows(), curves)
        )
        if (row := self._chosen()) and (surface := self._surface()):
            self._desk.add_to_report(surface_exhibit(row, surface))
        self._keep()

    def _apply(self) -> None:
        (offer, level_pct), row = self._target(), self._chosen()
        if row is not None:
            origin = self._made_on[row.name][0].origin if row.name != _IN_USE else None
            self._applier.apply(row.table, self._plants.basis(offer), level_pct, origin)
