"""Giving the station a controller, taking that back, and keeping it. Tune and Bench share this."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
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
from station.errors import InputError
from station.rig import load_rig
from station.rig.controller_keys import table_of
from station.rig.edit import file_to_offer
from station.setup import save_controller
from station.setup.controllers import Basis, review_for_use, tank_of
from station.setup.origin import Origin
from station.tuning.plants import Plant, middle_pct
from station.tuning.policy import setpoint_caution
from station.tuning.wording import describe_controller

Table = dict[str, Any]


class Applier(QObject):
    saved = Signal(Path)

    def __init__(self, window: QWidget, live: Live, orders: Orders) -> None:
        super().__init__(window)
        self._window, self.live, self._orders = window, live, orders
        self.before: Channel[list[tuple[Table, TankModel | None]]] = Channel([])
        self._kept: Table | None = None
        self._applied_on: Plant | None = None
        self._setpoint_pct: float | None = None
        live.about.follow(self._forget)
        live.status.map(lambda status: status.setpoint_pct).follow(self._follow_setpoint)

    def _forget(self, _: object) -> None:
        self.before.set([])
        self._kept = self._applied_on = None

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

    def apply(
        self, table: Table, basis: Basis | None, level_pct: float, origin: Origin | None = None
    ) -> None:
        """A tuning for a level. It asks first if the loop would not be sound there or where the rig now is.

        It also asks if the model, or the one from `origin` that it was tuned on, may be another rig's.
        """
        about, status = self.live.about.value, self.live.status.value
        if about is None or status is None:
            raise InputError("No station is running. Start one under Set up.")
        present_pct = [status.setpoint_pct]
        if status.mode in ("auto", "manual"):  # a tank that is shut off is not being held at its level
            present_pct.append(status.level_pct)
        found = basis and review_for_use(
            basis.reference, table, level_pct, [round(x, 1) for x in present_pct]
        )
        foreign, model = (basis.mismatch, basis.model) if basis else (None, None)
        mismatch = (origin and origin.mismatch(about.rig, simulated=about.simulated)) or foreign
        cautions = [*filter(None, [mismatch]), *(found.objections if found else ())]
        verdict = found.verdict if found else ""
        send = partial(self._send, table, basis.reference if basis and not foreign else None, verdict)
        if not cautions:
            send(model)
            return
        answers = {"Apply anyway": partial(send, None if foreign else model)}
        if foreign and model is not None:
            answers["Apply it with its model"] = partial(send, model)
        dialogs.ask(self._window, " ".join([*cautions, verdict]).strip(), answers)

    def _send(self, table: Table, reference: Plant | None, verdict: str, model: TankModel | None) -> None:
        def send(station: Station) -> tuple[Table | None, TankModel | None]:
            before = station.status().controller, station.model() if model else None
            station.set_controller(table, model)
            return before

        def done(before: tuple[Table | None, TankModel | None]) -> None:
            if before[0] is not None and before[0]["type"] != "python":
                self.before.set([*(self.before.value or []), (before[0], before[1])])
            self._applied_on = reference or self._applied_on
            status = self.live.status.value
            advice = "" if status and status.mode == "auto" else "Try it under Operate, in Auto."
            tell(f"Applied {describe_controller(table)}. {verdict} {advice}")

        self._orders.send(send, done)

    def _judge(self) -> Plant | None:
        """For the controller in use: the rig's model, or with none the model of the last Apply."""
        rig = self.live.rig.value
        return (tank_of(rig) if rig else None) or self._applied_on

    def _follow_setpoint(self, setpoint_pct: float | None) -> None:
        """It is told and not asked, because a setpoint must never wait for an answer."""
        last_pct, self._setpoint_pct = self._setpoint_pct, setpoint_pct
        status, table = self.live.status.value, self.live.controller.value
        if setpoint_pct is None or last_pct is None or status is None or table is None:
            return
        if status.mode == "auto" and not self._orders.procedure.busy and (reference := self._judge()):
            with suppress(InputError):  # a law that this model cannot judge
                if caution := setpoint_caution(reference, table, round(setpoint_pct, 1)):
                    tell(f"▲ {caution}")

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
                self._window,
                "Save the controller and model",
                kinds,
                self.save_to,
                save_as=name,
                updates="the controller and the model",
            )

    def save_to(self, path: Path) -> None:
        reference = self._judge()

        def write(station: Station) -> tuple[Table, str]:
            status, model = station.status(), station.model()
            table, level_pct = status.controller or {}, status.setpoint_pct
            save_controller(
                path,
                table,
                station.rig,
                levels_pct=[level_pct],
                model=model,
                flow_loop=status.flow_loop or {},
            )
            judged_on = tank_of(load_rig(path)) or reference
            found = judged_on and review_for_use(judged_on, table, middle_pct(judged_on))
            what = "the controller and model" if model else "the controller"
            return table, f"Saved {what} in {path}. {found.verdict if found else ''}"

        def done(saved: tuple[Table, str]) -> None:
            tell(saved[1])
            self.note_saved(saved[0], path)

        self._orders.send(write, done)

    def note_saved(self, table: Table | None, path: Path) -> None:
        self._kept = table
        self.saved.emit(path)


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
