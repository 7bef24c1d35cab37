"""A new, commented rig file for a chosen driver and tank."""

import math
import re
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path

import tomlkit

from calibration.tank_model import CM3_S_PER_LPH
from drivers import table
from station.errors import InputError
from station.rig import Rig, RigFileError, load_rig, parse_rig, starting_notes
from station.rig.load import ALL_PRESETS, NETWORK_PRESETS
from station.rig.mistakes import suggest
from station.rig.network_rig import NetworkRig
from station.setup.network_template import network_text
from station.setup.wirings import Wiring, quoted, wiring_of

TANKS: Mapping[str, Mapping[str, float]] = {
    "sphere": {"diameter_cm": 30},
    "hemisphere": {"diameter_cm": 30},
    "cylinder": {"diameter_cm": 20, "height_cm": 50},
    "cone": {"diameter_cm": 30, "height_cm": 60},
    "hopper": {"diameter_cm": 30, "height_cm": 100, "cone_height_cm": 60},
    "table": {"diameter_cm": 20, "height_cm": 50},
}
"""Each shape with the dimensions that it takes, and their defaults. A table starts as a cylinder's."""
INFLOWS = ("air-to-open", "air-to-close", "pump", "on-off")
TRANSMITTERS = ("dp", "capacitive", "ultrasonic")
_SHAPE_OF_PRESET = {"spherical": "sphere", "hemispherical": "hemisphere", "cylindrical": "cylinder"}
_FLAWED = ("lab-valve", "lab-pump")
_DIMENSION_NOTES = {
    "diameter_cm": "inside, at the widest",
    "height_cm": "inside, from the floor to the brim",
    "cone_height_cm": "of the cone alone",
}
DRIVERS = tuple(table.DRIVERS)

_FILE = """\
# A Tank Station rig file. All numbers are examples. Compare each one with your rig, then run
# `tank-station check` on it. A line that starts with # is switched off.
# docs/reference/rig-file.md has every key.
format = {format}
name = {name}

[tank]
{notes.MODEL}shape = "{shape}"
{dimensions}

{wiring.devices}

[level]
{level}
transmitter = "{transmitter}"  # "dp", "capacitive" or "ultrasonic"
{transmitter_extras}
range_cm = [0, {height_cm:g}]  # the levels at 0 and 100 %, and at the converter's two ends until calibrated

[inflow]
{wiring.inflows[0]}
{notes.FULL_FLOW}{element}

[loop]
period_s = {period_s}

[controller]{notes.GAINS}
type = "pid"
kp = 1.0
ki = 0.015

[safety]
high_trip_pct = 90  # at this level the rig trips, and the inflow stays shut until you reset it
near_full = "limit"  # hold back an output that would overfill the tank; "trip" trips on it instead

# A relay that runs the pump, and a float switch near the brim, if the rig has them. The relay must be
# off at power-up and with the device unplugged. The switch must open as the float lifts, so that a
# broken wire trips too.
{wiring.lines}

[simulation]{notes.PLANT}
{simulation}
"""
_TRANSMITTER_EXTRAS = {
    "dp": "# range_kpa = [0, 5]  # its pressures at the converter's ends, if it is not ranged to the tank\n"
    "# mounting_offset_cm = 10  # how far it sits below the tank's floor",
    "capacitive": "# permittivity = 80.1  # of the liquid, if it is not the water that the probe was set in",
    "ultrasonic": "mounting_height_cm = {above_cm:g}  # CHECK THIS: from the tank's floor up to its face\n"
    "# range_distance_cm = [0, 100]  # its distances at the converter's ends, if not ranged to the tank\n"
    "blind_cm = 2  # the nearest that it can see",
}
_VALVE = """\
element = "valve"
action = "{}"  # CHECK THIS: "air-to-open" is shut at the lowest signal, "air-to-close" at the highest
characteristic = "linear"  # or "equal-percentage" or "quick-opening\""""
_OTHER_ELEMENTS = {
    "pump": 'element = "pump"\ndead_zone_pct = 0  # the speed up to which it gives nothing',
    "on-off": """\
# A relay or a solenoid, which is off at the converter's first value and on at its second. For a digital
# output, name that as the channel and remove the converter. CHECK that it is off at power-up and with
# the device unplugged.
element = "on-off"
cycle_s = 2  # from one pulse to the next; longer spares the relay, and makes the level ripple more""",
}


def rig_text(
    driver: str,
    tank: str = "sphere",
    *,
    dimensions: Mapping[str, float] | None = None,
    inflow: str = "air-to-open",
    transmitter: str = "dp",
    host: str | None = None,
    port: str | None = None,
    name: str | None = None,
    sketch: bool = False,
) -> str:
    """A valid rig file. `port` names a serial or a TCP port. See `TANKS` for `dimensions`.

    The tank "lab-valve" or "lab-pump" is that preset's, with its element and plant but no model. So is the
    name of a preset of several tanks, whose pumps stay pumps. With `sketch` it is for our own firmware.
    """
    wiring = wiring_of(_chosen("driver", driver, DRIVERS), host, port, sketch=sketch)
    if tank in NETWORK_PRESETS:
        if dimensions:
            raise InputError(f"The {tank} tanks have their own dimensions. Change them in the file.")
        return _several_tanks(tank, wiring, inflow, transmitter, name)
    preset = load_rig(tank) if tank in _FLAWED else None
    if preset is not None:
        if dimensions:
            raise InputError(f"The {tank} tank has its own dimensions. Leave them out, or choose a shape.")
        tank, dimensions = preset.tank.shape, preset.tank.model_dump(include=set(TANKS[preset.tank.shape]))
        inflow = "pump" if preset.inflow.element == "pump" else inflow
    shape = _chosen("tank", _SHAPE_OF_PRESET.get(tank, tank), [*TANKS, *NETWORK_PRESETS])
    sizes = _sizes(shape, dimensions or {})
    height_cm = sizes.get("height_cm", sizes["diameter_cm"] / (2 if shape == "hemisphere" else 1))
    above_cm = height_cm + 5
    extras = _TRANSMITTER_EXTRAS[_chosen("transmitter", transmitter, TRANSMITTERS)].format(above_cm=above_cm)
    level = wiring.levels[0]
    if transmitter == "ultrasonic" and (distance := wiring.distance(above_cm)):
        level, extras = distance, re.sub("# range_distance_cm.*\n", "", extras)
    fields = {
        "level": level,
        "format": 1,  # which every release opens
        "name": quoted(name or f"My {shape} tank"),
        "shape": shape,
        "dimensions": _dimension_lines(shape, sizes),
        "wiring": wiring,
        "notes": starting_notes,
        "transmitter": transmitter,
        "transmitter_extras": extras,
        "height_cm": height_cm,
        "element": _element_lines(inflow),
        "period_s": wiring.template.period_s,
    }
    if preset is not None:
        truth = preset.simulation.model_dump(exclude_unset=True, exclude={"initial_level_pct"})
        return _valid(_FILE.format(**fields, simulation=tomlkit.dumps(truth).strip())).text
    draft = _valid(_FILE.format(**fields, simulation=""))
    return _valid(_FILE.format(**fields, simulation=_made_up_plant(draft))).text


def _several_tanks(preset: str, wiring: Wiring, inflow: str, transmitter: str, name: str | None) -> str:
    rig, template = load_rig(preset), wiring.template
    assert isinstance(rig, NetworkRig)
    extras, file = _TRANSMITTER_EXTRAS[_chosen("transmitter", transmitter, TRANSMITTERS)], rig.file
    transmitters = {}
    for tank, section in file.tanks.items():
        height_cm = section.geometry().height_cm
        transmitters[tank] = (
            f'transmitter = "{transmitter}"\n{extras.format(above_cm=height_cm + 5)}\n'
            f"range_cm = [0, {height_cm:g}]  # the levels at 0 and 100 %"
        )
    chosen = _element_lines(inflow)
    channels_s = template.channel_s * (len(file.tanks) + len(file.actuators))
    text = network_text(
        rig,
        wiring,
        name=quoted(name or f"My {preset} rig"),
        period_s=round(max(file.loop.period_s, channels_s, template.period_s), 2),
        transmitters=transmitters,
        elements={
            actuator: _element_lines("pump") if each.element == "pump" else chosen
            for actuator, each in file.actuators.items()
        },
    )
    if inflow == "pump":  # a preset's actuator may be called "valve"
        text = re.sub(r'(actuators\.|controlled_by = ")valve\b', r"\1pump", text)
    return _valid(text).text


def _element_lines(inflow: str) -> str:
    return _OTHER_ELEMENTS.get(_chosen("inflow", inflow, INFLOWS)) or _VALVE.format(inflow)


def create_rig_file(path: str | PathLike[str], text: str) -> Rig:
    """Validate a rig file's text and write it to a new file. One that exists is never touched."""
    if str(path) in ALL_PRESETS:
        raise InputError(f"{path} is a preset's name. Call the file {path}.toml.")
    rig = parse_rig(text, str(path))
    try:
        with Path(path).open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists, and is left as it is. Choose another name.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}). Choose a folder that exists and is yours."
        ) from None
    return rig


def _chosen(what: str, word: str, choices: Collection[str]) -> str:
    if word not in choices:
        raise InputError(f"There is no {what} {word!r}; {suggest(word, list(choices))}")
    return word


def _sizes(shape: str, given: Mapping[str, float]) -> dict[str, float]:
    for key, size_cm in given.items():
        if key not in TANKS[shape]:
            raise InputError(f"A {shape} takes {' and '.join(TANKS[shape])}, but no {key}.")
        if not 0.1 <= size_cm <= 10_000:
            raise InputError(f"{key} must lie between 0.1 and 10000 cm, not {size_cm:g}.")
    return {**TANKS[shape], **given}


def _dimension_lines(shape: str, sizes: Mapping[str, float]) -> str:
    if shape != "table":
        return "\n".join(f"{key} = {size:g}  # {_DIMENSION_NOTES[key]}" for key, size in sizes.items())
    levels = [sizes["height_cm"] * share for share in (0, 0.5, 1)]
    pairs = ", ".join(f"[{cm:g}, {math.pi * sizes['diameter_cm'] ** 2 / 4000 * cm:.4g}]" for cm in levels)
    return f"level_volume = [{pairs}]  # [cm, litres]: put in as many pairs as you measure"


def _valid(text: str) -> Rig:
    try:
        return parse_rig(text)
    except RigFileError as error:
        raise InputError("\n".join(f"{key}: {remedy}" for _, key, remedy in error.mistakes)) from None


def _made_up_plant(rig: Rig) -> str:
    """A time constant of a minute at half level, and an inflow that holds the brim at 80 % output."""
    shape = rig.tank.geometry()
    half_cm = shape.height_cm / 2
    outlet = 2 * math.sqrt(half_cm) * shape.area_cm2(half_cm) / 60
    flow_lph = outlet * math.sqrt(shape.height_cm) / 0.8 / CM3_S_PER_LPH
    figures = {"outlet_coefficient": outlet, "max_flow_lph": flow_lph, "dead_time_s": 1}
    return "\n".join(f"{key} = {float(f'{value:.3g}'):g}" for key, value in figures.items())
