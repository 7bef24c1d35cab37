"""The tuning bench: gains of one's own, tried on the model as they move."""

from contextlib import suppress

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from station.console.parts import widgets as ui
from station.console.parts.bound import Channel
from station.console.parts.theme import Theme
from station.console.session.jobs import Desk
from station.console.tune.applying import Applier, ApplyButtons, Table
from station.console.tune.bench_plots import BenchPlots
from station.console.tune.chooser import PlantChooser
from station.console.tune.exhibits import exhibit
from station.console.tune.gains import GainEditor
from station.console.tune.menu import menu_for
from station.console.tune.plants import Offer, Plants
from station.console.tune.table import verdict
from station.control import ControllerSettings, PidSettings
from station.errors import InputError
from station.rig.controller_keys import controller_from
from station.setup.controllers import review_for_use
from station.tuning import Plant
from station.tuning.plants import whole_range
from station.tuning.preview import Preview, fair_gains, preview, span_for, worst_level_pct
from station.tuning.wording import describe_controller, figure

_HEADINGS = (
    "Gains", "Level\n(%)", "Overshoot\n(%)", "Settling\n(s)", "Step IAE\n(%·s)", "Load IAE\n(%·s)",
    "Travel\n(%)", "Gain\nmargin", "Phase\nmargin", "Ms",
)  # fmt: skip
_SHAPE = ("setpoint_weight", "derivative_weight", "derivative_filter_rad_s")
_NAMES = ("Yours", "Yours, worst", "In use", "In use, worst")
_VERDICT_AFTER_MS = 120  # of rest, so that a slider is not slowed by the review
_Pair = tuple[Preview | None, Preview | None]
"""At the chosen level, and at the worst one."""


def _cells(name: str, found: Preview) -> tuple[str, ...]:
    step, at = found.step.measures, found.margins
    figures = (
        round(step.overshoot_pct, 1),
        step.settling_time_s,
        step.iae,
        found.load.measures.iae,
        step.effort_pct,
    )
    margins = (
        figure(at.gain_margin, digits=3),
        figure(at.phase_margin_deg, "°", 3),
        figure(at.max_sensitivity, digits=3),
    )
    shown = (
        (*(figure(each, digits=3) for each in figures), *margins) if at.stable else ("▲ unstable", *["–"] * 7)
    )
    return name, f"{found.level_pct:g}", *shown


def _pair(
    plant: Plant, reference: Plant, level_pct: float, controller: ControllerSettings, span_s: float
) -> _Pair:
    here = preview(plant, controller, level_pct, span_s)
    if len(whole_range(reference)) < 2:
        return here, None
    return here, preview(reference, controller, worst_level_pct(reference, controller), span_s)


class BenchPage(QWidget):
    compare = Signal(object)
    """These gains, as a [controller] table, are wanted as a row under Tune."""

    def __init__(
        self, plants: Plants, applier: Applier, in_use: Channel[Table], desk: Desk, theme: Theme
    ) -> None:
        super().__init__()
        self._plants, self._applier, self._in_use, self._desk = plants, applier, in_use, desk
        self._prepared: tuple[Offer, float] | None = None
        self._seeded: Offer | None = None
        self._span_s = 1.0
        self.own: _Pair = (None, None)
        self._theirs: _Pair = (None, None)
        self.chooser, self.editor, self.plots = PlantChooser(plants), GainEditor(), BenchPlots(theme)
        self._seed = self.editor.gains
        self.table, self.buttons = ui.Table(_HEADINGS, 0), ApplyButtons(applier, self._apply)
        self.table.fit_rows(4)
        self.from_use = ui.button("In use", self._take_in_use)
        self.from_rule = ui.button("SIMC", self._take_fair, "Skogestad's PI for this level.")
        self.to_tune = ui.button("Add to Tune", self._to_tune, "Add these gains to the table under Tune.")
        self.report = ui.button("Add to report", self._report, "The table, with its curves.")
        self.verdict = ui.Line(two=True)
        starts, keeping = (
            ui.row("Start from", self.from_use, self.from_rule),
            ui.row(self.to_tune, self.report),
        )
        self._gains = ui.group("Your gains", ui.column(self.editor, starts, keeping))
        left = ui.column(self._gains, ui.group("Plant", ui.column(self.chooser)), None)
        right = ui.column(self.plots, self.table, self.buttons, self.verdict, grow=0)
        ui.fill_page(self, ui.row(ui.scrolled(left, 270), right, grow=1))
        self._at_rest = QTimer(self, singleShot=True, interval=_VERDICT_AFTER_MS)
        self._at_rest.timeout.connect(lambda: self.verdict.show_text(self._verdict()))
        soon = QTimer(self, singleShot=True, interval=0)  # many moves of a slider make one drawing
        soon.timeout.connect(self.redraw)
        self.editor.changed.connect(soon.start)
        for channel in (plants.offers, plants.chosen, plants.level, in_use):
            channel.follow(self._prepare)
        applier.live.about.follow(lambda _: setattr(self, "_seed", self.editor.gains))
        applier.live.rig.follow(lambda rig: self.from_rule.setVisible(menu_for(rig).offers("pi", "simc")))

    def showEvent(self, event: QShowEvent) -> None:
        self._prepare()

    def _prepare(self, _: object = None) -> None:
        """Try the controller in use, off this thread: the first try of all has to compile the simulator."""
        offer, level_pct, table = (
            self._plants.chosen.value,
            self._plants.level_pct,
            self._in_use.value,
        )
        for each in (self._gains, self.buttons.apply):
            each.setEnabled(offer is not None)
        self.from_use.setEnabled(bool(table and table["type"] == "pid"))
        if (offer, level_pct) != self._prepared:
            self._prepared, self._theirs = None, (None, None)
            self.redraw()
        if offer is None or not self.isVisible():
            return
        if offer is not self._seeded:
            self._seeded = offer
            if self.editor.gains == self._seed:  # gains that the user has set stay, to be judged again
                self._start_on(offer)

        reference = self._plants.basis(offer).reference

        def work() -> tuple[float, _Pair]:
            span_s = span_for(offer.plant, level_pct)
            _pair(offer.plant, reference, level_pct, PidSettings(kp=0.1), span_s)
            with suppress(InputError):  # a law that this model cannot try
                return span_s, _pair(offer.plant, reference, level_pct, controller_from(table or {}), span_s)
            return span_s, (None, None)

        def done(found: tuple[float, _Pair]) -> None:
            if (offer, level_pct) == (self._plants.chosen.value, self._plants.level.value):
                self._prepared, (self._span_s, self._theirs) = (offer, level_pct), found
                self.editor.centre_on(fair_gains(offer.plant.local(level_pct)))
                self.plots.scale_to(offer.plant.local(level_pct), self._span_s)
                self.plots.show_series("In use", self._theirs[0])
                self.redraw()

        self._desk.reader.submit(work, done)

    def redraw(self) -> None:
        self.own = (None, None)
        if self._prepared is None:
            self.plots.show_series("In use", None)
        else:
            offer, level_pct = self._prepared
            with suppress(InputError):
                reference, yours = self._plants.basis(offer).reference, controller_from(self._table())
                self.own = _pair(offer.plant, reference, level_pct, yours, self._span_s)
        self.plots.show_series("Yours", self.own[0])
        self.plots.show_series("Yours at the worst level", self.own[1])
        self.plots.follow(self.own[0])
        rows = [_cells(*each) for each in self._previews().items()]
        waiting = self._prepared is None and self._plants.chosen.value is not None
        self.table.fill([("Preparing…", *[""] * 9)] if waiting else rows)
        self.report.setEnabled(self.own[0] is not None)
        self.verdict.show_text("")
        self._at_rest.start()

    def _previews(self) -> dict[str, Preview]:
        return {name: each for name, each in zip(_NAMES, (*self.own, *self._theirs), strict=True) if each}

    def _verdict(self) -> str:
        if self._prepared is None:
            return ""
        basis = self._plants.basis(self._prepared[0])
        found = review_for_use(basis.reference, self._table(), self._prepared[1])
        return verdict(found, basis, self._prepared[0]) if found else ""

    def _to_tune(self) -> None:
        self.editor.read()
        self.compare.emit(self._table())

    def _report(self) -> None:
        self.editor.read()
        self.redraw()
        if self._prepared is None:
            return
        notes = [f"Yours. {describe_controller(self._table())}. {self._verdict()}"]
        if self._theirs[0] and self._in_use.value:
            notes.append(f"In use. {describe_controller(self._in_use.value)}.")
        curves = {
            name: (each.step, each.load) for name, each in self._previews().items() if name in _NAMES[::2]
        }
        self._desk.add_to_report(
            exhibit("Own gains", *self._prepared, notes, _HEADINGS, self.table.rows(), curves)
        )
        self._plants.unsaved = False

    def _table(self) -> Table:
        """With the weights and the filter of the PID in use, as the faceplate keeps them."""
        now = self._in_use.value or {}
        shape = {key: now[key] for key in _SHAPE if key in now}
        return {"type": "pid", **dict(zip(("kp", "ki", "kd"), self.editor.gains, strict=True)), **shape}

    def _start_on(self, offer: Offer) -> None:
        has_rule = not self.from_rule.isHidden()
        if self.from_use.isEnabled() and (offer.origin is None or not has_rule):
            self._take_in_use()
        elif has_rule:
            self._take_fair()
        self._seed = self.editor.gains

    def _take_in_use(self) -> None:
        now = self._in_use.value or {}
        self.editor.show_gains((now.get("kp", 0.0), now.get("ki", 0.0), max(now.get("kd", 0.0), 0.0)))

    def _take_fair(self) -> None:
        if (offer := self._plants.chosen.value) is not None:
            kp, ki, _ = fair_gains(offer.plant.local(self._plants.level_pct))
            self.editor.show_gains((float(f"{kp:.3g}"), float(f"{ki:.3g}"), 0.0))

    def _apply(self) -> None:
        self.editor.read()
        self.chooser.commit()
        offer = self._plants.chosen.value
        self._applier.apply(
            self._table(), self._plants.basis(offer) if offer else None, self._plants.level_pct
        )
