"""The steps of a guided calibration on a rig of several tanks. One actuator runs at a time."""

import math
from collections.abc import Sequence

from calibration.level_range import cm_from_pct
from station.client import Station
from station.errors import InputError, RigFault
from station.ipc.status import Status
from station.progress import Progress
from station.records import Sample
from station.rig import Rig
from station.rig.network_keys import edit_network, network_changes
from station.rig.network_rig import NetworkRig
from station.setup.calibration import chosen_part

_HEADROOM = 0.85  # of a trip's level: where a run for the flow is cut short
_DRAINED = 0.3  # of a trip's level: where it may begin
_LOOK_S = 0.5  # between two looks at the levels
_HELD_PCT = 0.01  # an output that is further below its demand is held back
_LONGEST_FILL = 6.0  # times what was asked for: near the trip the guard would never let all of it in
_STANDING_S, _STANDING_PCT = 120.0, 0.5  # a level that falls by less in this time is not draining


def supply_named(rig: NetworkRig, name: str | None) -> str:
    """The actuator for a guided calibration of the flow."""
    name = chosen_part(rig, "flow", name)
    if source := rig.file.actuators[name].out_of:
        raise InputError(
            f"{name} draws from {source}, which a guided calibration does not keep filled. Give its flows "
            "with --points, or let `tank-station commission` measure them."
        )
    return name


class NetworkSteps:
    """`name` is as in `Calibration`."""

    def __init__(self, station: Station, rig: NetworkRig, name: str | None) -> None:
        self._station, self._rig, self._file, self._name = station, rig, rig.file, name

    @property
    def tank(self) -> str:
        return chosen_part(self._rig, "level", self._name)

    def close_outlets(self) -> None:
        """Tanks that are joined at the bottom hold their water only together."""
        station, tank = self._station, self.tank
        status = station.status()
        if any(status.outputs_pct.values()):
            station.set_mode("off")
            station.wait(self._dead_time_s + self._rig.loop.period_s)
        station._lend_model("A level calibration", tank)
        self.set_simulated_leaks(-100)
        self._shut_drains(station)

    def set_simulated_leaks(self, leak_pct: float) -> None:
        if self._station.simulated and self._station.status().own_plant is None:
            for tank in self._file.joined_to(self.tank):
                self._station.set_leak(leak_pct, tank)

    def currents_ma(self, samples: Sequence[Sample]) -> list[float]:
        """NaN where the signal is bad. A sample holds the current of the first loop only."""
        tank = self.tank
        transmitter = self._rig.instruments().levels[tank]
        levels_cm = [cm_from_pct(transmitter.range_cm, each.signals[f"{tank}_level_pct"]) for each in samples]
        return [math.nan if math.isnan(cm) else transmitter.cell.current_ma(cm) for cm in levels_cm]

    def fill(self, output_pct: float, seconds: float, progress: Progress) -> float:
        """Water that the guard holds back follows later. Returns the seconds of it that never did."""
        supplies = [
            name
            for name, each in self._file.actuators.items()
            if each.out_of is None and self.tank in self._file.reached_by(name)
        ]
        if not supplies:
            raise InputError(f"No water gets from the supply to {self.tank} by itself. Pour it in by hand.")
        actuator = min(supplies, key=lambda name: self.tank not in self._file.actuators[name].targets)
        with self._station.lease("Filling") as held:
            self._shut_drains(held)
            done_s, _ = self._run(held, actuator, output_pct, seconds, progress, filling=True)
        self._shut_drains(self._station)  # the end of the lease has opened them
        return seconds - done_s

    def actuator_in_use(self) -> Rig:
        """The actuator as a rig of one tank, with the curve that the engine undoes."""
        model = self._station.network_model()
        rig = edit_network(self._rig, network_changes(model, self._rig)) if model else self._rig
        return rig.view(actuator=supply_named(rig, self._name))

    def run_inflow(self, output_pct: float, seconds: float, progress: Progress) -> None:
        actuator = supply_named(self._rig, self._name)
        with self._station.lease("A flow calibration") as held:
            held.set_mode("off")
            self._drain(held, progress)
            _, limited_s = self._run(held, actuator, output_pct, seconds, progress, filling=False)
        if limited_s > seconds / 2:
            raise InputError(
                f"The guard held the output back for {limited_s:.0f} s, so the opening or speed was too "
                "low. Open the outlets fully, or try a smaller value first, so that the guard can measure "
                "how the rig responds."
            )

    @property
    def _dead_time_s(self) -> float:
        return max(self._file.dead_time_s(name) or 0.0 for name in self._file.actuators)

    def _shut_drains(self, station: Station) -> None:
        for name, each in self._file.actuators.items():
            if each.safe_drive_pct and each.out_of in self._file.joined_to(self.tank):
                station.set_output(0.0, name)

    def fullest(self, status: Status) -> tuple[float, str]:
        """The highest measured level as a share of its trip, and its tank."""
        return max(
            (status.levels_pct[name] / self._file.trip_pct(name), name)
            for name, tank in self._file.tanks.items()
            if tank.level
        )

    def _drain(self, station: Station, progress: Progress) -> None:
        first = checked = status = station.status()
        while (fullest := self.fullest(status))[0] > _DRAINED:
            share, tank = fullest
            done = max(self.fullest(first)[0] - share, 0.0) / max(self.fullest(first)[0] - _DRAINED, 1e-9)
            progress(done, f"Draining {tank}; level {status.levels_pct[tank]:.1f} %")
            if status.time_s - checked.time_s >= _STANDING_S:
                if 100 * share > 100 * self.fullest(checked)[0] - _STANDING_PCT:
                    raise InputError(f"Tank {tank} is not draining. Open its outlet and try again.")
                checked = status
            status = station.wait(2)

    def _run(
        self,
        station: Station,
        actuator: str,
        output_pct: float,
        seconds: float,
        progress: Progress,
        *,
        filling: bool,
    ) -> tuple[float, float]:
        """Returns, once the water has arrived, the seconds done and the seconds that the guard limited."""
        period_s = self._rig.loop.period_s
        if not 2 * period_s <= seconds <= 600:
            raise InputError(f"The inflow can run for two ticks up to 600 s, not {seconds:g} s.")
        station.set_output(output_pct, actuator)
        status, done_s, limited_s = station.status(), 0.0, 0.0
        last_s = status.time_s + _LONGEST_FILL * seconds
        while done_s < seconds - period_s / 2 and status.time_s < last_s:
            before_s, status = status.time_s, station.wait(max(min(_LOOK_S, seconds - done_s), period_s))
            if status.trip is not None:
                raise RigFault(f"The rig tripped. {status.trip_text}")
            passed_s, sent_pct = status.time_s - before_s, status.outputs_pct[actuator]
            limited = sent_pct < output_pct - _HELD_PCT
            limited_s += passed_s * limited
            done_s += passed_s * (sent_pct / output_pct if filling and limited else 1.0)
            share, tank = self.fullest(status)
            doing = f"The guard holds {actuator} back" if limited else f"Running {actuator}"
            progress(min(done_s / seconds, 1.0), f"{doing}; {tank} {status.levels_pct[tank]:.1f} %")
            if share > _HEADROOM and not filling:
                raise InputError(f"Tank {tank} is nearly full. Open the outlets fully, or run for less time.")
        if filling:
            station.set_output(0.0, actuator)
        else:  # at once, as with one tank, so that the last flow is the one to read
            station.set_mode("off")
        station.wait(self._dead_time_s + 1)
        return done_s, limited_s
