"""The flow loop, on the simulated plant with a backlash that the station is not told of."""

import math

import pytest

from station.control import FlowLoopSettings
from station.engine.orders.arbiter import Sender
from station.errors import InputError
from station.ipc.status import Mode
from station.rig import RigFileError, edit_rig, load_rig
from tests.station.engine.harness import Rehearsal

METER = {"flow_meter": {"device": "io", "channel": "ai1", "converter": "1-5V", "range_lph": [0, 2000]}}
WORN = {
    **METER,
    "inflow.lag_s": 1.5,
    "simulation.backlash_pct": 4,
    "simulation.meter_delay_s": 0.3,
    "simulation.meter_noise_pct": 0.2,
}
CASCADE = {**WORN, "flow_loop": {"kp": 0.4, "ki": 0.8}}
LAWS = {
    "pid": {},
    "predictive": {"controller": {"type": "predictive"}},
    "fuzzy-pi": {"controller": {"type": "fuzzy-pi"}},
}
HOLDING_LPH = 59.2 * math.sqrt(15) * 3.6  # Torricelli at half level


class Spy:
    """Asks for a fixed flow, and notes what it is told."""

    def __init__(self, demand_pct):
        self.demand_pct = demand_pct

    def reset(self, setpoint_pct, level_pct, output_pct, recent_outputs_pct=()):
        self.from_pct = output_pct

    def step(self, setpoint_pct, level_pct, applied_pct, dt_s):
        self.applied_pct = applied_pct
        return self.demand_pct

    def terms(self):
        return {}


def settled(changes=CASCADE):
    run = Rehearsal(changes=changes)
    run.run(60)
    return run


def load_iae(changes, load_pct):
    run, iae = settled(changes), 0.0
    run.plant.load_pct = load_pct
    for _ in range(5000):
        run.tick()
        iae += 0.1 * abs(run.true_pct - 50)
    assert not run.loop.alarms.listed
    return iae


def flow_lph(run):
    return run.plant.inflow_cm3_s * 3.6


def active(run):
    return {name for name, alarm in run.loop.alarms.listed.items() if alarm.active}


def largest_move(run, seconds):
    before = len(run.samples) - 1
    run.run(seconds)
    outputs = [sample.output_pct for sample in run.samples[before:]]
    return max(abs(each - outputs[0]) for each in outputs)


@pytest.mark.parametrize(("law", "load_pct"), [("pid", 10), ("predictive", -10)])
@pytest.mark.slow_after_first
def test_it_at_least_halves_what_a_step_in_supply_costs(law, load_pct):
    assert load_iae(CASCADE | LAWS[law], load_pct) < load_iae(WORN | LAWS[law], load_pct) / 2


def test_the_flow_comes_to_the_demand_through_a_wrong_valve():
    run = settled(CASCADE | {"simulation.max_flow_lph": 1200})
    run.loop.set_controller(Spy(40.0), None)
    run.run(30)
    assert flow_lph(run) == pytest.approx(0.4 * 1450, abs=8)
    assert run.samples[-1].signals == {"flow_setpoint_lph": pytest.approx(580)}


def test_a_valve_that_does_as_the_model_says_is_not_trimmed():
    exact = {**METER, "inflow.lag_s": 4, "flow_loop": {"kp": 0.4, "ki": 0.3}}
    run = settled(exact)
    run.loop.set_controller(Spy(30.0), None)
    run.run(20)
    assert [sample.output_pct for sample in run.samples[-199:]] == pytest.approx([30] * 199, abs=0.2)


def test_the_level_controller_is_told_what_a_weak_supply_delivers():
    run, spy = settled(), Spy(90.0)
    run.loop.set_controller(spy, None)
    run.plant.load_pct = -30
    run.run(40)
    assert run.loop.output_pct == 100
    assert spy.applied_pct == pytest.approx(100 * flow_lph(run) / 1450, abs=1)
    spy.demand_pct = 40.0
    run.run(10)  # nothing has wound up
    assert (spy.applied_pct, flow_lph(run)) == (40, pytest.approx(580, abs=40))
    assert not active(run)


@pytest.mark.parametrize("law", LAWS)
def test_no_change_of_hands_moves_the_valve(law):
    run = Rehearsal(changes=CASCADE | LAWS[law] | {"simulation.backlash_pct": 0})
    run.plant.load_pct = -20
    run.run(200)
    loop, settings = run.loop, run.loop.flow_loop
    assert loop.output_pct > 1.2 * 100 * HOLDING_LPH / 1450
    for change in (
        lambda: loop.set_mode(Mode.MANUAL),
        lambda: loop.set_mode(Mode.AUTO),
        lambda: loop.set_flow_loop(None),
        lambda: loop.set_flow_loop(settings),
        lambda: loop.set_flow_loop(FlowLoopSettings(kp=0.2, ki=0.3)),
        lambda: loop.set_model(loop.model),
    ):
        change()
        assert largest_move(run, 0.2) < 1
        assert largest_move(run, 20) < 2.5
    assert run.true_pct == pytest.approx(50, abs=0.7)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("fault", "why"),
    [("meter-refused", "cannot be read"), ("meter-jammed", "shows no flow"), ("meter-frozen", "not respond")],
)
@pytest.mark.slow_after_first
def test_it_falls_back_with_an_alarm_and_returns_once_the_meter_is_mended(law, fault, why):
    run = settled(CASCADE | LAWS[law])
    run.bench.set_fault(fault)
    run.loop.set_setpoint(55)
    run.run(60, until=lambda: "flow-loop" in active(run))
    assert why in run.loop.alarms.listed["flow-loop"].text
    run.run(330)
    assert (run.loop.mode, run.true_pct) == ("auto", pytest.approx(55, abs=1.5))
    assert run.peak_pct < 59
    assert math.isnan(run.samples[-1].signals["flow_setpoint_lph"])
    run.bench.set_fault(fault, active=False)
    assert largest_move(run, 15) < 5
    assert not active(run)
    assert run.engine.status().flow_setpoint_lph == pytest.approx(flow_lph(run), rel=0.05)


def test_it_does_not_take_over_from_a_meter_that_contradicts_the_valve():
    run = settled(WORN | {"simulation.max_flow_lph": 500, "simulation.outlet_coefficient": 20})
    run.loop.set_flow_loop(FlowLoopSettings(kp=0.4, ki=0.8))
    assert largest_move(run, 10) < 1
    assert not active(run)
    run.run(10)
    assert "far from what the output should give" in run.loop.alarms.listed["flow-loop"].text


@pytest.mark.parametrize("noise_pct", [0.2, 0.0])
def test_a_meter_that_freezes_at_a_steady_level_is_found_before_the_level_swings(noise_pct):
    run = settled(CASCADE | {"simulation.meter_noise_pct": noise_pct})
    run.bench.set_fault("meter-frozen")
    run.run(400, until=lambda: "flow-loop" in active(run))
    assert "flow-loop" in active(run) or not noise_pct  # a quiet one shows only once the valve moves
    run.run(100)
    assert max(abs(sample.level_pct - 50) for sample in run.samples) < (1 if noise_pct else 6)


def test_a_short_gap_in_the_meter_holds_the_trim():
    run = settled()
    run.bench.set_fault("meter-refused")
    assert largest_move(run, 1.5) < 1
    assert active(run) == {"flow-meter"}


def test_a_supply_that_dwindles_slowly_is_no_failure_of_the_meter():
    run = settled()
    for step in range(300):
        run.plant.load_pct = -step / 10
        run.run(1)
    assert not active(run)
    assert run.true_pct == pytest.approx(50, abs=0.5)


def test_a_meter_that_reads_half_has_little_reach_and_is_set_aside():
    run = settled()
    run.loop.set_controller(Spy(20.0), None)
    run.plant.load_pct = -50
    run.run(10)
    run.run(60, until=lambda: "flow-loop" in active(run))
    assert "flow-loop" in active(run)
    assert max(sample.output_pct for sample in run.samples[-100:]) <= 1.5 * 20 + 5


def test_no_demand_is_no_output_whatever_the_trim():
    run = settled()
    run.plant.load_pct = -25
    run.run(20)
    run.loop.set_controller(Spy(0.0), None)
    run.tick()
    assert run.loop.output_pct == 0


def test_a_supply_that_comes_back_under_a_trimmed_output_spills_nothing():
    run = settled()
    run.loop.set_controller(Spy(60.0), None)
    run.plant.load_pct = -25
    run.run(60)
    run.loop.set_controller(Spy(100.0), None)
    run.plant.load_pct = 0
    run.run_to_trip(400)
    run.run(40)
    assert (run.cause, run.plant.spilt_cm3) == ("predicted-high-level", 0)


def test_a_level_that_it_holds_still_against_a_weak_supply_is_no_blocked_tapping_and_yet_one_trips():
    run = settled()
    run.plant.load_pct = -35
    run.run(200)
    assert (run.cause, run.true_pct) == (None, pytest.approx(50, abs=1))
    run = settled()
    run.plant.load_pct = -10
    run.run(30)
    run.bench.set_fault("blocked-tapping")
    run.loop.set_setpoint(75)
    run.run_to_trip(200)
    assert run.cause == "no-response"


def test_the_limits_hold_for_the_trimmed_output():
    run = settled(CASCADE | {"loop.output_max_pct": 70, "loop.rate_limit_pct_s": 2})
    run.plant.load_pct = -30
    assert largest_move(run, 1) <= 2 + 1e-9
    run.run(30)
    assert max(sample.output_pct for sample in run.samples) == 70


def test_a_lease_puts_the_flow_loop_back():
    run = Rehearsal(changes=CASCADE)
    run.engine.arbiter.begin("key", "A test", Sender())
    run.loop.set_flow_loop(None)
    run.engine.arbiter.end("key", "its program died")
    assert run.engine.status().flow_loop["ki"] == 0.8


def test_it_needs_a_meter():
    with pytest.raises(RigFileError, match=r"flow_loop: needs a \[flow_meter\]"):
        edit_rig(load_rig("spherical"), {"flow_loop": {"kp": 1, "ki": 1}})
    with pytest.raises(InputError, match=r"needs a \[flow_meter\]"):
        Rehearsal().loop.set_flow_loop(FlowLoopSettings(kp=1, ki=1))
