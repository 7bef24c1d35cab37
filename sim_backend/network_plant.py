"""The plant of several tanks: feeds and vessels, stepped together.

The model only lends it figures. All of the physics is its own, so that the two can disagree.
"""

import math
import random
from dataclasses import dataclass, replace

from calibration import Linear, TankModel
from calibration.network import NetworkModel
from drivers.settings.simulation import NetworkSimulationSettings, SimulationSettings
from sim_backend.feed import Feed
from sim_backend.network_start import Start, steady_start
from sim_backend.plant import INSTANT_S, LONGEST_STEP_S
from sim_backend.streams import Plumbing, Stream, pipe_law
from sim_backend.vessel import Vessel

_NO_SUPPLY_FLAWS = {
    "supply_wander_pct": 0.0,
    "sump_fall_pct": 0.0,
    "backflow_coefficient": 0.0,
    "hose_ml": 0.0,
    "upper_tank": None,
    "lag_is_tank": None,
}


@dataclass(slots=True)
class _Route:
    """Where an actuator's water comes from and goes to."""

    into: tuple[tuple[int, float], ...]
    source: int | None
    brim_cm: float | None
    """For a valve on a tank, the level at which its flow is full."""
    sump_fall: float
    flow_cm3_s: float = 0.0
    """For the present step. That of a valve on a tank is what it would pass at the brim."""
    running_back: float = 0.0

    def drawn_cm3_s(self, level_cm: float) -> float:
        return self.flow_cm3_s * math.sqrt(level_cm / self.brim_cm) if self.brim_cm else self.flow_cm3_s

    def backflow_cm3_s(self, level_cm: float) -> float:
        return self.running_back * math.sqrt(level_cm)


class NetworkPlant:
    """Starts at `now_s`, as `steady_start` says. `idle_drives` are where the actuators rest, from 0 to 1."""

    def __init__(
        self,
        model: NetworkModel,
        settings: NetworkSimulationSettings,
        now_s: float,
        idle_drives: dict[str, float] | None = None,
    ) -> None:
        self.model, self.now_s = model, now_s
        self.settings = _settings_by_name(model, settings)
        """Those of each tank and each actuator, with a seed of its own."""
        self.vessels = {
            each.name: Vessel(_tank_figures(model, i), self.settings[each.name], now_s, 0.0)
            for i, each in enumerate(model.vessels)
        }
        self.dry_s = {
            each.name: 0.0 for each in model.feeds if each.source is not None and not each.by_gravity
        }
        """How long each pump that draws from a tank has run with that tank empty."""
        self._tanks = list(self.vessels.values())
        self._capacity_cm3 = sum(each.shape.capacity_cm3 for each in self._tanks)
        self._spilt_on_the_way_cm3 = 0.0
        self._routes = {
            each.name: _Route(
                tuple((i, share) for i, share in enumerate(each.shares) if share),
                each.source,
                model.vessels[each.source or 0].shape.height_cm if each.by_gravity else None,
                self.settings[each.name].sump_fall_pct / 100,
            )
            for each in model.feeds
        }
        self._outlets: dict[str, Stream] = {}
        self._draws: dict[str, Stream] = {}
        self._plumbing = Plumbing([each.shape for each in self._tanks], self._streams())
        idle = [
            (each.curve or Linear()).flow((idle_drives or {}).get(each.name, 0.0)) for each in model.feeds
        ]
        self.feeds = self._begin(steady_start(model, settings, idle, self._net_inflows))
        self._first_tank, self._first_feed = self._first_loop()

    @property
    def spilt_cm3(self) -> float:
        return self._spilt_on_the_way_cm3 + sum(each.spilt_cm3 for each in self._tanks)

    # The four quantities that a rig's own signals can show are those of the first loop.
    @property
    def opening(self) -> float:
        return self.feeds[self._first_feed].opening

    @property
    def supply_share(self) -> float:
        return self.feeds[self._first_feed].supply_share

    @property
    def inflow_cm3_s(self) -> float:
        draw = self._draws.get(self._first_feed)
        return draw.flow_cm3_s if draw else self.feeds[self._first_feed].inflow_cm3_s

    @property
    def outflow_cm3_s(self) -> float:
        outlet = self._outlets.get(self._first_tank)
        return outlet.flow_cm3_s if outlet else 0.0

    def advance(self, until_s: float) -> None:
        while until_s - self.now_s > INSTANT_S:
            self._step(until_s if until_s < self.now_s + LONGEST_STEP_S else self.now_s + LONGEST_STEP_S)

    def _step(self, end_s: float) -> None:
        now_s, duration_s = self.now_s, end_s - self.now_s
        volumes, inflows = [each.volume_cm3 for each in self._tanks], [0.0] * len(self._tanks)
        filled = sum(volumes) / self._capacity_cm3
        for name, feed in self.feeds.items():
            route = self._routes[name]
            self._spilt_on_the_way_cm3 += feed.send(now_s, duration_s, 1.0 - route.sump_fall * filled)
            route.flow_cm3_s, route.running_back = feed.arriving_cm3_s(now_s, end_s), feed.running_back
            if route.source is None:
                for tank, share in route.into:
                    inflows[tank] += share * route.flow_cm3_s
        for vessel, volume in zip(
            self._tanks, self._plumbing.step(volumes, inflows, duration_s), strict=True
        ):
            vessel.hold(volume, end_s)
        for name in self.dry_s:
            if self.feeds[name].drive > 0.0 and self.feeds[name].supplied:
                self.dry_s[name] += duration_s * (self._tanks[self._draws[name].source].volume_cm3 == 0.0)
        self.now_s = end_s

    def _streams(self) -> list[Stream]:
        for i, (figures, vessel) in enumerate(zip(self.model.vessels, self._tanks, strict=True)):
            if figures.outlet_coefficient or figures.pumped_out_lph:
                into = () if figures.drains_into is None else ((figures.drains_into, 1.0),)
                self._outlets[figures.name] = Stream(i, into, vessel.outlet_cm3_s, vessel.kept_cm3)
        backflows = []
        for name, route in self._routes.items():
            if route.source is not None:
                self._draws[name] = Stream(
                    route.source, route.into, route.drawn_cm3_s, pumped=name in self.dry_s
                )
            elif self.settings[name].backflow_coefficient:
                most_fed, _ = max(route.into, key=lambda each: each[1])
                backflows.append(Stream(most_fed, (), route.backflow_cm3_s))
        pipes = [
            Stream(each.first, ((each.second, 1.0),), pipe_law(each.coefficient), joins=each.second)
            for each in self.model.pipes
        ]
        return [*self._draws.values(), *self._outlets.values(), *backflows, *pipes]

    def _sump_share(self, name: str, levels_cm: list[float]) -> float:
        """The water in the tanks is missing from the sump, so a pump must lift from further down."""
        held_cm3 = sum(each.shape.volume_cm3(cm) for each, cm in zip(self._tanks, levels_cm, strict=True))
        return 1.0 - self._routes[name].sump_fall * held_cm3 / self._capacity_cm3

    def _net_inflows(self, start: Start) -> list[float]:
        inflows = [0.0] * len(self._tanks)
        for figures, share in zip(self.model.feeds, start.flows, strict=True):
            route = self._routes[figures.name]
            route.flow_cm3_s = (
                share * figures.max_flow_cm3_s * self._sump_share(figures.name, start.levels_cm)
            )
            for tank, part in route.into if route.source is None else ():
                inflows[tank] += part * route.flow_cm3_s
        return self._plumbing.resting_inflows(start.levels_cm, inflows)

    def _begin(self, start: Start) -> dict[str, Feed]:
        for vessel, level_cm in zip(self._tanks, start.levels_cm, strict=True):
            vessel.volume_cm3, vessel.damped_cm = vessel.shape.volume_cm3(level_cm), level_cm
        self._net_inflows(start)
        feeds = {}
        for j, figures in enumerate(self.model.feeds):
            name, own = figures.name, self.settings[figures.name]
            lent = replace(self.model.alone(0, j), max_flow_lph=figures.max_flow_lph)
            feeds[name] = Feed(
                replace(lent, lag_is_tank=bool(own.lag_is_tank)),
                figures.curve or Linear(),
                own,
                self.now_s,
                flow_cm3_s=self._routes[name].flow_cm3_s,
                sump_share=self._sump_share(name, start.levels_cm),
                usual_cm3_s=figures.max_flow_cm3_s / 2,
            )
        return feeds

    def _first_loop(self) -> tuple[str, str]:
        tank, feed = self.model.loops[0] if self.model.loops else (0, 0)
        return self.model.vessels[tank].name, self.model.feeds[feed].name


def _tank_figures(model: NetworkModel, tank: int) -> TankModel:
    return replace(model.alone(tank, 0), outlet_coefficient=model.vessels[tank].outlet_coefficient)


def _settings_by_name(
    model: NetworkModel, shared: NetworkSimulationSettings
) -> dict[str, SimulationSettings]:
    found = {each.name: shared.of(shared.tanks.get(each.name)) for each in model.vessels}
    for each in model.feeds:
        own = shared.of(shared.actuators.get(each.name))
        found[each.name] = own if each.source is None else own.model_copy(update=_NO_SUPPLY_FLAWS)
    return {
        name: own.model_copy(update={"seed": random.Random(f"{name} {own.seed}").getrandbits(63)})
        for name, own in found.items()
    }
