"""The engine's side of the guardian: starts it, sends it heartbeats, and replaces it if it fails."""

import json
import os
import subprocess
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from drivers.systems import keep_from_forks
from station.errors import RigFault, StationError
from station.host.paths import home_folder
from station.host.processes import may_die_with_us
from station.ipc.spawn import spawn
from station.rig import Rig

_BEAT_S = 0.1
_MOST_UNANSWERED = 30  # beats, which is far too few to fill the pipe and block a sender
_STARTING_S, _ANSWER_S = 60.0, 2.0
_TIED = (
    "The program that started this station, such as an editor, may end the station and its guardian "
    "together. The inflow would then stay as it was. Start a real rig from a terminal or the Start menu."
)


class _Guardian:
    """One guardian process. It answers every line with one of its own."""

    def __init__(self, rig: Rig) -> None:
        self.process = spawn("station.engine.guardian")
        assert self.process.stdin is not None
        keep_from_forks(self, self.process.stdin.fileno())  # the pipe's end is how it hears of our death
        self._sent = self._answered = 0
        self.told_unreadable: dict[str, list[str]] = {}
        self._gone = False
        self._heard = threading.Condition()
        threading.Thread(target=self._listen, name="guardian", daemon=True).start()
        self.send({"rig_text": rig.text, "engine_pid": os.getpid()})

    @property
    def problem(self) -> str | None:
        if self._gone:
            return "The guardian process died."
        return "The guardian process hung." if self._sent - self._answered > _MOST_UNANSWERED else None

    def send(self, message: object) -> None:
        assert self.process.stdin is not None
        self._sent += 1
        with suppress(OSError, ValueError):
            self.process.stdin.write(json.dumps(message).encode() + b"\n")

    def has_heard_all(self, wait_s: float) -> bool:
        with self._heard:
            self._heard.wait_for(lambda: self._gone or self._answered >= self._sent, wait_s)
        return self._answered >= self._sent

    def kill(self) -> None:
        self.process.kill()
        self.let_go()

    def let_go(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as answers:
            for _ in answers:
                with self._heard:
                    self._answered += 1
                    self._heard.notify_all()
        with self._heard:
            self._gone = True
            self._heard.notify_all()
        self.process.wait()


class Heartbeat:
    """Between `begin` and `release`, only the heartbeat's thread talks to the guardian.

    `unreadable` gives, by device, the outputs that have turned out not to read back.
    """

    def __init__(self, rig: Rig, unreadable: Callable[[], dict[str, list[str]]]) -> None:
        self._unreadable = unreadable
        self._problem: str | None = None
        self._unreported: deque[str] = deque(maxlen=1)
        self.alive = True
        """The loop sets this as it goes round; each heartbeat takes it back."""
        self.closing = False
        """The loop has ended. Shutting a device that is down takes some timeouts, which is no hang."""
        self._rig, self._guardian = rig, _Guardian(rig)
        self._watch: dict[str, str] = {}
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)

    @property
    def pid(self) -> int:
        return self._guardian.process.pid

    @property
    def warning(self) -> str | None:
        return _TIED if may_die_with_us(self._guardian.process) else None

    def take_problem(self) -> str | None:
        """What is wrong with the guardian. A failure is returned at least once, even if it is over."""
        return self._unreported.pop() if self._unreported else self._problem

    def wait_ready(self) -> None:
        if not self._guardian.has_heard_all(_STARTING_S):
            raise RigFault(f"The guardian process did not start. See {home_folder() / 'errors.log'}.")

    def begin(self, record: Path) -> None:
        """From here on, silence or death of this process makes the guardian shut the inflow."""
        self._watch = {"record": str(record)}
        self._guardian.send(self._watch)
        self._tell_unreadable()
        self._thread.start()

    def release(self, *, inflow_shut: bool) -> None:
        """Send the guardian home or, if a device did not confirm "shut", leave one to go on trying."""
        self._released.set()
        if inflow_shut or not self._watch:
            if self._watch:
                self._thread.join(_ANSWER_S)
            self._guardian.kill()
            with suppress(subprocess.TimeoutExpired):
                self._guardian.process.wait(_ANSWER_S)
            return
        self._thread.join(_STARTING_S)
        self._tell_unreadable()
        self._guardian.send("take over")
        if not self._guardian.has_heard_all(_ANSWER_S) and self._replace():
            self._guardian.send("take over")
        self._guardian.let_go()

    def _run(self) -> None:
        while not self._released.wait(_BEAT_S):
            if (problem := self._guardian.problem) is not None:
                self._problem = problem
                self._unreported.append(problem)
                if self._replace():
                    self._problem = None
                else:
                    self._released.wait(5.0)
            else:
                self._tell_unreadable()
                alive, self.alive = self.alive, False
                self._guardian.send("closing" if self.closing else "alive" if alive else "busy")

    def _tell_unreadable(self) -> None:
        if (unreadable := self._unreadable()) != self._guardian.told_unreadable:
            self._guardian.told_unreadable = unreadable
            self._guardian.send(unreadable)

    def _replace(self) -> bool:
        self._guardian.kill()
        try:
            self._guardian = _Guardian(self._rig)
            self.wait_ready()
        except (StationError, OSError):
            self._guardian.kill()
            return False
        self._guardian.send(self._watch)
        self._tell_unreadable()
        return True
