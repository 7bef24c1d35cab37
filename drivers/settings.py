"""What a rig file's [devices.NAME] tables hold. Imports no device library."""

import ipaddress
import os
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from drivers import addresses
from drivers.base import Channel

__all__ = [
    "AnyDeviceSettings",
    "DconSettings",
    "DeviceSettings",
    "FirmataSettings",
    "ModbusSerialSettings",
    "ModbusSettings",
    "ModbusTcpSettings",
    "NiDaqmxSettings",
    "SerialSettings",
    "SimulatedSettings",
    "is_loopback",
]

_TIMEOUT = "how long to wait for a reply, in s"


def _plain_host(host: str) -> str:
    """One spelling of a host, found without asking the network."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        name = host.lower().rstrip(".")
        return "127.0.0.1" if name == "localhost" else name
    return "127.0.0.1" if str(address) == "::1" else str(address)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(_plain_host(host)).is_loopback
    except ValueError:
        return False


def _check_host(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII):
            raise ValueError(
                'give only a name or an address, such as "192.168.1.20"; the port has its own key'
            ) from None
    return host


def _check_port(port: str) -> str:
    if not port.strip() or not port.isprintable():
        raise ValueError('name a serial port, such as "COM3" or "/dev/ttyUSB0"')
    return port


_Host = Annotated[str, AfterValidator(_check_host)]


def _check_role(
    channel: Channel, analog_in: str, analog_out: str, line_in: str, line_out: str, kind: str
) -> None:
    """Refuse a terminal whose `kind` is not the one that the channel's job takes."""
    if channel.span is None:
        job, wanted = ("a digital output", line_out) if channel.output else ("a digital input", line_in)
    else:
        job, wanted = (
            ("an analogue output", analog_out) if channel.output else ("an analogue input", analog_in)
        )
    if kind != wanted:
        raise ValueError(f'{channel.address!r} is not {job}; write "{wanted}N", with its number for N')
    if channel.span is None and channel.safe_value not in (0, 1):
        raise ValueError("a digital line carries only 0 or 1; correct run_value and stop_value")


def _check_span(channel: Channel, limits: tuple[float, float], what: str, remedy: str = "") -> None:
    low, high = limits
    if channel.span is not None and not all(low <= end <= high for end in channel.span):
        raise ValueError(
            f"the converter's {channel.span[0]:g} to {channel.span[1]:g} does not fit {what}, {low:g} to "
            f"{high:g}; correct the converter{remedy}"
        )


def _check_counts(channel: Channel, remedy: str = "") -> None:
    """Volts or mA given where the device has whole counts would leave a handful of steps."""
    if channel.span is not None and abs(channel.span[1] - channel.span[0]) < 50:
        raise ValueError(
            f"this channel carries whole counts, and {channel.span[0]:g} to {channel.span[1]:g} is too few; "
            f"give the converter in counts{remedy}"
        )


class DeviceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    timeout_s: float = Field(0.5, ge=0.005, le=10, description=_TIMEOUT)

    def resource(self) -> str | None:
        """A name for the physical device, the same however the rig file spells its address.

        Stations lock it, so that two cannot drive one device. The units on one serial line share a name.
        None where there is nothing to share.
        """
        return None

    def check_channel(self, channel: Channel) -> None:
        """Raise ValueError, naming the forms that work, if this device cannot have such a channel."""

    def armed_watchdog_s(self) -> float | None:
        """How long after the last write the device goes safe by itself, or None if it never does."""
        return None


class SimulatedSettings(DeviceSettings):
    """No hardware at all: a rig with such a device always runs against the simulated plant."""

    driver: Literal["simulated"]


class SerialSettings(DeviceSettings):
    port: Annotated[str, AfterValidator(_check_port)] = Field(
        description='the serial port, such as "COM3" or "/dev/ttyUSB0"'
    )
    baud: int = Field(9600, ge=300, le=4_000_000, description="the line's speed, in bits a second")
    timeout_s: float = Field(0.3, ge=0.005, le=10, description=_TIMEOUT)

    def resource(self) -> str:
        if windows := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", self.port, re.IGNORECASE):
            return f"serial {windows[1].upper()}"
        return f"serial {os.path.realpath(self.port)}"

    def character_format(self) -> tuple[int, str, int]:
        """Data bits, parity as N, E or O, and stop bits."""
        return 8, "N", 1


class ModbusSettings(DeviceSettings):
    unit: int = Field(1, ge=0, le=255, description="the unit (slave) number")
    write_function: Literal[6, 16] = Field(6, description="the function that writes a 16-bit register")
    watchdog_register: int | None = Field(
        None, ge=0, le=65535, description="the holding register that arms the device's watchdog, from 0"
    )
    watchdog_value: int | None = Field(None, ge=0, le=65535, description="what to write there to arm it")
    watchdog_s: float | None = Field(None, gt=0, le=600, description="the timeout that this gives, in s")

    @model_validator(mode="after")
    def _check_watchdog(self) -> Self:
        if [self.watchdog_register, self.watchdog_value, self.watchdog_s].count(None) not in (0, 3):
            raise ValueError(
                "give watchdog_register, watchdog_value and watchdog_s together, or none of them"
            )
        return self

    def armed_watchdog_s(self) -> float | None:
        return self.watchdog_s

    def check_channel(self, channel: Channel) -> None:
        table, number = addresses.modbus_terminal(channel.address)
        last = number + channel.data_type.endswith("32")
        if last > 65535:
            raise ValueError("Modbus addresses end at 65535")
        if channel.output and table in ("input", "discrete"):
            raise ValueError(f'{channel.address!r} can only be read; an output is "holding:N" or "coil:N"')
        if table in ("coil", "discrete"):
            if channel.span is not None:
                raise ValueError(f'{channel.address!r} is a single bit; use "input:N" or "holding:N"')
            if channel.safe_value not in (0, 1):
                raise ValueError("a coil carries only 0 or 1; correct run_value and stop_value")
        if table == "holding" and self.watchdog_register in (number, last):
            raise ValueError("this is the device's watchdog_register; give each its own")
        _check_span(channel, addresses.REGISTER_LIMITS[channel.data_type], channel.data_type, " or data_type")
        if channel.data_type != "float32":
            _check_counts(channel, ', or set data_type = "float32"')


class ModbusTcpSettings(ModbusSettings):
    driver: Literal["modbus-tcp"]
    host: _Host = Field(description="the device's name or IP address")
    port: int = Field(502, ge=1, le=65535, description="its TCP port")

    def resource(self) -> str:
        return f"modbus-tcp {_plain_host(self.host)}:{self.port} unit {self.unit}"


class ModbusSerialSettings(SerialSettings, ModbusSettings):
    driver: Literal["modbus-serial"]
    unit: int = Field(1, ge=1, le=247, description="the unit (slave) number")
    framing: Literal["rtu", "ascii"] = Field("rtu", description="Modbus RTU or Modbus ASCII")
    data_bits: Literal[7, 8] = Field(8, description="7 is for ASCII only")
    parity: Literal["none", "even", "odd"] = Field("none", description="as set in the device")
    stop_bits: Literal[1, 2] = Field(1, description="as set in the device")

    @model_validator(mode="after")
    def _check_bits(self) -> Self:
        if self.framing == "rtu" and self.data_bits != 8:
            raise ValueError('RTU needs data_bits = 8; a device set to 7 bits takes framing = "ascii"')
        return self

    def character_format(self) -> tuple[int, str, int]:
        return self.data_bits, self.parity[0].upper(), self.stop_bits


class NiDaqmxSettings(DeviceSettings):
    driver: Literal["nidaqmx"]
    device: str = Field(
        "Dev1", pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]*$", description="the card's name in NI MAX"
    )
    terminal: Literal["rse", "nrse", "differential"] | None = Field(
        None, description="how the analogue inputs are wired; needed if any is used"
    )
    input_range_v: tuple[float, float] = Field((-10, 10), description="[lowest, highest] input, in V")
    output_range_v: tuple[float, float] = Field((0, 5), description="[lowest, highest] output, in V")
    host: _Host | None = Field(None, description="the PC that runs NI's gRPC device server; none if local")
    port: int = Field(31763, ge=1, le=65535, description="that server's TCP port")

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if any(low >= high for low, high in (self.input_range_v, self.output_range_v)):
            raise ValueError("write input_range_v and output_range_v as [low, high]")
        return self

    def resource(self) -> str:
        # A server on this PC serves this PC's cards, so it takes the same lock as the local card does.
        here = self.host is None or (is_loopback(self.host) and self.port == 31763)
        where = "local" if here else f"{_plain_host(self.host or '')}:{self.port}"
        return f"nidaqmx {where} {self.device.lower()}"

    def check_channel(self, channel: Channel) -> None:
        kind = addresses.daq_terminal(channel.address).kind
        line = kind if kind.startswith("port") else "port0/line"
        _check_role(channel, "ai", "ao", line, line, kind)
        if kind == "ai" and self.terminal is None:
            raise ValueError(
                'an analogue input needs terminal = "rse" (wired against GND) or "differential" (wired '
                "across a pair) in its [devices] table"
            )
        key = "output_range_v" if channel.output else "input_range_v"
        _check_span(channel, getattr(self, key), f"the card's {key}", f" or {key}")


class DconSettings(SerialSettings):
    driver: Literal["dcon"]
    model: addresses.DconModel = Field(description='the module\'s type, such as "I-7017" or "I-7024"')
    address: int = Field(1, ge=0, le=255, description="the module's address; 0x1A is hexadecimal")
    checksum: bool = Field(False, description="whether the module is set to use checksums")
    watchdog_s: float = Field(
        2.0, ge=0, le=25.5, description="the silence after which outputs go safe, in s; 0 is off"
    )

    def armed_watchdog_s(self) -> float | None:
        module = addresses.DCON_MODULES[self.model]
        if not self.watchdog_s or not (module.ao or module.do):
            return None
        return max(round(self.watchdog_s * 10), 1) / 10

    def check_channel(self, channel: Channel) -> None:
        kind, number = addresses.dcon_terminal(channel.address)
        _check_role(channel, "ai", "ao", "di", "do", kind)
        module = addresses.DCON_MODULES[self.model]
        count = getattr(module, kind)
        if not count:
            models = ", ".join(name for name, has in addresses.DCON_MODULES.items() if getattr(has, kind))
            raise ValueError(
                f"the {self.model} has no such channel; add a [devices] table for one of {models}"
            )
        if number >= count:
            raise ValueError(f'the last such channel of the {self.model} is "{kind}{count - 1}"')
        if channel.output:
            _check_span(channel, (-10 if module.signed else 0, 20), "the module's V or mA")


class FirmataSettings(SerialSettings):
    driver: Literal["firmata"]
    baud: int = Field(57600, ge=300, le=4_000_000, description="the sketch's speed, in bits a second")
    boot_s: float = Field(6.0, ge=0.1, le=60, description="how long the board may take to start, in s")

    def check_channel(self, channel: Channel) -> None:
        kind, number = addresses.firmata_terminal(channel.address)
        _check_role(channel, "a", "pwm", "d", "d", kind)
        if number > (15 if kind == "a" else 127):
            raise ValueError('Firmata reaches inputs up to "a15" and pins up to 127')
        if kind != "a" and number < 2:
            raise ValueError("pins 0 and 1 carry the serial link; choose another")
        if channel.output and number == 13:
            raise ValueError("pin 13 blinks whenever the board starts; choose another")
        _check_span(channel, (0, 16383), "Firmata's counts")
        _check_counts(channel, " (on an Uno, 5 V is 1023 in and 255 out)")


AnyDeviceSettings = Annotated[
    SimulatedSettings
    | ModbusTcpSettings
    | ModbusSerialSettings
    | NiDaqmxSettings
    | DconSettings
    | FirmataSettings,
    Field(discriminator="driver"),
]
