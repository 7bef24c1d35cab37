"""The models that there are to tune on, and the one that is chosen. Tune and Bench share them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from station.console.parts import widgets as ui
from station.console.parts.bound import Channel, enable
from station.console.parts.fields import Number
from station.console.parts.notices import guarded
from station.console.session.live import Live
from station.errors import InputError
from station.rig import Rig
from station.setup.origin import Origin
from station.tuning import Fopdt, Integrating, Plant, Regions, Tank
from station.tuning.plants import middle_pct
from station.tuning.wording import describe_plant

if TYPE_CHECKING:
    from station.identification import Fit


@dataclass(frozen=True, slots=True, eq=False)
class Offer:
    name: str
    plant: Plant
    origin: Origin | None
    """None for the station's own model."""


class Plants:
    def __init__(self, live: Live) -> None:
        self._live = live
        self.offers: Channel[list[Offer]] = Channel([])
        self.chosen: Channel[Offer] = Channel()
        self.level = Channel(50.0)
        self.own: Offer | None = None
        self._fitted: Offer | None = None
        live.about.follow(self._drop_fit)
        live.rig.follow(self._offer_own)

    def _drop_fit(self, _: object) -> None:
        self._fitted = None
        self._publish(self.own)

    def _offer_own(self, rig: Rig | None) -> None:
        self.own = (
            Offer("The rig's tank", Tank.from_rig(rig).as_modelled(), None) if rig and rig.model() else None
        )
        self._publish(
            self._fitted if self._fitted and self.chosen.value is self._fitted else self.own or self._fitted
        )

    def use(self, fit: "Fit", origin: Origin) -> None:
        """Offer a fit, and choose it. Raises InputError, and changes nothing, if it cannot be tuned on."""
        rig = self._live.rig.value
        plant: Plant
        if fit.tank is not None:
            name, plant = "Tank fitted to", Tank(fit.tank)
            if rig is not None:
                loop = rig.loop
                limits = (
                    loop.output_min_pct,
                    loop.output_max_pct,
                    loop.rate_limit_pct_s or plant.rate_limit_pct_s,
                )
                plant = Tank(fit.tank, loop.period_s, *limits, rig.safety.high_trip_pct)
        elif fit.model == "integrating":
            name, plant = "Fit of", Integrating(fit.slope, fit.dead_time_s, rig.loop.period_s if rig else 0.0)
        elif len(fit.regions) > 1 and origin.in_percent:
            name, plant = "Regions of", Regions.from_fits(fit.regions, rig.loop.period_s if rig else 0.0)
        else:
            name, plant = (
                "Fit of",
                Fopdt(fit.gain, fit.time_constant_s, fit.dead_time_s, rig.loop.period_s if rig else 0.0),
            )
        self._fitted = Offer(f"{name} {origin.name}", plant, origin)
        self._publish(self._fitted)

    def suggest(self, fit: "Fit", origin: Origin) -> None:
        """The same for a fit that nobody has yet asked to tune on. An older one is withdrawn in any case."""
        try:
            self.use(fit, origin)
        except InputError:
            self._drop_fit(None)

    def _publish(self, chosen: Offer | None) -> None:
        self.offers.set([each for each in (self._fitted, self.own) if each])
        if chosen and isinstance(tank := chosen.plant, Tank):
            with suppress(InputError):
                if not tank.lowest_pct() < (self.level.value or 0.0) <= tank.highest_pct():
                    self.level.set(middle_pct(tank))
        self.chosen.set(chosen)

    def whole(self, offer: Offer) -> Plant:
        """What tells of other levels. One step test does not, but the model of the same rig does."""
        about = self._live.about.value
        ours = about and offer.origin and offer.origin.doubt(about.rig, simulated=about.simulated) is None
        return self.own.plant if type(offer.plant) is Fopdt and ours and self.own else offer.plant


class PlantChooser(QWidget):
    def __init__(self, plants: Plants) -> None:
        super().__init__()
        self._plants, self.plant, self.level, self._about = plants, ui.Choice(), Number("%", 1, 99), ui.hint()
        self.setLayout(ui.column(ui.form({"Model": self.plant, "At level": self.level}), self._about))
        plants.offers.follow(self._offer)
        for channel in (plants.chosen, plants.level):
            channel.follow(self._describe)
        plants.level.follow(self.level.follow)
        enable(plants.chosen, self.plant, self.level)
        self.plant.activated.connect(lambda: plants.chosen.set(self.plant.value))
        self.level.editingFinished.connect(guarded(self.commit))

    def commit(self) -> None:
        """Raises InputError if the level that is typed cannot be tuned at."""
        level_pct, offer = self.level.value(), self._plants.chosen.value
        tank = offer.plant if offer else None
        if isinstance(tank, Tank) and not (low := tank.lowest_pct()) <= level_pct <= tank.highest_pct():
            raise InputError(f"At level takes {low:.3g} to {tank.highest_pct():.3g} % on this tank.")
        self._plants.level.set(level_pct)

    def _offer(self, offers: list[Offer] | None) -> None:
        self.plant.offer({each.name: each for each in offers or ()})
        self._describe(None)

    def _describe(self, _: object) -> None:
        offer = self._plants.chosen.value
        self.plant.choose(offer)
        self._about.setText("There is no model yet. Run a test, or open a log under Identify.")
        if offer is not None:
            with suppress(InputError):
                self._about.setText(describe_plant(offer.plant.local(self._plants.level.value or 50.0)))
