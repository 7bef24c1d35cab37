"""Requests and replies between a client and one engine."""

import json
import threading
import time
from itertools import count
from typing import Any

import zmq

from station.engine.protocol import LARGEST_REQUEST_BYTES
from station.errors import InputError, RigFault, StationError
from station.live import LiveStation, is_running

_TIMEOUT_S = 10.0


def error_from(reply: dict[str, Any]) -> StationError:
    return (InputError if reply.get("bad_input") else RigFault)(reply["error"])


class Connection:
    """Threads may share it: their requests take turns."""

    def __init__(self, station: LiveStation) -> None:
        self._station = station
        self._numbers = count()
        self._turn = threading.Lock()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.RECONNECT_IVL, -1)  # the port may be someone else's by then
        self._socket.connect(f"tcp://127.0.0.1:{station.port}")

    def ask(self, command: str, **arguments: object) -> Any:
        number = next(self._numbers)
        try:
            request = json.dumps(
                {"id": number, "command": command, **arguments}, allow_nan=False, default=float
            )
        except (TypeError, ValueError):
            raise InputError(f"{command} takes finite numbers, not {arguments!r:.200}.") from None
        if len(request) > LARGEST_REQUEST_BYTES:
            raise InputError(f"{command} was given more than {LARGEST_REQUEST_BYTES} bytes. Shorten it.")
        with self._turn:
            if self._socket.closed:
                raise RigFault("This client has left the station. Join it again with Station.attach().")
            reply = self._exchange(number, request.encode())
        if "error" in reply:
            raise error_from(reply)
        return reply["result"]

    def _exchange(self, number: int, request: bytes) -> dict[str, Any]:
        deadline_s = time.monotonic() + _TIMEOUT_S
        sent = False
        while time.monotonic() < deadline_s:
            if not sent and self._socket.poll(100, zmq.POLLOUT):
                self._socket.send_multipart([self._station.token.encode(), request])
                sent = True
            if sent and self._socket.poll(100):
                reply: dict[str, Any] = json.loads(self._socket.recv())
                if reply["id"] in (number, None):
                    return reply
            elif not is_running(self._station):
                raise RigFault(f"The station has ended. Its record is {self._station.record}.")
        raise RigFault(f"The station (process {self._station.engine_pid}) does not answer. Look at the rig.")

    def close(self) -> None:
        with self._turn:
            self._socket.close()
