"""The loop's faceplate: level, mode, setpoint, output, and the controller with its terms."""

import math
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QWidget

from station.client import Status
from station.console.operate.bars import Bar, level_scale, output_scale
from station.console.parts import dialogs
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel, enable, reading, reveal
from station.console.parts.fields import Number
from station.console.parts.theme import Theme
from station.console.session.live import Live
from station.console.session.orders import LoopOrders, Orders
from station.ipc.status import (
    describe_limit,
    describe_signals,
    is_held_back,
    shows_output,
)
from station.rig import Rig
from station.setup.controllers import review_on
from station.tuning.wording import describe_controller, figure

_MODES = {
    "off": "Shut the inflow.",
    "manual": "Hold the output where it is, until you set another.",
    "auto": "Let the controller hold the setpoint.",
}
_TERMS = {"p": "P", "i": "I", "d": "D"}


def _level(status: Status) -> str:
    return "? %" if math.isnan(status.level_pct) else f"{status.level_pct:z.1f} %"


def _beside(status: Status) -> str:
    output = f"{status.output_pct:.1f} %" if shows_output(status) else "UNKNOWN"
    return f"setpoint {status.setpoint_pct:.1f} %\n{'sent' if status.only_sent else 'output'} {output}"


def _limit(status: Status) -> tuple[str, str]:
    """The words under the output, and their role."""
    if is_held_back(status):
        return (
            f"▲ Output {describe_limit(status)}.\nThe guard allows up to {status.limit_pct:.1f} %.",
            "alarm",
        )
    if describe_limit(status):
        return f"The guard allows up to {status.limit_pct:.1f} %.", "quiet"
    return "", "quiet"  # the line keeps its room, so that nothing under it jumps


def _asked_pct(status: Status) -> float:
    return round(status.output_pct if status.manual_pct is None else status.manual_pct, 1)


def _law(status: Status) -> str:
    return (
        describe_controller(status.controller) if status.controller else "None yet. Enter gains, or tune one."
    )


def _terms(status: Status) -> str:
    terms = [
        f"{_TERMS.get(name, name.replace('_', ' '))} {value:z.1f} %" for name, value in status.terms.items()
    ]
    return ("   " if status.terms.keys() <= _TERMS.keys() else "\n").join(terms) or "Not in use"


def _errors(status: Status) -> str:
    return f"ISE {figure(round(status.ise, 1))} %²·s    IAE {figure(round(status.iae, 1))} %·s"


class Faceplate(QWidget):
    """Its boxes stay open while the station is only slow to answer, so that no key is lost."""

    def __init__(self, live: Live, orders: Orders | LoopOrders, rig: Channel[Rig], theme: Theme) -> None:
        """`rig` has this loop's limits."""
        super().__init__()
        self._live, self._orders, status = live, orders, live.status
        self._mode: str | None = None
        self._flow_table: dict[str, Any] | None = None
        self.level = reading(status.map(_level), "reading", lost="? %")
        beside = reading(status.map(_beside), "quiet")
        beside.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.level_bar = Bar("Level", level_scale, rig, status, theme)
        self.level_bar.setToolTip(ui.tip("From 0 to 100 %, with the setpoint (▼), the alarms and the trip."))
        self.output_bar = Bar("Output", output_scale, rig, status, theme)
        self.output_bar.setToolTip(ui.tip("From 0 to 100 %, with the controller's range and any limit now."))
        self.modes = {
            mode: ui.button(mode.title(), partial(self._set_mode, mode), why) for mode, why in _MODES.items()
        }
        for each in self.modes.values():
            each.setCheckable(True)
            each.setMinimumWidth(50)
        self.setpoint, self.output = Number("%", 0, 100), Number("%", 0, 100)
        self.set_setpoint = ui.button("Set", self._send_setpoint, "Or press Enter in the box.")
        self.set_output = ui.button("Set", self._send_output, "Goes to manual at this output.")
        for each in (self.set_setpoint, self.set_output):
            each.setFixedWidth(44)
        self.limit = ui.label(wrap=True)
        self.limit.setToolTip(
            ui.tip("The highest output that the guard allows now, so that the tank does not overflow.")
        )
        self.setpoint.on_enter(self._send_setpoint)
        self.output.on_enter(self._send_output)
        self.gains = {"kp": Number("%/%", 0, 1e9), "ki": Number("/s", 0, 1e9), "kd": Number("s", -1e9, 1e9)}
        for gain in self.gains.values():
            gain.on_enter(self._send_gains)
        self.set_gains = ui.button("Apply gains", self._send_gains, "The output does not jump.")
        self.flow_loop = QCheckBox("Flow loop")
        self.flow_loop.clicked.connect(self._switch_flow_loop)
        self.tab_order = [
            self.setpoint, self.set_setpoint, self.output, self.set_output, *self.modes.values(),
            *self.gains.values(), self.set_gains, self.flow_loop,
        ]  # fmt: skip
        signals = status.map(lambda status: "\n".join(describe_signals(status)))
        self.signals = reading(signals, wrap=True)
        boxes = {
            "Setpoint": ui.row(self.setpoint, self.set_setpoint, grow=0),
            "Output": ui.row(self.output, self.set_output, grow=0),
        }
        self._pid = ui.panel(
            ui.column(ui.form({key.title(): each for key, each in self.gains.items()}), self.set_gains)
        )
        law = reading(status.map(_law), wrap=True), reading(status.map(_terms), "quiet", wrap=True)
        signal_box = ui.group("Signals", ui.column(self.signals))
        self.setLayout(
            ui.column(
                ui.group(
                    "Level",
                    ui.column(
                        ui.row(self.level, beside),
                        self.level_bar,
                        self.output_bar,
                        ui.row(*self.modes.values()),
                        ui.form(boxes),
                        self.limit,
                    ),
                ),
                ui.group("Controller", ui.column(*law, self._pid, self.flow_loop)),
                ui.group("Error since the last step", ui.column(reading(status.map(_errors), wrap=True))),
                signal_box,
                None,
            )
        )
        reveal(signals, signal_box)
        enable(live.running, self)
        live.about.follow(self._forget)
        status.follow(self._show_mode)
        status.map(lambda status: round(status.setpoint_pct, 6)).follow(self.setpoint.follow)
        status.map(_asked_pct).follow(self.output.follow)
        status.map(_limit).follow(self._show_limit)
        status.map(lambda status: status.controller or {"type": "pid"}).follow(self._show_gains)

    def _forget(self, _: object) -> None:
        self._flow_table = None
        for box in (self.setpoint, self.output, *self.gains.values()):
            box.set_value(None)

    def _show_mode(self, status: Status | None) -> None:
        for mode, each in self.modes.items():
            each.setChecked(status is not None and status.mode == mode)
        self._flow_table = (status and status.flow_loop) or self._flow_table
        self.flow_loop.setVisible(self._flow_table is not None)
        self.flow_loop.setChecked(bool(status and status.flow_loop))
        if status is not None and status.mode != self._mode:
            self._mode = status.mode
            if status.mode in (
                "off",
                "tripped",
            ):  # a number left there must not be one Enter from opening the valve
                self.output.set_value(0)
            self._open_output(status.mode in ("off", "manual"))
            for field in (self.setpoint, self.set_setpoint):
                field.setEnabled(status.mode != "experiment")

    def _show_limit(self, limit: tuple[str, str] | None) -> None:
        words, role = limit or ("", "quiet")
        self.limit.setText(words)
        ui.set_role(self.limit, role)

    def _open_output(self, on: bool) -> None:
        for field in (self.output, self.set_output):
            field.setEnabled(on)

    def _show_gains(self, table: dict[str, Any] | None) -> None:
        if table is not None:
            self._pid.setVisible(table["type"] == "pid")
            for key, gain in self.gains.items():
                gain.follow(table.get(key, 0.0) if table["type"] == "pid" else 0.0)

    def _set_mode(self, mode: str) -> None:
        self._show_mode(self._live.status.value)  # the button lights only once the station says so
        if mode == "off":
            self._orders.stop()
            return
        if mode == "manual" and self._mode == "auto":  # at once, for a hand that is quicker than the reply
            self._open_output(True)
        self._orders.send(lambda station: station.set_mode(mode))

    def _switch_flow_loop(self, on: bool) -> None:
        table = self._flow_table if on else None
        self._orders.send(lambda station: station.set_flow_loop(table))

    def _send_setpoint(self) -> None:
        value = self.setpoint.take()
        self._orders.send(lambda station: station.set_setpoint(value))

    def _send_output(self) -> None:
        value = self.output.take()
        self._orders.send(lambda station: station.set_output(value))

    def _send_gains(self) -> None:
        status, rig = self._live.status.value, self._live.rig.value
        table: dict[str, Any] = {**((status and status.controller) or {}), "type": "pid"}
        table |= {key: gain.take() for key, gain in self.gains.items()}
        found = review_on(rig, table, [status.setpoint_pct] if status else []) if rig else None
        apply = partial(self._orders.send, lambda station: station.set_controller(table))
        dialogs.confirm(
            self,
            (*found.objections, found.verdict) if found and found.objections else (),
            "Apply anyway",
            apply,
        )
