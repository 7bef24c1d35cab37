"""The tuning bench: gains of one's own, tried on the model as they move."""

from contextlib import suppress

from PySide6.QtCore import QTimer
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from station.console.parts import widgets as ui
from station.console.parts.bound import Channel
from station.console.parts.theme import Theme
from station.console.session.jobs import Desk
from station.console.tune.applying import Applier, ApplyButtons, Table
from station.console.tune.bench_plots import BenchPlots
from station.console.tune.gains import GainEditor
from station.console.tune.plants import Offer, PlantChooser, Plants
from station.control import ControllerSettings, PidSettings
from station.errors import InputError
from station.rig.controller_keys import controller_from
from station.tuning import Fopdt
from station.tuning.preview import Preview, fair_gains, preview, span_for, worst_level_pct
from station.tuning.wording import figure

_HEADINGS = (
    "Gains", "Level\n(%)", "Overshoot\n(%)", "Settling\n(s)", "Step IAE\n(%·s)", "Load IAE\n(%·s)",
    "Travel\n(%)", "Gain\nmargin", "Phase\nmargin", "Ms",
)  # fmt: skip
_SHAPE = ("setpoint_weight", "derivative_weight", "derivative_filter_rad_s")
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


class BenchPage(QWidget):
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
        self.table, self.buttons = ui.Table(_HEADINGS, 0), ApplyButtons(applier, self._apply)
        self.table.fit_rows(4)
        self.from_use = ui.button("In use", self._take_in_use)
        starts = ui.row(
            "Start from", self.from_use, ui.button("SIMC", self._take_fair, "Skogestad's PI for this level.")
        )
        self._gains = ui.group("Your gains", ui.column(self.editor, starts))
        left = ui.column(self._gains, ui.group("Plant", ui.column(self.chooser)), None)
        ui.fill_page(
            self,
            ui.row(ui.scrolled(left, 270), ui.column(self.plots, self.table, self.buttons, grow=0), grow=1),
        )
        soon = QTimer(self, singleShot=True, interval=0)  # many moves of a slider make one drawing
        soon.timeout.connect(self.redraw)
        self.editor.changed.connect(soon.start)
        for channel in (plants.chosen, plants.level, in_use):
            channel.follow(self._prepare)

    def showEvent(self, event: QShowEvent) -> None:
        self._prepare()

    def _prepare(self, _: object = None) -> None:
        """Try the controller in use, off this thread: the first try of all has to compile the simulator."""
        offer, level_pct, table = (
            self._plants.chosen.value,
            self._plants.level.value or 50.0,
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
            (self._take_in_use if self.from_use.isEnabled() and offer.origin is None else self._take_fair)()

        def work() -> tuple[float, _Pair]:
            span_s = span_for(offer.plant, level_pct)
            self._pair(offer, level_pct, PidSettings(kp=0.1), span_s)
            with suppress(InputError):  # a law that this model cannot try
                return span_s, self._pair(offer, level_pct, controller_from(table or {}), span_s)
            return span_s, (None, None)

        def done(found: tuple[float, _Pair]) -> None:
            if (offer, level_pct) == (self._plants.chosen.value, self._plants.level.value):
                self._prepared, (self._span_s, self._theirs) = (offer, level_pct), found
                self.editor.centre_on(fair_gains(offer.plant.local(level_pct)))
                self.plots.scale_to(offer.plant.local(level_pct), self._span_s)
                self.plots.show_series("In use", self._theirs[0])
                self.redraw()

        self._desk.reader.submit(work, done)

    def _pair(self, offer: Offer, level_pct: float, controller: ControllerSettings, span_s: float) -> _Pair:
        here, whole = preview(offer.plant, controller, level_pct, span_s), self._plants.whole(offer)
        if isinstance(whole, Fopdt):
            return here, None
        return here, preview(whole, controller, worst_level_pct(whole, controller), span_s)

    def redraw(self) -> None:
        self.own = (None, None)
        if self._prepared is None:
            self.plots.show_series("In use", None)
        else:
            with suppress(InputError):
                self.own = self._pair(*self._prepared, controller_from(self._table()), self._span_s)
        self.plots.show_series("Yours", self.own[0])
        self.plots.show_series("Yours at the worst level", self.own[1])
        self.plots.follow(self.own[0])
        names = ("Yours", "Yours, worst", "In use", "In use, worst")
        rows = [
            _cells(name, each) for name, each in zip(names, (*self.own, *self._theirs), strict=True) if each
        ]
        waiting = self._prepared is None and self._plants.chosen.value is not None
        self.table.fill([("Preparing…", *[""] * 9)] if waiting else rows)

    def _table(self) -> Table:
        """With the weights and the filter of the PID in use, as the faceplate keeps them."""
        now = self._in_use.value or {}
        shape = {key: now[key] for key in _SHAPE if key in now}
        return {"type": "pid", **dict(zip(("kp", "ki", "kd"), self.editor.gains, strict=True)), **shape}

    def _take_in_use(self) -> None:
        now = self._in_use.value or {}
        self.editor.show_gains((now.get("kp", 0.0), now.get("ki", 0.0), max(now.get("kd", 0.0), 0.0)))

    def _take_fair(self) -> None:
        if (offer := self._plants.chosen.value) is not None:
            kp, ki, _ = fair_gains(offer.plant.local(self._plants.level.value or 50.0))
            self.editor.show_gains((float(f"{kp:.3g}"), float(f"{ki:.3g}"), 0.0))

    def _apply(self) -> None:
        self.editor.read()
        self.chooser.commit()
        self._applier.apply(self._table(), self._plants.chosen.value, self._plants.level.value or 50.0)
