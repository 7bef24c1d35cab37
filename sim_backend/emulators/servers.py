"""A loopback socket and a pseudo-terminal, which carry bytes to and from emulated devices."""

import os
import select
import socket
import struct
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress

_POLL_S = 0.01

Tamper = Callable[[bytes, bytes], bytes]
"""A faulty link: given what arrived and the reply to it, returns what is really sent. May be slow."""


def _faithful(received: bytes, reply: bytes) -> bytes:
    return reply


class Responder(ABC):
    """A device's side of a protocol, with no I/O in it."""

    @abstractmethod
    def feed(self, received: bytes) -> bytes:
        """Take the next bytes from the host, and return the reply, if any."""

    def poll(self) -> bytes:
        """Let time pass, and return what the device sends unasked."""
        return b""

    def dtr_raised(self) -> None:  # noqa: B027
        """The host opened the serial port in the way that resets an Arduino."""


class TcpServer:
    """Gives each connection a responder of its own. `tamper` may raise ConnectionResetError to reset it."""

    def __init__(self, host: str, port: int, connect: Callable[[], Responder]) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family)
        self.port: int = self._listener.getsockname()[1]
        self.tamper: Tamper = _faithful
        self._connect = connect
        self._stop = threading.Event()
        self._connections: dict[threading.Event, threading.Thread] = {}
        self._thread = threading.Thread(target=self._accept, name="emulator", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        timekeeper = self._connect()
        while not self._stop.is_set():
            timekeeper.poll()
            with suppress(OSError):
                if select.select([self._listener], [], [], _POLL_S)[0]:
                    connection, done = self._listener.accept()[0], threading.Event()
                    thread = threading.Thread(target=self._serve, args=(connection, done), daemon=True)
                    self._connections[done] = thread
                    thread.start()

    def _serve(self, connection: socket.socket, done: threading.Event) -> None:
        """It polls, because on Windows shutting a socket need not wake a thread that waits on it."""
        responder = self._connect()
        with connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(5)  # for a host that has stopped reading
            try:
                while not done.is_set():
                    if select.select([connection], [], [], 5 * _POLL_S)[0] and not done.is_set():
                        if not (received := connection.recv(4096)):
                            break
                        connection.sendall(self.tamper(received, responder.feed(received)))
            except ConnectionResetError:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        del self._connections[done]

    def hang_up(self) -> None:
        """Close every connection, as some devices do to an idle one."""
        for done, thread in self._connections.copy().items():
            done.set()
            thread.join()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._listener.close()
        self.hang_up()


class PtyServer:
    """A serial line at `path`, on which every responder hears every byte."""

    path: str
    tamper: Tamper
    _master: int
    _stop: threading.Event
    _thread: threading.Thread

    def __init__(self, responders: Sequence[Responder]) -> None:
        self.responders = responders
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import termios
        import tty

        self._master, slave = os.openpty()
        self.path = os.ttyname(slave)
        tty.setraw(slave)
        attributes = termios.tcgetattr(slave)
        attributes[2] |= termios.HUPCL  # as a real port starts out
        termios.tcsetattr(slave, termios.TCSANOW, attributes)
        os.close(slave)  # so that reading fails for as long as no host has the port open
        os.set_blocking(self._master, False)
        self.tamper = _faithful
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        dtr = was_open = False
        while not self._stop.is_set():
            received = self._receive()
            if received is None and was_open:
                dtr = not self._hangs_up()
            elif received is not None and not dtr:
                dtr = True
                for responder in self.responders:
                    responder.dtr_raised()
            was_open = received is not None
            reply = b"".join(responder.poll() for responder in self.responders)
            if received:
                reply += self.tamper(received, b"".join(each.feed(received) for each in self.responders))
            if reply and was_open:
                with suppress(OSError):  # a host that has stopped reading loses bytes
                    os.write(self._master, reply)

    def _receive(self) -> bytes | None:
        """What has arrived, or None while the port is closed."""
        try:
            return os.read(self._master, 4096) if select.select([self._master], [], [], _POLL_S)[0] else b""
        except BlockingIOError:
            return b""
        except OSError:
            self._stop.wait(_POLL_S)
            return None

    def _hangs_up(self) -> bool:
        """Whether closing the port drops DTR."""
        if sys.platform == "win32":
            return True
        import termios

        return bool(termios.tcgetattr(self._master)[2] & termios.HUPCL)

    def close(self) -> None:
        if not self._stop.is_set():
            self._stop.set()
            self._thread.join()
            os.close(self._master)
