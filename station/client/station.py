"""The handle on a running station."""

import json
import logging
import math
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

from calibration import TankModel
from calibration.network import NetworkModel
from drivers.instruments import ONLY_TANK
from station.client.connection import Connection, error_from
from station.client.lease import Lease, check_timeout
from station.client.tank_samples import of_tank
from station.control import ControllerSettings, FlowLoopSettings
from station.errors import InputError, RigFault, StationError
from station.experiments import Plan
from station.host.paths import home_folder
from station.ipc.live import (
    LiveStation,
    closed_outlet,
    guardians_at_work,
    holding,
    is_running,
    last_real_record,
    live_stations,
)
from station.ipc.protocol import sample_from_plain, speed_to_plain, status_from_plain
from station.ipc.spawn import spawn
from station.ipc.status import Ending, ExperimentStatus, Mode, Status, of_loop
from station.progress import Progress, no_progress
from station.records import Event, Record, Sample
from station.records.schema import with_clock
from station.rig import Rig, load_rig, parse_rig
from station.rig.controller_keys import table_of
from station.rig.model_keys import curve_of, model_figures, model_from, with_figures
from station.rig.network_keys import network_changes, network_model_from
from station.rig.network_rig import NetworkRig

_POLL_S = 0.02
_FIRST_POLL_S = 0.001  # a paused simulation takes a short step in about this time


class Update(NamedTuple):
    """What is new since the last poll. `dropped` counts samples, before these, that only the record has."""

    status: Status
    samples: list[Sample]
    events: list[Event]
    dropped: int


class Station:
    """Get one from `start` or `attach`, best in a `with` block.

    A request that is refused raises InputError and changes nothing. RigFault means that the rig tripped or
    the station is gone. Threads may share a Station.
    """

    def __init__(self, live: LiveStation, process: subprocess.Popen[bytes] | None = None) -> None:
        self._live = live
        self._process = process
        self._connection = Connection(live)
        self._ask = self._connection.ask
        self._polling = threading.Lock()
        self._samples_seen = self._events_seen = 0
        self._lease: Lease | None = None
        self._standing: ExitStack | None = None
        self._tanks: dict[str, Station] = {}
        self._whole = self  # the rig's own handle
        self._making = threading.Lock()
        try:
            described = self._ask("describe")
        except StationError:
            self._connection.close()
            raise
        self.rig = parse_rig(described["rig_text"], described["rig_source"])
        self.record_path = Path(live.record)
        self.simulated = live.simulated

    @classmethod
    def start(
        cls,
        rig: Rig | str | PathLike[str],
        *,
        sim: bool = False,
        speed: float | None = None,
        record: str | PathLike[str] | None = None,
        setpoint_pct: float | Mapping[str, float] | None = None,
        output_pct: float | Mapping[str, float] | None = None,
        own_controller: str | None = None,
        own_plant: str | None = None,
        outlive: bool = False,
    ) -> Self:
        """Start the engine in a process of its own.

        `speed` is for simulation: a factor, `math.inf`, or 0, at which time passes only in `wait` and in
        experiments, as fast as it can. `own_controller` and `own_plant` are "FILE.py:CLASS"; the second
        stands in for all the devices, in simulated time. Unless `outlive` is set, the station shuts down if
        this program ends. With several tanks, setpoints and outputs may go by name, and one number is for
        all the loops.
        """
        rig = rig if isinstance(rig, Rig) else load_rig(rig)
        start = {
            "sim": sim,
            "speed": speed,
            "record": None if record is None else str(record),
            "setpoint_pct": dict(setpoint_pct) if isinstance(setpoint_pct, Mapping) else setpoint_pct,
            "output_pct": dict(output_pct) if isinstance(output_pct, Mapping) else output_pct,
            "own_controller": own_controller,
            "own_plant": own_plant,
        }
        orders = {"rig_text": rig.text, "rig_source": rig.source, "start": start, "outlive": outlive}
        process = spawn("station.engine")
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(json.dumps(orders, default=float).encode() + b"\n")
            reply = json.loads(process.stdout.readline() or "null")
            if reply is None:
                raise RigFault(f"The engine failed to start. See {home_folder() / 'errors.log'}.")
            if "error" in reply:
                raise error_from(reply)
            station = cls(LiveStation(**reply), process)
            for warning in () if station.simulated else station.status().warnings:
                logging.getLogger("tank-station").warning(warning)
            return station
        except BaseException:
            process.terminate()
            _let_go(process)
            raise

    @classmethod
    def attach(cls, engine_pid: int | None = None) -> Self:
        """Join the running station. Give its process id if there are several."""
        found = [live for live in live_stations() if engine_pid in (None, live.engine_pid)]
        if not found and (guardians := guardians_at_work()):
            raise RigFault(
                f'The station has ended with "shut" not confirmed. Its guardian (process {guardians[0]}) '
                "is still trying. Look at the rig, and close the supply by hand."
            )
        if not found:
            which = "" if engine_pid is None else f" as process {engine_pid}"
            raise InputError(
                f"No station is running{which} under {home_folder()}. Start one with `tank-station run`."
                + _left_open()
            )
        if len(found) > 1:
            listing = ", ".join(f"{live.engine_pid} ({live.rig_name})" for live in found)
            raise InputError(f"Several stations are running: {listing}. Choose one with --pid.")
        return cls(found[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None = None, *_: object) -> None:
        """Shut down a station that this client started, and leave one that it joined."""
        reason = f"the command or script {'stopped early' if error else 'finished'}"
        if self._process is not None and (problem := self.shutdown(reason).problem):
            logging.getLogger("tank-station").warning(problem)
        self._leave()

    @property
    def running(self) -> bool:
        """Whether the engine's process still lives."""
        return is_running(self._live)

    def shutdown(self, reason: str | None = None) -> Ending:
        """Shut the inflow, finish the record and end the engine. Returns, once that is done, how it went.

        The record gives the `reason`, or else that the operator stopped it.
        """
        ending, why = None, {"reason": reason[:200]} if reason else {}
        with suppress(RigFault):
            ending = Ending(**self._connection.ask_at_once("shutdown", **why))
        deadline_s = time.monotonic() + 30
        while is_running(self._live):
            if time.monotonic() > deadline_s:
                raise RigFault(
                    f"The station (process {self._live.engine_pid}) does not stop. Look at the rig."
                )
            time.sleep(_POLL_S)
        self._leave()
        return ending or recorded_ending(self.record_path)

    def detach(self) -> None:
        """Leave the station running: on its own if this client started it, and otherwise as it was."""
        if self._process is not None:
            with suppress(RigFault):
                self._ask("outlive")
        self._leave()

    @contextmanager
    def lease(self, title: str, timeout_s: float | None = None) -> Iterator["Station"]:
        """Take charge for a procedure, which gives its orders through the handle that this yields.

        Meanwhile others' orders are refused, except a stop. The lease ends with the block, a stop, a trip or
        this program. The engine then shuts the inflow, puts back the model and the controllers, and refuses
        all that the handle asks, with LeaseEnded or, after a trip, RigFault.

        With `timeout_s` it also ends when `renew` has not been called for that long, by the PC's clock.
        """
        if timeout_s is not None:
            check_timeout(timeout_s, simulated=self.simulated)
            if self._lease is not None:
                raise InputError("This handle holds a lease already. Give the timeout to the outer lease.")
        if self._lease is not None:  # a step of a procedure that holds one
            yield self
            return
        with self._another_handle() as held:
            lease = held._lease = Lease(held._connection, title, exclusive=True, timeout_s=timeout_s)
            held._connection.lease = lease.key
            try:
                yield held
            finally:
                lease.release()

    def renew(self) -> None:
        """On a lease's handle: start its timeout again. A lease that has ended stays ended."""
        if self._lease is None:
            raise InputError("Only the handle that `lease` yields has anything to renew.")
        self._lease.renew()

    def keep(self, *, model: bool = True, controller: bool = True) -> None:
        """On a lease's handle: let what the procedure has set stand, if it gets to the end of its block."""
        if self._lease is None:
            raise InputError("Only the handle that `lease` yields has anything to keep.")
        self.status()
        self._lease.keep_model, self._lease.keep_controller = model, controller

    def _expect_outlet_turn(self) -> None:
        """On a lease's handle: until it ends, an outlet that is turned, but not shut, raises no alarm."""
        self._ask("expect_outlet_turn")

    def _another_handle(self) -> "Station":
        """On this very station, with a place of its own in the samples."""
        handle = Station(self._live)
        handle._connection.speak_for(self._connection)
        handle._connection.tank = self._connection.tank
        return handle

    def tank(self, name: str) -> "Station":
        """The handle on one loop of several tanks. It lasts as long as this one, and shares its lease.

        Its status and samples describe that loop, and its orders are for that loop. Mode off stops it alone.
        """
        if not isinstance(self.rig, NetworkRig):
            if name != ONLY_TANK:
                raise InputError(f"{self.rig.source} has one tank, whose name is {ONLY_TANK!r}.")
            return self
        self.rig.loop_named(name)
        whole = self._whole
        with whole._making:
            if name not in whole._tanks:
                handle = whole._tanks[name] = whole._another_handle()
                handle._connection.tank, handle._connection.lease = name, whole._connection.lease
                handle._whole, handle._lease = whole, whole._lease
            return whole._tanks[name]

    def _own_status(self, plain: dict[str, Any]) -> Status:
        status, tank = status_from_plain(plain), self._connection.tank
        return status if tank is None else of_loop(status, tank)

    def _lend_model(self, title: str, *tank: str) -> None:
        """Set the model aside for a closed outlet, until `_return_model` or this client leaves or dies."""
        if self._standing is None:
            with ExitStack() as held:
                held.callback(Lease(self._connection, title, exclusive=False).release)
                if not self.simulated:
                    held.enter_context(holding(closed_outlet({*self.rig.resources(), *tank})))
                self._standing = held.pop_all()
        self.set_model(None)

    def _return_model(self) -> None:
        standing, self._standing = self._standing, None
        if standing is not None:
            standing.close()

    def _leave(self) -> None:
        if self._whole is not self:  # the rig's own handle closes it
            return
        self._return_model()
        for handle in (self, *self._tanks.values()):
            handle._connection.close()
        if self._process is not None:
            _let_go(self._process)
            self._process = None

    def status(self) -> Status:
        return self._own_status(self._ask("status"))

    def poll(self) -> Update:
        """The status, with the events and the samples (the newest 3000 at most) since the last poll."""
        with self._polling:
            reply = self._ask("poll", samples_seen=self._samples_seen, events_seen=self._events_seen)
            status = self._own_status(reply["status"])
            dropped = status.samples - self._samples_seen - len(reply["samples"])
            self._samples_seen, self._events_seen = status.samples, reply["event_count"]
        samples = [sample_from_plain(row) for row in reply["samples"]]
        if isinstance(self.rig, NetworkRig) and (tank := self._connection.tank) is not None:
            samples = of_tank(samples, self.rig, tank)
        events = [with_clock(Event(*row), logged_at) for *row, logged_at in reply["events"]]
        return Update(status, samples, events, dropped)

    def stream(self, seconds: float) -> Iterator[Sample]:
        """The samples of the next `seconds` of the rig's time, as they come."""
        begin_s = self.poll().status.time_s
        end_s, until_s = begin_s + seconds, begin_s
        while True:
            update = self.poll()
            yield from (sample for sample in update.samples if sample.time_s <= end_s + 1e-6)
            if update.status.time_s >= end_s - 1e-6:
                return
            if (
                update.status.time_s >= until_s - 1e-6
            ):  # a paused simulation gets no further than we can follow
                until_s = self._ask(
                    "advance", seconds=min(end_s - update.status.time_s, 1000 * update.status.period_s)
                )
            time.sleep(_POLL_S)

    def wait(self, seconds: float) -> Status:
        """Let `seconds` of the rig's time pass."""
        until_s = self._ask("advance", seconds=seconds)
        while (status := self.status()).time_s < until_s - 1e-6:
            time.sleep(_POLL_S)
        return status

    def wait_until(self, time_s: float, timeout_s: float = math.inf) -> Status:
        """Let the rig's time reach `time_s`, or return sooner, after `timeout_s` by the PC's clock."""
        deadline_s, pause_s = time.monotonic() + timeout_s, _FIRST_POLL_S
        self._ask("advance_to", time_s=time_s)
        while (status := self.status()).time_s < time_s - 1e-6:
            if time.monotonic() >= deadline_s:
                self._ask("advance", seconds=0)  # a paused simulation stops here
                return self.status()
            time.sleep(pause_s)
            pause_s = min(1.5 * pause_s, _POLL_S)
        return status

    def open_record(self) -> Record:
        """The run so far."""
        with suppress(RigFault):
            self._ask("flush")
        return Record(self.record_path)

    def set_mode(self, mode: Mode | str) -> None:
        """Go to "off", "manual" or "auto". Off shuts the inflow at once; the others cause no bump.

        On the own handle of a rig with several tanks, it is for all the loops.
        """
        (self._connection.ask_at_once if mode == Mode.OFF else self._ask)("set_mode", mode=mode)

    def set_setpoint(self, setpoint_pct: float) -> None:
        self._ask("set_setpoint", setpoint_pct=setpoint_pct)

    def set_output(self, output_pct: float, actuator: str | None = None) -> None:
        """Go to manual at this output. With several tanks, any `actuator` may be named."""
        self._ask("set_output", output_pct=output_pct, actuator=actuator)

    def set_controller(
        self,
        controller: ControllerSettings | Mapping[str, Any],
        model: TankModel | NetworkModel | None = None,
    ) -> None:
        """Change the gains or the law without a bump. A `model` is taken on as by `set_model`."""
        figures = _figures(model, self.rig) if model else None
        self._ask("set_controller", controller=table_of(controller), figures=figures)

    def set_flow_loop(self, settings: FlowLoopSettings | Mapping[str, Any] | None) -> None:
        """Put a flow loop under the level controller, or with None take it away, without a bump."""
        self._ask("set_flow_loop", table=None if settings is None else table_of(settings))

    def set_model(self, model: TankModel | NetworkModel | None) -> None:
        """Use this model for the interlocks, the valve and the filter, and for controllers set from now on.

        With None, the station works as on a rig that nobody has identified.
        """
        self._ask("set_model", figures=_figures(model, self.rig) if model else None)

    def adopt_model(self) -> TankModel:
        """Take `Status.suggested_model` into the model and the controller, without a bump."""
        status = self.status()
        old = model_in_use(self.rig, status)
        if old is None or (model := with_figures(old, status.suggested_model or {})) == old:
            raise InputError(
                "There is no new figure to adopt. The station suggests one only while the alarm "
                '"model-changed" is active. To measure the rig again, use `tank-station commission`.'
            )
        if status.controller is None or status.controller["type"] == "python":
            self.set_model(model)
        else:
            self.set_controller(status.controller, model)
        return model

    def model(self) -> TankModel | None:
        """The model now in use. A rig of several tanks has a `network_model` instead."""
        return model_in_use(self.rig, self.status())

    def network_model(self) -> NetworkModel | None:
        figures, rig = self.status().network_model, self.rig
        return network_model_from(rig, figures) if figures and isinstance(rig, NetworkRig) else None

    def start_experiment(self, plan: Plan) -> None:
        self._ask("start_experiment", plan=plan.model_dump(mode="json"))

    def abort_experiment(self) -> None:
        """Go back to the mode before the experiment. Its data stay in the record."""
        self._connection.ask_at_once("abort_experiment")

    def run_experiment(self, plan: Plan, progress: Progress = no_progress) -> ExperimentStatus:
        """Run a plan to its end, and return how that went. Raises RigFault if the rig trips."""
        self.start_experiment(plan)
        try:
            while (experiment := (status := self.status()).experiment) and experiment.outcome == "running":
                progress(experiment.progress, experiment.text)
                time.sleep(2 * _POLL_S)
        except BaseException:
            with suppress(StationError):
                self.abort_experiment()
            raise
        assert experiment is not None
        if experiment.outcome == "tripped":
            raise RigFault(f"The rig tripped. {status.trip_text} The data are in {self.record_path}.")
        self._ask("flush")
        return experiment

    def reset_trip(self) -> None:
        """Unlatch a trip whose cause has gone. The mode is then off."""
        self._ask("reset_trip")

    def acknowledge(self, name: str | None = None) -> None:
        """Acknowledge one alarm, or all."""
        self._ask("acknowledge", name=name)

    def note(self, text: str) -> None:
        """Put an operator's note in the record."""
        self._ask("note", text=text)

    def set_speed(self, speed: float) -> None:
        """Simulation only: see `start`. The three below also need our simulator, and not an own plant."""
        self._ask("set_speed", speed=speed_to_plain(speed))

    def set_load(self, load_pct: float, at: str | None = None) -> None:
        """Make the valve or pump pass this many % more than it should. `at` names a tank or an actuator."""
        self._ask("set_load", load_pct=load_pct, at=at)

    def set_leak(self, leak_pct: float, at: str | None = None) -> None:
        """Let this many % more out of the tank. Below zero, the outlet is partly blocked."""
        self._ask("set_leak", leak_pct=leak_pct, at=at)

    def set_fault(self, name: str, active: bool = True, at: str | None = None) -> None:
        """Start or end one of `sim_backend.FAULTS`."""
        self._ask("set_fault", name=name, active=active, at=at)


def recorded_ending(path: Path) -> Ending:
    """How a station ended that did not say. The guardian may still be at work."""
    with suppress(StationError), Record(path) as record:
        if record.shut_confirmed:
            return Ending(True)
    return Ending(False, 'No device has confirmed "shut". Look at the rig, and close the supply by hand.')


def _left_open() -> str:
    """A warning, if the last run of a real rig was cut off with no guardian to shut it."""
    if (path := last_real_record()) and not any(each.record == str(path) for each in live_stations()):
        with suppress(StationError), Record(path) as record:
            if not record.shut_confirmed:
                return f' The last real run, {path}, ended with "shut" not confirmed: look at the rig.'
    return ""


def model_in_use(rig: Rig, status: Status) -> TankModel | None:
    return (
        model_from(rig, {**status.model, "calibration": status.inflow_calibration}) if status.model else None
    )


def _figures(model: TankModel | NetworkModel, rig: Rig) -> dict[str, object]:
    if isinstance(model, NetworkModel) and isinstance(rig, NetworkRig):
        return network_changes(model, rig)
    if isinstance(model, NetworkModel) or isinstance(rig, NetworkRig):
        raise InputError(
            f"The model and {rig.source} differ in their number of tanks. Use a model of that rig."
        )
    return {**model_figures(model), "calibration": curve_of(model, rig)}


def _let_go(process: subprocess.Popen[bytes]) -> None:
    for pipe in (process.stdin, process.stdout):
        assert pipe is not None
        pipe.close()
    threading.Thread(target=process.wait, daemon=True).start()
