"""The ultimate gain and period that a relay experiment shows."""

import math
from typing import NamedTuple

import numpy as np

from station.errors import InputError, RigFault
from station.records import Record
from station.rig import parse_rig
from station.rig.network_rig import NetworkRig

_LEAST_LAG_DEG = 135.0


class RelayResult(NamedTuple):
    ultimate_gain: float
    ultimate_period_s: float
    swing_pct: float
    """Half the level's peak-to-peak swing."""
    phase_deg: float
    """The tank's phase at that period: −180° but for the relay's hysteresis."""


def _columns(record: Record, tank: str | None) -> tuple[str, str]:
    """The level and the output of the loop that was tested."""
    if tank is not None and isinstance(rig := parse_rig(record.rig_text, str(record.path)), NetworkRig):
        return f"{tank}_level_pct", f"{rig.loop_named(tank)}_output_pct"
    return "level_pct", "output_pct"


def relay_result(record: Record) -> RelayResult:
    """Measure the last relay experiment in a record, leaving out its first cycle.

    The gain is the ratio of the first harmonics of output and level over whole cycles. The textbook
    4d/(πa) takes the level for a sine, and reads a tank's nearly triangular wave up to 19 % low.
    """
    spans = [span for span in record.experiments() if span.kind == "relay" and span.outcome == "done"]
    if not spans:
        raise InputError(f"{record.path} holds no finished relay experiment. Run `tank-station autotune`.")
    columns = _columns(record, spans[-1].plan.get("tank"))
    data = record.arrays(("time_s", *columns), spans[-1].start_s, spans[-1].end_s)
    good = np.isfinite(data[columns[0]])
    time_s, level, output = (column[good] for column in data.values())
    middle = (output.max() + output.min()) / 2
    falls = np.flatnonzero((output[:-1] > middle) & (output[1:] <= middle)) + 1
    falls = falls[1 - spans[-1].plan["cycles"] :]
    if len(falls) < 2:
        raise RigFault(f"{record.path}: the relay did not oscillate. Raise its amplitude.")
    period_s = float(time_s[falls[-1]] - time_s[falls[0]]) / (len(falls) - 1)
    cycles = slice(falls[0], falls[-1])
    wave = np.exp(-2j * math.pi * time_s[cycles] / period_s) * np.diff(time_s)[cycles]
    response = complex(
        wave @ (level[cycles] - level[cycles].mean()) / (wave @ (output[cycles] - output[cycles].mean()))
    )
    phase_deg = math.degrees(math.atan2(response.imag, response.real)) % 360 - 360
    if phase_deg > -_LEAST_LAG_DEG:
        raise RigFault(
            f"At the relay's period the tank lags only {-phase_deg:.0f}°, so the hysteresis set the swing, "
            "not the tank. Raise the amplitude or lower the hysteresis. A tank with no dead time has no "
            "ultimate gain at all: tune it from a step test."
        )
    return RelayResult(1 / abs(response), period_s, float(np.ptp(level[cycles])) / 2, phase_deg)
