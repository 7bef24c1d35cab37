"""What a rig of several tanks allows its controller."""

from typing import TYPE_CHECKING

from station.control.network.packing import Limits

if TYPE_CHECKING:
    from station.rig.network_rig import NetworkRig


def limits_of(rig: "NetworkRig") -> Limits:
    trips_pct = {name: rig.file.trip_pct(name) for name in rig.file.tanks}
    return Limits(trips_pct, rig.loop.output_min_pct, rig.loop.output_max_pct)
