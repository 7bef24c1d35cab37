"""`tank-station emulate`."""

import math
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.common import JsonFlag, RigArgument, emit, parse_speed, say
from station.errors import InputError

if TYPE_CHECKING:
    from station.emulation import Emulation
    from station.rig import Rig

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
    from station.rig import load_rig

    if level is not None and not 0 <= level <= 100:
        raise InputError(f"--level takes 0 to 100 %, not {level:g}.")
    if duration is not None and not duration > 0:
        raise InputError(f"--duration takes a time above zero, not {duration:g}.")
    factor, loaded = parse_speed(speed) or 1.0, load_rig(rig)
    if level is not None:
        loaded = _started_at(loaded, level)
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


def _started_at(rig: "Rig", level_pct: float) -> "Rig":
    """Of several tanks, every controlled one gets the level, and the others follow."""
    from station.rig import edit_rig
    from station.rig.network_rig import NetworkRig

    own = rig.file.simulation.tanks if isinstance(rig, NetworkRig) else {}
    stated = {f"simulation.tanks.{name}.initial_level_pct": None for name in own}
    return edit_rig(rig, {**stated, "simulation.initial_level_pct": level_pct})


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


def _state(emulation: "Emulation") -> tuple[dict[str, Any], str]:
    """The keys for one tank describe the first loop, and `levels_pct` has every tank."""
    from calibration.tank_model import CM3_S_PER_LPH
    from drivers.instruments import ONLY_TANK
    from station.rig.network_rig import NetworkRig

    bench, rig = emulation.bench, emulation.rig
    first = next(iter(rig.file.loops)) if isinstance(rig, NetworkRig) else ONLY_TANK
    with emulation.lock:
        bench.advance()
        levels_cm, leaks_pct = bench.levels_cm, bench.leaks_pct
        levels_pct = {name: bench.vessels[name].model.level_pct(cm) for name, cm in levels_cm.items()}
        state: dict[str, Any] = {
            "time_s": bench.plant.now_s,
            "level_pct": levels_pct[first],
            "level_cm": levels_cm[first],
            "inflow_lph": bench.plant.inflow_cm3_s / CM3_S_PER_LPH,
            "spilt_l": bench.spilt_cm3 / 1000,
        }
    if not isinstance(rig, NetworkRig):
        text = "{time_s:.0f} s: level {level_pct:.1f} % ({level_cm:.2f} cm), inflow {inflow_lph:.0f} L/h, "
        text += "spilt {spilt_l:.2f} L" + ", outlet closed" * (leaks_pct[first] == -100)
        return state, text.format(**state)
    tanks = [
        f"{name} {levels_pct[name]:.1f} % ({cm:.2f} cm{', outlet closed' * (leaks_pct[name] == -100)})"
        for name, cm in levels_cm.items()
    ]
    text = f"{state['time_s']:.0f} s: {', '.join(tanks)}, spilt {state['spilt_l']:.2f} L"
    return state | {"levels_pct": levels_pct}, text
