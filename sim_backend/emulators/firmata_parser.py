"""How Firmata 2.5 on a board takes the host's bytes, with the faults that it has there."""

from typing import NamedTuple

_BUFFER = 64
_DATA_BYTES = {0x90: 2, 0xC0: 1, 0xD0: 1, 0xE0: 2, 0xF4: 2, 0xF5: 2}


class Order(NamedTuple):
    command: int
    """The command byte, with its channel. 0xF0 for a SysEx, whose own command starts the data."""
    data: bytes


class BoardParser:
    """Nothing here times out.

    A SysEx takes in every byte until F7, commands too, and is then obeyed however short it is. A short
    message goes on waiting for its data, even through a SysEx, until another short message starts. Both
    kinds use one buffer, which is never cleared.
    """

    def __init__(self) -> None:
        self._buffer = bytearray(_BUFFER)
        self._in_sysex: int | None = None  # how many bytes it has had
        self._command = self._owed = 0

    def take(self, byte: int) -> Order | None:
        if self._in_sysex is not None:
            if byte == 0xF7:
                length, self._in_sysex = self._in_sysex, None
                return Order(0xF0, bytes(self._buffer[: length or _BUFFER]))  # an empty one repeats the last
            if self._in_sysex < _BUFFER:
                self._buffer[self._in_sysex] = byte
                self._in_sysex += 1
        elif byte < 0x80 and self._owed:
            self._owed -= 1
            self._buffer[self._owed] = byte
            if not self._owed:
                return Order(self._command, bytes(reversed(self._buffer[: _data_bytes(self._command)])))
        elif byte == 0xF0:
            self._in_sysex = 0
        elif byte in (0xF9, 0xFF):
            return Order(byte, b"")
        elif owed := _data_bytes(byte):
            self._command, self._owed = byte, owed
        return None


def _data_bytes(command: int) -> int:
    return _DATA_BYTES.get(command if command >= 0xF0 else command & 0xF0, 0)
