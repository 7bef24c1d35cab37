"""How a DCON module is set up, and whether that suits the rig's converters."""

import re
from collections.abc import Callable
from typing import NamedTuple

from drivers.addresses import DconModule, dcon_terminal
from drivers.base import Channel

_BYTE = "([0-9A-F]{2})"
_UTILITY = "with the maker's utility"
_INPUT_SLACK = 0.02  # a trimmed converter may end a little past the range


class _Range(NamedTuple):
    low: float
    high: float
    unit: str

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}"


_INPUT_RANGES = {
    0x00: _Range(-15, 15, "mV"),
    0x01: _Range(-50, 50, "mV"),
    0x02: _Range(-100, 100, "mV"),
    0x03: _Range(-500, 500, "mV"),
    0x04: _Range(-1, 1, "V"),
    0x05: _Range(-2.5, 2.5, "V"),
    0x06: _Range(-20, 20, "mA"),
    0x07: _Range(4, 20, "mA"),
    0x08: _Range(-10, 10, "V"),
    0x09: _Range(-5, 5, "V"),
    0x0A: _Range(-1, 1, "V"),
    0x0B: _Range(-500, 500, "mV"),
    0x0C: _Range(-150, 150, "mV"),
    0x0D: _Range(-20, 20, "mA"),
    0x1A: _Range(0, 20, "mA"),
}
_OUTPUT_RANGES = {
    0x30: _Range(0, 20, "mA"),
    0x31: _Range(4, 20, "mA"),
    0x32: _Range(0, 10, "V"),
    0x33: _Range(-10, 10, "V"),
    0x34: _Range(0, 5, "V"),
    0x35: _Range(-5, 5, "V"),
}


class Setup(NamedTuple):
    """The settings of one analogue channel, in the module's codes."""

    channel: Channel
    type_code: int
    slew_code: int
    data_format: int

    def misreading(self) -> str | None:
        """Why a number would mean one thing to the module and another to the rig, if it would."""
        if self.data_format:
            return (
                f"it is set to percent or hexadecimal. Set its data format to engineering units {_UTILITY}."
            )
        return None if self._range and self._range.unit == self._needed.unit else self._wrong_range()

    def mistake(self) -> str | None:
        """Why the rig cannot run with these settings, if it cannot."""
        if (misreading := self.misreading()) or self._range is None:
            return misreading
        has, needs = self._range, self._needed
        slack = 0 if self.channel.output else _INPUT_SLACK * has.high
        if needs.low < has.low - slack or needs.high > has.high + slack:
            return self._wrong_range()
        return self.slewing() if self.slew_code else None

    def slewing(self) -> str:
        rate = 2.0 ** (self.slew_code - (4 if self._needed.unit == "mA" else 5))
        return (
            f"{self.channel.address} has a slew rate of {rate:g} {self._needed.unit}/s, which delays "
            f"shutting the inflow. Set the slew rate to immediate {_UTILITY}."
        )

    def warning(self) -> str | None:
        if not self.channel.output and self._range and self._range.low > 0:
            return (
                f"{self.channel.address} is set to {self._range}, on which a broken wire may read as 4 mA. "
                f"Set it to -20 to 20 mA {_UTILITY}."
            )
        return None

    @property
    def _range(self) -> _Range | None:
        return (_OUTPUT_RANGES if self.channel.output else _INPUT_RANGES).get(self.type_code)

    @property
    def _needed(self) -> _Range:
        """A rig file names no unit; the size of the converter's span does."""
        low, high = sorted(self.channel.span or (0, 1))
        size = max(-low, high)
        return _Range(low, high, "V" if size <= 11 else "mA" if size <= 22 else "mV")

    def _wrong_range(self) -> str:
        has = self._range or f"type {self.type_code:02X}, which is no known voltage or current range"
        return (
            f"{self.channel.address} is set to {has}, but its converter spans {self._needed}. Set a range "
            f"that covers this {_UTILITY}, or correct the converter."
        )


def read_setup(
    module: DconModule, channel: Channel, query: Callable[[str, str], re.Match[str]], *, own_range: bool
) -> Setup:
    """`query(body, pattern)` sends $AA and the body. With `own_range`, an input has a range to itself."""
    number = dcon_terminal(channel.address).number
    type_code, _, form = (int(byte, 16) for byte in query("2", 3 * _BYTE).groups())
    slew_code = form >> 2 & 0xF if channel.output else 0
    if module.set_by_channel:
        kind, slew_code = (int(digit, 16) for digit in query(f"9{number}", "([0-9A-F])([0-9A-F])").groups())
        type_code = 0x30 + kind
    elif own_range:
        type_code = int(query(f"8C{number}", f"C{number}R{_BYTE}")[1], 16)
    return Setup(channel, type_code, slew_code, form & 3)
