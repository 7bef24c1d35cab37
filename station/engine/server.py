"""Listens for clients on loopback, on a thread of its own, so that no client can hold up a tick."""

import hmac
import json
import secrets
import threading
from collections.abc import Callable
from typing import Any

import zmq

from station.errors import InputError, LeaseEnded, StationError
from station.ipc.protocol import LARGEST_REQUEST_BYTES

_REST_AFTER_NONSENSE_S = 0.02
_REST_S = 0.0005


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


class Server:
    """Passes each request that bears the token to `answer`, which returns the result as JSON text."""

    def __init__(self, token: str | None = None) -> None:
        self.token = token or secrets.token_hex(32)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.MAXMSGSIZE, LARGEST_REQUEST_BYTES)
        self._socket.setsockopt(zmq.RCVHWM, 16)
        self._socket.setsockopt(zmq.SNDHWM, 16)  # replies to a client that has stopped reading are dropped
        self._socket.setsockopt(zmq.LINGER, 200)
        self._socket.bind("tcp://127.0.0.1:*")
        self.port = int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def serve(self, answer: Callable[[dict[str, Any]], str]) -> None:
        self._thread = threading.Thread(target=self._run, args=(answer,), name="server", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread is not None:
            self._thread.join()
        self._socket.close()
        self._context.term()

    def _run(self, answer: Callable[[dict[str, Any]], str]) -> None:
        while not self._closing.is_set():
            if not self._socket.poll(30):
                continue
            peer, *frames = self._socket.recv_multipart()
            if len(frames) == 2 and hmac.compare_digest(frames[0], self.token.encode()):
                reply, rest_s = reply_to(frames[1], answer), _REST_S
            else:
                reply, rest_s = (
                    json.dumps({"id": None, "error": "The token is missing or wrong."}),
                    _REST_AFTER_NONSENSE_S,
                )
            self._socket.send_multipart([peer, reply.encode()])
            self._closing.wait(rest_s)


def reply_to(message: bytes, answer: Callable[[dict[str, Any]], str]) -> str:
    """Never raises, whatever the message holds."""
    number = None
    try:
        request = json.loads(message, parse_constant=_refuse_constant)
        if not isinstance(request, dict):
            raise InputError("A request must be a JSON object.")
        if type(given := request.pop("id", None)) is int:
            number = given
        return f'{{"id": {json.dumps(number)}, "result": {answer(request)}}}'
    except StationError as error:
        kind = {"bad_input": isinstance(error, InputError), "lease_ended": isinstance(error, LeaseEnded)}
        return json.dumps({"id": number, "error": str(error), **kind})
    except Exception as error:
        return json.dumps(
            {"id": number, "error": f"The request is malformed: {error!s:.200}", "bad_input": True}
        )
