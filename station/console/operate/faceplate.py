"""The loop's faceplate: level, mode, setpoint, output, and the controller with its terms."""

import math
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QWidget

from station.client import Status
from station.console.parts import dialogs
from station.console.parts.widgets import Number, button, column, form, group, hint, label, panel, row
from station.console.session.session import Session
from station.ipc.status import describe_signals
from station.setup.controllers import review_on
from station.tuning.wording import describe_controller, figure

_MODES = {
    "off": "Shut the inflow.",
    "manual": "Hold the output where it is, until you set another.",
    "auto": "Let the controller hold the setpoint.",
}
_TERMS = {"p": "P", "i": "I", "d": "D"}


class Faceplate(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._mode = session, ""
        self.level, self._beside = label("", "reading"), label("", "quiet")
        self._beside.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.modes = {
            mode: button(mode.title(), partial(self._set_mode, mode), why) for mode, why in _MODES.items()
        }
        for each in self.modes.values():
            each.setCheckable(True)
            each.setMinimumWidth(60)
        self.setpoint, self.output = Number("%", 0, 100, decimals=1), Number("%", 0, 100, decimals=1)
        self.set_setpoint = button("Set", self._send_setpoint, "Or press Enter in the box.")
        self.set_output = button("Set", self._send_output, "Goes to manual at this output.")
        self.gains = {
            "kp": Number("%/%", 0, 1e6, decimals=6),
            "ki": Number("%/% per s", 0, 1e6, decimals=6),
            "kd": Number("%/% × s", -1e6, 1e6, decimals=6),
        }
        for gain in self.gains.values():
            gain.setStepType(Number.StepType.AdaptiveDecimalStepType)
            gain.entered.connect(self._send_gains)
        self.set_gains = button("Apply gains", self._send_gains, "The output does not jump.")
        self.law, self._terms, self.errors = label(wrap=True), hint(), label()
        self.flow_loop, self._signals = QCheckBox("Flow loop"), label(wrap=True)
        self.flow_loop.clicked.connect(self._switch_flow_loop)
        self._flow_table: dict[str, Any] | None = None
        self._signal_box = group("Signals", column(self._signals))
        self.setpoint.entered.connect(self._send_setpoint)
        self.output.entered.connect(self._send_output)
        self.setpoint.setAccessibleName("Setpoint")
        self.output.setAccessibleName("Output")
        loop = column(
            row(self.level, self._beside),
            row(*self.modes.values()),
            form(
                {
                    "Setpoint": row(self.setpoint, self.set_setpoint, grow=0),
                    "Output": row(self.output, self.set_output, grow=0),
                }
            ),
        )
        self._pid = panel(
            column(form({key.title(): gain for key, gain in self.gains.items()}), self.set_gains)
        )
        self.setLayout(
            column(
                group("Level", loop),
                group("Controller", column(self.law, self._terms, self._pid, self.flow_loop)),
                group("Error since the last step", column(self.errors)),
                self._signal_box,
                None,
            )
        )
        session.changed.connect(lambda: setattr(self, "_flow_table", None))
        session.ticked.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        status = self._session.status
        self.setEnabled(status is not None)
        for mode, each in self.modes.items():
            each.setChecked(status is not None and status.mode == mode)
        self._show_signals(status)
        if status is None:
            self.level.setText("? %")
            for text in (self._beside, self._terms, self.errors):
                text.setText("")
            return
        bad = math.isnan(status.level_pct)
        self.level.setText("BAD" if bad else f"{status.level_pct:.1f} %")
        output = f"{status.output_pct:.1f} %" if status.output_confirmed else "UNKNOWN"
        self._beside.setText(f"setpoint {status.setpoint_pct:.1f} %\noutput {output}")
        self.setpoint.follow(status.setpoint_pct)
        # After a stop, a number left in the box must not be one Enter away from opening the valve.
        self.output.follow(round(status.output_pct, 1), always=status.mode != self._mode)
        self._mode = status.mode
        for field in (self.setpoint, self.set_setpoint):
            field.setEnabled(status.mode != "experiment")
        for field in (self.output, self.set_output):
            field.setEnabled(status.mode in ("off", "manual"))
        table = status.controller or {"type": "pid"}
        self.law.setText(
            describe_controller(table) if status.controller else "None yet. Enter gains, or tune one."
        )
        self._pid.setVisible(table["type"] == "pid")
        for key, gain in self.gains.items():
            gain.follow(table.get(key, 0.0) if table["type"] == "pid" else 0.0)
        terms = [
            f"{_TERMS.get(name, name.replace('_', ' '))} {value:.1f} %"
            for name, value in status.terms.items()
        ]
        self._terms.setText(("   " if len(terms) < 4 else "\n").join(terms) or "Not in control")
        self.errors.setText(
            f"ISE {figure(round(status.ise, 1))} %²·s    IAE {figure(round(status.iae, 1))} %·s"
        )

    def _show_signals(self, status: Status | None) -> None:
        lines = describe_signals(status) if status else []
        self._signal_box.setVisible(bool(lines))
        self._signals.setText("\n".join(lines))
        self._flow_table = (status and status.flow_loop) or self._flow_table
        self.flow_loop.setVisible(self._flow_table is not None)
        self.flow_loop.setChecked(bool(status and status.flow_loop))

    def _switch_flow_loop(self, on: bool) -> None:
        table = self._flow_table if on else None
        self._session.order(lambda station: station.set_flow_loop(table))

    def _set_mode(self, mode: str) -> None:
        if mode == "off":
            self._session.stop_inflow()
        else:
            self._session.order(lambda station: station.set_mode(mode))

    def _send_setpoint(self) -> None:
        value = self.setpoint.value()
        self._session.order(lambda station: station.set_setpoint(value))

    def _send_output(self) -> None:
        value = self.output.value()
        self._session.order(lambda station: station.set_output(value))

    def _send_gains(self) -> None:
        status = self._session.status
        table: dict[str, Any] = {**((status and status.controller) or {}), "type": "pid"}
        table |= {key: gain.value() for key, gain in self.gains.items()}
        rig, levels_pct = self._session.rig, [status.setpoint_pct] if status else []
        found = review_on(rig, table, levels_pct) if rig else None
        apply = partial(self._session.order, lambda station: station.set_controller(table))
        dialogs.confirm(self, found.warnings if found else (), "Apply anyway", apply)
