"""What the console asks of its station. No call here waits on the GUI thread."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from station.client import Station
from station.console.parts.notices import guarded, refuse
from station.console.session.jobs import Job, Worker
from station.errors import Cancelled, InputError
from station.progress import Progress

_T = TypeVar("_T")
_NO_STATION = "No station is running. Start one under Set up."


def flushed_record(station: Station) -> Path:
    """The station's record, with everything so far written to it."""
    station.open_record().close()
    return station.record_path


class Orders:
    def __init__(self) -> None:
        self.station: Station | None = None
        self.queue, self.stops = Worker("orders"), Worker("stops")
        self.procedure = Job("rig")
        """Long work that moves water."""
        self._unsent: set[object] = set()  # the orders that are waiting their turn

    def send(
        self,
        action: Callable[[Station], _T],
        done: Callable[[_T], object] | None = None,
        undone: Callable[[], object] = lambda: None,
    ) -> None:
        """A refusal is shown, and `undone` called. `done` is only for the station that is still shown."""
        if (station := self.station) is None:
            refuse(_NO_STATION)
            undone()
            return
        self._unsent.add(ticket := object())
        results: list[_T] = []

        def in_turn() -> None:
            self.stops.wait()  # an order that follows a stop must not overtake it
            if ticket not in self._unsent:
                raise Cancelled("The stop cancelled an order that was still waiting.")
            results.append(action(station))

        def over() -> None:
            self._unsent.discard(ticket)
            if not results:
                undone()
            elif done is not None and station is self.station:
                done(results[0])

        self.queue.submit(in_turn, always=guarded(over))

    def begin(
        self, title: str, work: Callable[[Station, Progress], _T], done: Callable[[_T], object]
    ) -> None:
        """Start a procedure."""
        if (station := self.station) is None:
            raise InputError(_NO_STATION)
        self.procedure.start(title, lambda progress: work(station, progress), done)

    def stop(self) -> None:
        """Shut the inflow. This goes before every order that is waiting, and cancels them."""
        self.procedure.cancel()
        if (station := self.station) is None:
            refuse(_NO_STATION)
            return
        self.stops.submit(lambda: station.set_mode("off"))
        if self._unsent:  # one may be under way, with more to say
            self._unsent.clear()
            self.queue.submit(lambda: station.set_mode("off"))

    def turn_to(self, station: Station | None) -> None:
        """Nothing that was meant for the last station reaches this one."""
        self.procedure.cancel()
        self._unsent.clear()
        self.station = station
