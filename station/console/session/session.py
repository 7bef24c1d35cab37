"""The console's hold on a station. No call here waits on the GUI thread, except `close`."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from calibration import TankModel
from station.client import Ending, Station, Status, Update
from station.client.station import model_in_use
from station.console.session.history import COLUMNS, History
from station.console.session.jobs import Job, Worker
from station.errors import Cancelled, StationError
from station.records import Event, Record
from station.rig import Rig, edit_rig, model_changes
from station.rig.columns import charts, signal_units

_T = TypeVar("_T")
_POLL_S, _STALE_S = 0.1, 1.5
_MOST_EVENTS = 5000
_NO_STATION = "No station is running. Start one under Set up."


def flushed_record(station: Station) -> Path:
    """The station's record, with everything so far written to it."""
    station.open_record().close()
    return station.record_path


class Poller(threading.Thread):
    """Polls one station, and fills in from its record whatever polling missed."""

    def __init__(self, station: Station) -> None:
        super().__init__(name="poller", daemon=True)
        signals = ["flow_lph", *signal_units(station.rig)] if charts(station.rig) else []
        self.station, self.history = station, History(signals)
        self.events: tuple[int, list[Event]] = (0, [])
        """How many there have been, and the newest. Replaced whole, so that another thread can read it."""
        self.status: Status | None = None
        self.heard_s = time.monotonic()
        self.problem = ""
        self.over = threading.Event()

    @property
    def ended(self) -> bool:
        return bool(self.problem) and not self.station.running

    def run(self) -> None:
        while not self.over.is_set():
            try:
                self._take(self.station.poll())
                self.problem = ""
            except StationError as error:
                self.problem = str(error) if self.station.running else self._obituary()
                self.over.wait(1.0)
            self.over.wait(_POLL_S)

    def _obituary(self) -> str:
        reason = shut = None
        with suppress(StationError), Record(self.station.record_path) as record:
            reason, shut = record.end_reason, record.shut_confirmed
        if reason is None:
            return "The station died. Look at the rig, and close the supply by hand if water runs."
        if not shut:
            return f'The station has ended: {reason}. "Shut" is not confirmed: close the supply by hand.'
        return f"The station has ended: {reason}. Start again under Set up."

    def _take(self, update: Update) -> None:
        self.status, self.heard_s = update.status, time.monotonic()
        if update.dropped and update.samples:
            after_s = math.nextafter(self.history.end_s, math.inf) if self.history.samples else None
            before_s = math.nextafter(update.samples[0].time_s, -math.inf)
            with suppress(StationError), self.station.open_record() as record:
                for chunk in record.chunks(self.history.columns, after_s, before_s):
                    if self.over.is_set():
                        return
                    self.history.add(np.array(list(chunk.values())))
                    self.status, self.heard_s = self.station.status(), time.monotonic()
        width = len(self.history.columns)
        rows = [
            (*each[: len(COLUMNS)], each.flow_lph, *each.signals.values())[:width] for each in update.samples
        ]
        self.history.add(np.array(rows).reshape(-1, width).T)
        if update.events:
            count, newest = self.events
            self.events = (count + len(update.events), [*newest, *update.events][-_MOST_EVENTS:])


class Session(QObject):
    """`ticked` comes ten times a second, and `changed` when the station is another one, or none."""

    changed = Signal()
    ticked = Signal()
    told = Signal(str)
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.poller: Poller | None = None
        self.joined = False
        """Whether something else started the station."""
        self._arriving: list[Station] = []  # started, and not yet handed to the GUI thread
        self._orders, self._stops, self.reader = Worker("orders"), Worker("stops"), Worker("reader")
        self._unsent: set[object] = set()  # the orders that are waiting their turn
        self.job, self.rig_job = Job("job"), Job("rig")
        """Long work at the desk, and long work that moves water."""
        for worker in (self._orders, self._stops, self.reader, self.job, self.rig_job):
            worker.failed.connect(self.refused)
        self._timer = QTimer(self, interval=round(1000 * _POLL_S))
        self._timer.timeout.connect(self.ticked)
        self._timer.start()

    @property
    def station(self) -> Station | None:
        return self.poller.station if self.poller else None

    @property
    def running(self) -> Station | None:
        """The station, unless it is known to have ended."""
        return self.poller.station if self.poller and not self.poller.ended else None

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self.poller.heard_s if self.poller else math.inf

    @property
    def status(self) -> Status | None:
        """None with no station, and when the last one heard is too old to show."""
        return self.poller.status if self.poller and self.silent_s < _STALE_S else None

    @property
    def model(self) -> TankModel | None:
        """The model that the station now uses."""
        if self.poller is None:
            return None
        rig, status = self.poller.station.rig, self.poller.status
        return model_in_use(rig, status) if status else rig.model()

    @property
    def rig(self) -> Rig | None:
        """The running rig, with that model."""
        rig, model = self.station.rig if self.station else None, self.model
        return edit_rig(rig, model_changes(model, rig)) if rig and model else rig

    def order(self, action: Callable[[Station], _T], done: Callable[[_T], object] | None = None) -> None:
        """Send a request. A refusal comes back as `refused`."""
        if (station := self.station) is None:
            self.refused.emit(_NO_STATION)
            return
        self._unsent.add(ticket := object())

        def in_turn() -> _T:
            self._stops.wait()  # an order that follows a stop must not overtake it
            if ticket not in self._unsent:
                raise Cancelled("The stop cancelled an order that was still waiting.")
            return action(station)

        self._orders.submit(in_turn, done, lambda: self._unsent.discard(ticket))

    def stop_inflow(self) -> None:
        """Goes before every order that is waiting, and cancels them."""
        self.rig_job.cancel()
        if (station := self.station) is None:
            self.refused.emit(_NO_STATION)
            return
        self._stops.submit(lambda: station.set_mode("off"))
        if self._unsent:  # one may be under way, with more to say
            self._unsent.clear()
            self._orders.submit(lambda: station.set_mode("off"))

    def adopt(self, station: Station, joined: bool = False) -> None:
        self.poller, self.joined = Poller(station), joined
        self.poller.start()
        self.changed.emit()

    def replace(self, start: Callable[[], Station] | None, joined: bool = False) -> None:
        """Shut down the station, if any, and then start or join another."""
        self.rig_job.cancel()
        if (old := self._let_go()) is not None:
            self._unsent.clear()
            self._stops.submit(old.shutdown, lambda ending: self._say_ended(old, ending))
            self.changed.emit()
        if start is not None:
            self._orders.submit(lambda: self._keep(start), lambda station: self._arrive(station, joined))

    def _say_ended(self, station: Station, ending: Ending) -> None:
        if ending.problem is None:
            self.told.emit(f"The run is saved as {station.record_path}.")
        else:
            self.refused.emit(ending.problem)

    def _keep(self, start: Callable[[], Station]) -> Station:
        self._stops.wait()  # the old station lets go of its devices first
        station = start()
        self._arriving.append(station)
        return station

    def _arrive(self, station: Station, joined: bool) -> None:
        self._arriving.remove(station)
        if self.poller is not None:  # started twice in quick succession
            self.replace(None)
        self.adopt(station, joined)

    def _let_go(self) -> Station | None:
        poller, self.poller = self.poller, None
        if poller is not None:
            poller.over.set()
        return poller.station if poller else None

    def close(self, shut_down: bool) -> str | None:
        """Returns what went wrong in shutting the station down, if anything did."""
        self._timer.stop()
        self.rig_job.cancel()
        self.job.cancel()
        station = self._let_go()
        try:
            return station.shutdown().problem if station is not None and shut_down else None
        finally:
            for worker in (self.rig_job, self._stops, self._orders, self.reader, self.job):
                worker.close()
            for left in self._arriving:
                left.__exit__()
            if station is not None and not shut_down:
                station.detach()
