"""What the console knows of its station, as channels that widgets are bound to."""

from dataclasses import dataclass
from pathlib import Path

from station.client import LiveStation, Status
from station.client.station import model_in_use
from station.console.parts.bound import Channel
from station.console.parts.history import History
from station.console.parts.limited import Span
from station.records import Event
from station.rig import Rig, edit_rig, model_changes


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
        self.controller = self.status.map(lambda status: status.controller)
        self.about.follow(lambda about: self.rig.set(about.rig if about else None))
        self.status.map(lambda status: (status.model, status.inflow_calibration)).follow(self._follow_model)

    def _follow_model(self, _: object) -> None:
        if (about := self.about.value) and (status := self.status.value):
            model = model_in_use(about.rig, status)
            self.rig.set(edit_rig(about.rig, model_changes(model, about.rig)) if model else about.rig)
