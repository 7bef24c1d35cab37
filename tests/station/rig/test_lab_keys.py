import pytest

from station.errors import InputError
from station.rig import RigFileError, edit_rig, load_rig, parse_rig
from station.rig.model_keys import model_from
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


def test_a_model_that_does_not_suit_the_element_is_refused_in_a_whole_sentence():
    figures = {"outlet_coefficient": 20, "max_flow_lph": 900, "dead_time_s": 1, "stroke_s": 30}
    with pytest.raises(InputError, match="The model's values do not fit: an on-off element has no stroke_s"):
        model_from(RELAY, figures)
