"""The mistakes in a file with several tanks that no table shows by itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from calibration.network import MOST_ACTUATORS, MOST_TANKS
from station.rig.columns import NAME
from station.rig.crosscheck import Wiring, check_devices, check_loop
from station.rig.mistakes import Mistake, Place, suggest
from station.rig.network_sections import NO_OUTLET, SUMP, NetworkFile

_ENDINGS = ("level_pct", "setpoint_pct", "mode", "output_pct", "drive_pct")


def check_network(tables: dict[str, Any]) -> list[Mistake]:
    """Each stage needs the one before it to be right."""
    try:
        file = NetworkFile.model_validate(tables)
    except ValidationError:
        return []
    found = [*_check_names(file), *_check_wiring(tables), *_check_trips(file, tables)]
    if dangling := list(_check_references(file)):
        return found + dangling
    return [*found, *_check_outlets(file), *_check_pipes(file), *_check_loops(file)]


def _check_names(file: NetworkFile) -> Iterator[Mistake]:
    seen: set[str] = set()
    for table, names, most in (
        ("tanks", file.tanks, MOST_TANKS),
        ("actuators", file.actuators, MOST_ACTUATORS),
    ):
        for count, name in enumerate(names, 1):
            if count > most:
                yield (table, name), f"a rig has at most {most} {table}; remove some"
            elif not NAME.fullmatch(name):
                yield (table, name), "name it with up to 40 of A to Z, digits and _, and start with a letter"
            elif name.lower() in (SUMP, NO_OUTLET):
                yield (table, name), "the station uses this name itself; choose another"
            elif name.lower() in seen:
                yield (table, name), "another tank or actuator has this name; choose another"
            seen.add(name.lower())
    for name in file.signals:
        if name.lower() in {f"{each}_{ending}" for each in seen for ending in _ENDINGS}:
            yield ("signals", name), "the station uses this name itself; choose another"


def _check_wiring(tables: Mapping[str, Any]) -> list[Mistake]:
    wired: Wiring = {("run_line",): ("run_line", tables.get("run_line", {}))}
    for name, tank in tables["tanks"].items():
        wired |= {("tanks", name, key): (key, tank.get(key, {})) for key in ("level", "float_switch")}
    for name, actuator in tables["actuators"].items():
        wired["actuators", name] = ("inflow", actuator)
        wired["actuators", name, "run_line"] = ("run_line", actuator.get("run_line", {}))
    return check_devices(tables, wired)


def _check_trips(file: NetworkFile, tables: Mapping[str, Any]) -> Iterator[Mistake]:
    """Each tank and each actuator is checked as in a rig of one tank."""
    for name, tank in tables["tanks"].items():
        own: Place = ("tanks", name)
        places = {"tank": own, "level": (*own, "level"), "safety": own}
        level = tank.get("level", {"range_cm": file.tanks[name].range_cm})
        alone = {"tank": tank, "level": level, "safety": {"high_trip_pct": file.trip_pct(name)}}
        for (table, *keys), remedy in check_loop(alone):
            yield (*places[table], *keys), remedy.replace("[level]", "its level")
    for name, actuator in tables["actuators"].items():
        for (_, *keys), remedy in check_loop({"inflow": actuator, "loop": tables.get("loop", {})}):
            yield ("actuators", name, *keys), remedy


def _check_references(file: NetworkFile) -> Iterator[Mistake]:
    tanks, actuators, truth = list(file.tanks), list(file.actuators), file.simulation
    named: list[tuple[Place, str | None, list[str]]] = []
    for name, tank in file.tanks.items():
        named.append((("tanks", name, "outlet_into"), tank.outlet_into, [*tanks, SUMP, NO_OUTLET]))
        named.append((("tanks", name, "controlled_by"), tank.controlled_by, actuators))
    for name, actuator in file.actuators.items():
        named += [(("actuators", name, "into"), each, tanks) for each in actuator.targets]
        named.append((("actuators", name, "out_of"), actuator.out_of, tanks))
    for i, pipe in enumerate(file.pipes):
        named += [(("pipes", str(i), "between"), each, tanks) for each in pipe.between]
    named += [(("simulation", "tanks", name), name, tanks) for name in truth.tanks]
    for name, each in truth.actuators.items():
        named.append((("simulation", "actuators", name), name, actuators))
        named += [(("simulation", "actuators", name, "into"), tank, tanks) for tank in each.into or ()]
    for place, given, choices in named:
        if given is not None and given not in choices:
            yield place, f"there is no {given!r:.60}; {suggest(given, choices)}"
    if truth.pipe_coefficients is not None and len(truth.pipe_coefficients) != len(file.pipes):
        yield ("simulation", "pipe_coefficients"), f"give one for each of the {len(file.pipes)} pipes"


def _check_outlets(file: NetworkFile) -> Iterator[Mistake]:
    falls = {("tanks", name, "outlet_into"): (name, [tank.outlet_into]) for name, tank in file.tanks.items()}
    falls |= {
        ("actuators", name, "into"): (each.out_of, each.targets)
        for name, each in file.actuators.items()
        if each.by_gravity and each.out_of
    }
    for place, (name, below) in falls.items():
        reached = set(below) & file.tanks.keys()
        for _ in file.tanks:
            reached = file.downstream(list(reached))
            reached |= {each for top, more in falls.values() if top in reached for each in more}
            reached &= file.tanks.keys()
        if name in reached:
            yield place, f"the water would fall in a circle, back into {name}; let a tank drain to the sump"
            break
    fed = {tank for name in file.actuators for tank in file.reached_by(name)}
    for name, tank in file.tanks.items():
        if name not in fed:
            yield ("tanks", name), "no water reaches this tank; name it in an into, an outlet_into or a pipe"
        if tank.outlet_into == NO_OUTLET and tank.outlet() is not None:
            yield ("tanks", name, "outlet_into"), "the tank has an outlet's figures; remove them, or this key"


def _check_pipes(file: NetworkFile) -> Iterator[Mistake]:
    pairs = [set(pipe.between) for pipe in file.pipes]
    for i, pair in enumerate(pairs):
        if len(pair) < 2:
            yield ("pipes", str(i), "between"), "name two different tanks"
        elif pair in pairs[:i]:
            yield (
                ("pipes", str(i), "between"),
                "another pipe joins these tanks; add the coefficients into one",
            )


def _check_loops(file: NetworkFile) -> Iterator[Mistake]:
    if not file.loops:
        yield (
            ("tanks", next(iter(file.tanks))),
            "no tank has controlled_by; give it to one with a transmitter",
        )
    users: dict[str, str] = {}
    for name, tank in file.tanks.items():
        place, actuator = ("tanks", name, "controlled_by"), tank.controlled_by
        if tank.controller is not None and file.controller is not None:
            yield (
                ("tanks", name, "controller"),
                "[controller] is one law for all the loops; remove one of them",
            )
        if actuator is None:
            if tank.controller is not None:
                yield ("tanks", name, "controller"), "needs controlled_by; add that, or remove the controller"
        elif tank.level is None:
            yield place, "a loop needs a transmitter; give this tank a level"
        elif users.setdefault(actuator, name) != name:
            yield place, f"{actuator} controls {users[actuator]} already; each loop needs its own actuator"
        elif name not in file.reached_by(actuator) and not file.drains(actuator, name):
            yield place, f"{actuator} neither feeds nor drains this tank; choose another actuator"
