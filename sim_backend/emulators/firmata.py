"""An Arduino Uno that runs StandardFirmata."""

import time

from drivers import firmata_wire as wire
from sim_backend.emulators.servers import Responder
from sim_backend.emulators.terminals import Terminals, clamp

__all__ = ["UnoResponder"]

_PINS, _FIRST_ANALOG, _PWM_PINS = 20, 14, (3, 5, 6, 9, 10, 11)
_SAMPLE_S = 0.019
_VERSION = bytes([wire.VERSION, 2, 5])
_FIRMWARE = wire.sysex(wire.FIRMWARE, [2, 5, *"StandardFirmata.ino".encode("utf-16-le")])


def _modes(pin: int) -> dict[int, int]:
    modes = {wire.MODE_INPUT: 1, wire.MODE_PULL_UP: 1, wire.MODE_OUTPUT: 1} if 2 <= pin < _PINS else {}
    if pin in _PWM_PINS:
        modes[wire.MODE_PWM] = 8
    if _FIRST_ANALOG <= pin < _PINS:
        modes[wire.MODE_ANALOG] = 10
    return modes


class UnoResponder(Responder):
    """Opening the port resets it: its outputs fall to zero and it is deaf for `boot_s` of real time."""

    def __init__(self, terminals: Terminals) -> None:
        self._terminals = terminals
        self.boot_s = 0.5
        self._awake_s: float | None = None
        self._sampled_s = 0.0
        self._forget()

    def _forget(self) -> None:
        self._parser = wire.Parser(from_host=True)
        self._mode = [wire.MODE_ANALOG if pin >= _FIRST_ANALOG else wire.MODE_OUTPUT for pin in range(_PINS)]
        self._state = [0] * _PINS
        self._reported: set[int] = set()
        self._ports: dict[int, bytes] = {}

    def dtr_raised(self) -> None:
        self._awake_s = time.monotonic() + self.boot_s
        self._forget()
        for pin in range(_PINS):
            self._drive(pin, 0, by_host=False)

    def poll(self) -> bytes:
        now_s, sent = time.monotonic(), b""
        if self._awake_s is not None and now_s >= self._awake_s:
            self._awake_s, sent = None, _VERSION + _FIRMWARE
        if self._terminals.silent:
            return b""
        if now_s >= self._sampled_s + _SAMPLE_S:
            self._sampled_s = now_s
            sent += b"".join(map(self._analog, sorted(self._reported)))
            for port, before in list(self._ports.items()):
                sent += b"" if (report := self._digital(port)) == before else report
        return sent

    def feed(self, received: bytes) -> bytes:
        if self._awake_s is not None or self._terminals.silent:
            return b""
        return b"".join(self._obey(*message) for message in self._parser.feed(received))

    def _obey(self, command: int, data: bytes) -> bytes:
        kind, channel = command & 0xF0, command & 0x0F
        if kind == wire.REPORT_ANALOG and channel < _PINS - _FIRST_ANALOG:
            (self._reported.add if data[0] else self._reported.discard)(channel)
            return self._analog(channel) if data[0] else b""
        if kind == wire.REPORT_DIGITAL:
            self._ports.pop(channel, None)
            return self._digital(channel) if data[0] else b""
        if kind == wire.ANALOG:
            self._output(channel, wire.MODE_PWM, wire.number(data))
        elif command == wire.EXTENDED_ANALOG and len(data) > 1:
            self._output(data[0], wire.MODE_PWM, wire.number(data[1:3]))
        elif command == wire.SET_PIN:
            self._output(data[0], wire.MODE_OUTPUT, int(data[1] != 0))
        elif command == wire.SET_MODE and data[1] in _modes(data[0]):
            self._mode[data[0]] = data[1]
            self._drive(data[0], 0, by_host=False)
        return self._answer(command, data)

    def _answer(self, command: int, data: bytes) -> bytes:
        if command == wire.CAPABILITY_QUERY:
            pins = [bytes(byte for pair in _modes(pin).items() for byte in pair) for pin in range(_PINS)]
            return wire.sysex(wire.CAPABILITY, b"\x7f".join([*pins, b""]))
        if command == wire.ANALOG_MAP_QUERY:
            return wire.sysex(wire.ANALOG_MAP, [0x7F] * _FIRST_ANALOG + list(range(_PINS - _FIRST_ANALOG)))
        if command == wire.PIN_STATE_QUERY and data:
            if (pin := data[0]) >= _PINS:
                return wire.sysex(wire.PIN_STATE, [pin])
            low, high = wire.septets(self._state[pin])
            return wire.sysex(wire.PIN_STATE, [pin, self._mode[pin], low, *([high] if high else [])])
        return {wire.VERSION: _VERSION, wire.FIRMWARE: _FIRMWARE}.get(command, b"")

    def _output(self, pin: int, mode: int, value: int) -> None:
        if pin < _PINS and self._mode[pin] == mode:
            self._drive(pin, value)

    def _drive(self, pin: int, value: int, *, by_host: bool = True) -> None:
        self._state[pin] = value
        self._terminals.write(f"pwm{pin}", float(value & 0xFF), by_host=by_host)
        self._terminals.write(f"d{pin}", float(value != 0), by_host=by_host)

    def _analog(self, channel: int) -> bytes:
        count = round(clamp(self._terminals.read(f"a{channel}"), 0, 1023))
        return bytes([wire.ANALOG | channel, *wire.septets(count)])

    def _digital(self, port: int) -> bytes:
        pins = range(8 * port, min(8 * port + 8, _PINS))
        inputs = [pin for pin in pins if self._mode[pin] in (wire.MODE_INPUT, wire.MODE_PULL_UP)]
        states = sum(bool(self._terminals.read(f"d{pin}", unwired=1)) << pin % 8 for pin in inputs)
        self._ports[port] = bytes([wire.DIGITAL_PORT | port, *wire.septets(states)])
        return self._ports[port]
