import numpy as np
import pytest

from station.errors import InputError
from station.rig import edit_rig, load_rig
from station.setup import Calibration


def read(tmp_path, quantity, text, changes=None, **choices):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    job = Calibration(edit_rig(load_rig("spherical"), changes or {}), quantity)
    job.read_points(tmp_path / "points.csv", **choices)
    return np.array(job.points)


@pytest.mark.parametrize(
    "text",
    [
        "4,0\n12,15.5\n",
        "level (mm);note;current (mA)\n0;empty;4\n155;half;12,0\n",
        "signal,height\nV,m\n1,0\n3,0.155\n",
        "current_ma,level_cm\n4,0\n\n12,15.5\n",
    ],
)
def test_level_points_in_any_unit_and_order(tmp_path, text):
    assert read(tmp_path, "level", text) == pytest.approx(np.array([(4, 0), (12, 15.5)]))


def test_a_valves_pressure_goes_through_its_action(tmp_path):
    points = read(tmp_path, "flow", "psi,flow (L/min)\n12,5\n3,20\n", {"inflow.action": "air-to-close"})
    assert points == pytest.approx(np.array([(25, 300), (100, 1200)]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n4,0\n20,30\n", "no column of numbers has"),
        ("mA,cm\nn/a,0\n12,15\n20,30\n", "line 2: a point needs two"),
        ("mA,cm,mm\n4,0,0\n20,30,300\n", "more than one"),
        ("mA,cm\n4,0\n12,\n20,30\n", "line 3: a point needs two"),
    ],
)
def test_points_that_could_be_misread_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, "level", text)


@pytest.mark.parametrize(
    ("quantity", "text", "choices", "expected"),
    [
        ("level", "Volts,Level (inches)\n1,0\n3,10\n", {}, [4, 0, 12, 25.4]),
        ("level", "mA;Abstand [mm]\n4;300\n12;150\n", {"sensor_height_cm": 32}, [4, 2, 12, 17]),
        (
            "level",
            "a,b,c\n9,1500,2\n9,5000,4\n",
            {"input": "b", "output": 3, "input_unit": "mV", "output_unit": "in"},
            [6, 5.08, 20, 10.16],
        ),
        ("flow", "PWM,flow (mL/min)\n51,500\n255,3000\n", {}, [20, 30, 100, 180]),
        ("flow", "gpm,pump_v\n1,2.5\n2,10\n", {}, [25, 227.125, 100, 454.249]),
        ("flow", "Drive (%),Sensor (V),Flow (L/h)\n20,3,100\n90,4,800\n", {}, [20, 100, 90, 800]),
    ],
)
def test_points_in_other_units_and_chosen_columns(tmp_path, quantity, text, choices, expected):
    assert read(tmp_path, quantity, text, {"inflow.converter": "0-10V"}, **choices).ravel() == pytest.approx(
        expected, abs=1e-3
    )


def test_a_distance_needs_the_sensors_height_from_the_user_or_the_rig(tmp_path):
    text = "current (mA),distance (cm)\n4,33\n20,5\n"
    with pytest.raises(InputError, match="--sensor-height"):
        read(tmp_path, "level", text)
    ultrasonic = {"level.transmitter": "ultrasonic", "level.mounting_height_cm": 35}
    assert read(tmp_path, "level", text, ultrasonic).ravel().tolist() == [4, 2, 20, 30]
    for heading, changes in (("Ultrasonic (cm)", {}), ("x (cm)", {}), ("Reading (cm)", ultrasonic)):
        with pytest.raises(InputError, match="may be the distance"):
            read(tmp_path, "level", text.replace("distance (cm)", heading), changes)
    assert read(tmp_path, "level", text, sensor_height_cm=0)[0, 1] == 33
    with pytest.raises(InputError, match=r"'counts', but the rig's level\.converter is in V"):
        read(tmp_path, "level", "counts,cm\n200,0\n900,30\n")
