"""The start with no model: a small pulse from each actuator, and then one fill or draw by each."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from station.commissioning.first_flow import RAMP_PCT_S
from station.commissioning.network.diagnosis import unmoved_tanks, unstated_rests
from station.commissioning.network.ramp import LONGEST_S, Ramp
from station.commissioning.network.runner import NetworkRunner
from station.identification.network.fit import listed
from station.identification.samples import Array, noise_of
from station.rig.network_sections import NO_OUTLET

STAGE = "Finding the first flow"
_START_UNDER, _FILL_TO, _DRAW_FROM = 0.35, 0.5, 0.2  # shares of a tank's trip level
_FIRST_RISE_PCT, _RISE_DEVIATIONS = 2.5, 3.0
_SURE_RISES = 4.0  # a rise this many times the first counts as a response, even beside fuller tanks
_PATIENCE_S = 90.0
_FILL_PCT_PER_DELAY = 10.0  # how far a fill's ramp opens the actuator in one dead time
_FILL_RAMPS = 2.5  # a fill's ramp is at most this much faster than the first
_LIVE_VALUES = 3  # different readings, which a broken wire would not give
_DRAINED_SHARE = 0.7  # of the level at the end of a fill


class Pulse(NamedTuple):
    drive_pct: float
    """The approximate opening or speed at which water first came."""
    late_s: float
    """The time from shutting until the level had nearly stopped rising."""


class FirstFlow:
    def __init__(self, runner: NetworkRunner, ramp_pct_s: float, trust_level: bool) -> None:
        self._runner, self._file, self._ramp_pct_s = runner, runner.file, ramp_pct_s
        self._trust_level = trust_level
        self._patience_s = max(self._file.safety.no_response_s, _PATIENCE_S) / min(ramp_pct_s / RAMP_PCT_S, 1)
        self._rise_pct = np.full(len(runner.tanks), _FIRST_RISE_PCT)
        self._pulses: dict[int, Pulse] = {}
        self._moved: set[int] = set()
        self._filled_pct: dict[int, float] = {}  # the drive at the end of each supply's fill
        self._above = np.array(
            [[i in self._file.downstream([k]) for k in runner.tanks] for i in runner.tanks]
        )
        """Row i marks the tanks whose water gets to tank i by itself."""
        self._can_fall = np.array([self._has_a_way_out(name) for name in runner.tanks])

    def _has_a_way_out(self, tank: str) -> bool:
        """Whether it drains while every actuator is at its safe value."""
        file, joined = self._file, self._file.joined_to(tank)
        valves = [each.out_of for each in file.actuators.values() if each.safe_drive_pct]
        return any(file.tanks[name].outlet_into != NO_OUTLET or name in valves for name in joined)

    def run(self) -> None:
        """It ends with every actuator at its safe value, and water in the tanks."""
        runner, feeds = self._runner, self._runner.base.feeds
        runner.stage(0.0, 0.2, STAGE)
        runner.tell(0.0, "Reading the levels")
        runner.wait(2 * runner.calm_s)
        for i, trip_pct in enumerate(runner.trips_pct):
            noise_pct = noise_of(runner.readings_pct(i, runner.began_s))
            self._rise_pct[i] = min(
                max(_FIRST_RISE_PCT * trip_pct / 95, _RISE_DEVIATIONS * noise_pct), trip_pct / 5
            )
        self._drain(_START_UNDER * runner.trips_pct)
        supplies = [j for j, feed in enumerate(feeds) if feed.source is None]
        drawing = [j for j, feed in enumerate(feeds) if feed.source is not None]
        for j in drawing:  # only such an actuator can make room in some tanks
            if runner.levels_pct()[feeds[j].source] > _START_UNDER * runner.trips_pct[feeds[j].source]:
                self._move(j)
        for count, j in enumerate(supplies):
            runner.tell(count / len(feeds) / 2, f"Opening {feeds[j].name} slowly")
            self._pulses[j] = self._pulse(j)
        for j in (*supplies, *drawing):
            if j not in self._moved:
                self._move(j)
        runner.wait(self._latest_s() + runner.calm_s)
        self._check_that_all_rose()
        self._watch_a_fall()

    def _check_that_all_rose(self) -> None:
        """A tank whose transmitter sees nothing could overflow in the sweep."""
        runner = self._runner
        still = unmoved_tanks(runner.log(), self._rise_pct, round(runner.calm_s / runner.period_s))
        still = [name for name in still if name in self._file.loops or not self._trust_level]
        if not still:
            return
        remedy = "" if set(still) & set(self._file.loops) else " If it works, commission with --trust-level."
        raise runner.fault(
            f"The level of {listed(still)} did not move, though water should have passed. Check that the "
            "hoses go as the rig file says, and close that tank's outlet a little. Pour some water in to "
            f"check its transmitter.{remedy}"
        )

    def _watch_a_fall(self) -> None:
        """Let the fullest tank drain, so that the first fit can tell its outflow from its inflow."""
        runner = self._runner
        shares = runner.levels_pct() / runner.trips_pct
        to_pct = _DRAINED_SHARE * np.maximum(shares, _START_UNDER) * runner.trips_pct
        self._drain(np.where(shares == shares.max(), to_pct, math.inf))

    def _move(self, actuator: int, waiting: tuple[int, ...] = ()) -> None:
        """Fill or draw. The actuators that are `waiting` need this one's water."""
        runner, feed = self._runner, self._runner.base.feeds[actuator]
        shares = runner.levels_pct() / runner.trips_pct
        if feed.source is not None and shares[feed.source] < _DRAW_FROM:
            self._move(self._supplier(feed.source, (*waiting, actuator)), (*waiting, actuator))
        runner.tell(0.5 + len(self._moved) / len(runner.actuators) / 2, f"Moving water with {feed.name}")
        if feed.source is None:
            self._drain(_DRAINED_SHARE * _FILL_TO * runner.trips_pct)
            if actuator not in self._pulses:
                self._pulses[actuator] = self._pulse(actuator)
            self._fill(actuator, self._pulses[actuator])
        else:
            self._draw(actuator, feed.source)
        self._moved.add(actuator)
        if not waiting:
            runner.shut()

    def _latest_s(self) -> float:
        return max([each.late_s for each in self._pulses.values()], default=0.0)

    def _supplier(self, tank: int, waiting: tuple[int, ...]) -> int:
        runner = self._runner
        name = runner.tanks[tank]
        found = [
            j
            for j, each in enumerate(runner.actuators)
            if name in self._file.reached_by(each) and j not in waiting
        ]
        if not found:
            raise runner.fault(
                f"{runner.actuators[waiting[-1]]} has no water to draw. Pour some into {name}."
            )
        return min(found, key=lambda j: runner.base.feeds[j].source is not None)

    def _pulse(self, actuator: int) -> Pulse:
        """Ramp until a level just responds, shut, and measure the water that was still on its way."""
        runner, name = self._runner, self._runner.actuators[actuator]
        lowest_pct = runner.levels_pct()
        lowest_cm3 = self._above @ runner.volumes_cm3(lowest_pct)
        risen: list[int] = []

        def has_answered() -> bool:
            """A tank rises, and not just by the water of those above it or beside it."""
            levels_pct = runner.levels_pct()
            volumes_cm3 = runner.volumes_cm3(levels_pct)
            np.minimum(lowest_pct, levels_pct, out=lowest_pct)
            np.minimum(lowest_cm3, self._above @ volumes_cm3, out=lowest_cm3)
            is_new = (
                self._above @ volumes_cm3 - lowest_cm3 > (volumes_cm3 - runner.volumes_cm3(lowest_pct)) / 2
            )
            rises = (levels_pct - lowest_pct) / self._rise_pct
            answered = np.flatnonzero(rises > np.where(is_new, 1.0, _SURE_RISES)).tolist()
            risen.extend(sorted(answered, key=lambda i: -rises[i]))
            return bool(risen)

        unverified = self._unverified_targets(name)
        ramp = Ramp(actuator, 0.0, self._ramp_pct_s, self._patience_s, self._rise_pct / 5)
        drive_pct, answered, held = (ramp._replace(most_pct=0.0) if unverified else ramp).run(
            runner, has_answered
        )
        runner.shut()
        if held and (words := unstated_rests(runner.base, runner.levels_pct(), self._rise_pct / 2)):
            raise runner.fault(f"The guard held {name} back before any level rose. {words}")
        if not answered:
            raise runner.fault(self._why_dry(name, drive_pct, unverified))
        if (tank := runner.tanks[risen[0]]) not in self._file.reached_by(name):
            raise runner.fault(
                f"{name} raised the level that the rig file calls {tank}, but by the file its water goes "
                f"into {listed(self._file.actuators[name].targets)}. So a transmitter or an actuator is "
                "wired to another channel, or a hose goes to another tank. Correct the wiring or the file."
            )
        late_s = self._late_s(risen[0])
        return Pulse(max(drive_pct - self._ramp_pct_s * late_s / 2, 0.0), late_s)

    def _unverified_targets(self, actuator: str) -> list[str]:
        """Tanks that read a constant zero, on a converter where a broken wire also reads zero."""
        runner, unverified = self._runner, []
        for name in () if self._trust_level else self._file.actuators[actuator].targets:
            level, readings_pct = (
                self._file.tanks[name].level,
                runner.readings_pct(runner.tanks.index(name), 0),
            )
            assert level is not None
            is_lifeless = len(np.unique(readings_pct)) < _LIVE_VALUES and readings_pct.max() < _FIRST_RISE_PCT
            unverified += [name] * bool(is_lifeless and not level.converter.build().shows_broken_wire)
        return unverified

    def _why_dry(self, actuator: str, drive_pct: float, unverified: list[str]) -> str:
        if unverified:
            return (
                f"The level of {listed(unverified)} reads empty and does not change with {actuator} at "
                f"{drive_pct:.0f} %. On this converter, a broken wire reads the same. Pour some water in "
                "to check the transmitter. If it works, commission with --trust-level."
            )
        return (
            f"No level rises even with {actuator} at {drive_pct:.0f} %. Either no water arrives, or the "
            f"transmitter of {listed(self._file.actuators[actuator].targets)} does not see it. Check the "
            "water supply, the valve's air or the pump, and the transmitter's tapping."
        )

    def _late_s(self, tank: int) -> float:
        """Watch a tank after shutting, until it has clearly fallen or has stood for long."""
        runner = self._runner
        times_s, levels_pct = [runner.now_s], [runner.levels_pct()[tank]]
        while True:
            runner.wait(max(runner.calm_s / 2, (runner.now_s - times_s[0]) / 10))
            times_s.append(runner.now_s)
            levels_pct.append(runner.levels_pct()[tank])
            peak_pct = max(levels_pct)
            nearly_pct = peak_pct - max(0.1 * (peak_pct - levels_pct[0]), self._rise_pct[tank] / 10)
            late_s = times_s[int(np.argmax(np.array(levels_pct) >= nearly_pct))] - times_s[0]
            has_fallen = levels_pct[-1] < peak_pct - self._rise_pct[tank] / 3
            if has_fallen or runner.now_s - times_s[0] > min(2 * late_s + self._patience_s / 4, LONGEST_S):
                return late_s

    def _fill(self, actuator: int, pulse: Pulse) -> None:
        """Ramp on until some tank will be half full with the water that is on its way."""
        runner = self._runner
        rate_pct_s = min(
            _FILL_PCT_PER_DELAY / (pulse.late_s + runner.calm_s) * self._ramp_pct_s / RAMP_PCT_S,
            _FILL_RAMPS * self._ramp_pct_s,
        )
        ramp = Ramp(actuator, pulse.drive_pct, rate_pct_s, 2 * pulse.late_s + runner.calm_s)
        if (end := ramp.run(runner, self._watch_for_full(actuator, pulse.late_s))).is_held_back:
            # With no model, the guard takes an empty tank that does not read zero for a blocked tapping.
            runner.shut()
            runner.set_model(runner.fit(runner.log()).model)
            end = ramp.run(runner, self._watch_for_full(actuator, pulse.late_s))
        self._filled_pct[actuator] = end.drive_pct

    def _draw(self, actuator: int, source: int) -> None:
        """Ramp until the source is half as full as it was, or another tank is full enough.

        The source may drain by its own outlet before a pump into another tank has started. So its supply
        goes on topping it up, and only a rise of that other tank shows that the pump works.
        """
        runner, late_s = self._runner, self._latest_s()
        runner.wait(late_s)
        targets, before_pct = np.flatnonzero(runner.base.feeds[actuator].shares), runner.levels_pct()
        is_full, supply = self._watch_for_full(actuator, late_s), self._filled_by(source)
        is_topped_up = None if supply is None else self._watch_for_full(supply, late_s)

        def is_drawn() -> bool:
            levels_pct = runner.levels_pct()
            has_risen = (levels_pct - before_pct > _SURE_RISES * self._rise_pct)[targets].any() or not len(
                targets
            )
            if supply is not None and is_topped_up is not None:
                runner.set_drive(supply, 0.0 if has_risen or is_topped_up() else self._filled_pct[supply])
            return is_full() or bool(has_risen and levels_pct[source] < before_pct[source] / 2)

        rate_pct_s = self._ramp_pct_s * (1.0 if len(targets) else _FILL_RAMPS)
        Ramp(actuator, 0.0, rate_pct_s, self._patience_s, self._rise_pct / 5).run(runner, is_drawn)

    def _filled_by(self, tank: int) -> int | None:
        """An actuator that has filled it from the supply."""
        runner = self._runner
        reaching = (
            j for j in self._filled_pct if runner.tanks[tank] in self._file.reached_by(runner.actuators[j])
        )
        return next(reaching, None)

    def _watch_for_full(self, actuator: int, late_s: float) -> Callable[[], bool]:
        """Any tank but the actuator's own source, which may still be filling."""
        runner = self._runner
        full_cm3 = runner.volumes_cm3(
            np.maximum(_FILL_TO * runner.trips_pct, runner.levels_pct() + self._rise_pct)
        )
        if (source := runner.base.feeds[actuator].source) is not None:
            full_cm3[source] = math.inf
        return lambda: bool((runner.coming_cm3(1.2 * late_s + runner.calm_s / 2) > full_cm3).any())

    def _drain(self, to_pct: Array) -> None:
        """Wait until the tanks that can drain are under these levels."""
        runner = self._runner
        runner.shut()
        began_s = fell_s = runner.now_s
        least_cm3 = math.inf
        while (high := self._can_fall & ((levels_pct := runner.levels_pct()) > to_pct)).any():
            watched = self._above[high].any(axis=0)
            if (volumes_cm3 := runner.volumes_cm3(levels_pct))[watched].sum() < least_cm3:
                lower_cm3 = runner.volumes_cm3(levels_pct - self._rise_pct / 5)
                least_cm3, fell_s = np.where(high, lower_cm3, volumes_cm3)[watched].sum(), runner.now_s
            if runner.now_s > min(fell_s + self._patience_s, began_s + LONGEST_S):
                stuck = [f"{runner.tanks[i]} at {levels_pct[i]:.0f} %" for i in np.flatnonzero(high)]
                raise runner.fault(
                    f"With the inflow shut, the level stays in {listed(stuck)}. Open the outlet, and any "
                    "valve between the tanks, and try again."
                )
            runner.tell(0.0, "Letting the tanks drain")
            runner.wait(max(runner.calm_s / 2, (runner.now_s - began_s) / 8))
