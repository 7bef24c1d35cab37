"""How each family of devices names its channels, and what those can carry. Imports no device library."""

import re
from typing import Literal, NamedTuple

from drivers.base import DataType


class Terminal(NamedTuple):
    kind: str
    number: int


REGISTER_LIMITS: dict[DataType, tuple[float, float]] = {
    "uint16": (0, 2**16 - 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint32": (0, 2**32 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "float32": (-3.4e38, 3.4e38),
}


class DconModule(NamedTuple):
    """How many channels of each kind a module has."""

    ai: int = 0
    ao: int = 0
    di: int = 0
    do: int = 0
    signed: bool = False
    """Whether an analogue output's value is written with its sign."""
    set_by_channel: bool = False
    """Whether each analogue output has a range and a slew rate of its own."""


DconModel = Literal[
    "I-7012", "I-7017", "I-7018", "I-7021", "I-7022", "I-7024", "I-7044", "I-7050", "I-7060",
    "ADAM-4012", "ADAM-4017", "ADAM-4018",
]  # fmt: skip
DCON_MODULES: dict[DconModel, DconModule] = {
    "I-7012": DconModule(ai=1),
    "I-7017": DconModule(ai=8),
    "I-7018": DconModule(ai=8),
    "I-7021": DconModule(ao=1),
    "I-7022": DconModule(ao=2, set_by_channel=True),
    "I-7024": DconModule(ao=4, signed=True),
    "I-7044": DconModule(di=4, do=8),
    "I-7050": DconModule(di=7, do=8),
    "I-7060": DconModule(di=4, do=4),
    "ADAM-4012": DconModule(ai=1),
    "ADAM-4017": DconModule(ai=8),
    "ADAM-4018": DconModule(ai=8),
}

# No leading zeros: each terminal has one spelling, so a rig file cannot use it twice unnoticed.
_NUMBER = "(0|[1-9][0-9]{0,4})"


def _terminal(pattern: str, address: str, forms: str) -> Terminal:
    match = re.fullmatch(pattern + _NUMBER, address)
    if match is None:
        raise ValueError(f"{address!r} is not a channel of this device; write {forms}")
    return Terminal(match[1], int(match[2]))


def modbus_terminal(address: str) -> Terminal:
    forms = (
        '"input:N", "holding:N", "coil:N" or "discrete:N", with N in decimal and counted from 0 '
        '(a manual\'s 30001 is "input:0", and 40001 is "holding:0")'
    )
    return _terminal("(input|holding|coil|discrete):", address, forms)


def daq_terminal(address: str) -> Terminal:
    """The kind is "ai", "ao", or for a digital line its port, as in "port0/line"."""
    return _terminal("(ai|ao|port[0-9]/line)", address, '"ai0", "ao0" or "port0/line0", without the card')


def dcon_terminal(address: str) -> Terminal:
    return _terminal("(ai|ao|di|do)", address, '"ai0", "ao0", "di0" or "do0"')


def firmata_terminal(address: str) -> Terminal:
    forms = '"a0" for an analogue input, "pwm9" for a PWM pin or "d7" for a digital pin'
    return _terminal("(a|pwm|d)", address, forms)
