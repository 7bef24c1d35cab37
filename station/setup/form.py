"""A rig file's text as a form: the keys that each table can have, and the text after a change to one."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from drivers import table as driver_table
from drivers.settings import DeviceSettings
from station.errors import InputError
from station.rig import Rig
from station.rig.mistakes import Place, models_in
from station.rig.sections import (
    DIMENSION_KEYS,
    NAMED_CONVERTERS,
    FloatSwitchSection,
    InflowSection,
    LevelSection,
    RunLineSection,
)
from station.rig.titles import key_title, key_unit
from station.rig.toml_text import rewritten
from station.setup.template import DRIVERS, TANKS, rig_text

PARTS = {
    "Tank": ("tank",),
    "Devices": ("devices",),
    "Signals": ("level", "inflow", "run_line", "float_switch", "flow_meter", "signals"),
    "Limits": ("safety", "loop"),
}
OPTIONAL = {"run_line": "Run line", "float_switch": "Float switch", "flow_meter": "Flow meter"}
_USUAL = {
    "name", "device", "unit", "transmitter", "range_kpa", "mounting_offset_cm", "element", "action",
    "characteristic", "dead_zone_pct", "run_value", "stop_value", "period_s", "output_max_pct",
    "rate_limit_pct_s", "high_trip_pct", "near_full", "high_alarm_pct", "low_alarm_pct",
    "deviation_alarm_pct", "mounting_height_cm", "range_distance_cm", "blind_cm", "cycle_s", *DIMENSION_KEYS,
    "outlet_into", "controlled_by", "into", "out_of", "safe_pct", "dry_pct",
}  # fmt: skip
_ABOUT = {
    "converter": "how the device's values match the signal. Choose a usual range, or give both ends",
    "high_trip_pct": "the level that shuts the inflow, in %. A tank may have its own",
    "transmitter": "how the level is measured; dp is differential pressure",
    "element": "what controls the flow; on-off is a relay or a solenoid valve",
    "characteristic": "how the valve's flow depends on its opening",
    "between": "the two tanks that the pipe joins",
}
"""For the keys whose own description is missing, or tells how to write them in the file."""
_ADDRESS = ("host", "port", "url")  # these come first in their table
_MEASURED = ("outlet_coefficient", "coefficient", "max_flow_lph", "dead_time_s")
_MODULATING = ("calibration", "lag_first", "backlash_pct", "stiction_pct", "stroke_s")
_TRANSMITTER_KEYS = {
    "dp": ("range_kpa", "density_kg_m3", "mounting_offset_cm"),
    "capacitive": ("empty_pf", "full_pf", "permittivity", "calibration_permittivity"),
    "ultrasonic": ("mounting_height_cm", "range_distance_cm", "blind_cm"),
}
_ELEMENT_KEYS = {
    "valve": ("action", "characteristic", "rangeability", *_MODULATING),
    "pump": ("dead_zone_pct", "start_pct", *_MODULATING),
    "on-off": ("cycle_s",),
}


@dataclass(frozen=True, slots=True)
class Key:
    """`value` is None where the file leaves it out. A "toml" key is typed as it would be in the file."""

    place: Place
    title: str
    unit: str
    about: str
    kind: Literal["choice", "number", "whole", "text", "pair", "converter", "toml", "shares", "ends"]
    choices: tuple[Any, ...]
    value: Any
    default: Any
    usual: bool
    """Whether most rigs need a look at it."""
    required: bool = True


def tables_in(text: str, part: str) -> dict[Place, list[Key]]:
    """The tables of one of `PARTS`. The text may have any mistakes but those of TOML itself."""
    tables = parsed(text)
    found: dict[Place, list[Key]] = {}
    if part == "Tank":
        found[()] = [key_of(("name",), Rig.model_fields["name"], tables.get("name"))]
    for name in PARTS[part]:
        table = table_in(tables, name)
        if name in ("devices", "signals"):
            found |= {(name, each): list(keys_of((name, each), table_in(table, each))) for each in table}
        elif name in tables or name not in OPTIONAL:
            found[name,] = list(keys_of((name,), table))
    return found


def with_value(text: str, place: Place, value: object) -> str:
    """None takes a key or a table out. A new shape, element or driver brings what it needs with it."""
    changes: dict[Place, object] = {place: value}
    tables = parsed(text)
    if place in (("tank", "shape"), ("inflow", "element")):
        changes |= brought_by(place, value, table_in(tables, place[0]))
    elif place[0] == "devices" and place[2:] == ("driver",):
        usual = tomllib.loads(rig_text(str(value)))
        changes = {place[:2]: next(iter(usual["devices"].values()))}
        wired = [name for name in ("level", "inflow") if table_in(tables, name).get("device") == place[1]]
        changes |= {(name, key): usual[name][key] for name in wired for key in ("channel", "converter")}
        changes |= {(name, key): None for name in wired for key in ("data_type", "word_order")}
    return rewritten(text, changes)


def brought_by(place: Place, value: object, old: Mapping[str, Any]) -> dict[Place, object]:
    """The other changes to the table `old` that go with a new shape or element."""
    table = place[:-1]
    if place[-1] == "element":
        return {(*table, key): None for key in _others(_ELEMENT_KEYS, value or "valve")}
    usual = tomllib.loads(rig_text("simulated", str(value)))["tank"]
    return {(*table, key): old.get(key, usual[key]) if key in usual else None for key in DIMENSION_KEYS}


def with_table(text: str, kind: str, name: str = "", level: Mapping[str, Any] | None = None) -> str:
    """One of `OPTIONAL`, or else one of "devices" or "signals". What only the user can know is left out.

    It is wired like the transmitter `level`, which is by default the file's.
    """
    tables = parsed(text)
    level, taken = level or table_in(tables, "level"), table_in(tables, kind)
    start = {"device": level.get("device", "io")}
    start |= {"converter": level.get("converter", "1-5V")} if kind in ("flow_meter", "signals") else {}
    if kind in OPTIONAL:
        return text if kind in tables else rewritten(text, {(kind,): start})
    if name in taken:
        raise InputError(f"There is already a {kind[:-1]} called {name}. Choose another name.")
    name = name or next(each for n in count(2) if (each := f"{kind[:-1]}_{n}") not in taken)
    if kind == "devices":
        start = {"driver": table_in(taken, str(start["device"])).get("driver", "simulated")}
    return rewritten(text, {(kind, name): start})


def as_toml(value: object) -> str:
    return "" if value is None else " ".join(rewritten("", {("v",): [value]}).split())[5:-1].strip(" ,")


def from_toml(typed: str) -> object:
    try:
        return tomllib.loads(f"v = {typed}")["v"] if typed.strip() else None
    except (ValueError, RecursionError):
        raise InputError("Write it as in the rig file: a list in [ ], and text in quotes.") from None


def parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        raise InputError("The file is not valid TOML, so there is no form. Correct its text.") from None


def table_in(tables: Mapping[str, Any], name: str) -> dict[str, Any]:
    return table if isinstance(table := tables.get(name), dict) else {}


def keys_of(place: Place, table: Mapping[str, Any], model: type[BaseModel] | None = None) -> Iterator[Key]:
    """Those that suit the table. Its `model` is by default that of its place in a file of one tank."""
    model = model or next(models_in(Rig.model_fields[place[0]].annotation))
    if place[0] == "devices":
        driver = table.get("driver")
        yield Key(
            (*place, "driver"), "Driver", "", "the family of device", "choice", DRIVERS, driver, None, True
        )
        model = driver_table.DRIVERS[driver].settings_class() if driver in DRIVERS else None
    shape = table.get("shape")
    needless = {*DIMENSION_KEYS} - ({"level_volume"} if shape == "table" else {*TANKS.get(str(shape), ())})
    if model is LevelSection:
        needless |= _others(_TRANSMITTER_KEYS, table.get("transmitter", "dp"))
    elif model is not None and issubclass(model, InflowSection):
        needless |= _others(_ELEMENT_KEYS, table.get("element", "valve"))
    usual = model.template.devices if model and issubclass(model, DeviceSettings) else ""
    fields = model.model_fields if model else {}
    for name in sorted(fields, key=lambda name: name not in _ADDRESS):
        if name != "driver" and (name in table or name not in needless):
            key = key_of((*place, name), fields[name], table.get(name))
            if name == "device" and place[0] != "devices":
                key = replace(key, about="the name of the device that it is wired to, as under Devices")
            elif name == "channel" and model in (FloatSwitchSection, RunLineSection):
                example = '"coil:0"' if model is RunLineSection else '"discrete:0"'
                key = replace(key, about=f'the digital line, such as {example}, "port0/line0" or "d7"')
            yield replace(key, usual=True) if re.search(rf"\b{name} =", usual) else key


def _others(keys_of: Mapping[str, tuple[str, ...]], kind: object) -> set[str]:
    """The keys that only other kinds have."""
    return {key for keys in keys_of.values() for key in keys} - {*keys_of.get(str(kind), ())}


def key_of(place: Place, field: FieldInfo, value: object) -> Key:
    name, kinds = place[-1], list(_kinds(field.annotation))
    choices = tuple(
        each for kind in kinds if typing.get_origin(kind) is Literal for each in typing.get_args(kind)
    )
    if kinds[0] is bool:
        choices = (False, True) if field.default is not None else (None, False, True)
    kind: Any = "toml"
    if name == "converter":
        kind, choices = "converter", tuple(NAMED_CONVERTERS.items())
    elif choices:
        kind = "choice"
    elif typing.get_origin(kinds[0]) is tuple:
        kind = "pair" if "range" in name else "toml"
    else:
        kind = {float: "number", int: "whole", str: "text"}.get(kinds[0], "toml")
    default = None if field.is_required() else field.default
    usual = field.is_required() or name in _USUAL or value is not None
    about = _ABOUT.get(name) or field.description or ""
    about += "; commissioning measures it if left out" * (name in _MEASURED)
    return Key(
        place,
        key_title(name),
        key_unit(name),
        about,
        kind,
        choices,
        value,
        default,
        usual,
        field.is_required(),
    )


def _kinds(annotation: Any) -> Iterator[Any]:
    """The types that a key takes, without None and without their annotations."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        yield from _kinds(arguments[0])
    elif origin in (typing.Union, type(int | None)):
        yield from (kind for each in arguments if each is not type(None) for kind in _kinds(each))
    else:
        yield annotation
