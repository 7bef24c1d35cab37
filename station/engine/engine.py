"""A station's parts, put together for a rig: the hardware, the loop, its pace and what clients see."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drivers.clock import ManualClock, system_clock
from station.control import build_controller
from station.engine.hardware import Hardware, make_devices
from station.engine.orders.arbiter import Arbiter
from station.engine.orders.lease_monitor import LeaseMonitor
from station.engine.orders.requests import Requests
from station.engine.pacing import Pacer, SimulatedPacer
from station.engine.ring_buffer import RingBuffer
from station.engine.tick.loop import Loop
from station.engine.tick.own_controller import OwnController
from station.errors import InputError, RigFault
from station.experiments.plans import Plan
from station.experiments.vetting import vet
from station.ipc.status import Ending, Mode, Status
from station.records.recorder import Recorder
from station.records.schema import Entry, Event, Sample
from station.records.writer import RecordWriter
from station.rig import Rig
from station.rig.controller_keys import table_of
from station.rig.model_keys import curve_of, model_figures


@dataclass(frozen=True, slots=True)
class Start:
    """How a station begins. With no setpoint, output or plan, the inflow is shut, except in our simulator."""

    sim: bool = False
    speed: float | None = None
    record: str | None = None
    setpoint_pct: float | None = None
    output_pct: float | None = None
    plan: Plan | None = None
    own_controller: str | None = None
    trace: str | None = None
    own_plant: str | None = None


class Engine:
    """Making one checks everything that can be checked without touching a device or creating a file."""

    def __init__(self, rig: Rig, start: Start) -> None:
        self.outlives_owner = False
        self.record = Path()
        self.end_reason: str | None = None
        self.ending = Ending(False)
        self.samples: RingBuffer[Sample] = RingBuffer(3000)
        self.events: RingBuffer[Event] = RingBuffer(500)
        self.start = start
        self.recorder: Recorder | None = None
        self.guardian_pid: Callable[[], int | None] = lambda: None
        self.warnings: tuple[str, ...] = ()
        self._early: list[Entry] = []
        self._keep: Callable[[Entry], None] = self._early.append
        self.requests = Requests(lambda: self.end_reason)
        self._ended = threading.Event()
        self._advance_to_s = 0.0
        self.simulated = simulated = start.sim or rig.always_simulated or start.own_plant is not None
        if start.speed is not None and not simulated:
            raise InputError(
                f"{rig.source} is a real rig, which runs in real time. Leave out --speed, or add --sim."
            )
        if start.speed is not None and not start.speed >= 0:
            raise InputError(f"The speed must be zero or more, not {start.speed}.")
        rig_clock = ManualClock()
        clock = rig_clock if simulated else system_clock
        devices, self.bench = make_devices(rig, clock, simulated, start.own_plant)
        self.hardware = Hardware(rig, devices, clock, simulated=simulated)
        self.pacer = Pacer(rig.loop.period_s, system_clock)
        if simulated:
            speed = 1.0 if start.speed is None else start.speed
            self.pacer = SimulatedPacer(rig.loop.period_s, system_clock, rig_clock, speed)
        holding_pct = level_pct = 0.0
        if self.bench is not None:
            holding_pct = min(
                100 * rig.inflow.flow_curve().flow(self.bench.plant.drive), rig.loop.output_max_pct
            )
            level_pct = rig.simulation.initial_level_pct
        self.loop = Loop(rig, self.hardware.links, self._publish, holding_pct)
        self.arbiter = Arbiter(self.loop, lambda: self.record)
        self.lease_monitor = LeaseMonitor(
            lambda key: not self.end_reason and self.arbiter.holds(key), self._lose_lease
        )
        self._begin(rig, start, level_pct)

    def _begin(self, rig: Rig, start: Start, steady_pct: float) -> None:
        loop = self.loop
        if start.own_plant is not None:
            loop.log("station", f"The plant is simulated by {start.own_plant}")
        if start.own_controller is not None:
            loop.set_controller(
                OwnController(start.own_controller), {"type": "python", "source": start.own_controller}
            )
        elif rig.controller is not None:
            controller = build_controller(rig.controller, loop.model, rig.loop.period_s)
            loop.set_controller(controller, table_of(rig.controller))
        if rig.flow_loop is not None:
            loop.set_flow_loop(rig.flow_loop)
        if start.setpoint_pct is not None and start.output_pct is not None:
            raise InputError("Give a setpoint or an output, not both.")
        if start.plan is not None:
            vet(start.plan, rig, loop.model, loop.controller is not None, steady_pct)
            loop.start_experiment(start.plan)
        elif start.output_pct is not None:
            loop.set_output(start.output_pct)
        elif start.setpoint_pct is not None or (
            0 < steady_pct < rig.safety.high_trip_pct and loop.controller
        ):
            loop.set_setpoint(steady_pct if start.setpoint_pct is None else start.setpoint_pct)
            loop.set_mode(Mode.AUTO)
        elif steady_pct:
            loop.set_output(loop.output_pct)
        else:
            loop.set_mode(Mode.OFF)

    def tick(self) -> None:
        self.loop.tick(self.pacer.begin_tick())
        self.arbiter.after_tick()

    @property
    def advancing(self) -> bool:
        """A paused simulation moves only through an experiment, or as far as a client asked."""
        return self.loop.mode is Mode.EXPERIMENT or self.loop.now_s < self._advance_to_s - 1e-6

    def record_to(self, writer: RecordWriter) -> Recorder:
        """From now on, and with all that came before."""
        self.record, self.recorder = writer.path, Recorder(writer)
        self._keep = self.recorder.add
        for entry in self._early:
            self._keep(entry)
        return self.recorder

    def _publish(self, entry: Entry) -> None:
        self._keep(entry)
        if isinstance(entry, Sample):
            self.samples.add(entry)
        elif type(entry) is Event:
            self.events.add(entry)

    def end(self, ending: Ending) -> None:
        self.ending = ending
        self._ended.set()

    def wait_for_ending(self) -> Ending:
        """For other threads, after `stop`."""
        self._ended.wait()
        return self.ending

    def _lose_lease(self, key: str, why: str) -> None:
        with suppress(RigFault):
            self.requests.do(lambda: self.arbiter.end(key, why), urgent=True)

    def stop(self, reason: str) -> None:
        """End the run within a moment. Safe from any thread and from a signal handler."""
        self.end_reason = self.end_reason or reason

    def set_speed(self, speed: float) -> None:
        assert isinstance(self.pacer, SimulatedPacer)
        self.pacer.set_speed(speed)
        self._advance_to_s = 0.0
        self.loop.log("action", f"Speed {'max' if math.isinf(speed) else f'{speed:g}'}")

    def advance(self, seconds: float) -> float:
        """The rig's time `seconds` from now, up to which even a paused simulation runs."""
        self._advance_to_s = self.loop.now_s + seconds
        return self._advance_to_s

    def status(self) -> Status:
        loop, model, bench = self.loop, self.loop.model, self.bench
        return Status(
            engine_pid=os.getpid(),
            guardian_pid=self.guardian_pid(),
            warnings=self.warnings,
            simulated=self.simulated,
            own_plant=self.start.own_plant,
            record=str(self.record),
            mode=loop.mode,
            setpoint_pct=loop.setpoint_pct,
            output_pct=loop.output_pct,
            output_confirmed=loop.actuate.confirmed,
            sample=loop.sample,
            trip=loop.trip.cause if loop.trip else None,
            alarms=tuple(loop.alarms.listed.values()),
            controller=loop.controller_table,
            terms=loop.controller.terms() if loop.controller and loop.control.closed_loop else {},
            model=model_figures(model) if model else None,
            ise=loop.control.ise,
            iae=loop.control.iae,
            experiment=loop.experiment,
            period_s=loop.rig.loop.period_s,
            samples=self.samples.count,
            missed_ticks=self.pacer.missed_ticks,
            lateness_p99_s=self.pacer.lateness_p99_s(),
            speed=self.pacer.speed,
            load_pct=bench.plant.load_pct if bench else 0.0,
            leak_pct=bench.plant.leak_pct if bench else 0.0,
            faults=tuple(sorted(bench.faults)) if bench else (),
            spilt_l=bench.plant.spilt_cm3 / 1000 if bench else 0.0,
            inflow_calibration=curve_of(model) if model else None,
            filtered_level_pct=None if math.isnan(loop.sample.level_pct) else loop.control.filtered_pct,
            limit_pct=loop.limit_pct,
            manual_pct=loop.control.manual_pct if loop.mode is Mode.MANUAL else None,
            suggested_model=loop.model_watch.suggestion,
            stops=self.arbiter.stops,
            procedure=self.arbiter.procedure,
            raw_inputs={
                name: {key: each.value for key, each in scan.items()}
                for name, scan in loop.scan.scanned.items()
            },
            signals=dict(loop.gauges),
            flow_loop=table_of(loop.flow_loop) if loop.flow_loop else None,
            flow_setpoint_lph=None if math.isnan(asked_lph := loop.flow_setpoint_lph) else asked_lph,
        )
