"""What a rig file's [devices.NAME] tables hold. Imports no device library."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from drivers.base import Channel

__all__ = ["AnyDeviceSettings", "DeviceSettings", "ModbusTcpSettings", "SimulatedSettings"]


class DeviceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    timeout_s: float = Field(0.5, ge=0.005, le=10, description="how long to wait for a reply, in s")

    def resource(self) -> str | None:
        """A name for the physical device, the same however the rig file spells its address.

        Stations lock it, so that two cannot drive one device. None where there is nothing to share.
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


class ModbusTcpSettings(DeviceSettings):
    driver: Literal["modbus-tcp"]
    host: str = Field(min_length=1)
    port: int = Field(502, ge=1, le=65535)
    unit: int = Field(1, ge=0, le=255)

    def resource(self) -> str:
        return f"modbus-tcp {self.host}:{self.port} unit {self.unit}"


AnyDeviceSettings = Annotated[SimulatedSettings | ModbusTcpSettings, Field(discriminator="driver")]
