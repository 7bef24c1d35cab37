"""The guardian process: shuts the inflow when the engine is killed or hangs.

It reads JSON lines from the engine: the rig, the record's path, then "alive" ten times a second. "done"
dismisses it. Silence, or the pipe's end, sets it to work.
"""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from drivers.base import Device, DeviceError
from drivers.registry import make_device
from station.engine.locks import DeviceLocks
from station.errors import RigFault
from station.records.writer import close_abandoned
from station.rig import Rig, parse_rig

_POLL_S = 0.1
_RETRY_S = 0.25
_CLOSING_S = 8.0
_KEEP_TRYING_S = 600.0


def _hang_limit_s(rig: Rig) -> float:
    """One tick may rightly wait out each device's timeout."""
    return 1.0 + sum(rig.devices[name].timeout_s for name in rig.instruments().channels())


def _watch(limit_s: float) -> str:
    """Wait for "done", "take over", "died" or "hung"."""
    messages: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            messages.put(json.loads(line))
        messages.put("died")

    threading.Thread(target=listen, daemon=True).start()
    # Polls are counted, not seconds: after the computer has slept, the engine gets its chance to trip.
    silent_polls = 0
    while silent_polls * _POLL_S < limit_s:
        try:
            if (message := messages.get(timeout=_POLL_S)) == "closing":
                limit_s += _CLOSING_S
            elif message != "alive":
                return message
            silent_polls = 0
        except queue.Empty:
            silent_polls += 1
    return "hung"


def _shut(rig: Rig, devices: dict[str, Device]) -> bool:
    """Keep at it until every device has taken "shut", another station owns the rig, or time is up."""
    pending = rig.instruments().shut_writes()
    deadline_s = time.monotonic() + _KEEP_TRYING_S
    while time.monotonic() < deadline_s:
        try:
            with DeviceLocks(rig, wait_s=15.0):
                for name in list(pending):
                    with suppress(DeviceError):
                        devices[name].open()
                        devices[name].write(pending[name])
                        del pending[name]
                    devices[name].close()
        except RigFault:
            return False
        if not pending:
            return True
        time.sleep(_RETRY_S)
    return False


def _main() -> None:
    # At log-out every process gets SIGTERM. This one must outlast the engine, and ends when the engine does.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    orders = json.loads(sys.stdin.readline())
    rig = parse_rig(orders["rig_text"])
    devices = {
        name: make_device(rig.devices[name], outputs)
        for name, channels in rig.instruments().channels().items()
        if (outputs := [channel for channel in channels if channel.output])
    }
    print("ready", flush=True)
    watch = json.loads(sys.stdin.readline() or "null")
    if not isinstance(watch, dict):  # the engine never got as far as its first tick
        return
    verdict = _watch(_hang_limit_s(rig))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if verdict == "hung":  # it holds the port or the card, and might wake and open the valve again
        with suppress(OSError):
            os.kill(orders["engine_pid"], getattr(signal, "SIGKILL", signal.SIGTERM))
    if verdict != "done":
        did = "shut the inflow" if _shut(rig, devices) else "could not shut the inflow"
        if verdict != "take over":
            close_abandoned(Path(watch["record"]), f"the engine {verdict}, and the guardian {did}")


if __name__ == "__main__":
    _main()
    os._exit(0)  # the listener may still be blocked on standard input
