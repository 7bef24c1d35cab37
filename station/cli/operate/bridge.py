"""tank-station bridge"""

import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import JsonFlag, OwnPlantOption, SimFlag, emit, parse_speed, say
from station.cli.running import PidOption, RecordOption, alarm_teller
from station.errors import InputError, RigFault

if TYPE_CHECKING:
    from station.client import Station

_WATCH_S = 0.2


def command(
    rig: Annotated[
        str | None,
        typer.Argument(
            metavar="[RIG]", help="A rig file or a preset to start. Without it, serve the running station."
        ),
    ] = None,
    matlab: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write TankStation.m, a PI example and a Simulink block here."),
    ] = None,
    record: RecordOption = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="N|max",
            help="Simulate this many times faster than real time. At 0, time passes only in a client's wait.",
        ),
    ] = None,
    pid: PidOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve a station to MATLAB, Octave or another language, as JSON lines on loopback."""
    from station.bridge.matlab_files import write_matlab_files
    from station.client import Station, live_stations
    from station.ipc.status import ONLY_SENT

    if rig is None and (sim or own_plant or speed or record):
        raise InputError("--sim, --own-plant, --speed and --record are for a new station. Give a RIG too.")
    if rig is not None and pid is not None:
        raise InputError("Give a RIG to start a station, or --pid to serve a running one, but not both.")
    factor = _speed(speed)
    files = {} if matlab is None else write_matlab_files(matlab)
    for path, outcome in files.items():
        say(f"{path}: {outcome}.")
    result = {"files": [str(path) for path in files], "port": None, "address_file": None, "record": None}
    if rig is not None:
        station = Station.start(rig, sim=sim, speed=factor, record=record, own_plant=own_plant)
    elif files and pid is None and not live_stations():
        emit(result, "No station is running. Start one with `tank-station bridge RIG`.", as_json)
        return
    else:
        station = Station.attach(pid)
    with station:
        reason = _serve(station, result, as_json)
        if rig is None and station.running:
            say("The bridge has closed. The station is still running.")
            return
        ending = station.shutdown(reason)
    caveat = "Water may be running." if ending.problem else ONLY_SENT
    said = "The inflow is shut." if ending.shut_confirmed else caveat
    say(f"The station has ended. {said} Record: {station.record_path}")
    if ending.problem is not None:
        say(ending.problem)
        sys.exit(3)


def _speed(text: str | None) -> float | None:
    with suppress(ValueError):
        if text is not None and float(text) == 0:
            return 0.0
    try:
        return parse_speed(text)
    except InputError:
        raise InputError(f"--speed takes 0, a number above zero or max, not {text!r}.") from None


def _serve(station: "Station", result: Mapping[str, object], as_json: bool) -> str | None:
    """Until the station ends, or a signal comes, whose name this returns."""
    from station.bridge.server import Bridge
    from station.host.signals import on_ending_signal

    signals: list[str] = []
    tell, procedure = alarm_teller(), None
    with on_ending_signal(signals.append), Bridge(station) as bridge:
        tell(station.poll().status)
        where = {"port": bridge.port, "address_file": str(bridge.address_file)}
        emit(
            {**result, **where, "record": str(station.record_path)},
            f"Serving {station.rig.name} on 127.0.0.1:{bridge.port}. In MATLAB, call TankStation.attach().",
            as_json,
        )
        while not signals and station.running:
            with suppress(RigFault, OSError):  # the station is ending, or the terminal has gone
                tell(status := station.status())
                if status.procedure != procedure:
                    procedure = status.procedure
                    _tell_of_leases(station)
            time.sleep(_WATCH_S)
    return signals[0] if signals else None


def _tell_of_leases(station: "Station") -> None:
    for event in station.poll().events:
        if event.kind == "station":
            say(f"{event.time_s:8.1f} s  {event.text}")
