import pytest
from _mutations import MUTATIONS
from campaign import run_one


@pytest.mark.parametrize("first", range(100, 120, 10))
@pytest.mark.slow
def test_a_slice_of_the_campaign_passes(first):
    outcomes = [run_one(seed) for seed in range(first, first + 10)]
    assert [outcome.failure for outcome in outcomes if outcome.failure] == []
    assert [outcome.in_time for outcome in outcomes if outcome.in_time] == []
    assert any(outcome.faults and outcome.trips for outcome in outcomes)
    assert [outcome.seed for outcome in outcomes if outcome.trips and outcome.careful] == []


@pytest.mark.slow
def test_a_slice_of_the_campaign_on_several_tanks_passes():
    seeds = (0, 4, 18, 75, 410, 505, 611, 709, 773, 878, 1000223, 1000237)
    outcomes = [run_one(seed, several=True) for seed in seeds]
    assert [outcome.failure or outcome.in_time for outcome in outcomes] == [None] * len(outcomes)
    assert any(outcome.faults and outcome.trips for outcome in outcomes)
    assert [outcome.seed for outcome in outcomes if outcome.trips and outcome.careful] == []


def test_every_break_of_a_safety_rule_still_fits_the_source(pytestconfig):
    for mutation in MUTATIONS:
        source = (pytestconfig.rootpath / mutation.path).read_text("utf-8")
        assert compile(mutation.applied_to(source), mutation.path, "exec") != compile(
            source, mutation.path, "exec"
        )
