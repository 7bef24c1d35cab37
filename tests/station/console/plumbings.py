"""Rigs of several tanks with unusual plumbing."""

import tomlkit

from station.rig import parse_rig

_SIZES = {"sphere": {}, "cylinder": {"height_cm": 40}, "cone": {"height_cm": 40}}
_SIZES["hopper"] = {"height_cm": 40, "cone_height_cm": 15}
PUMP, VALVE = {"element": "pump"}, {"element": "valve", "action": "air-to-open"}
ODD = {
    "four in series": {
        "tanks": {
            "a": {"outlet_into": "b"},
            "b": {"outlet_into": "c", "level": None},
            "c": {"outlet_into": "d"},
            "d": {"controlled_by": "p"},
        },
        "actuators": {"p": {**PUMP, "into": {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.1}}},
    },
    "a ring of pipes": {
        "tanks": {
            "a": {"controlled_by": "p", "shape": "sphere"},
            "b": {"shape": "cone"},
            "c": {"shape": "hopper"},
            "d": {},
        },
        "actuators": {"p": {**PUMP, "into": "a"}, "q": {**VALVE, "into": {"b": 0.5, "d": 0.5}}},
        "pipes": ["ab", "bc", "cd", "da"],
    },
    "driven outlets": {
        "tanks": {"a": {"controlled_by": "drain", "outlet_into": "none"}, "b": {"controlled_by": "back"}},
        "actuators": {
            "feed": {**PUMP, "into": "a"},
            "drain": {**VALVE, "out_of": "a", "into": "b"},
            "back": {**PUMP, "out_of": "b", "into": "a"},
            "dump": {**VALVE, "out_of": "b"},
        },
    },
    "two fall into one": {
        "tanks": {
            "a": {"outlet_into": "c", "shape": "sphere"},
            "b": {"shape": "hopper"},
            "c": {"controlled_by": "p", "shape": "sphere"},
            "a_tank_with_a_very_long_name_indeed": {"outlet_into": "c", "level": None},
        },
        "actuators": {
            "p": {**PUMP, "into": {"a": 0.5, "c": 0.5}},
            "q": {**PUMP, "out_of": "c", "into": {"b": 0.5, "a_tank_with_a_very_long_name_indeed": 0.5}},
        },
        "pipes": ["ab"],
    },
}


def rig_with(tanks, actuators, pipes=()):
    """A simulated rig with a model. A key that is None is left out."""
    wired = {"device": "io", "converter": "1-5V"}
    file = {"format": 2, "devices": {"io": {"driver": "simulated"}}, "tanks": {}, "actuators": {}}
    for i, (name, own) in enumerate(tanks.items()):
        shape = own.get("shape", "cylinder")
        tank = {"shape": shape, "diameter_cm": 20, **_SIZES[shape]}
        tank["outlet_coefficient"] = None if own.get("outlet_into") == "none" else 20
        tank["level"] = {**wired, "channel": f"ai{i}", "range_cm": [0, tank.get("height_cm", 20)]}
        file["tanks"][name] = {key: value for key, value in (tank | own).items() if value is not None}
    for i, (name, own) in enumerate(actuators.items()):
        file["actuators"][name] = {**wired, "channel": f"ao{i}", "max_flow_lph": 600, **own}
    if pipes:
        file["pipes"] = [{"between": list(ends), "coefficient": 15} for ends in pipes]
    return parse_rig(tomlkit.dumps(file))
