"""The top of every page: SIMULATED or LIVE, the rig, its level, the worst alarm, and the stop button."""

import math
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QLabel, QPushButton, QWidget

from station.client import LiveStation, Status
from station.console.network.captions import mode_caption, rig_summary
from station.console.operate.journal import MAY_RUN, alarm_heading, first_sentence
from station.console.operate.simulator_panel import speed_text
from station.console.parts import widgets as ui
from station.console.parts.bound import reveal
from station.console.parts.notices import in_console_words
from station.console.session.live import Live
from station.ipc.status import describe_confirmation, shows_output
from station.rig import Rig
from station.rig.network_rig import NetworkRig


def _summary(status: Status, rig: Rig) -> tuple[str, str]:
    """The banner's words and role."""
    if active := [alarm for alarm in status.alarms if alarm.active]:
        worst = min(active, key=lambda each: each.name != "trip")
        heading = alarm_heading(worst) + (f" (and {len(active) - 1} more)" if len(active) > 1 else "")
        role = "trip" if worst.name == "trip" else "alarm"
        cause = in_console_words(first_sentence(worst.text))
        if not shows_output(status):
            return f"{heading}: {MAY_RUN} {cause}", role
        if status.can_reset:
            return f"{heading}, can be reset now. The cause was: {cause}", role
        return f"{heading}: {cause}", role
    more = f"     {status.procedure} is under way" if status.procedure else ""
    more += "     △ a cleared alarm to acknowledge" if status.alarms else ""
    if isinstance(rig, NetworkRig):
        return f"{rig_summary(status, rig.file)}{more}", ""
    output = (
        f"{status.output_pct:.1f} %{describe_confirmation(status)}" if shows_output(status) else "unknown"
    )
    return f"output {output}{more}", ""


def _level(level_pct: float) -> str:
    return "? %" if math.isnan(level_pct) else f"{level_pct:z.1f} %"


class Levels(QLabel):
    """Each loop's mode and level, in two lines. Its width is fixed, so that no alarm can take its room."""

    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live = live
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setAccessibleName("The mode and the level")
        for channel in (live.network, live.status):
            channel.follow(self._refresh)

    def _refresh(self, _: object) -> None:
        rig, status = self._live.network.value, self._live.status.value
        if rig is None:
            lines = [mode_caption(status.mode), _level(status.level_pct)] if status else ["?", "? %"]
            self._show(f"{lines[0]}\nlevel {lines[1]}", "level 100.0 %")
            return
        metrics = self.fontMetrics()
        room = metrics.horizontalAdvance("n" * (12 if len(rig.file.loops) <= 2 else 6))
        names = {
            each: metrics.elidedText(each, Qt.TextElideMode.ElideMiddle, room) for each in rig.file.loops
        }
        states = dict.fromkeys(names, "? %")
        for name, loop in status.loops.items() if status else ():
            states[name] = f"{mode_caption(loop.mode)} {_level(loop.sample.level_pct)}"

        def in_two_lines(state: Callable[[str], str]) -> str:
            cells = [f"{shown} {state(name)}" for name, shown in names.items()]
            return "\n".join("   ".join(cells[row::2]) for row in (0, 1)).strip()

        self._show(in_two_lines(states.__getitem__), in_two_lines(lambda _: "MANUAL 100.0 %"))

    def _show(self, text: str, widest: str) -> None:
        self.setText(text)
        self.setFixedWidth(self.fontMetrics().size(0, widest).width() + 2)


class Header(QWidget):
    def __init__(self, live: Live, join: Callable[[LiveStation], object]) -> None:
        super().__init__()
        self._live = live
        self.badge, self.name, self.banner = ui.label(), ui.Line("title"), ui.Line(two=True)
        self.stop = QPushButton("STOP INFLOW (F12)")
        self.stop.setToolTip(ui.tip("Shut the inflow at once. Recording continues."))
        self.stop.setObjectName("stop")
        self.levels = Levels(live)
        top = self._top = ui.row(self.badge, self.levels, self.name, self.banner, self.stop)
        top.setSpacing(10)
        self._real = real = live.elsewhere.map(lambda others: [each for each in others if not each.simulated])
        self.other, self.join = ui.Line("alarm"), ui.button("Join it", lambda: join((real.value or [])[0]))
        elsewhere = ui.panel(ui.row(self.other, self.join, grow=0))
        self.setLayout(ui.column(top, elsewhere))
        self.setContentsMargins(6, 4, 6, 0)
        reveal(real, elsewhere)
        reveal(live.about, self.levels)
        live.about.map(lambda about: about.rig.name).follow(self.name.show_text)
        for channel in (live.about, live.status, live.silence, real):
            channel.follow(self._refresh)

    def _fit_name(self, *, has_alarm: bool) -> None:
        """The rig's name takes the room that the banner's words do not need."""
        room = self.name.width() * self.name.isVisible() + self.banner.width()
        words = self.banner.fontMetrics().horizontalAdvance(self.banner.text())
        spare = 0 if has_alarm else room - max(words // 2, room // 4)  # the banner has two lines
        wanted = self.name.fontMetrics().horizontalAdvance(self.name.text()) + 8
        share = round(100 * min(wanted, max(spare, 2 * room // 7)) / max(room, 1))
        self._top.setStretch(2, min(max(share + 1, 1), 75))
        self._top.setStretch(3, 100 - self._top.stretch(2))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._refresh(None)

    def _refresh(self, _: object) -> None:
        about, status, silence = self._live.about.value, self._live.status.value, self._live.silence.value
        badge, banner = ("NO STATION", "notice"), ("Start one under Set up.", "")
        if about is not None:
            speed = f" · {speed_text(status.speed)}" if status else ""
            badge = (f"SIMULATED{speed}", "simulated") if about.simulated else ("● LIVE", "live")
            banner = (
                _summary(status, about.rig)
                if status
                else (f"■ {silence}", "trip")
                if silence
                else ("Connecting…", "")
            )
        reach = ", and this window's STOP does not stop it" if about else ""
        names = ", ".join(each.rig_name for each in self._real.value or ())
        self.other.show_text(f"▲ A real rig is running{reach}: {names}")
        self.badge.setText(badge[0])
        self.banner.show_text(banner[0])
        self.name.setVisible(not banner[1] or self.width() > 1250)
        self._fit_name(has_alarm=bool(banner[1]))
        ui.set_role(self.badge, badge[1])
        ui.set_role(self.banner, banner[1])
