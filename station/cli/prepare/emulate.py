"""`tank-station emulate`."""

import math
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import JsonFlag, RigArgument, emit, parse_speed, say
from station.errors import InputError

if TYPE_CHECKING:
    from station.emulation import Emulation

_STATUS_EVERY_S = 5.0


def command(
    rig: RigArgument,
    speed: Annotated[
        str | None, typer.Option(metavar="N", help="Run the plant this many times faster.")
    ] = None,
    level: Annotated[float | None, typer.Option(metavar="PCT", help="Start steady at this level.")] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after this much of the plant's time.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve the simulated plant as the rig's devices, over their real protocols, on this PC only."""
    from station.emulation import Emulation
    from station.rig import edit_rig, load_rig

    if level is not None and not 0 <= level <= 100:
        raise InputError(f"--level takes 0 to 100 %, not {level:g}.")
    if duration is not None and not duration > 0:
        raise InputError(f"--duration takes a time above zero, not {duration:g}.")
    factor, loaded = parse_speed(speed) or 1.0, load_rig(rig)
    if level is not None:
        loaded = edit_rig(loaded, {"simulation.initial_level_pct": level})
    with Emulation(loaded, factor) as emulation:
        rig_file = rig if emulation.rig.devices == loaded.devices else _save_copy(emulation)
        served = [
            f"{name} ({emulation.rig.devices[name].driver}) at {at}"
            for name, at in emulation.endpoints.items()
        ]
        for ending in (signal.SIGINT, signal.SIGTERM):  # a script's background job starts deaf to the first
            signal.signal(ending, signal.default_int_handler)
        try:
            say(f"Ready: serving {', '.join(served)}. Ctrl-C stops it.")
            say(f'In another terminal: tank-station run "{rig_file}" --setpoint 50')
            _wait(emulation, (duration or math.inf) / factor)
        except KeyboardInterrupt:
            pass
        state, text = _state(emulation)
    emit({"rig": rig_file, "devices": emulation.endpoints, **state}, f"Stopped at {text}", as_json)


def _save_copy(emulation: "Emulation") -> str:
    """The devices are not where the rig file says, so write one that says where they are."""
    from station.host.paths import home_folder

    path = home_folder() / "emulated" / f"{Path(emulation.rig.source).stem}.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(emulation.rig.text, encoding="utf-8")
    return str(path)


def _wait(emulation: "Emulation", wall_s: float) -> None:
    end_s = time.monotonic() + wall_s
    while end_s - time.monotonic() > _STATUS_EVERY_S:
        time.sleep(_STATUS_EVERY_S)
        say(_state(emulation)[1])
    time.sleep(max(end_s - time.monotonic(), 0.0))


def _state(emulation: "Emulation") -> tuple[dict[str, float], str]:
    from calibration.tank_model import CM3_S_PER_LPH

    with emulation.lock:
        emulation.bench.advance()
        plant = emulation.bench.plant
        state = {
            "time_s": plant.now_s,
            "level_pct": plant.model.level_pct(plant.level_cm),
            "level_cm": plant.level_cm,
            "inflow_lph": plant.inflow_cm3_s / CM3_S_PER_LPH,
            "spilt_l": plant.spilt_cm3 / 1000,
        }
    text = "{time_s:.0f} s: level {level_pct:.1f} % ({level_cm:.2f} cm), inflow {inflow_lph:.0f} L/h, "
    text += "spilt {spilt_l:.2f} L" + ", outlet closed" * (plant.leak_pct == -100)
    return state, text.format(**state)
