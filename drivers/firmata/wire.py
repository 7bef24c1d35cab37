"""Firmata's messages, with no I/O. A command byte has its top bit set, and data bytes carry 7 bits."""

from collections.abc import Iterable
from typing import NamedTuple

DIGITAL_PORT, REPORT_ANALOG, REPORT_DIGITAL, ANALOG = 0x90, 0xC0, 0xD0, 0xE0
START_SYSEX, SET_MODE, SET_PIN, END_SYSEX, VERSION = 0xF0, 0xF4, 0xF5, 0xF7, 0xF9
ANALOG_MAP_QUERY, ANALOG_MAP, CAPABILITY_QUERY, CAPABILITY = 0x69, 0x6A, 0x6B, 0x6C
PIN_STATE_QUERY, PIN_STATE, EXTENDED_ANALOG = 0x6D, 0x6E, 0x6F
MODE_OUTPUT, MODE_ANALOG, MODE_PWM, MODE_PULL_UP = 1, 2, 3, 11

_LENGTHS = {DIGITAL_PORT: 2, ANALOG: 2, VERSION: 2}
_LONGEST_SYSEX = 4096
_GUARD = bytes([END_SYSEX, REPORT_DIGITAL])


class Message(NamedTuple):
    command: int
    """The command byte, with its channel; for a sysex message, the byte that follows the start."""
    data: bytes


class Parser:
    """Turns a board's bytes into messages. It may join anywhere, and drops whatever is cut short."""

    def __init__(self) -> None:
        self._command: int | None = None
        self._data = bytearray()

    def feed(self, received: bytes) -> list[Message]:
        messages = []
        for byte in received:
            if byte == END_SYSEX and self._command == START_SYSEX and self._data:
                messages.append(Message(self._data[0], bytes(self._data[1:])))
            if byte & 0x80:
                self._command = byte
                self._data.clear()
            elif self._command is None:
                continue
            else:
                self._data.append(byte)
            command = self._command
            if _LENGTHS.get(command if command >= 0xF0 else command & 0xF0) == len(self._data):
                messages.append(Message(command, bytes(self._data)))
                self._command = None
            elif len(self._data) > _LONGEST_SYSEX:
                self._command = None
        return messages


def guarded(messages: Iterable[bytes], *, final: bool = False) -> bytes:
    """The bytes to send, so that whatever befalls one message, the board still takes the next.

    A board stays in a SysEx until F7, deaf to all else. Half a short message outlasts F7, and takes the next
    stray data byte as its value; the start of a harmless one, "report port 0", puts it out of the way. The
    guard has no data byte, so it cannot itself supply a value. With `final` none comes last, where it could
    be garbled into "reset" with no answer left to show it.
    """
    return b"".join(_GUARD + message for message in messages) + (b"" if final else _GUARD)


def sysex(command: int, data: Iterable[int] = ()) -> bytes:
    return bytes([START_SYSEX, command, *data, END_SYSEX])


def septets(value: int) -> tuple[int, int]:
    return value & 0x7F, value >> 7 & 0x7F


def number(data: bytes) -> int:
    """The value of 7-bit bytes, lowest first."""
    return sum(byte << 7 * place for place, byte in enumerate(data))


def capabilities(data: bytes) -> list[dict[int, int]]:
    """For each pin, its modes and the bits of resolution in each."""
    return [dict(zip(pin[::2], pin[1::2], strict=False)) for pin in data.split(b"\x7f")[:-1]]
