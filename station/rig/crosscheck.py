"""The mistakes that no table shows by itself.

Each check validates only the keys that it needs, so that it still runs when others are wrong.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from calibration.level_range import cm_from_pct
from calibration.signals import MEASURING_HIGH_MA, MEASURING_LOW_MA
from drivers.base import Channel
from drivers.registry import AnyDeviceSettings
from drivers.settings import DeviceSettings
from station.rig import sections
from station.rig.columns import name_problem
from station.rig.mistakes import Mistake, Place, suggest

_Tables = Mapping[str, Any]
Wiring = dict[Place, tuple[str, _Tables]]
"""Each wired table by its place, with the name that its kind has in a rig of one tank."""
_S = TypeVar("_S", bound=sections.Section)
_WIRED = ("level", "inflow", "run_line", "float_switch", "flow_meter")
_LEAST_CYCLE_TICKS = 4


def cross_check(tables: _Tables) -> list[Mistake]:
    wired: Wiring = {(name,): (name, _table(tables, name)) for name in _WIRED}
    return [*check_devices(tables, wired), *check_loop(tables)]


def check_devices(tables: _Tables, wired: Wiring) -> list[Mistake]:
    """The devices, the signals, and all that is wired to them."""
    named, signals = _table(tables, "devices"), _table(tables, "signals")
    devices = {name: device for name in named if (device := _device(_table(named, name)))}
    wired = wired | {("signals", name): ("signal", _table(signals, name)) for name in signals}
    return [
        *_check_wiring(list(named), devices, wired),
        *_check_signals(tables),
        *_check_devices(tables, devices),
    ]


def check_loop(tables: _Tables) -> list[Mistake]:
    """Those of [tank], [level], [inflow], [safety] and [loop] together."""
    return [*_check_trip(tables), *_check_rests(tables), *_check_cycle(tables)]


def _table(tables: _Tables, name: str) -> dict[str, Any]:
    table = tables.get(name)
    return table if isinstance(table, dict) else {}


def _part(section: type[_S], table: _Tables, *keys: str) -> _S | None:
    """A section made of just some keys (by default, all those that it knows), or None if they are wrong."""
    wanted = keys or section.model_fields
    try:
        return section.model_validate({key: table[key] for key in wanted if key in table})
    except ValidationError:
        return None


def _whole(section: type[_S], table: _Tables) -> _S | None:
    """None also where a key is misspelt, since the default that would stand in for it may mislead."""
    return _part(section, table) if table.keys() <= section.model_fields.keys() else None


def _setting(section: type[sections.Section], table: _Tables, key: str) -> float | None:
    found = _part(section, table, key) if key in table else _whole(section, table)
    return getattr(found, key, None)


@cache
def _device_adapter() -> TypeAdapter[DeviceSettings]:
    return TypeAdapter(AnyDeviceSettings)


def _device(table: _Tables) -> DeviceSettings | None:
    try:
        return _device_adapter().validate_python(table)
    except ValidationError:
        return None


def _channel(name: str, table: _Tables) -> Channel | None:
    if name == "run_line":
        return line.build().channel if (line := _part(sections.RunLineSection, table)) else None
    if name == "float_switch":
        return Channel(table["channel"])
    if name == "inflow" and (inflow := _part(sections.InflowSection, table)):
        return inflow.build().channel
    if (analog := _part(sections.AnalogSection, table)) is None:
        return None
    return analog.io_channel(safe_value=analog.converter.build().at_4ma if name == "inflow" else None)


def _check_wiring(
    names: list[str], devices: Mapping[str, DeviceSettings], places: Wiring
) -> Iterator[Mistake]:
    used: dict[tuple[str, str], str] = {}
    for place, (kind, table) in places.items():
        wired, title = _part(sections.WiredSection, table), ".".join(place)
        if wired is None or not names:
            continue
        if wired.device not in names:
            yield (*place, "device"), f"there is no [devices.{wired.device}]; {suggest(wired.device, names)}"
            continue
        if wired.device in devices and (channel := _channel(kind, table)):
            try:
                devices[wired.device].check_channel(channel)
            except ValueError as error:
                yield (*place, "channel"), str(error)
        other = used.setdefault((wired.device, wired.channel.strip()), title)
        if other != title:
            yield (*place, "channel"), f"[{other}] uses this channel too; give each its own"


def _check_signals(tables: _Tables) -> Iterator[Mistake]:
    names = list(_table(tables, "signals"))
    for i, name in enumerate(names):
        if problem := name_problem(name, names[:i]):
            yield ("signals", name), problem
    if "flow_loop" in tables and "flow_meter" not in tables:
        yield ("flow_loop",), "needs a [flow_meter]; add one, or remove this table"


def _check_trip(tables: _Tables) -> Iterator[Mistake]:
    trip_pct = _setting(sections.SafetySection, _table(tables, "safety"), "high_trip_pct")
    span = _part(sections.LevelRange, _table(tables, "level"))
    if trip_pct is None or span is None:
        return
    trip_cm = cm_from_pct(span.range_cm, trip_pct)
    tank = _part(sections.TankSection, _table(tables, "tank"), "shape", *sections.DIMENSION_KEYS)
    level = _whole(sections.LevelSection, _table(tables, "level"))
    trip_ma = level.build().cell.current_ma(trip_cm) if level else None
    remedy = "move it, or correct level.range_cm"
    if tank and trip_cm >= tank.geometry().height_cm:
        problem = f"is not below the tank's brim at {tank.geometry().height_cm:g} cm"
    elif trip_cm <= 0:
        problem = "is not above the tank's bottom"
    elif (
        level
        and level.transmitter == "ultrasonic"
        and trip_cm >= (level.mounting_height_cm or 0) - level.blind_cm
    ):
        problem = f"is within {level.blind_cm:g} cm of the ultrasonic sensor or above it, where that is blind"
        remedy = "move it, or correct level.mounting_height_cm"
    elif level and trip_ma is not None and not MEASURING_LOW_MA < trip_ma < MEASURING_HIGH_MA:
        converter = level.converter.build()
        signal = f"{converter._displayed(trip_ma):.1f} {converter._display_unit}".strip()
        why = "the transmitter cannot give" if converter.is_current else "is beyond the converter's two ends"
        problem = f"would take {signal}, which {why}"
        remedy = "move it, or correct the ranges in [level]"
    else:
        return
    yield ("safety", "high_trip_pct"), f"the trip, at {trip_cm:g} cm, {problem}; {remedy}"


def _check_rests(tables: _Tables) -> Iterator[Mistake]:
    """A drained tank must read less than the trip."""
    trip_pct = _setting(sections.SafetySection, _table(tables, "safety"), "high_trip_pct")
    span = _part(sections.LevelRange, _table(tables, "level"))
    if trip_pct is None or span is None:
        return
    trip_cm = cm_from_pct(span.range_cm, trip_pct)
    for table, key in (("tank", "outlet_height_cm"), ("level", "lowest_cm")):
        height_cm = _table(tables, table).get(key)
        if isinstance(height_cm, int | float) and height_cm >= trip_cm > 0:
            yield (table, key), f"must be below the trip at {trip_cm:g} cm; count it from the tank's floor"


def _check_cycle(tables: _Tables) -> Iterator[Mistake]:
    period_s = _setting(sections.LoopSection, _table(tables, "loop"), "period_s")
    cycle_s = _table(tables, "inflow").get("cycle_s")
    if period_s and isinstance(cycle_s, int | float) and 0 < cycle_s < _LEAST_CYCLE_TICKS * period_s - 1e-9:
        least_s = _LEAST_CYCLE_TICKS * period_s
        problem = f"a pulse lasts whole ticks, so make it {least_s:g} s or more, or shorten loop.period_s"
        yield ("inflow", "cycle_s"), problem


def _check_devices(tables: _Tables, devices: Mapping[str, DeviceSettings]) -> Iterator[Mistake]:
    period_s = _setting(sections.LoopSection, _table(tables, "loop"), "period_s")
    simulated = {name for name in devices if tables["devices"][name]["driver"] == "simulated"}
    for name, device in devices.items():
        watchdog_s = device.armed_watchdog_s()
        if watchdog_s is not None and period_s is not None and watchdog_s < 2 * period_s:
            problem = f"its watchdog of {watchdog_s:g} s needs two ticks in that time; shorten loop.period_s"
            yield ("devices", name), problem
        if simulated and name not in simulated:
            yield ("devices", name), "a rig cannot mix real and simulated devices"
