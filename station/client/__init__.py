"""Start or join a station from Python, operate it, and read its record."""

from drivers.instruments import Measurement
from station.client.station import Station, Update
from station.ipc.live import LiveStation, live_stations
from station.ipc.status import Alarm, Ending, ExperimentStatus, LoopStatus, Mode, Status

__all__ = [
    "Alarm",
    "Ending",
    "ExperimentStatus",
    "LiveStation",
    "LoopStatus",
    "Measurement",
    "Mode",
    "Station",
    "Status",
    "Update",
    "live_stations",
]
