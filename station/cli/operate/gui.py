"""tank-station gui"""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import OwnPlantOption, SimFlag, SpeedOption, parse_speed, say
from station.cli.running import PidOption
from station.errors import InputError

if TYPE_CHECKING:
    from station.rig import Rig

_NO_DISPLAY = "There is no display, so the console cannot open. Use a desktop, or ssh -X."
_COLUMNS, _LINES = 36, 24


def command(
    rig: Annotated[
        str | None, typer.Argument(metavar="[RIG]", help="A rig file or a preset; spherical by default.")
    ] = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    attach: Annotated[bool, typer.Option("--attach", help="Join the running station.")] = False,
    pid: PidOption = None,
    speed: SpeedOption = None,
) -> None:
    """Open the console."""
    from concurrent.futures import ThreadPoolExecutor

    from station.client import Station, live_stations
    from station.console.demo import start_for_console
    from station.host.display import check_qt, has_display
    from station.host.signals import on_ending_signal
    from station.rig import load_rig
    from station.rig.network_rig import NetworkRig

    if (attach or pid) and (rig or sim or speed or own_plant is not None):
        raise InputError(
            "--attach joins the station as it is. Leave out the rig, --sim, --own-plant and --speed."
        )
    loaded, factor = None if attach or pid else load_rig(rig or "spherical"), parse_speed(speed)
    plain = not (rig or sim or attach or pid) and own_plant is None
    running = [each for each in live_stations() if not each.simulated] if plain else []
    if not has_display():
        if running:
            names = ", ".join(each.rig_name for each in running)
            raise InputError(
                f"{_NO_DISPLAY} A real rig is running: {names}. See `tank-station status` and `stop`."
            )
        ours = loaded is not None and (sim or loaded.always_simulated) and own_plant is None
        if loaded is None or not ours or loaded.controller is None or isinstance(loaded, NetworkRig):
            raise InputError(f"{_NO_DISPLAY} `run`, `status` and `stop` need none.")
        return _demonstrate(loaded)
    check_qt()
    # A signal is only noted: raised while Qt loads, it could end us with the engine left running.
    signalled: list[str] = []
    with on_ending_signal(signalled.append), ThreadPoolExecutor(1) as pool:
        start = (
            partial(start_for_console, loaded, sim, factor, own_plant)
            if loaded
            else partial(Station.attach, pid)
        )
        starting = None if running else pool.submit(start)  # the engine starts while Qt loads
        try:
            from station.console.app import run_console

            run_console(starting, loaded, signalled, running)
        except ImportError:
            if starting is not None and starting.exception() is None:
                starting.result().__exit__()
            raise


def _demonstrate(rig: "Rig") -> None:
    from station.client import Station
    from station.console.demo import settling_s

    say(f"{_NO_DISPLAY}\nHere instead is {rig.name}, SIMULATED, following a step of its setpoint (|):\n")
    setpoint_pct = round(0.63 * rig.safety.high_trip_pct)
    with Station.start(rig, sim=True, speed=0, setpoint_pct=setpoint_pct) as station:
        status = station.status()
        low = min(status.level_pct, setpoint_pct) - 3
        span = 1.5 * (max(status.level_pct, setpoint_pct) - low)
        for _ in range(_LINES):
            cells = [" "] * _COLUMNS
            for value, mark in ((setpoint_pct, "|"), (status.level_pct, "o")):
                cells[min(max(int(_COLUMNS * (value - low) / span), 0), _COLUMNS - 1)] = mark
            print(
                f"{status.time_s:7.1f} s  level {status.level_pct:5.1f} %  output {status.output_pct:5.1f} %",
                "".join(cells).rstrip(),
            )
            status = station.wait(math.ceil(15 * settling_s(rig) / _LINES) / 10)
    say(f"\nThe run is recorded in {station.record_path}. `tank-station --help` lists the commands.")
