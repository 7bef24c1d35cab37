"""The form of a rig file with several tanks. A file of one tank is passed on to `form`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from pydantic import BaseModel

from drivers.table import DRIVERS
from station.errors import InputError
from station.rig import Rig
from station.rig.mistakes import Place, models_in
from station.rig.network_sections import (
    NO_OUTLET,
    SUMP,
    ActuatorSection,
    NetworkFile,
    NetworkTankSection,
    PipeSection,
)
from station.rig.sections import FloatSwitchSection, LevelSection, RunLineSection
from station.rig.titles import in_form_words, named
from station.setup import form
from station.setup.form import Key, key_of, keys_of, parsed, table_in

PLUMBING = "Plumbing"
"""The part that such a file has besides `form.PARTS`."""
_WIRED: dict[str, type[BaseModel]] = {
    "level": LevelSection,
    "float_switch": FloatSwitchSection,
    "run_line": RunLineSection,
}
_NO_BOX = (*_WIRED, "controller", "lag_is_tank")


def has_several_tanks(text: str) -> bool:
    try:
        return "tanks" in parsed(text)
    except InputError:  # half typed
        return bool(re.search(r"^\s*\[tanks\.", text, re.MULTILINE))


def part_of(place: Place) -> str:
    """The part of either kind of file that has this key. Empty if only the text has it."""
    if place[0] in ("tanks", "actuators", "pipes"):
        wired = len(place) > 2 and place[2] in _WIRED
        return "Signals" if wired else "Tank" if place[0] == "tanks" else PLUMBING
    return next((part for part, tables in form.PARTS.items() if place[0] in tables), "")


def title_of(place: Place) -> str:
    match place:
        case (_, owner, table):
            return f"{'Transmitter' if table == 'level' else title_of((table,))} of {owner}"
        case ("pipes", index):
            return f"Pipe {int(index) + 1}"
        case (kind, name):
            return named(kind[:-1].title(), name)
    return (place or ("rig",))[0].replace("_", " ").capitalize()


@cache
def known_keys() -> frozenset[str]:
    """The keys and tables of either kind of file that cannot be taken for a plain word."""
    found: set[str] = set()
    models: list[type[BaseModel]] = [Rig, NetworkFile, *(each.settings_class() for each in DRIVERS.values())]
    while models:
        fields = models.pop().model_fields
        found |= {name for name in fields if "_" in name}
        models += [inner for field in fields.values() for inner in models_in(field.annotation)]
    return frozenset(found)


def mistake_in_words(text: str, dotted: str, remedy: str) -> str | None:
    """A mistake as the form names its place. None if it can be found only in the file's text."""
    place = tuple(dotted.split("."))
    try:
        tables = tables_in(text, part) if (part := part_of(place)) else {}
    except InputError:
        return None
    boxes = {key.place: f"{title_of(table)}, {key.title}" for table, keys in tables.items() for key in keys}
    boxes = {each: words for each, words in boxes.items() if place[: len(each)] == each}
    where = title_of(place) if place in tables else next(iter(boxes.values()), None)
    if where is None:
        return None
    if place[-1] in ("device", "converter", "into"):  # their hints tell how to write them in the file
        remedy = re.sub(r"^is missing \(.*", "is missing", remedy)
    remedy = re.sub(r'\b(element|action) = (?=")', r"the \1 ", remedy)
    return f"{where}: {in_form_words(remedy, known_keys())}"


def shares_in(into: object) -> dict[str, Any]:
    """Each tank that an actuator's `into` names, with its share or None."""
    if isinstance(into, dict):
        return dict(into)
    return dict.fromkeys(
        each for each in (into if isinstance(into, list) else [into]) if isinstance(each, str)
    )


def into_value(shares: Mapping[str, Any]) -> object:
    """The reverse. The shares count as unknown until each tank has one."""
    if len(shares) < 2:
        return next(iter(shares), None)
    return list(shares) if None in shares.values() else dict(shares)


def pipes_in(tables: Mapping[str, Any]) -> list[dict[str, Any]]:
    pipes = tables.get("pipes")
    return [each if isinstance(each, dict) else {} for each in pipes] if isinstance(pipes, list) else []


def table_at(tables: dict[str, Any], place: Place) -> dict[str, Any]:
    for name in place:
        tables = table_in(tables, name)
    return tables


def wiring_places(tables: Mapping[str, Any]) -> list[Place]:
    """Where a transmitter, a float switch or a run line can stand."""
    return [
        *(("tanks", name, key) for key in ("level", "float_switch") for name in table_in(tables, "tanks")),
        *(("actuators", name, "run_line") for name in table_in(tables, "actuators")),
        ("run_line",),
    ]


def lacking_tables(text: str) -> list[Place]:
    tables = parsed(text)
    return [place for place in wiring_places(tables) if place[-1] not in table_at(tables, place[:-1])]


def tables_in(text: str, part: str) -> dict[Place, list[Key]]:
    """As `form.tables_in`, for either kind of file."""
    tables = parsed(text)
    if "tanks" not in tables:
        return {} if part == PLUMBING else form.tables_in(text, part)
    found: dict[Place, list[Key]] = {}
    if part == "Tank":
        found[()] = [key_of(("name",), NetworkFile.model_fields["name"], tables.get("name"))]
        found |= {("tanks", name): list(_tank_keys(tables, name)) for name in table_in(tables, "tanks")}
    elif part == PLUMBING:
        for name in table_in(tables, "actuators"):
            found["actuators", name] = list(_actuator_keys(tables, name))
        for i, pipe in enumerate(pipes_in(tables)):
            between, coefficient = keys_of(("pipes", str(i)), pipe, PipeSection)
            between = replace(between, kind="ends", choices=tuple(table_in(tables, "tanks")))
            found["pipes", str(i)] = [between, replace(coefficient, usual=True)]
    elif part == "Signals":
        for place in wiring_places(tables):
            if place[-1] in table_at(tables, place[:-1]):
                found[place] = list(keys_of(place, table_at(tables, place), _WIRED[place[-1]]))
        found |= {place: keys for place, keys in form.tables_in(text, part).items() if place[0] == "signals"}
    else:
        found = form.tables_in(text, part)
    return found


def _tank_keys(tables: dict[str, Any], name: str) -> Iterator[Key]:
    choices = {
        "outlet_into": (SUMP, NO_OUTLET, *(each for each in table_in(tables, "tanks") if each != name)),
        "controlled_by": (None, *table_in(tables, "actuators")),
    }
    for key in keys_of(("tanks", name), table_at(tables, ("tanks", name)), NetworkTankSection):
        if key.place[-1] in choices:
            yield replace(key, kind="choice", choices=choices[key.place[-1]])
        elif key.place[-1] == "high_trip_pct":
            yield replace(key, about="this tank's own trip level, in %; as under Limits if left out")
        elif key.place[-1] not in _NO_BOX:
            yield key


def _actuator_keys(tables: dict[str, Any], name: str) -> Iterator[Key]:
    table, tanks = table_at(tables, ("actuators", name)), tuple(table_in(tables, "tanks"))
    draws, is_valve = "out_of" in table, table.get("element", "valve") == "valve"
    applies = {"safe_pct": draws and is_valve, "dry_pct": draws and not is_valve}
    for key in keys_of(("actuators", name), table, ActuatorSection):
        if key.place[-1] == "into":
            yield replace(key, kind="shares", choices=tanks, about="the tanks that get its water")
        elif key.place[-1] == "out_of":
            yield replace(key, kind="choice", choices=(None, *tanks))
        elif key.place[-1] not in _NO_BOX and (applies.get(key.place[-1], True) or key.value is not None):
            yield key
