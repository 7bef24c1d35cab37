"""From a rig file's [devices.NAME] table to its emulator."""

import socket
from collections.abc import Sequence
from typing import Any, Protocol

from drivers.settings import DconSettings, ModbusSerialSettings, ModbusTcpSettings, SerialSettings
from sim_backend.emulators import modbus
from sim_backend.emulators.dcon import DconResponder
from sim_backend.emulators.firmata import UnoResponder
from sim_backend.emulators.servers import Responder, TcpServer
from sim_backend.emulators.terminals import Terminals


class NetworkServer(Protocol):
    port: int

    def close(self) -> None: ...


def network_server(host: str, port: int, devices: Sequence[tuple[Any, Terminals]]) -> NetworkServer:
    """Start serving the devices, all of one driver, that share a port. Raises OSError if it cannot be had."""
    if isinstance(devices[0][0], ModbusTcpSettings):
        units = [modbus.ModbusUnit(*device) for device in devices]
        return TcpServer(host, port, lambda: modbus.TcpResponder(units))
    from sim_backend.emulators.daqmx import DaqmxServer

    # gRPC would print its own complaint about a busy port, and give no reason.
    socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    return DaqmxServer(host, port, [(settings.device, terminals) for settings, terminals in devices])


def serial_responder(settings: SerialSettings, terminals: Terminals) -> Responder:
    if isinstance(settings, ModbusSerialSettings):
        framing = modbus.RtuResponder if settings.framing == "rtu" else modbus.AsciiResponder
        return framing([modbus.ModbusUnit(settings, terminals)])
    if isinstance(settings, DconSettings):
        return DconResponder(settings, terminals)
    return UnoResponder(terminals)
