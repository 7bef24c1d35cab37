import pytest

from station.experiments.plans import Ramp
from station.experiments.probes import Ramping
from station.rig import load_rig


@pytest.mark.parametrize("level_pct, limited, ends", [(20, True, True), (20, False, False), (1, True, False)])
def test_a_ramp_that_the_guard_holds_back_ends_once_the_level_has_answered(level_pct, limited, ends):
    plan = Ramp(rate_pct_s=1, rise_pct=2.5, to_level_pct=40, wait_s=90)
    ramp = Ramping(plan, load_rig("spherical").inflow.flow_curve(), 100, 0.0)
    outputs = [ramp.step(0.1, level_pct, limited=limited) for _ in range(50)]
    assert (None in outputs) == ends


@pytest.mark.parametrize("level_pct, limited, ends", [(0, True, True), (0, False, False), (20, True, False)])
def test_a_ramp_gives_up_if_the_guard_holds_it_back_for_long_before_any_rise(level_pct, limited, ends):
    plan = Ramp(rate_pct_s=1, rise_pct=2.5, to_level_pct=40, wait_s=90, held_s=10)
    ramp = Ramping(plan, load_rig("spherical").inflow.flow_curve(), 100, 0.0)
    for _ in range(99):
        ramp.step(0.1, level_pct, limited=limited)
    assert not ramp.timed_out
    for _ in range(5):
        ramp.step(0.1, level_pct, limited=limited)
    assert ramp.timed_out == ends
