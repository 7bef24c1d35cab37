"""Giving the station a controller, taking that back, and keeping it. Tune and Bench share this."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from calibration import TankModel
from station.client import Station
from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel, enable
from station.console.parts.notices import tell
from station.console.session.live import Live
from station.console.session.orders import Orders
from station.console.tune.plants import Offer
from station.errors import InputError
from station.rig import load_rig
from station.rig.controller_keys import table_of
from station.rig.edit import file_to_offer
from station.setup import save_controller
from station.setup.controllers import before_applying
from station.tuning.wording import describe_controller

Table = dict[str, Any]


class Applier(QObject):
    saved = Signal(Path)

    def __init__(self, window: QWidget, live: Live, orders: Orders) -> None:
        super().__init__(window)
        self._window, self.live, self._orders = window, live, orders
        self.before: Channel[list[tuple[Table, TankModel | None]]] = Channel([])
        self._kept: Table | None = None
        live.about.follow(self._forget)

    def _forget(self, _: object) -> None:
        self.before.set([])
        self._kept = None

    @property
    def unsaved(self) -> bool:
        """Whether the controller in use is neither the rig file's nor saved since."""
        about, table = self.live.about.value, self.live.controller.value
        if about is None or not table or table["type"] == "python":
            return False
        rigs = [about.rig]
        with suppress(InputError):
            rigs.append(load_rig(about.rig.source))
        return table not in (*(rig.controller and table_of(rig.controller) for rig in rigs), self._kept)

    def apply(self, table: Table, offer: Offer | None, level_pct: float) -> None:
        """A tuning that was made on `offer`, for a level. If anything about it is doubtful, ask first."""
        about, rig = self.live.about.value, self.live.rig.value
        if about is None or rig is None:
            raise InputError("No station is running. Start one under Set up.")
        made_on = (offer.plant, offer.origin) if offer and offer.origin else None
        found = before_applying(rig, table, level_pct, made_on, simulated=about.simulated)
        if not found.doubts:
            self._send(table, found.model)
            return
        answers = {"Apply anyway": lambda: self._send(table, None if found.foreign else found.model)}
        if found.foreign and found.model is not None:
            answers["Apply it with its model"] = lambda: self._send(table, found.model)
        dialogs.ask(self._window, " ".join(found.doubts), answers)

    def _send(self, table: Table, model: TankModel | None) -> None:
        def send(station: Station) -> tuple[Table | None, TankModel | None]:
            before = station.status().controller, station.model() if model else None
            station.set_controller(table, model)
            return before

        def done(before: tuple[Table | None, TankModel | None]) -> None:
            if before[0] is not None and before[0]["type"] != "python":
                self.before.set([*(self.before.value or []), (before[0], before[1])])
            tell(f"Applied {describe_controller(table)}. Try it under Operate, in Auto.")

        self._orders.send(send, done)

    def undo(self) -> None:
        *earlier, (table, model) = history = self.before.value or []
        self.before.set(earlier)
        self._orders.send(
            lambda station: station.set_controller(table, model),
            lambda _: tell(f"Back to {describe_controller(table)}."),
            lambda: self.before.set(history),
        )

    def pick_rig_file(self) -> None:
        if (about := self.live.about.value) is not None:
            name, kinds = str(file_to_offer(about.rig, simulated=about.simulated)), ["Rig files (*.toml)"]
            dialogs.pick_file(
                self._window, "Save the controller and model", kinds, self.save_to, save_as=name
            )

    def save_to(self, path: Path) -> None:
        def write(station: Station) -> tuple[Table, tuple[str, ...]]:
            status = station.status()
            table, levels_pct, flow_loop = (
                status.controller or {},
                [status.setpoint_pct],
                status.flow_loop or {},
            )
            return table, save_controller(
                path, table, station.rig, levels_pct=levels_pct, model=station.model(), flow_loop=flow_loop
            )

        def done(saved: tuple[Table, tuple[str, ...]]) -> None:
            self._kept = saved[0]
            tell(" ".join([f"Saved the controller and model in {path}.", *saved[1]]))
            self.saved.emit(path)

        self._orders.send(write, done)


class ApplyButtons(QWidget):
    def __init__(self, applier: Applier, apply: Callable[[], object]) -> None:
        super().__init__()
        self.apply = ui.button("Apply to the station", apply, "The output does not jump.")
        self.undo = ui.button("Undo", applier.undo, "Go back to the controller before the last Apply.")
        self.save = ui.button(
            "Save in rig file…", applier.pick_rig_file, "Keep the station's controller and model."
        )
        in_use, controller = ui.Line("quiet"), applier.live.controller
        self.setLayout(ui.row(self.apply, self.undo, self.save, in_use, grow=3))
        controller.map(lambda table: f"In use: {describe_controller(table)}").follow(in_use.show_text)
        enable(applier.live.status, self)
        enable(applier.before, self.undo)
        enable(controller.map(lambda table: table["type"] != "python"), self.save)
