"""What can go wrong on the simulated bench, and where."""

FAULTS = {
    "broken-wire": "The level transmitter's loop is open, and the input reads zero.",
    "shorted": "The level transmitter's loop carries 22 mA.",
    "garbage": "The level input is not a number.",
    "frozen": "The level input repeats its last value.",
    "blocked-tapping": "The transmitter goes on seeing the same level, with its usual noise.",
    "input-silent": "The device with the level input does not answer.",
    "output-silent": "The device with the inflow output does not answer.",
    "replies-lost": "The device with the inflow output does as it is told, but its replies are lost.",
    "inflow-refused": "The device refuses writes to the inflow's output, and answers all else.",
    "run-line-refused": "The device refuses writes to the run line, and answers all else.",
    "writes-refused": "The device with the inflow output refuses every write, and answers reads.",
    "writes-ignored": "The device with the inflow output acknowledges every write, and ignores it.",
    "float-refused": "The device refuses to read the float switch.",
    "meter-refused": "The device refuses to read the flow meter.",
    "stuck-valve": "The valve stays where it is.",
    "no-supply": "No water reaches the valve or pump.",
    "meter-frozen": "The flow meter repeats its last value.",
    "meter-jammed": "The flow meter shows no flow, with its usual noise.",
    "signals-broken": "The loops of the rig's own signals are open, and their inputs read zero.",
    "false-echo": "The reading drops by 25 points and stays there, with its usual noise.",
    "clogging-tapping": "The transmitter follows the level more and more slowly, until it is blocked.",
}

TANK_FAULTS = frozenset(
    {"broken-wire", "shorted", "garbage", "frozen", "blocked-tapping", "false-echo", "clogging-tapping"}
    | {"input-silent", "float-refused"}
)
ACTUATOR_FAULTS = frozenset(
    {
        "output-silent",
        "replies-lost",
        "inflow-refused",
        "run-line-refused",
        "writes-refused",
        "writes-ignored",
    }
    | {"stuck-valve", "no-supply"}
)
"""The faults that are in neither set are those of the whole rig."""
