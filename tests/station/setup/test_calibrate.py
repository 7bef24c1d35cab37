import math
import subprocess

import pytest

from station.client import Station, live_stations
from station.emulation import Emulation
from station.errors import Cancelled, InputError, RigFault
from station.records import Record
from station.rig import edit_rig, load_rig
from station.setup import Calibration, check_rig, expect_closed_outlet, fill, read_level_ma, run_inflow
from tests.station.setup.rigs import METER, new_rig, written
from tests.support import COMMAND, cli, cli_json, wait_until

approx = pytest.approx
EQUAL_PERCENTAGE = {"inflow.characteristic": "equal-percentage", "inflow.rangeability": 9}


def equal_percentage_lph(drive_pct):
    return 1450 * (9 ** (drive_pct / 100) - 1) / 8


def spherical(changes=None):
    return edit_rig(load_rig("spherical"), changes or {})


def calibration(quantity, points, changes=None):
    job = Calibration(spherical(changes), quantity)
    job.points += points
    return job


def test_calibrating_through_a_real_socket_corrects_a_cell_that_is_not_as_the_file_says(tmp_path):
    truth = {"level.range_kpa": [0, 5], "level.mounting_offset_cm": 8, "level.density_kg_m3": 1100}
    path = written(rig := new_rig({"loop.period_s": 0.05}), tmp_path)
    job = Calibration(rig, "level")
    with Emulation(edit_rig(rig, truth), clock=lambda: 0.0) as emulation:  # the water stands still
        plant = emulation.bench.plant
        with Station.start(rig) as station:
            for level_cm in (3, 24):
                plant.volume_cm3 = plant.model.shape.volume_cm3(level_cm)
                station.wait(0.1)
                job.points.append((read_level_ma(station, 0.3), level_cm))
        plant.volume_cm3 = plant.model.shape.volume_cm3(21)
        before, after = (
            next(stage.value for stage in check_rig(each).chain if stage.unit == "cm")
            for each in (rig, job.save(path, job.fit()))
        )
    assert (before, after) == approx((30 * 1100 * 9.81 * 0.29 / 5000, 21), abs=0.02)


def test_a_moving_level_and_a_bad_signal_are_not_points():
    with Station.start("spherical", speed=0) as station:
        station.set_mode("off")
        station.wait(20)
        with pytest.raises(InputError, match="still moving"):
            read_level_ma(station)
        station.set_fault("broken-wire")
        with pytest.raises(RigFault, match="signal is bad"):
            read_level_ma(station)


def test_filling_lets_in_what_was_asked_and_no_more_than_fits():
    rig = spherical({"simulation.initial_level_pct": 0, "simulation.noise_pct": 0})
    with Station.start(rig, speed=0) as station:
        expect_closed_outlet(station)
        fill(station, 50, 2 / 3 * math.pi * 15**3 / (1450 / 3.6 / 2))  # half the sphere
        assert read_level_ma(station) == approx(12, abs=0.06)
        with pytest.raises(InputError, match="room for only 17"):
            fill(station, 100, 20)
        assert station.wait(120).mode == "off"  # water that stands still is no frozen reading


def test_a_cancelled_run_shuts_the_inflow():
    def cancel(fraction, text):
        if fraction > 0.5:
            raise Cancelled

    with Station.start(spherical({"simulation.initial_level_pct": 0}), speed=0) as station:
        with pytest.raises(Cancelled):
            run_inflow(station, 50, 10, cancel)
        assert (station.status().mode, station.status().output_pct) == ("off", 0)


@pytest.mark.parametrize(
    ("changes", "drive_pct", "seconds", "words"),
    [
        ({"simulation.valve_lag_s": 20}, 50, 15, "not steady"),
        ({}, 101, None, "at most 100"),
        ({"loop.output_max_pct": 60}, 70, None, "at most 60"),
        ({}, 50, math.nan, "up to 600 s"),
        ({"flow_meter.range_lph": [0, 500]}, 50, None, "beyond the meter's range"),
    ],
)
def test_a_flow_that_cannot_be_trusted_is_refused(changes, drive_pct, seconds, words):
    with (
        Station.start(spherical({"flow_meter": METER, **changes}), speed=0) as station,
        pytest.raises(InputError, match=words),
    ):
        run_inflow(station, drive_pct, seconds)


def test_a_run_that_is_too_long_spills_nothing():
    with Station.start("spherical", speed=0) as station:
        with pytest.raises(InputError, match="past the trip"):
            run_inflow(station, 100, 300)
        assert station.wait(60).spilt_l == 0


def test_a_tank_that_does_not_drain_is_not_filled_further():
    with Station.start("spherical", speed=0) as station:
        expect_closed_outlet(station)
        with pytest.raises(InputError, match="not draining"):
            run_inflow(station, 50)


def test_an_unattended_flow_calibration_finds_the_valves_curve(tmp_path):
    hidden = {"inflow.max_flow_lph": 1300, "simulation.max_flow_lph": 1450, "flow_meter": METER}
    path = written(spherical(EQUAL_PERCENTAGE | hidden), tmp_path)
    result = cli_json("calibrate", path, "flow", "--yes", "--speed", "max", input="")
    drives, flows = zip(*result["points"], strict=True)
    assert drives == (10, 20, 40, 60, 80, 100)
    assert flows == approx([equal_percentage_lph(drive) for drive in drives], abs=1)
    assert load_rig(path).inflow.max_flow_lph == approx(1450, abs=1)


def test_a_person_types_the_rotameters_readings(tmp_path):
    path = written(spherical(), tmp_path)
    keys = "\nlots\n700,5\n\n1500 L/h\n\n\n"
    cli("calibrate", path, "flow", "--drives", "50,100", "--speed", "max", input=keys)
    assert load_rig(path).inflow.calibration == ((50, 700.5), (100, 1500))


def test_a_person_is_guided_past_their_slips(tmp_path):
    path = written(spherical({"simulation.initial_level_pct": 0, "simulation.noise_pct": 0}), tmp_path)
    keys = ["done", "one", "1", "fill", "fill 17.55 100", "160", "drop 7", "drop 2", "16 cm", "done", "yes"]
    done = cli("calibrate", path, "--speed", "max", input="\n".join(keys))
    for words in (
        "needs 2 different points",
        "'one' is not a number",
        "like this",
        "no point 7",
        "cannot show a wrong point",
    ):
        assert words in done.stderr
    (_, low_cm), (_, high_cm) = load_rig(path).level.calibration
    assert (low_cm, high_cm) == approx((1, 31), abs=0.2)


def test_an_interrupted_calibration_keeps_its_points_and_the_rig_file(tmp_path, station_home):
    path = written(rig := spherical(), tmp_path)
    cli("calibrate", path, "--speed", "max", input="15\n", status=2)
    (kept,) = (station_home / "calibrations").iterdir()
    job = Calibration(rig, "level")
    job.read_points(kept)
    assert [level_cm for _, level_cm in job.points] == [15]
    assert load_rig(path).text == rig.text


def test_points_from_a_file_show_residuals_and_keep_the_comments_and_a_backup(tmp_path):
    path = written(rig := new_rig(), tmp_path)
    (points := tmp_path / "points.csv").write_text("mA,cm\n4,0\n12,15.3\n20,30\n")
    assert "+0.200" in cli("calibrate", path, "level", "--points", points, "--dry-run").stdout
    assert load_rig(path).text == rig.text
    result = cli_json("calibrate", path, "level", "--points", points)
    assert result["residuals"] == approx([-0.1, 0.2, -0.1])
    assert load_rig(path).level.calibration == ((4, 0.1), (20, 30.1))
    assert set(rig.text.splitlines()) < set(load_rig(path).text.splitlines())
    assert load_rig(result["backup"]).text == rig.text


def test_points_that_are_not_monotonic_change_nothing(tmp_path):
    path = written(rig := new_rig(), tmp_path)
    (points := tmp_path / "points.csv").write_text("4,0\n14,10\n12,20\n20,30\n")
    assert "points.csv: Cannot" in cli("calibrate", path, "--points", points, status=2).stderr
    assert load_rig(path).text == rig.text


def test_neither_a_preset_nor_a_real_rig_takes_a_simulated_calibration(tmp_path):
    assert "--save FILE" in cli("calibrate", "spherical", status=2).stderr
    assert "--save FILE" in cli("calibrate", written(new_rig(), tmp_path), "--sim", status=2).stderr


def test_a_calibration_that_would_blind_the_trip_is_refused():
    with pytest.raises(InputError, match=r"high_trip_pct.*transmitter cannot give"):
        calibration("level", [(4, 0), (20, 20)]).fit()


@pytest.mark.parametrize(
    ("quantity", "points", "words"),
    [
        ("level", [(4, 0), (12, 15), (20, 30)], None),
        ("level", [(4, 0), (6, 3.75), (8, 7.5)], "less than half the range"),
        ("level", [(4, 0), (12, 150), (20, 300)], "Check the unit"),
        ("level", [(20, 0), (12, 15), (4, 30)], "falls as the level rises"),
        ("level", [(3.8, 0), (12, 15), (20, 30)], "saturates"),
        ("level", [(4, 0), (12, 18), (20, 30)], "6.7% of the range"),
        ("flow", [(0, 0), (30, 400), (60, 900)], "full flow is extrapolated"),
    ],
)
def test_doubtful_points_get_a_warning(quantity, points, words):
    job = calibration(quantity, points, {"controller": None})
    assert [words in warning for warning in job.warnings(job.fit())] == ([True] if words else [])


def test_a_fill_ends_with_the_program_that_asked_for_it():
    def die(fraction, text):
        own.detach()
        raise KeyboardInterrupt

    with Station.start(spherical({"simulation.initial_level_pct": 0}), speed=20) as station:
        own = Station.attach()
        with pytest.raises(KeyboardInterrupt):
            fill(own, 30, 20, die)
        status = station.wait(25)
    assert (status.mode, status.experiment.outcome) == ("off", "aborted")


def test_a_fill_that_was_typed_ahead_does_not_lift_a_stop():
    command = [*COMMAND, "calibrate", "cylindrical", "--dry-run"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as guide:
        guide.stdin.write("fill 60 0.1\nfill 60 0.1\n")
        guide.stdin.flush()
        wait_until(live_stations)
        with Station.attach() as other:
            wait_until(lambda: other.status().mode == "experiment")
            other.set_mode("off")
            said = guide.communicate()[1]
    with Record(other.record_path) as record:
        assert "Type resume" in said and sum("started" in event.text for event in record.events()) == 1


@pytest.mark.slow
def test_enter_takes_the_simulators_ruler_and_rotameter(tmp_path):
    path = written(
        spherical({"simulation.initial_level_pct": 0, "simulation.characteristic": "quick-opening"}), tmp_path
    )
    keys = "fill 4 100\n\nfill 8 100\n\ndone\n"
    found = cli_json("calibrate", path, "--dry-run", "--speed", "max", input=keys)
    assert len(found["points"]) == 2
    for current_ma, level_cm in found["points"]:
        assert level_cm == approx(30 * (current_ma - 4) / 16, abs=0.05)
    arguments = "flow", "--drives", "9,25", "--dry-run", "--speed", "max"
    found = cli_json("calibrate", path, *arguments, input="\n" * 5)
    assert [flow_lph for _, flow_lph in found["points"]] == approx([0.3 * 1450, 0.5 * 1450], rel=0.005)


@pytest.mark.parametrize(("height_cm", "warned"), [(35, False), (40, True)])
def test_check_warns_when_a_calibrated_distance_sensor_is_given_another_height(height_cm, warned):
    calibrated = {"level.calibration": [[4, 35], [20, -5]], "level.range_distance_cm": [0, 40]}
    rig = new_rig(calibrated | {"level.mounting_height_cm": height_cm}, transmitter="ultrasonic")
    report = check_rig(rig, sim=True)
    assert any("disagree by 5.0 cm" in each for each in report.warnings) == warned
    level = {each.unit: each.value for each in report.chain if each.signal == "level"}
    assert level["cm away"] == approx((level["mA"] - 4) / 16 * 40)
