"""Requests and replies between a client and one engine."""

import json
import secrets
import threading
import time
from itertools import count
from typing import Any

import zmq

from drivers.clock import system_clock
from station.errors import InputError, LeaseEnded, RigFault, StationError
from station.ipc.live import LiveStation, is_running
from station.ipc.protocol import LARGEST_REQUEST_BYTES

_TIMEOUT_S = 10.0
_CLOSING_S = 30.0
_NEVER_MS = 10**9


def error_from(reply: dict[str, Any]) -> StationError:
    kind = LeaseEnded if reply.get("lease_ended") else InputError if reply.get("bad_input") else RigFault
    return kind(reply["error"])


class _Line:
    """One socket. Threads may share it: their requests take turns."""

    def __init__(self, station: LiveStation, port: int) -> None:
        self._station = station
        self._numbers = count()
        self._turn = threading.Lock()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.setsockopt(zmq.LINGER, 0)
        # The port may be someone else's later. With reconnection off, a last reply would be thrown away.
        self._socket.setsockopt(zmq.RECONNECT_IVL, _NEVER_MS)
        self._socket.connect(f"tcp://127.0.0.1:{port}")

    def ask(self, command: str, arguments: dict[str, object], sender: dict[str, object]) -> Any:
        number = next(self._numbers)
        head = {"id": number, "command": command, "sent_s": system_clock(), **sender}
        try:
            request = json.dumps({**head, **arguments}, allow_nan=False, default=float)
        except (TypeError, ValueError):
            raise InputError(f"{command} takes finite numbers, not {arguments!r:.200}.") from None
        if len(request) > LARGEST_REQUEST_BYTES:
            raise InputError(f"{command} was given more than {LARGEST_REQUEST_BYTES} bytes. Shorten it.")
        with self._turn:
            if self._socket.closed:
                raise RigFault("This client has left the station. Join it again with Station.attach().")
            reply = self._exchange(
                number, request.encode(), _CLOSING_S if command == "shutdown" else _TIMEOUT_S
            )
        if "error" in reply:
            raise error_from(reply)
        return reply["result"]

    def _exchange(self, number: int, request: bytes, timeout_s: float) -> dict[str, Any]:
        deadline_s = time.monotonic() + timeout_s
        sent = False
        while time.monotonic() < deadline_s:
            if not sent and self._socket.poll(100, zmq.POLLOUT):
                self._socket.send_multipart([self._station.token.encode(), request])
                sent = True
            if sent and self._socket.poll(100):
                reply: dict[str, Any] = json.loads(self._socket.recv())
                if reply["id"] in (number, None):
                    return reply
            elif not is_running(self._station) and not self._socket.poll(100):
                raise RigFault(f"The station has ended. Its record is {self._station.record}.")
        raise RigFault(f"The station (process {self._station.engine_pid}) does not answer. Look at the rig.")

    def close(self) -> None:
        with self._turn:
            self._socket.close()


class Connection:
    """One line for orders, and one of its own for stops, which wait behind nothing."""

    def __init__(self, station: LiveStation) -> None:
        self.lease: str | None = None
        """The key of the lease under which it asks."""
        self.tank: str | None = None
        """The loop that its orders are for."""
        self._client = secrets.token_hex(8)
        self.by_hand = False
        """Set by the console, where a person gives each order. Another client's stop does not bar those."""
        self._orders = _Line(station, station.port)
        self._stops = _Line(station, station.stop_port or station.port)

    def speak_for(self, other: "Connection") -> None:
        """Count as the same client, whose own stops do not bar its orders."""
        self._client, self.by_hand = other._client, other.by_hand

    def _sender(self) -> dict[str, object]:
        return {"lease": self.lease, "client": self._client, "by_hand": self.by_hand, "tank": self.tank}

    def ask(self, command: str, **arguments: object) -> Any:
        return self._orders.ask(command, arguments, self._sender())

    def ask_at_once(self, command: str, **arguments: object) -> Any:
        return self._stops.ask(command, arguments, self._sender())

    def close(self) -> None:
        self._orders.close()
        self._stops.close()
