"""Setpoint ramps and sines, against the closed forms of a PI loop on a first-order lag with dead time."""

import numpy as np
import pytest

from station.errors import InputError
from station.experiments import SetpointRamp, SetpointSine
from station.records import Record
from tests.station.engine.harness import IDEAL, Rehearsal
from tests.support import cli_json

GAIN, LAG_S, DEAD_S, KP, KI = 1.76, 92.45, 17.85, 1.3, 0.018


def test_the_level_trails_a_ramp_by_its_slope_over_the_velocity_constant():
    run = Rehearsal(changes=IDEAL)
    test = run.experiment(SetpointRamp(from_pct=47, to_pct=53, ramp_s=600, hold_s=300))
    middle = next(each for each in run.samples if each.time_s > test.start_s and each.setpoint_pct >= 50)
    assert (test.outcome, middle.setpoint_pct - middle.level_pct) == (
        "done",
        pytest.approx(0.01 / (GAIN * KI), rel=0.05),
    )


def test_the_level_follows_a_sine_as_the_closed_loop_says():
    record = cli_json("experiment", "spherical", "sine", "--size", 1, "--time", 200, "--speed", "max")[
        "record"
    ]
    with Record(record) as run:
        end_s = run.experiments()[0].end_s
        data = run.arrays(start_s=end_s - 400.05, end_s=end_s - 0.05)
    s = 2j * np.pi / 200
    loop = (KP + KI / s) * GAIN * np.exp(-s * DEAD_S) / (LAG_S * s + 1)
    level, setpoint = (
        ((data[name] - 50) * np.exp(-s * data["time_s"])).sum() for name in ("level_pct", "setpoint_pct")
    )
    assert level / setpoint == pytest.approx(loop / (1 + loop), rel=0.03)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (SetpointRamp(from_pct=50, to_pct=96, ramp_s=100), "not below the trip"),
        (SetpointSine(setpoint_pct=90, amplitude_pct=6, period_s=100), "not below the trip"),
        (SetpointSine(setpoint_pct=4, period_s=100), "would fall to -1"),
        (SetpointSine(setpoint_pct=50, period_s=0.5), "under ten ticks"),
    ],
)
def test_one_that_cannot_end_well_is_refused(plan, words):
    with pytest.raises(InputError, match=words):
        Rehearsal().experiment(plan)
