"""What the console asks of its station. No call here waits on the GUI thread."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from station.client import Station, live_stations
from station.console.parts.bound import Channel
from station.console.parts.notices import guarded, notices, refuse_for_now, tell
from station.console.session.jobs import Job, Worker
from station.errors import Cancelled, InputError, RigFault, StationError
from station.progress import Progress

_T = TypeVar("_T")
_NO_STATION = "No station is running. Start one under Set up."


def flushed_record(station: Station) -> Path:
    """The station's record, with everything so far written to it."""
    station.open_record().close()
    return station.record_path


def _shut_real_rigs() -> list[str]:
    """One that does not answer must not keep the stop from the others."""
    real, failures = [each for each in live_stations() if not each.simulated], []
    for each in real:
        try:
            with Station.attach(each.engine_pid) as station:
                station.set_mode("off")
        except StationError as error:
            failures.append(f"{each.rig_name}: {error}")
    if failures:
        raise RigFault(f"Close the supply by hand. {' '.join(failures)}")
    return [each.rig_name for each in real]


def _say_shut(names: list[str]) -> None:
    if names:
        tell(f"Stopped the inflow of {', '.join(names)}. Join it to see that it has shut.")
    else:
        refuse_for_now(_NO_STATION)


class Orders:
    def __init__(self) -> None:
        self.station: Station | None = None
        self.queue, self.stops = Worker("orders", refuse_for_now), Worker("stops")
        self.procedure = Job("rig", refuse_for_now)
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
            refuse_for_now(_NO_STATION)
            undone()
            return
        self._unsent.add(ticket := object())
        results: list[_T] = []

        def in_turn() -> None:
            self.stops.wait()  # an order that follows a stop must not overtake it
            if ticket not in self._unsent:
                raise Cancelled("The stop cancelled a command that was still waiting.")
            results.append(action(station))

        def over() -> None:
            self._unsent.discard(ticket)
            if not results:
                undone()
            elif station is self.station:
                notices.mended.emit()
                if done is not None:
                    done(results[0])

        self.queue.submit(in_turn, always=guarded(over))

    def begin(
        self, title: str, work: Callable[[Station, Progress], _T], done: Callable[[_T], object]
    ) -> None:
        """Start a procedure."""
        if (station := self.station) is None:
            raise InputError(_NO_STATION)
        self.procedure.start(title, lambda progress: work(station, progress), done)
        notices.mended.emit()

    def stop(self) -> None:
        """Shut the inflow. This goes before every order that is waiting, and cancels them.

        A window with no station of its own shuts every real rig that is running.
        """
        self.procedure.cancel()
        if (station := self.station) is None:
            self.stops.submit(_shut_real_rigs, _say_shut)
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
        if station is not None:
            station._connection.by_hand = True
        notices.mended.emit()


class LoopOrders:
    """The orders for one loop of several tanks. Its handle is made on the orders' thread."""

    def __init__(self, orders: Orders, tank: Channel[str]) -> None:
        self._orders, self._tank = orders, tank

    def send(self, action: Callable[[Station], _T], done: Callable[[_T], object] | None = None) -> None:
        tank = self._tank.value or ""
        self._orders.send(lambda station: action(station.tank(tank)), done)

    def stop(self) -> None:
        """Only this loop."""
        self.send(lambda loop: loop.set_mode("off"))
