"""What makes the proof watch a step for longer."""

import numpy as np
import pytest

from calibration import Cylinder, TankModel
from station.commissioning.design import Design
from station.commissioning.proof import _Held, _swing_pct
from station.tuning import Case, Tank

DESIGN = Design(Tank(TankModel(Cylinder(10, 40), 10, 300, 0, (0, 40)), 0.1), None, 3.0, 0, 0, True, False)


@pytest.mark.parametrize("side", [1, -1], ids=["up", "down"])
@pytest.mark.parametrize(
    ("turns_pct", "swing_pct"),
    [
        ((-25, 0, 0), 0),
        ((-25, 8, 0), 0),
        ((-25, 8, -3), 6),
        ((-25, 4, -1, 6), 5),
        ((-25, -2, -8, -2), 6),
    ],
    ids=["straight", "one overshoot", "back past the setpoint", "a cycle that grows", "a cycle short of it"],
)
def test_a_swing_is_a_move_back_that_is_more_than_the_end_of_an_overshoot(turns_pct, swing_pct, side):
    time_s = np.arange(0, 100 * (len(turns_pct) - 1), 0.1)
    level_pct = 50 + side * np.interp(time_s, 100 * np.arange(len(turns_pct)), turns_pct)
    held = _Held(time_s, level_pct, 0 * time_s, 0.0, 0.0)
    assert _swing_pct(DESIGN, held, Case(50 - 25 * side, 50)) == pytest.approx(swing_pct, abs=0.1)
