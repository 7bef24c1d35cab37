"""tank-station stop"""

from station.cli.common import JsonFlag, emit
from station.cli.running import PidOption


def command(pid: PidOption = None, as_json: JsonFlag = False) -> None:
    """Shut the inflow and end the running station."""
    from station.client import Station

    with Station.attach(pid) as station:
        station.shutdown()
    emit({"record": str(station.record_path)}, f"Stopped. Record: {station.record_path}", as_json)
