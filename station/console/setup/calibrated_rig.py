"""What calibrating needs to know of a rig, whether it has one tank or several."""

from calibration import TankModel
from calibration.network import NetworkModel
from station.client import Status
from station.client.station import model_in_use
from station.rig import Rig
from station.rig.network_keys import network_model_from
from station.rig.network_rig import NetworkRig


def wiring_of(rig: Rig) -> tuple[object, ...]:
    if isinstance(rig, NetworkRig):
        return rig.devices, [each.level for each in rig.file.tanks.values()], rig.file.actuators
    return rig.devices, rig.level, rig.inflow, rig.flow_meter


def parts_of(rig: Rig | None, quantity: str) -> list[str]:
    """Of several tanks, those that have a transmitter; or for the flow, the actuators."""
    if not isinstance(rig, NetworkRig):
        return []
    measured = [name for name, tank in rig.file.tanks.items() if tank.level]
    return measured if quantity == "level" else list(rig.file.actuators)


def runs_water(rig: Rig, status: Status) -> bool:
    """A drain valve may stand open with everything stopped."""
    if isinstance(rig, NetworkRig):
        actuators = rig.file.actuators
        return any(status.outputs_pct[name] for name, each in actuators.items() if not each.is_drain_valve)
    return bool(status.output_pct)


def model_of(rig: Rig, status: Status | None) -> TankModel | NetworkModel | None:
    """The station's model, or with no status the rig file's."""
    if not isinstance(rig, NetworkRig):
        return model_in_use(rig, status) if status else rig.model()
    if status is None:
        return rig.network_model()
    return network_model_from(rig, status.network_model) if status.network_model else None
