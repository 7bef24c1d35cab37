"""What only a simulation of several tanks allows: its speed, and a load, a leak or a fault at one place."""

from PySide6.QtWidgets import QWidget

from sim_backend.faults import ACTUATOR_FAULTS, FAULTS, TANK_FAULTS
from station.client import Station
from station.console.operate.simulator_panel import LEAK_TIP, LOAD_TIP, SpeedChoice, fault_words
from station.console.parts import widgets as ui
from station.console.parts.bound import enable
from station.console.parts.fields import Number
from station.console.session.live import Live
from station.console.session.orders import Orders
from station.rig.network_rig import NetworkRig


class NetworkSimulatorPanel(QWidget):
    """The station does not say where a load, a leak or a fault is, so this shows what it has set itself."""

    def __init__(self, live: Live, orders: Orders) -> None:
        super().__init__()
        self._orders, self._network, self._status = orders, live.network, live.status
        self._sent_pct: dict[str, float] = {}
        self._fault_at: str | None = None
        self.speed, self.place, self.fault = SpeedChoice(live.status, orders), ui.Choice(), ui.Choice()
        self.change, self._change_name = Number("%", -100, 200), ui.label()
        self.set_change = ui.button("Set", self._send_change)
        self.set_change.setFixedWidth(44)
        self.change.on_enter(self._send_change)
        self.place.currentIndexChanged.connect(self._show_place)
        self.fault.setPlaceholderText("See the events")
        self.fault.activated.connect(self._send_fault)
        self._form = ui.form({"Speed": self.speed, "At": self.place, "Fault": self.fault})
        self._form.insertRow(2, self._change_name, ui.row(self.change, self.set_change, grow=0))
        self.setLayout(ui.column(ui.group("Simulation", self._form)))
        enable(live.status, self)
        live.network.follow(self._offer_places)
        live.status.map(lambda status: status.faults).follow(self._show_faults)
        live.status.map(lambda status: bool(status.own_plant)).follow(self._show_plant)

    def _offer_places(self, rig: NetworkRig | None) -> None:
        self._sent_pct, self._fault_at = {}, None
        self.place.offer([*rig.file.tanks, *rig.file.actuators] if rig else [])

    def _is_at_tank(self) -> bool:
        return self._network.value is not None and self.place.value in self._network.value.file.tanks

    def _show_place(self) -> None:
        name, tip = ("Leak", LEAK_TIP) if self._is_at_tank() else ("Load", LOAD_TIP)
        self._change_name.setText(name)
        self.change.setAccessibleName(name)
        self.change.setToolTip(ui.tip(tip))
        self.change.set_value(self._sent_pct.get(self.place.value, 0.0))
        elsewhere = ACTUATOR_FAULTS if self._is_at_tank() else TANK_FAULTS
        self.fault.offer(fault_words(each for each in FAULTS if each not in elsewhere))
        self._show_faults()

    def _show_faults(self, _: object = None) -> None:
        faults = self._status.value.faults if self._status.value else ()
        is_here = len(faults) == 1 and self.place.value == self._fault_at
        self.fault.choose(faults[0] if is_here else faults or None)
        self.fault.setToolTip(ui.tip(" ".join(FAULTS[name] for name in faults)))

    def _show_plant(self, is_own: bool | None) -> None:
        for row in range(1, self._form.rowCount()) if is_own is not None else ():
            self._form.setRowVisible(row, not is_own)

    def _send_change(self) -> None:
        value, place = self.change.take(), self.place.value
        action = Station.set_leak if self._is_at_tank() else Station.set_load
        self._orders.send(
            lambda station: action(station, value, place), lambda _: self._sent_pct.update({place: value})
        )

    def _send_fault(self) -> None:
        """It takes the place of every other fault, wherever that is."""
        chosen, place, rig = self.fault.value, self.place.value, self._network.value
        assert rig is not None
        self._fault_at = place

        def send(station: Station) -> None:
            for name in station.status().faults:
                for each in _places_of(name, rig):
                    station.set_fault(name, False, each)
            if chosen is not None:
                station.set_fault(chosen, True, place)

        self._orders.send(send, undone=self._show_faults)


def _places_of(fault: str, rig: NetworkRig) -> list[str | None]:
    if fault in TANK_FAULTS:
        return [name for name, tank in rig.file.tanks.items() if tank.level or fault == "float-refused"]
    return list(rig.file.actuators) if fault in ACTUATOR_FAULTS else [None]
