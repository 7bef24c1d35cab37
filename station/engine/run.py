"""One run of an engine, with its devices, guardian, record and servers, from start to safe stop."""

import gc
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from station.engine.commands import Commands
from station.engine.engine import Engine
from station.engine.guardian.heartbeat import Heartbeat
from station.engine.guardian.shutting import output_locks
from station.engine.server import Server
from station.host.awake import kept_awake
from station.host.commit import commit
from station.host.locks import DeviceLocks
from station.host.priority import raise_priority
from station.host.signals import on_ending_signal
from station.ipc.live import LiveStation, announce
from station.ipc.status import ONLY_SENT, Ending
from station.records.recorder import Recorder
from station.records.trace import TraceFile
from station.records.writer import RecordWriter
from station.rig import Rig
from station.rig.columns import signal_units

_QUIET_BEFORE_TICK_S = 0.02  # commands wait this close to a deadline; Windows' timed waits are no finer
_LONGEST_WAIT_S = 0.1
_WATCH_EVERY_S = 0.005
_SWITCH_S = 0.0001  # the longest that a due tick waits for another thread; Python's own is 5 ms
_NO_ECHO = 'has no echo, so "shut" is sent and cannot be confirmed. If the board does echo, turn echo on.'


def run(engine: Engine, ready: Callable[[LiveStation], None], finished: Callable[[], str | None]) -> None:
    """Give the process over to an engine: signals end its run safely, and nothing else holds up a tick."""
    switch_s = sys.getswitchinterval()
    with on_ending_signal(engine.stop, sleep=not engine.simulated):
        sys.setswitchinterval(_SWITCH_S)
        gc.freeze()  # a full collection over the imported libraries takes longer than a tick
        try:
            _Run(engine).until(ready, finished)
        finally:
            gc.unfreeze()
            sys.setswitchinterval(switch_s)


class _Run:
    _recorder: Recorder

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._heartbeat: Heartbeat | None = None
        self._warned: set[tuple[str, str]] = set()
        devices = {name: link.device for name, link in engine.hardware.links.items()}
        self._trace = None if engine.start.trace is None else TraceFile(engine.start.trace, devices)

    def until(self, ready: Callable[[LiveStation], None], finished: Callable[[], str | None]) -> None:
        """Tick until it is stopped or `finished` gives a reason. Every way out shuts the inflow first."""
        engine = self._engine
        rig, path = engine.loop.rig, Path(engine.start.record) if engine.start.record else None
        RecordWriter.check(path)
        commit()  # for the record; git is asked now, before a device's watchdog runs
        with (  # what comes last here is closed first
            ExitStack() as listing,
            closing(Server()) as orders,
            closing(Server(orders.token)) as stops,
            ExitStack() as record,
            self._trace or nullcontext(),
            ExitStack() as held,
        ):
            self._connect(rig, held)
            simulated = engine.simulated
            writer = RecordWriter(
                path, rig_name=rig.name, rig_text=rig.text, simulated=simulated, signals=signal_units(rig)
            )
            self._recorder = engine.record_to(writer)
            record.callback(self._close_record)
            for warning in engine.warnings:
                engine.loop.log("station", f"Warning: {warning}")
            for server in (orders, stops):
                server.serve(Commands(engine).answer)
            live = LiveStation(
                os.getpid(), rig.name, simulated, str(engine.record), orders.port, orders.token, stops.port
            )
            listing.enter_context(announce(live))
            if self._heartbeat is not None:
                self._heartbeat.begin(engine.record)
                raise_priority(20)
            ready(live)
            self._tick_until(finished)

    def _connect(self, rig: Rig, held: ExitStack) -> None:
        if not self._engine.simulated:
            held.enter_context(DeviceLocks(rig.resources()))
            outputs = {lock for name in self._engine.hardware.links for lock in output_locks(rig, name)}
            held.enter_context(DeviceLocks(outputs))
            may_sleep = held.enter_context(kept_awake())
            heartbeat = self._heartbeat = Heartbeat(rig, self._unreadable)
            held.callback(lambda: heartbeat.release(inflow_shut=self._engine.hardware.known_safe))
            self._engine.guardian_pid = lambda: heartbeat.pid
            self._engine.warnings = tuple(filter(None, (heartbeat.warning, may_sleep)))
            heartbeat.wait_ready()  # first, since a device's watchdog runs from when it is opened
        held.callback(self._engine.hardware.close)
        self._engine.hardware.open()
        if self._heartbeat is not None:
            # The other threads too: one that is put aside while it holds the interpreter stops the tick.
            raise_priority(10)

    def _unreadable(self) -> dict[str, list[str]]:
        links = self._engine.hardware.links
        return {name: hidden for name, link in links.items() if (hidden := sorted(link.read_back.hidden))}

    def _pass_on_warnings(self) -> None:
        engine = self._engine
        for name, link in engine.hardware.links.items():
            caveats = {text: text for text in list(link.device.warnings)}
            caveats |= {each: f"{each} {_NO_ECHO}" for each in list(link.device.unacknowledged)}
            for address, why in list(link.read_back.hidden.items()):
                caveats[address] = (
                    f'{address} cannot be read back, so "shut" only means that the device acknowledged the '
                    f"write. {why}"
                )
            for subject, caveat in caveats.items():
                if (name, subject) not in self._warned:
                    self._warned.add((name, subject))
                    engine.warnings += (warning := f"Device {name} {caveat}",)
                    engine.loop.log("station", f"Warning: {warning}")

    def _tick_until(self, finished: Callable[[], str | None]) -> None:
        engine, pacer, heartbeat = self._engine, self._engine.pacer, self._heartbeat
        watch_s = 0.0
        try:
            while engine.end_reason is None:
                if heartbeat is not None:
                    heartbeat.alive = True
                wait_s = pacer.due_in_s()
                if wait_s <= 0.0 or (not pacer.speed and engine.advancing):
                    engine.tick()
                    if reason := finished():
                        engine.stop(reason)
                    if (wall_s := time.monotonic()) >= watch_s:
                        watch_s = wall_s + _WATCH_EVERY_S
                        self._watch_services()
                    if engine.requests.waiting:
                        self._serve_request()
                elif wait_s <= _QUIET_BEFORE_TICK_S:
                    time.sleep(wait_s)
                elif not self._serve_request():
                    self._engine.requests.wait(min(wait_s - _QUIET_BEFORE_TICK_S, _LONGEST_WAIT_S))
        except BaseException as error:
            self._engine.end_reason = f"the engine failed: {type(error).__name__}: {error}"
            raise
        finally:
            if heartbeat is not None:
                heartbeat.closing = True
            engine.loop.halt()

    def _watch_services(self) -> None:
        alarms, now_s = self._engine.loop.alarms, self._engine.loop.now_s
        alarms.follow(
            now_s,
            "record",
            (problem := self._recorder.problem) and f"The record cannot be written: {problem}.",
            "Free some space or check the disk. Control continues, and the samples are kept in memory.",
        )
        self._engine.record = self._recorder.path
        if self._heartbeat is not None:
            self._pass_on_warnings()
            alarms.follow(
                now_s,
                "guardian",
                self._heartbeat.take_problem(),
                "Control continues, and a new guardian is starting.",
            )
        elif self._recorder.behind:
            self._recorder.flush(0.1)

    def _close_record(self) -> None:
        reason = self._engine.end_reason = self._engine.end_reason or "the engine failed to start"
        not_shut = self._engine.hardware.not_shut()
        problems = [f"{not_shut} Close the supply by hand."] if not_shut else []
        problems += ["The guardian keeps trying."] if not_shut and self._heartbeat else []
        caveat = not_shut or (ONLY_SENT if self._engine.hardware.only_sent() else None)
        try:
            self._pass_on_warnings()
            self._engine.loop.log("station", f"Ended: {reason}. {caveat or 'The inflow is shut.'}")
            if lack := self._recorder.close(reason, shut=not caveat):
                problems.append(f"{self._recorder.first_path} is incomplete: {lack}.")
            self._engine.record = self._recorder.path
            if self._trace is not None and self._trace.problem:
                problems.append(f"{self._trace.path} is incomplete: {self._trace.problem}.")
        finally:
            self._engine.end(Ending(not caveat, " ".join(problems) or None))

    def _serve_request(self) -> bool:
        if self._heartbeat is not None:
            self._heartbeat.alive = True
        served = self._engine.requests.serve_one()
        if served and self._heartbeat is None:
            time.sleep(0)  # a simulation at full speed never sleeps, and the reply needs the interpreter
        return served
