"""`init`, `emulate`, `check` and `calibrate` on rigs of several tanks."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from drivers.clock import ManualClock
from station.client import Station
from station.emulation import Emulation
from station.errors import InputError
from station.rig import edit_rig, load_rig, parse_rig
from station.rig.load import NETWORK_PRESETS
from station.rig.network_truth import true_model
from station.setup import (
    DRIVERS,
    Calibration,
    check_rig,
    drive_range_pct,
    expect_closed_outlet,
    fill,
    protections,
    read_level_ma,
    rig_text,
)
from tests.drivers.rigs import opened
from tests.station.setup.rigs import REAL_DRIVERS, address, written
from tests.support import cli_json, needs, wait_until

DRAIN = {"device": "io", "channel": "ao1", "converter": "1-5V", "element": "valve", "action": "air-to-open"}
DRAIN |= {"out_of": "lower", "max_flow_lph": 100}


def series(changes):
    return edit_rig(load_rig("two-in-series"), changes)


def findings(rig, name):
    return [(each.present, each.text) for each in protections(rig) if each.name == name]


@pytest.mark.parametrize("preset", NETWORK_PRESETS)
def test_a_new_file_claims_no_model_and_has_the_presets_plant(preset):
    for driver in DRIVERS:
        rig = parse_rig(rig_text(driver, preset))
        assert {device.driver for device in rig.devices.values()} == {driver}
        assert rig.network_model() is None
    new, old = true_model(rig), true_model(load_rig(preset))
    assert (new.feeds, new.pipes, new.loops) == (old.feeds, old.pipes, old.loops)
    for one, other in zip(new.vessels, old.vessels, strict=True):
        assert one.shape.capacity_cm3 == other.shape.capacity_cm3
        assert replace(one, shape=other.shape) == other


def test_a_presets_dimensions_are_changed_in_the_file():
    with pytest.raises(InputError, match="Change them in the file"):
        rig_text("dcon", "quadruple", dimensions={"diameter_cm": 9})


@needs.pty
@pytest.mark.parametrize("driver", REAL_DRIVERS)
def test_a_new_file_reads_each_tank_and_drives_each_pump_through_its_emulator(driver, tmp_path):
    rig = parse_rig(rig_text(driver, "quadruple", **address(driver, tmp_path)))
    started = {f"simulation.tanks.tank{n}.initial_level_pct": 10 * n for n in (1, 2, 3, 4)}
    with Emulation(edit_rig(rig, {**started, "simulation.noise_pct": 0}), speed=1e-6) as emulation:
        wired = emulation.rig.instruments()
        with opened(emulation.rig) as devices:
            readings = devices[wired.level.device].read()
            for each, drive in zip(wired.actuators.values(), (0.2, 0.7), strict=True):
                raw = each.converter.raw(each.current_for_drive(drive))
                devices[each.device].write({each.channel.address: raw})
            wait_until(lambda: len(emulation.writes) >= 2)  # a board with no echo is not waited for
            drives = emulation.bench.drives
    levels_pct = [each.level(readings[each.channel.address]).pct for each in wired.levels.values()]
    assert levels_pct == approx([10, 20, 30, 40], abs=0.3)
    assert drives == approx({"pump1": 0.2, "pump2": 0.7}, abs=0.01)


def test_the_quadruple_tank_is_served_over_modbus_at_its_published_levels():
    with Emulation(load_rig("quadruple"), clock=ManualClock()) as emulation:
        emulation.set_fault("broken-wire", at="tank4")
        report = check_rig(emulation.rig)
    levels_cm = [stage.value for stage in report.chain if stage.unit == "cm"]
    assert levels_cm == approx([12.26, 12.78, 1.63], abs=0.05)
    assert [text.partition(" is bad")[0] for text in report.problems] == ["The level signal of tank4"]


def test_check_says_what_a_tank_with_no_transmitter_leaves_unprotected():
    assert [present for present, _ in findings(series({}), "every level measured")] == [True]
    blind = series({"tanks.upper.level": None})
    [(present, text)] = findings(blind, "every level measured")
    assert not present
    assert "upper has no transmitter" in text and "outlet of that tank that is shut" in text
    [(_, text)] = findings(edit_rig(blind, {"actuators.pump.max_flow_lph": None}), "every level measured")
    assert "nothing guards it" in text


def test_check_says_what_a_stop_does_to_a_driven_outlet_and_which_tank_lacks_a_float():
    switch = {"device": "io", "channel": "di0", "high_value": 1}
    rig = series({"actuators.drain": DRAIN, "tanks.upper.float_switch": switch})
    assert findings(rig, "safe outlet")[0][0]
    assert not findings(edit_rig(rig, {"actuators.drain.safe_pct": 0}), "safe outlet")[0][0]
    floats = [(present, text.partition(":")[0]) for present, text in findings(rig, "float switch")]
    assert floats == [(True, "for upper"), (False, "for lower")]


def test_a_watchdog_protects_the_rig_only_if_it_stops_every_pump():
    rig = parse_rig(rig_text("dcon", "quadruple"))
    assert findings(rig, "device watchdog")[0][0] is not False
    other = {**rig.devices["outputs"].model_dump(exclude_unset=True), "address": 3, "watchdog_s": 0}
    [(present, text)] = findings(
        edit_rig(rig, {"devices.other": other, "actuators.pump2.device": "other"}), "device watchdog"
    )
    assert present is False and "no watchdog stops pump2" in text


@needs.pty
@pytest.mark.slow
def test_the_watchdog_is_proven_for_each_pump(tmp_path):
    rig = parse_rig(rig_text("dcon", "quadruple", **address("dcon", tmp_path)))
    with Emulation(rig) as emulation:
        report = check_rig(emulation.rig, prove_watchdog=True)
        assert emulation.bench.drives == {"pump1": 0, "pump2": 0}
    assert [proof.outcome for proof in report.watchdogs] == ["proven", "proven"]


def test_a_calibration_goes_to_the_tank_or_the_actuator_that_is_named():
    rig = load_rig("quadruple")
    level, flow = Calibration(rig, "level", "tank3"), Calibration(rig, "flow", "tank2")
    level.points += [(4.5, 0), (19.5, 20)]
    flow.points += [(50, 40), (100, 110)]
    file = edit_rig(rig, level.changes(level.fit()) | flow.changes(flow.fit())).file
    assert [name for name, tank in file.tanks.items() if tank.level.calibration] == ["tank3"]
    assert [each.max_flow_lph for each in file.actuators.values()] == [119.88, 110]


@pytest.mark.parametrize(
    ("rig", "quantity", "name", "words"),
    [
        ("quadruple", "level", None, "Choose with --tank: tank1, tank2"),
        ("quadruple", "flow", "tank3", "no actuator called 'tank3'"),
        ("spherical", "level", "upper", "Leave out --tank"),
    ],
)
def test_a_missing_or_wrong_name_is_explained(rig, quantity, name, words):
    with pytest.raises(InputError, match=words):
        Calibration(load_rig(rig), quantity, name)


def test_a_driven_outlet_has_no_guided_flow_calibration():
    with pytest.raises(InputError, match="--points"):
        drive_range_pct(series({"actuators.drain": DRAIN}), "drain")


@pytest.mark.slow
def test_a_tank_that_nobody_controls_is_filled_and_read():
    with Station.start(series({"simulation": {"noise_pct": 0}}), speed=0) as station:
        expect_closed_outlet(station, "upper")
        fill(station, 20, 10, tank="upper")
        level_cm = 0.2 * 261.36 / 3.6 * 10 / (math.pi * 4.445**2 / 4)
        assert read_level_ma(station, tank="upper") == approx(4 + 16 * level_cm / 30, abs=0.15)
        assert station.status().outputs_pct == {"pump": 0}


@pytest.mark.slow
def test_a_person_types_the_flows_of_the_second_pump(tmp_path):
    path = written(load_rig("quadruple"), tmp_path)
    options = ["--tank", "pump2", "--drives", "50,100", "--hold", 5, "--speed", "max"]
    cli_json("calibrate", path, "flow", *options, input="\n55\n\n125\n\n\n")
    actuators = load_rig(path).file.actuators
    assert [each.calibration for each in actuators.values()] == [None, ((50, 55), (100, 125))]


def test_a_solenoid_valve_can_feed_several_tanks_in_pulses():
    rig = parse_rig(rig_text("simulated", "two-spheres", inflow="on-off"))
    with Station.start(edit_rig(rig, {"simulation.noise_pct": 0}), speed=0) as station:
        station.set_leak(-100, "second")
        station.set_output(10)
        station.wait(60)
        station.set_mode("off")
        levels_cm = [0.3 * each for each in station.wait(60).levels_pct.values()]
    assert sum(math.pi * h**2 * (15 - h / 3) for h in levels_cm) == approx(0.1 * 1450 / 3.6 * 60, rel=0.05)


def test_a_fill_that_the_guard_cuts_short_says_so():
    with Station.start("two-in-series", speed=0) as station:
        expect_closed_outlet(station, "upper")
        assert fill(station, 5, 1, tank="upper") is None
        said = fill(station, 100, 10, tank="upper")  # 0.7 L, for a tank of 0.5 L
        assert said.startswith("The overflow guard let in only") and station.status().spilt_l == 0
        assert said.endswith("add no more water.") and station.status().levels_pct["upper"] > 80
