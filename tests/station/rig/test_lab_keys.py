import pytest

from station.rig import RigFileError, edit_rig, load_rig, parse_rig
from station.setup import rig_text

RELAY = parse_rig(rig_text("simulated", inflow="on-off"))


@pytest.mark.parametrize(
    ("rig", "changes", "words"),
    [
        (load_rig("spherical"), {"tank.outlet_height_cm": 29}, "below the trip at 28.5 cm"),
        (load_rig("spherical"), {"level.lowest_cm": 29}, "below the trip at 28.5 cm"),
        (load_rig("spherical"), {"inflow.cycle_s": 2}, 'for element = "on-off"'),
        (load_rig("spherical"), {"inflow.start_pct": 50}, "for a pump"),
        (RELAY, {"inflow.cycle_s": 0.3}, "0.4 s or more"),
        (RELAY, {"inflow.backlash_pct": 2}, "has no backlash_pct"),
    ],
)
def test_a_term_that_does_not_suit_the_rig_is_refused(rig, changes, words):
    with pytest.raises(RigFileError, match=words):
        edit_rig(rig, changes)
