"""The engine's side of the guardian: starts it, sends it heartbeats, and replaces it if it dies."""

import json
import os
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from station.errors import RigFault
from station.paths import home_folder
from station.rig import Rig
from station.spawn import spawn

_BEAT_S = 0.1


class Guard:
    def __init__(self, rig: Rig) -> None:
        self.problem: str | None = None
        self.alive = True
        """The loop sets this as it goes round; each heartbeat takes it back."""
        self._orders: dict[str, object] = {"rig_text": rig.text, "engine_pid": os.getpid()}
        self._process = spawn("station.engine.guardian")
        self._watch: dict[str, str] = {}
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)
        self._send(self._orders)

    @property
    def pid(self) -> int:
        return self._process.pid

    def wait_ready(self) -> None:
        assert self._process.stdout is not None
        if not self._process.stdout.readline():
            raise RigFault(f"The guardian process did not start. See {home_folder() / 'errors.log'}.")

    def begin(self, record: Path) -> None:
        """From here on, silence or death of this process makes the guardian shut the inflow."""
        self._watch = {"record": str(record)}
        self._send(self._watch)
        self._thread.start()

    def closing(self) -> None:
        """The loop has ended. Shutting a device that is down takes some timeouts, which is no hang."""
        self._send("closing")

    def release(self, *, inflow_shut: bool) -> None:
        """Send the guardian home or, if a device did not take "shut", leave it to go on trying."""
        self._released.set()
        if self._thread.is_alive():
            self._thread.join(5.0)
        self._send("done" if inflow_shut else "take over")
        self._reap(2.0 if inflow_shut else 0.0)

    def _run(self) -> None:
        while not self._released.wait(_BEAT_S):
            if self._process.poll() is not None:
                self._replace()
            elif self.alive:
                self.alive = False
                self._send("alive")

    def _replace(self) -> None:
        self.problem = "The guardian process died."
        self._reap(0.0)
        try:
            self._process = spawn("station.engine.guardian")
            self._send(self._orders)
            self.wait_ready()
        except Exception:
            self._released.wait(5.0)
            return
        self._send(self._watch)
        self.problem = None

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def _reap(self, wait_s: float) -> None:
        process = self._process
        for pipe in (process.stdin, process.stdout):
            assert pipe is not None
            pipe.close()
        try:
            process.wait(wait_s)
        except subprocess.TimeoutExpired:
            threading.Thread(target=process.wait, daemon=True).start()
