"""What the console knows of its station, as channels that widgets are bound to."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from calibration.network import NetworkModel
from station.client import LiveStation, Status
from station.client.station import model_in_use
from station.console.parts.bound import Channel
from station.console.parts.history import History
from station.console.parts.limited import Span
from station.console.parts.places import loop_status
from station.records import Event
from station.rig import Rig, edit_rig, model_changes
from station.rig.network_keys import network_model_from
from station.rig.network_rig import NetworkRig


@dataclass(frozen=True, slots=True, eq=False)
class About:
    """What does not change while a station runs."""

    rig: Rig
    simulated: bool
    record: Path
    history: History


class Live:
    """Read-only. `status`, and all that comes from it, is None whenever the last one is too old to show."""

    def __init__(self) -> None:
        self.about: Channel[About] = Channel()
        self.status: Channel[Status] = Channel()
        self.running = Channel(False)
        """Whether there is a station that is not known to have ended."""
        self.silence: Channel[str] = Channel()
        """Why there is no status, if there should be one."""
        self.rig: Channel[Rig] = Channel()
        """The station's rig, with the model that was last heard of."""
        self.events: Channel[tuple[int, list[Event]]] = Channel()
        """How many there have been, and the newest."""
        self.limited: Channel[tuple[Span, ...]] = Channel()
        """When the output was held back."""
        self.elsewhere: Channel[tuple[LiveStation, ...]] = Channel()
        """The other stations that are running."""
        self.beat = Channel(0)
        """Counts tenths of a second."""
        self.network = self.about.map(lambda about: about.rig if isinstance(about.rig, NetworkRig) else None)
        """The rig, if it has several tanks."""
        self.controller = self.status.map(lambda status: status.controller)
        self.about.follow(lambda about: self.rig.set(about.rig if about else None))
        self.status.map(lambda status: (status.model, status.inflow_calibration)).follow(self._follow_model)

    def _follow_model(self, _: object) -> None:
        if (about := self.about.value) and (status := self.status.value) and self.network.value is None:
            model = model_in_use(about.rig, status)
            self.rig.set(edit_rig(about.rig, model_changes(model, about.rig)) if model else about.rig)

    def network_model(self) -> Channel[NetworkModel]:
        """A new channel with the model that a station of several tanks uses."""
        figures = self.status.map(lambda status: status.network_model)
        return figures.map(
            lambda keys: network_model_from(rig, keys) if (rig := self.network.value) else None
        )

    def of_kind(self, *, several: bool) -> "Live":
        """A view that has no station while that is of the other kind, so that no page shows part of a rig."""
        return self._view(lambda: (self.network.value is not None) == several, lambda status: status)

    def of_loop(self, tank: Channel[str]) -> "Live":
        """A view whose status is that of one loop. It has no station while `tank` is empty."""

        def narrow(status: Status) -> Status | None:
            rig = self.network.value
            return loop_status(rig.file, status, tank.value) if rig and tank.value in status.loops else None

        view = self._view(lambda: tank.value is not None, narrow)
        tank.follow(lambda _: self._fill(view, tank.value is not None, narrow))
        return view

    def _view(self, shown: Callable[[], bool], narrow: Callable[[Status], Status | None]) -> "Live":
        view = Live()
        view.beat, view.elsewhere = self.beat, self.elsewhere
        for channel in (self.about, self.status, self.running, self.silence, self.events, self.limited):
            channel.follow(lambda _: self._fill(view, shown(), narrow))
        return view

    def _fill(self, view: "Live", shown: bool, narrow: Callable[[Status], Status | None]) -> None:
        view.about.set(self.about.value if shown else None)
        view.status.set(narrow(self.status.value) if shown and self.status.value else None)
        view.running.set(shown and self.running.value)
        view.silence.set(self.silence.value if shown else None)
        view.events.set(self.events.value if shown else None)
        view.limited.set(self.limited.value if shown else None)
