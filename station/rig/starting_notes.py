"""The comments that `init` writes about figures that are still to be measured, which go once they are."""

import re
from collections.abc import Mapping

MODEL = """\
# `tank-station commission` measures the next two, and more. With max_flow_lph they are the model,
# which tuning and the predictive controller need.
# outlet_coefficient = 59.2  # outflow in cm3/s per square root of the level in cm
# dead_time_s = 2
"""
FULL_FLOW = "# max_flow_lph = 1450  # the flow at full output\n"
GAINS = "  # gentle gains to start with; `tank-station commission` or `tune` finds better"
PLANT = "  # a made-up plant for --sim and `tank-station emulate`; a real rig ignores it"
_MEASURED_PLANT = "  # what --sim and `tank-station emulate` add to the model; a real rig ignores it"

_OUTDATED_BY = {
    "tank.dead_time_s": (MODEL, ""),
    "inflow.max_flow_lph": (FULL_FLOW, ""),
    "controller": (GAINS, ""),
    "simulation": (PLANT, _MEASURED_PLANT),
}


def without_outdated(text: str, changes: Mapping[str, object]) -> str:
    """A note that its owner has edited is the owner's, and stays."""
    for key, (note, new) in _OUTDATED_BY.items():
        if changes.get(key) is not None:
            text = re.sub(r"\r?\n".join(map(re.escape, note.split("\n"))), new, text)
    return text
