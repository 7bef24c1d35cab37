"""The pages that a rig of several tanks has of its own."""

from PySide6.QtWidgets import QWidget

from station.console.network.applying import NetworkApplier
from station.console.network.experiment import NetworkExperimentPage
from station.console.network.identify import NetworkIdentifyPage
from station.console.network.operate import NetworkOperatePage
from station.console.network.tune import NetworkTunePage
from station.console.parts import widgets as ui
from station.console.parts.theme import Theme
from station.console.session.jobs import Desk
from station.console.session.live import Live
from station.console.session.orders import Orders

_NO_BENCH = (
    "The bench is for a rig of one tank, and this rig has several. Type a loop's gains on its faceplate "
    "under Operate, or let Tune find them."
)


class NetworkPages:
    """`live` is the view for several tanks."""

    def __init__(self, window: QWidget, live: Live, orders: Orders, desk: Desk, theme: Theme) -> None:
        self.applier = NetworkApplier(window, live, orders, desk.job)
        self.operate = NetworkOperatePage(live, orders, desk, theme)
        self.experiment = NetworkExperimentPage(live, orders, desk, theme)
        self.identify = NetworkIdentifyPage(live, orders, desk, theme)
        self.tune = NetworkTunePage(live, self.applier, desk, theme)
        self.bench = QWidget()
        ui.fill_page(self.bench, ui.column(ui.label(_NO_BENCH, wrap=True), None))
        self.by_name: dict[str, QWidget] = {
            "Operate": self.operate,
            "Experiment": self.experiment,
            "Identify": self.identify,
            "Tune": self.tune,
            "Bench": self.bench,
        }
        for page in self.by_name.values():
            page.setParent(window)
            page.hide()
        self.experiment.commissioned.connect(self.applier.offer_to_save)
        self.experiment.relayed.connect(
            lambda found: self.applier.offer_relay(self.experiment.tested_tank, found)
        )
