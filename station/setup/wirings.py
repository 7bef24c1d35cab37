"""What a new rig file says about each driver's devices and channels."""

from typing import NamedTuple


class Wiring(NamedTuple):
    devices: str
    level: str
    inflow: str
    lines: str


def _relay_lines(device: str, relay: str, switch: str) -> str:
    """What an open input reads differs from module to module, so the rig file refuses to load until told."""
    return f"""\
# [run_line]
# device = "{device}"
# channel = "{relay}"
# run_value = 1  # through a normally open contact, on an output that starts off
# stop_value = 0
# [float_switch]
# device = "{device}"
# channel = "{switch}"
# Add high_value, 0 or 1: what this input reads with nothing on it, which depends on the module.
# Then take the switch's wire off: `tank-station check` must say that the float is lifted."""


_CARD_LINES = """\
# That depends on the card, so switch on only the tables for yours. For any other, see its manual.
#
# A USB-6008 or 6009 pulls its lines up:
# [run_line]
# device = "io"
# channel = "port0/line0"  # the relay's input between the card's +5 V and this line
# run_value = 0
# stop_value = 1
# [float_switch]
# device = "io"
# channel = "port0/line1"  # the switch between this line and GND
# high_value = 1
#
# A USB-6001, 6002 or 6003 pulls its lines down:
# [run_line]
# device = "io"
# channel = "port0/line0"  # the relay's input between this line and GND
# run_value = 1
# stop_value = 0
# [float_switch]
# device = "io"
# channel = "port0/line1"  # the switch between the card's +5 V and this line
# high_value = 0"""
_FIRMATA_LINES = """\
# [run_line]
# device = "io"
# channel = "d7"  # a relay that is on when the pin is high; 10 kilohm to GND holds it off during a reset
# run_value = 1
# stop_value = 0
# [float_switch]
# device = "io"
# channel = "d8"  # the switch between this pin, which is pulled up, and GND
# high_value = 1"""
_DCON_RELAYS = """\
# [devices.relays]
# driver = "dcon"
# port = {port}
# baud = 9600
# model = "I-7060"
# address = 3
"""
_MODBUS_EXTRAS = """\
# If the device has a communication watchdog, arm it. The register and value are in its manual.
# watchdog_register = 100
# watchdog_value = 20
# watchdog_s = 2"""
_MODBUS_CHANNELS = (
    """device = "io"
channel = "input:0"  # or "holding:N"; counted from 0, so a manual's 30001 is "input:0"
converter = { at_4ma = 4000, at_20ma = 20000 }  # what the register reads at 4 and at 20 mA""",
    """device = "io"
channel = "holding:0"  # a manual's 40001 is "holding:0"
converter = { at_4ma = 4000, at_20ma = 20000 }  # what the register takes for 4 and for 20 mA""",
    _relay_lines("io", "coil:0", "discrete:0"),
)
_CARD_CHANNELS = (
    """device = "io"
channel = "ai0"
converter = "1-5V"  # a 250 ohm shunt; an I/V board may give "0-5V" or "0-10V\"""",
    """device = "io"
channel = "ao0"
converter = "0-5V"  # what the V/I converter takes for 4 to 20 mA; or "1-5V" or "0-10V\"""",
    _CARD_LINES,
)
WIRINGS = {
    "nidaqmx": Wiring(
        """[devices.io]
driver = "nidaqmx"
device = "Dev1"  # its name in NI MAX; `tank-station check` lists the cards
terminal = "rse"  # signal against GND; "differential" if it is wired across a pair
output_range_v = [0, 5]  # a USB-6008 or 6009; [-10, 10] for a USB-6001
{remote}host = {host}  # only behind NI's gRPC device server; docs/wiring/nidaqmx.md has its set-up
{remote}port = {port}""",
        *_CARD_CHANNELS,
    ),
    "modbus-tcp": Wiring(
        """[devices.io]
driver = "modbus-tcp"
host = {host}  # the module's address; 127.0.0.1 is this PC, for `tank-station emulate`
port = {port}  # a real module usually listens on 502
unit = 1
"""
        + _MODBUS_EXTRAS,
        *_MODBUS_CHANNELS,
    ),
    "modbus-serial": Wiring(
        """[devices.io]
driver = "modbus-serial"
port = {port}  # `tank-station check` lists the ports
baud = 9600
parity = "none"  # or "even" or "odd"
framing = "rtu"  # or "ascii"
unit = 1
"""
        + _MODBUS_EXTRAS,
        *_MODBUS_CHANNELS,
    ),
    "dcon": Wiring(
        """[devices.inputs]  # a table for each module on the line
driver = "dcon"
port = {port}  # `tank-station check` lists the ports
baud = 9600
model = "I-7017"
address = 1
checksum = false

[devices.outputs]
driver = "dcon"
port = {port}
baud = 9600
model = "I-7024"
address = 2
checksum = false
watchdog_s = 2  # the module shuts the inflow after this much silence""",
        """device = "inputs"
channel = "ai0"
converter = "1-5V"  # a 250 ohm shunt, on the 10 V range; "4-20mA" on a current range""",
        """device = "outputs"
channel = "ao0"
converter = "4-20mA"  # on a current range; "0-5V" or "0-10V" into a V/I converter""",
        _DCON_RELAYS + _relay_lines("relays", "do0", "di0"),
    ),
    "firmata": Wiring(
        """[devices.io]
driver = "firmata"  # an Arduino with the StandardFirmata sketch
port = {port}  # `tank-station check` lists the ports""",
        """device = "io"
channel = "a0"
converter = { at_4ma = 180, at_20ma = 900 }  # counts: a 220 ohm shunt on an Uno, where 5 V is 1023""",
        """device = "io"
channel = "pwm9"  # through a low-pass filter to a 0-5 V V/I converter
converter = { at_4ma = 0, at_20ma = 255 }  # PWM counts""",
        _FIRMATA_LINES,
    ),
    "simulated": Wiring('[devices.io]\ndriver = "simulated"  # no hardware at all', *_CARD_CHANNELS),
}
