"""The controllers of all a rig's loops as one value."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from calibration.network import NetworkModel
from station.client import Station, Status
from station.rig.controller_keys import controller_from, rig_controller_from, table_of
from station.rig.network_rig import NetworkRig
from station.tuning.wording import describe_controller

if TYPE_CHECKING:
    from station.tuning.network import NetworkTuning
    from station.tuning.network_comparison import Entry

Table = dict[str, Any]


class Controllers(NamedTuple):
    """One law that all the loops share, or else each loop's own by its tank."""

    shared: Table | None
    own: Mapping[str, Table]
    filters_s: Mapping[str, float] = {}
    """The level filters that they need, in place of the model's."""

    @classmethod
    def of_file(cls, rig: NetworkRig) -> Self:
        file = rig.file
        own = {name: table_of(tank.controller) for name, tank in file.tanks.items() if tank.controller}
        return cls(table_of(file.controller), {}) if file.controller else cls(None, own)

    @classmethod
    def of_status(cls, status: Status, rig: NetworkRig) -> Self:
        """An LQR-PI that every loop has is shared, unless the rig file gives it to each alone."""
        own = {name: loop.controller for name, loop in status.loops.items() if loop.controller}
        first = status.controller
        same = all(loop.controller == first for loop in status.loops.values())
        if first and first["type"] == "lqr-pi" and same and own != cls.of_file(rig).own:
            return cls(first, {})
        return cls(None, own)

    @classmethod
    def of_tuning(cls, tuning: "NetworkTuning") -> Self:
        own = {name: table_of(controller_from(table)) for name, table in tuning.tables.items()}
        return cls(tuning.table, own, dict.fromkeys(own, tuning.filter_s) if tuning.filter_s else {})

    @property
    def are_tables(self) -> bool:
        """Whether there are any, and none is a user's own code."""
        return bool(self.shared or self.own) and all(each["type"] != "python" for each in self.own.values())

    def can_be_tried(self, rig: NetworkRig) -> bool:
        """The tuner's test takes one LQR-PI, or a PID on every loop."""
        return bool(self.shared) or all(
            self.own.get(name, {}).get("type") == "pid" for name in rig.file.loops
        )

    def describe(self) -> str:
        if self.shared:
            return f"One {describe_controller(self.shared)}"
        return "; ".join(f"{name} {describe_controller(each)}" for name, each in self.own.items()) or "None"

    def filtered(self, model: NetworkModel) -> NetworkModel:
        vessels = (
            replace(each, filter_s=self.filters_s.get(each.name, each.filter_s)) for each in model.vessels
        )
        return replace(model, vessels=tuple(vessels))

    def give_to(self, station: Station) -> "Controllers":
        """Returns those that it had, with their filters."""
        assert isinstance(station.rig, NetworkRig)
        before = self.of_status(station.status(), station.rig)
        if self.filters_s and (model := station.network_model()):
            before = before._replace(filters_s={each.name: each.filter_s for each in model.vessels})
            station.set_model(self.filtered(model))
        if self.shared:
            station.set_controller(self.shared)
        for name, table in self.own.items():
            station.tank(name).set_controller(table)
        return before

    def entry(self) -> "Entry":
        """For the tuner's test. A tuning gives all its loops the same filter."""
        from station.tuning.network_comparison import Entry

        own = {name: controller_from(table) for name, table in self.own.items()}
        settings = rig_controller_from(self.shared) if self.shared else own
        return Entry(settings, next(iter(self.filters_s.values()), None))
