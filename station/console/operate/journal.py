"""The alarm list, and the run's events with the operator's notes."""

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QLineEdit, QListWidgetItem, QWidget

from station.client import Alarm, Station, Status
from station.console.parts import widgets as ui
from station.console.parts.bound import Channel, enable, reveal
from station.console.parts.notices import in_console_words
from station.console.parts.theme import Theme
from station.console.runs.reports import report_on
from station.console.session.jobs import Desk
from station.console.session.orders import Orders, flushed_record
from station.errors import InputError
from station.ipc.status import NO_RESET, describe_moment, describe_reset, shows_output
from station.records import Event

MAY_RUN = "If water runs, close the supply by hand."
_SHOWN_EVENTS = 300
_KINDS = {"note": "Note: ", "alarm": "Alarm: ", "trip": "Trip: "}


def alarm_heading(alarm: Alarm) -> str:
    return "■ TRIPPED" if alarm.name == "trip" else "▲ ALARM" if alarm.active else "△ Cleared"


def first_sentence(text: str) -> str:
    """An alarm's text begins with what happened. A device's own long message may follow."""
    first, more, _ = text.partition(". ")
    return f"{first}." if more else first


def _described(alarm: Alarm, trip: str | None) -> str:
    """It ends with the name under which the manual's safety page has it."""
    raised = describe_moment(alarm.raised_at, alarm.since_s)
    if alarm.cleared_s is not None:
        times = f"at {describe_moment(alarm.cleared_at, alarm.cleared_s)}, raised at {raised}"
        return f"{alarm_heading(alarm)} {times}. {in_console_words(first_sentence(alarm.text))}"
    seen = "acknowledged" if alarm.acknowledged else "NEW"
    # The remedy comes before the details, which can be longer than the list is high.
    summary = first_sentence(alarm.text)
    details = alarm.text.removeprefix(summary)
    text = f"{summary} {alarm.remedy}{' Details:' * bool(details)}{details}"
    words = in_console_words(f"{alarm_heading(alarm)} at {raised}, {seen}. {text}")
    return f"{words} [{trip if alarm.name == 'trip' and trip else alarm.name}]"


def _with_kind(kind: str, text: str) -> str:
    if kind == "alarm" and text.startswith("Cleared: "):
        return f"An alarm is over. It was: {first_sentence(text.removeprefix('Cleared: '))}"
    if kind == "action" and text.startswith("Acknowledged: "):
        return first_sentence(text)
    return f"{_KINDS.get(kind, '')}{text}"


def _reset_state(status: Status) -> str:
    obstacle = status.reset_obstacle
    return f"You cannot reset yet. {first_sentence(obstacle)}" if obstacle else describe_reset(status)


def _reset_trip(station: Station) -> None:
    """A refusal is kept to one line, since a longer one would cover the buttons. The list has the rest."""
    try:
        station.reset_trip()
    except InputError:
        if (obstacle := (status := station.status()).reset_obstacle) is None:
            raise
        urgent = "" if shows_output(status) else f" {MAY_RUN}"
        raise InputError(f"{NO_RESET} {first_sentence(obstacle)}{urgent}") from None


class Alarms(QWidget):
    def __init__(self, status: Channel[Status], orders: Orders, theme: Theme) -> None:
        super().__init__()
        self._theme, self._status, self.list = theme, status, ui.Sentences()
        self.acknowledge = ui.button("Acknowledge", lambda: orders.send(Station.acknowledge))
        self.reset = ui.button(
            "Reset trip",
            lambda: orders.send(_reset_trip),
            "You can reset a trip when its cause has gone. The inflow stays shut until you choose a mode.",
        )
        self.reset_state = ui.Line(two=True)
        buttons = ui.row(self.acknowledge, self.reset, None)
        self.setLayout(ui.column(ui.group("Alarms", ui.column(self.list, self.reset_state, buttons))))
        status.map(_reset_state).follow(self.reset_state.show_text)
        reveal(status.map(lambda status: status.trip), self.reset_state)
        alarms = status.map(lambda status: status.alarms)
        enable(alarms.map(lambda alarms: any(not each.acknowledged for each in alarms)), self.acknowledge)
        enable(status.map(lambda status: status.trip), self.reset)
        alarms.follow(self._show)

    def _show(self, alarms: tuple[Alarm, ...] | None) -> None:
        trip = self._status.value.trip if self._status.value else None
        self.list.fill([] if alarms else ["Unknown: no data" if alarms is None else "None"])
        for alarm in sorted(alarms or (), key=lambda each: (each.name != "trip", not each.active)):
            item, colours = QListWidgetItem(_described(alarm, trip)), self._theme.colours
            if alarm.active:
                item.setBackground(QColor(colours.trip if alarm.name == "trip" else colours.alarm))
                item.setForeground(QColor("white" if alarm.name == "trip" else "black"))
            self.list.addItem(item)


class Events(QWidget):
    def __init__(self, events: Channel[tuple[int, list[Event]]], orders: Orders, desk: Desk) -> None:
        super().__init__()
        self._orders, self._desk, self.list, self.note = orders, desk, ui.Sentences(), QLineEdit()
        self._shown = 0
        self.note.setPlaceholderText("A note, then Enter")
        self.note.setAccessibleName("A note for the record")
        self.note.setMaxLength(4000)
        self.note.returnPressed.connect(self._add)
        self.report = ui.button(
            "Report", self._report, "Write and open a web page of this run, with your notes."
        )
        self.setLayout(
            ui.column(ui.group("Events and notes", ui.column(self.list, ui.row(self.note, self.report))))
        )
        events.follow(self._show)

    def _show(self, events: tuple[int, list[Event]] | None) -> None:
        count, newest = events or (0, [])
        if count < self._shown:
            self.list.clear()
        elif count > self._shown:
            for event in newest[-min(count - self._shown, _SHOWN_EVENTS) :]:
                moment = describe_moment(event.logged_at, event.time_s)
                text = event.text if event.kind == "note" else in_console_words(event.text)
                self.list.insertItem(0, f"{moment}  {_with_kind(event.kind, text)}")
                self.list.takeItem(_SHOWN_EVENTS)
        self._shown = count

    def _add(self) -> None:
        """The box is free at once for the next note. One that is refused comes back."""
        if text := self.note.text().strip():
            self.note.clear()
            self._desk.unreported_notes = True
            self._orders.send(lambda station: station.note(text), undone=lambda: self.note.insert(text))

    def _report(self) -> None:
        self._add()
        self._orders.send(
            flushed_record, lambda record: report_on(record, self._desk, record.with_suffix(".html"))
        )
