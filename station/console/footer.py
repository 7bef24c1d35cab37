"""The bottom of every page: the one progress bar, the loop's health, and messages."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QLabel, QProgressBar, QWidget

from station.client import Status
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel
from station.console.parts.notices import notices
from station.console.parts.plot import clock_text
from station.console.session.jobs import Job


def _health(status: Status) -> str:
    spilt = f"▲ spilt {status.spilt_l:.2f} L   " if status.spilt_l else ""
    return (
        f"{spilt}Run time {clock_text(status.time_s)}   period {1000 * status.period_s:g} ms   "
        f"lateness (99 %) {1000 * status.lateness_p99_s:.1f} ms   missed ticks {status.missed_ticks}"
    )


def _test(status: Status) -> tuple[float, str] | None:
    test = status.experiment
    return (test.progress, test.text) if test and test.outcome == "running" else None


class Footer(QWidget):
    """The bar is for the first of the `jobs` that is busy, or else for a test."""

    def __init__(self, status: Channel[Status], *jobs: Job) -> None:
        super().__init__()
        self._jobs, self._test = jobs, status.map(_test)
        self.bar, self.words, self.health = QProgressBar(), ui.Line(), ui.Line("quiet")
        self.cancel = ui.button("Cancel", self._cancel)
        self.bar.setFixedWidth(120)
        self._work = ui.panel(ui.row(self.bar, self.cancel, self.words, grow=2))
        layout = ui.row(self._work, self.health, grow=1)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.setContentsMargins(6, 0, 6, 2)
        self.setFixedHeight(self.cancel.sizeHint().height() + 4)
        status.map(_health).follow(self.health.show_text)
        for channel in (self._test, *(job.progress for job in jobs)):
            channel.follow(self._refresh)

    def _shown(self) -> Job | None:
        return next((job for job in self._jobs if job.busy), None)

    def _cancel(self) -> None:
        if (job := self._shown()) is not None:
            job.cancel()

    def _refresh(self, _: object) -> None:
        job = self._shown()
        now = job.progress.value if job else self._test.value
        self._work.setVisible(now is not None)
        self.health.setVisible(now is None or self.width() > 1250)
        self.cancel.setVisible(job is not None)
        self.bar.setValue(round(100 * now[0]) if now else 0)
        self.words.show_text(now[1] if now else "")


class Message(QLabel):
    """Floats over the right of the footer, so that no control moves under the pointer when it comes."""

    def __init__(self, page: QWidget) -> None:
        super().__init__(page)
        self._page = page
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setToolTip("Click to dismiss.")
        self.hide()
        self._fade = QTimer(self, singleShot=True)
        self._fade.timeout.connect(self.hide)
        notices.told.connect(self._tell)
        notices.refused.connect(self._refuse)
        notices.mistaken.connect(self._refuse_for_now)
        notices.mended.connect(self._withdraw)
        self._passing = False

    def _tell(self, text: str) -> None:
        self._say(text, "notice", 12)

    def _refuse(self, text: str) -> None:
        self._say(f"▲ {text}", "alarm", 30)

    def _refuse_for_now(self, text: str) -> None:
        self._refuse(text)
        self._passing = True

    def _withdraw(self) -> None:
        if self._passing:
            self.hide()

    def _say(self, text: str, role: str, seconds: int) -> None:
        self._passing = False
        self.setText(" ".join(text.split())[:700])
        ui.set_role(self, role)
        self.place()
        self.show()
        self.raise_()
        self._fade.start(1000 * seconds)

    def place(self) -> None:
        """No wider than it needs, and clear of the progress bar and its Cancel button."""
        right = self._page.width() - 4
        width = min(self.fontMetrics().horizontalAdvance(self.text()) * 6 // 5 + 40, right - 230)
        height = self.heightForWidth(width)
        self.setGeometry(right - width, self._page.height() - height - 2, width, height)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.hide()
