"""The rig file's keys in plain words, for forms and events, which show no key."""

import re
from collections.abc import Collection

_UNITS = {
    "_pct_s": "%/s", "_rad_s": "rad/s", "_pct": "%", "_cm": "cm", "_kpa": "kPa", "_lph": "L/h", "_pf": "pF",
    "_kg_m3": "kg/m³", "_s": "s", "_v": "V",
}  # fmt: skip
_TITLES = {
    "ask": "Request line",
    "at_0pct": "At 0 %",
    "at_100pct": "At 100 %",
    "at_20ma": "At 20 mA",
    "at_4ma": "At 4 mA",
    "baud": "Baud rate",
    "blind_cm": "Blind zone",
    "boot_s": "Start-up time",
    "change_filter_s": "Filter on the change of error",
    "change_range_pct_s": "Range of the change of error",
    "closing_s": "Closed-loop time constant",
    "cycle_s": "Pulse cycle",
    "dry_pct": "Dry-run level",
    "element": "Pump or valve",
    "empty_pf": "Capacitance, empty",
    "filter_s": "Filter time",
    "frozen_s": "Frozen-reading time",
    "full_pf": "Capacitance, full",
    "high_value": "Value when lifted",
    "into": "Water goes into",
    "lag_first": "Lag before backlash",
    "lag_is_tank": "Lag is a tank above",
    "least_move_pct": "Smallest move",
    "level_volume": "Levels and volumes",
    "load_observing_s": "Load observer time constant",
    "lowest_cm": "Lowest reading",
    "max_flow_lph": "Full flow",
    "near_full": "If it could overfill",
    "no_response_s": "No-response time",
    "observing_by_area": "Observer scaled by area",
    "observing_s": "Observer time constant",
    "out_of": "Water comes from",
    "outlet_into": "Outlet drains into",
    "output_max_pct": "Highest output",
    "output_min_pct": "Lowest output",
    "plc_heartbeat": "PLC heartbeat",
    "pumped_out_lph": "Pumped outflow",
    "quiet_s": "Longest silence",
    "range_distance_cm": "Distance range",
    "range_kpa": "Pressure range",
    "safe_pct": "Opening after a stop",
    "spike_s": "Longest spike",
    "stall_s": "Longest loop stall",
    "start_pct": "Starting speed",
    "stroke_s": "Stroke time",
    "url": "URL",
    "watchdog_s": "Watchdog timeout",
}
"""Those that their own words, less the unit, do not explain."""
_CHOICES: dict[str, dict[object, str]] = {
    "controlled_by": {None: "nothing: it has no control loop"},
    "driver": {
        "dcon": "ICP DAS or ADAM module (dcon)",
        "firmata": "Arduino with Firmata (firmata)",
        "modbus-serial": "Modbus on RS-485 (modbus-serial)",
        "modbus-tcp": "Modbus on a network (modbus-tcp)",
        "nidaqmx": "NI card (nidaqmx)",
        "opcua": "PLC with OPC UA (opcua)",
        "serial-text": "Arduino or other board (serial-text)",
    },
    "inflow": {
        "air-to-open": "air-to-open valve",
        "air-to-close": "air-to-close valve",
        "on-off": "on-off (relay or solenoid valve)",
    },
    "element": {"on-off": "on-off (relay or solenoid valve)"},
    "line_end": {"lf": "line feed (LF)", "crlf": "CR and LF", "cr": "carriage return (CR)"},
    "near_full": {"trip": "trip the rig", "limit": "limit the output"},
    "out_of": {None: "the supply or the sump"},
    "outlet_into": {"none": "nothing: it has no outlet"},
    "read_back": {None: "find out by testing"},
    "shape": {
        "table": "a table of levels and volumes",
        "two-in-series": "two tanks, one above the other",
        "two-spheres": "two tanks, joined by a pipe",
        "three-tanks": "three tanks in a row",
        "quadruple": "quadruple tank",
        "quadruple-nmp": "quadruple tank, non-minimum phase",
    },
    "terminal": {"rse": "single-ended, to GND (RSE)", "nrse": "single-ended, to AI SENSE (NRSE)"},
    "transmitter": {"dp": "differential pressure (DP)"},
    "word_order": {"big": "high word first (big)", "little": "low word first (little)"},
    "write_function": {6: "6 (one register)", 16: "16 (several registers)"},
}
"""The values that do not explain themselves."""
_TABLES = "tank|level|inflow|run_line|float_switch|flow_meter|safety|loop"
_WIRED_TABLE = re.compile(r"\[(?:tanks|actuators)\.(\w+)\.(level|float_switch|run_line)\]")
_NAMED_TABLE = re.compile(r"\[(device|tank|actuator|signal)s\.([^\s\].]+)\]")
_TABLE = re.compile(rf"(?<![\w\"])\[({_TABLES}|flow_loop|controller)\]")
_DOTTED = re.compile(
    rf"(?<![\w./\\\"=-])(?:(?:tanks|actuators)\.(\w+)\.)?({_TABLES})\.([a-z0-9]+(?:_[a-z0-9]+)+|converter|element)"
    r"(?![\w/\\-]|\.\w)"
)


def _suffix(key: str) -> str:
    return next((each for each in _UNITS if key.endswith(each)), "")


def key_title(key: str) -> str:
    return _TITLES.get(key) or key.removesuffix(_suffix(key)).replace("_", " ").capitalize()


def key_unit(key: str) -> str:
    return _UNITS.get(_suffix(key), "")


def choice_title(key: str, choice: object) -> str:
    if isinstance(choice, bool):
        return "yes" if choice else "no"
    return _CHOICES.get(key, {}).get(choice) or ("not given" if choice is None else str(choice))


def named(kind: str, name: str) -> str:
    """Such as "Tank upper". A name such as tank1 says its kind itself."""
    return name if name.lower().startswith(kind.lower()) else f"{kind} {name}"


def in_form_words(text: str, bare_keys: Collection[str] = ()) -> str:
    """A message that names tables and keys, with the titles of their boxes in their place.

    A key without its table could be a user's own word, such as a log's column, so only `bare_keys` count.
    """

    def box(found: re.Match[str]) -> str:
        owner, table, key = found.groups()
        return f"“{key_title(key)}” (under {key_title(table)}{f' of {owner}' if owner else ''})"

    def table(found: re.Match[str]) -> str:
        begins = re.search(r"(^|[.!?] )$", found.string[: found.start()])
        return named(found[1].capitalize() if begins else found[1], found[2])

    text = _WIRED_TABLE.sub(lambda found: f"the {key_title(found[2]).lower()} of {found[1]}", text)
    text = _DOTTED.sub(box, _NAMED_TABLE.sub(table, text))
    text = _TABLE.sub(lambda found: key_title(found[1]).lower(), text)
    return re.sub(
        r"(?<![\w./\\'\"])\w+(?![\w/\\]|\.\w)",
        lambda found: f"“{key_title(found[0])}”" if found[0] in bare_keys else found[0],
        text,
    )
