"""Level signals that fail partly: behind a filter, on and off, or while the model changes."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from station.errors import InputError
from station.ipc.status import Mode
from tests.station.engine.harness import IDEAL, Rehearsal, unidentified

NO_LIVE_ZERO = {"level.converter": "0-5V"}


def refuses_reset(rig):
    with suppress(InputError):
        rig.loop.reset_trip()
    return rig.loop.mode == "tripped"


def read_as(rig, volts):
    true = rig.bench._inputs["io", "ai0"]
    for value in volts:
        rig.bench._inputs["io", "ai0"] = lambda value=value: value
        rig.tick()
    rig.bench._inputs["io", "ai0"] = true


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("level", [25, 50, 80])
@pytest.mark.parametrize("filter_s", [0.03, 0.1, 0.3])
def test_a_wire_that_breaks_behind_a_filter_trips_and_never_opens_the_valve(filter_s, level, known):
    changes = NO_LIVE_ZERO | {"simulation.input_filter_s": filter_s} | ({} if known else unidentified())
    rig = Rehearsal(changes=changes, level=level)
    rig.run(2)
    held = rig.loop.output_pct
    rig.bench.set_fault("broken-wire")
    assert rig.run_to_trip(30) < (2.3 + 5 * filter_s if known else 4.5)
    if level > 25:  # lower down, a sphere holds so little that the first part of the fall could be real
        assert max(sample.output_pct for sample in rig.samples[20:]) < held + 1
    rig.run(30)
    assert rig.cause and rig.plant.spilt_cm3 == 0


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("filter_s", [1, 3])
def test_even_a_slow_filter_does_not_hide_it(filter_s, known):
    changes = NO_LIVE_ZERO | {"simulation.input_filter_s": filter_s} | ({} if known else unidentified())
    rig = Rehearsal(changes=changes)
    rig.bench.set_fault("broken-wire")
    assert rig.run_to_trip(60) < 3 + 4 * filter_s
    rig.run(30)
    assert rig.cause == "bad-signal" and rig.plant.spilt_cm3 == 0


QUICK = {"tank.diameter_cm": 20, "level.range_cm": [0, 20], "tank.dead_time_s": 2}  # τ is 34 s


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("filter_s", [1, 2, 3])
@pytest.mark.parametrize("start", [{"output_pct": 80}, {"setpoint_pct": 55}], ids=["manual", "auto"])
def test_nor_does_it_in_the_middle_of_a_quick_tanks_first_fill(start, filter_s, known):
    changes = NO_LIVE_ZERO | ({} if known else unidentified()) | QUICK | {"simulation.dead_time_s": 2}
    changes |= {"simulation.input_filter_s": filter_s, "tank.dead_time_s": 2 if known else None}
    rig = Rehearsal(changes=changes | {"controller.kp": 3, "controller.ki": 0.15}, level=0, **start)
    rig.run(100, until=lambda: rig.true_pct > 45)
    rig.bench.set_fault("broken-wire")
    rig.run(40)
    assert rig.cause and rig.plant.spilt_cm3 == 0


def test_an_estimate_is_not_dragged_down_by_a_fading_reading_near_the_top():
    changes = NO_LIVE_ZERO | QUICK | {"simulation.input_filter_s": 3, "controller.kp": 8}
    rig = Rehearsal(changes=changes, level=75)
    rig.bench.set_fault("broken-wire")
    rig.run(40)
    assert rig.cause and rig.plant.spilt_cm3 == 0


@pytest.mark.parametrize("filter_s", [2, 3])
def test_an_overshoot_just_before_does_not_hide_it(filter_s):
    changes = {"simulation.input_filter_s": filter_s, "simulation.dead_time_s": 2, "tank.dead_time_s": None}
    rig = Rehearsal(changes=NO_LIVE_ZERO | unidentified() | QUICK | changes, level=65, output_pct=50)
    rig.run(100, until=lambda: rig.true_pct < 48)
    rig.loop.set_mode(Mode.AUTO)
    rig.bench.set_fault("broken-wire")
    assert rig.run_to_trip(40) < 3 + 4 * filter_s
    rig.run(20)
    assert rig.plant.spilt_cm3 == 0


def test_a_moving_average_does_not_hide_it_either():
    rig = Rehearsal(changes=NO_LIVE_ZERO | IDEAL | unidentified())
    read_as(rig, [2.5 * max(1 - tick / 50, 0) for tick in range(80)])
    assert rig.cause == "bad-signal"


@pytest.mark.parametrize("output", [0, 10, 25, 40])
def test_a_quick_tank_that_drains_after_a_cut_is_no_fading_wire(output):
    rig = Rehearsal("cylindrical", NO_LIVE_ZERO | unidentified("cylindrical"), level=85, output_pct=output)
    rig.run(20)
    assert (rig.cause, rig.loop.alarms.listed) == (None, {})


@pytest.mark.parametrize("converter", ["0-5V", "1-5V"])
def test_a_dropout_behind_a_filter_is_ridden_through_without_a_kick(converter):
    rig = Rehearsal(changes={"level.converter": converter, "simulation.input_filter_s": 0.3}, level=80)
    held = rig.loop.output_pct
    rig.bench.set_fault("broken-wire")
    rig.run(0.8)
    rig.bench.set_fault("broken-wire", False)
    rig.run(30)
    assert rig.cause is None and max(sample.output_pct for sample in rig.samples) < held + 5


def test_a_drain_thrown_open_is_no_fault_on_a_converter_that_shows_broken_wires():
    rig = Rehearsal(level=80, output_pct=0)
    rig.plant.set_leak(700)
    rig.run(40)
    assert rig.true_pct < 1 and (rig.cause, rig.loop.alarms.listed) == (None, {})


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("drained", [True, False])
def test_a_reset_is_refused_until_the_wire_is_mended(drained, known):
    rig = Rehearsal(changes=NO_LIVE_ZERO | ({} if known else unidentified()))
    rig.bench.set_fault("broken-wire")
    rig.run(300 if drained else 5)
    assert refuses_reset(rig) and (rig.true_pct == 0) == drained
    rig.bench.set_fault("broken-wire", False)
    rig.run(5)
    assert not refuses_reset(rig)
    rig.run(5)
    assert rig.loop.mode == "off"


def test_noise_on_the_broken_wire_does_not_pass_for_a_mended_one():
    rig, dice = Rehearsal(changes=NO_LIVE_ZERO), random.Random(1)
    read_as(rig, [abs(dice.gauss(0, 0.005)) for _ in range(200)])
    assert refuses_reset(rig)


@pytest.mark.parametrize("through_none", [True, False])
def test_a_change_of_model_keeps_the_estimate_of_an_unseen_level(through_none):
    changes = {"safety.signal_timeout_s": 60}
    rig = Rehearsal(changes=changes, level=70, output_pct=100)
    model = replace(rig.loop.model, outlet_coefficient=59)
    rig.run(2)
    rig.bench.set_fault("broken-wire")
    if through_none:
        rig.loop.set_model(None)
    rig.run(2)
    rig.loop.set_model(model)
    assert rig.run(100, until=lambda: rig.output_volts == 1) < 40
    rig.run(30)
    assert rig.plant.spilt_cm3 == 0


def flicker(rig, bad, good, seconds):
    for tick in range(round(10 * seconds)):
        rig.bench.set_fault("garbage", tick % (bad + good) < bad)
        rig.tick()


@pytest.mark.parametrize("bad, good", [(19, 1), (3, 1), (1, 1), (15, 15), (2, 3)])
def test_a_signal_that_is_bad_for_over_a_third_of_the_time_trips(bad, good):
    rig = Rehearsal()
    net_share = (bad - good / 2) / (bad + good)
    flicker(rig, bad, good, 2 / net_share + 0.3)
    assert rig.cause == "bad-signal"
    for _ in range(bad + good):
        flicker(rig, bad, good, (bad + good) / 10)
        assert refuses_reset(rig)
    assert len([event for event in rig.events if event.kind == "alarm"]) == 3  # only the first lull clears it
    rig.run(4.5)
    assert not refuses_reset(rig)


def test_one_that_is_bad_less_often_is_controlled_through():
    rig, clean = (Rehearsal(changes=IDEAL, setpoint_pct=60) for _ in range(2))
    flicker(rig, 1, 3, 200)
    clean.run(200)
    assert rig.cause is None and rig.true_pct == pytest.approx(clean.true_pct, abs=0.05)


def test_a_reading_that_keeps_jumping_past_the_trip_and_back_trips():
    rig = Rehearsal(changes=IDEAL | unidentified())
    read_as(rig, [4.9, 4.9, 4.9, 3] * 14)
    assert "keeps jumping" in rig.loop.trip.text and refuses_reset(rig)


def test_a_reset_is_refused_at_a_high_level():
    rig = Rehearsal(changes=IDEAL | unidentified())
    read_as(rig, [4.9] * 20)
    assert rig.cause == "high-level" and refuses_reset(rig)
    rig.run(3)
    assert not refuses_reset(rig)


def test_a_reset_is_refused_while_the_water_on_its_way_would_pass_the_trip():
    rig = Rehearsal(
        changes={"safety.high_trip_pct": 70, "simulation.noise_pct": 0.05}, level=30, output_pct=100
    )
    rig.run_to_trip(100)
    rig.plant.set_leak(-60)
    rig.run(8)
    assert rig.true_pct < 70 and refuses_reset(rig)


def test_a_float_that_lifts_after_another_trip_is_logged_and_refuses_the_reset():
    switch = {"device": "io", "channel": "di0", "high_value": 0, "level_pct": 60}
    rig = Rehearsal(changes={"float_switch": switch}, output_pct=100)
    rig.run(15)
    rig.bench.set_fault("shorted")
    rig.run(3)
    rig.bench.set_fault("shorted", False)
    rig.run(17)
    assert rig.cause == "bad-signal" and rig.true_pct > 60 and refuses_reset(rig)
    trips = [event.text for event in rig.events if event.kind == "trip"]
    assert trips[1:] == ["Also: The float switch is lifted."]
    rig.run(20)
    assert not refuses_reset(rig)


def test_a_tapping_that_blocks_in_the_middle_of_a_fill_trips_in_time():
    rig = Rehearsal(level=20, output_pct=100)
    rig.run(100, until=lambda: rig.true_pct > 45)
    rig.bench.set_fault("blocked-tapping")
    rig.run_to_trip(100)
    rig.run(30)
    assert rig.cause == "no-response" and rig.plant.spilt_cm3 == 0


def test_a_tank_that_reads_empty_while_the_model_fills_trips_at_a_quarter():
    rig = Rehearsal(changes=NO_LIVE_ZERO, level=0)
    rig.bench.set_fault("broken-wire")
    rig.loop.set_output(100)
    rig.run(60, until=lambda: rig.true_pct > 25)
    assert 3 < rig.run_to_trip(60) < 17.85 / 2 and rig.cause == "no-response"


def test_a_quiet_reading_that_freezes_on_a_fast_tank_is_cut_within_two_seconds_and_then_trips():
    rig = Rehearsal("cylindrical", {"simulation.noise_pct": 0}, level=20)
    rig.bench.set_fault("frozen")
    rig.loop.set_output(100)
    assert rig.run(10, until=lambda: rig.output_volts == 1) < 2
    assert rig.run_to_trip(20) < 10 and rig.cause == "frozen-reading" and rig.peak_pct < 95


def test_without_a_model_a_level_that_does_not_answer_is_cut_and_then_trips():
    rig = Rehearsal(changes=unidentified() | {"loop.period_s": 0.25})
    rig.loop.set_mode(Mode.MANUAL)
    rig.run(30)
    rig.bench.set_fault("stuck-valve")
    rig.loop.set_output(90)
    assert rig.run(300, until=lambda: rig.output_volts == 1) < 90
    assert rig.run_to_trip(300) > 60 and rig.cause == "no-response"  # 60 s is the longest dead time


def test_a_quiet_reading_that_freezes_while_the_tank_drains_trips_only_once_water_is_let_in():
    rig = Rehearsal("cylindrical", {"simulation.noise_pct": 0})
    rig.bench.set_fault("frozen")
    rig.loop.set_mode(Mode.OFF)
    rig.run(30)
    assert rig.cause is None
    rig.loop.set_output(100)
    rig.run_to_trip(60)
    assert rig.cause == "frozen-reading" and rig.peak_pct < 95
