import numpy as np
import pytest

from station.errors import InputError
from station.logs import read_log, read_table
from tests.station.logs.known import HEADINGS, INPUT, OUTPUT, TIME, assert_known, rows, save, warned

NOISE = np.random.default_rng(0).normal(0, 0.1, 150)
SERIES = {"t": TIME, "u": INPUT, "y": OUTPUT, "n": 20 + NOISE, "c": np.full(150, 50.0), "i": np.arange(150)}


def table_of(tmp_path, headings, series):
    data = [[f"{value:g}" for value in row] for row in zip(*(SERIES[key] for key in series), strict=True)]
    return read_table(save(tmp_path, [headings.split(","), *data]))


@pytest.mark.parametrize(
    ("headings", "series", "expected"),
    [
        ("time,input,output", "tuy", ("time", "input", "output")),
        ("time,level,output", "tyu", ("time", "output", "level")),
        ("Time,SP,PV,CO", "tcyu", ("Time", "CO", "PV")),
        ("Time,Level setpoint,Level,Pump (V)", "tcyu", ("Time", "Pump (V)", "Level")),
        ("time,Process input,Process output", "tny", ("time", "Process input", "Process output")),
        ("time,Process value,Output", "tyn", ("time", "Output", "Process value")),
        ("T,t,u,y", "ytuy", ("t", "u", "y")),
        ("Scan,Time,ai0,ao0", "ityu", ("Time", "ao0", "ai0")),
        ("time,heater,temperature", "tuy", ("time", "heater", "temperature")),
        ("time,setpoint,level", "tuy", ("time", None, "level")),
        ("time,valve,level 1,level 2", "tuyy", ("time", "valve", None)),
        ("time,valve,temperature,tank A", "tuny", ("time", "valve", None)),
        ("time,outlet valve,level", "tuy", ("time", None, "level")),
        ("time,Setpoint,Input,Output", "tcyu", ("time", "Output", "Input")),
        ("time,Setpoint,Input,Output", "tcnn", ("time", None, None)),
        ("time,a,b", "tny", ("time", None, None)),
        (",,,", "ituy", (None, None, None)),
        (",", "yu", (None, "column 2", "column 1")),
    ],
)
def test_only_safe_guesses_are_made(tmp_path, headings, series, expected):
    assert table_of(tmp_path, headings, series).guess() == expected


def test_without_a_guess_the_columns_are_listed(tmp_path):
    table = table_of(tmp_path, "time,a,b,b", "tuyn")
    assert (table.names, table.rows) == (("time", "a", "b (column 3)", "b (column 4)"), 150)
    with pytest.raises(InputError, match=r"Give --input and --output.*1 'time', 2 'a', 3 'b \(column 3\)'"):
        table.log()
    with pytest.raises(InputError, match="more than one column"):
        table.log(input="a", output="b")
    assert_known(table.log(input="a", output=3))


@pytest.mark.parametrize("choice", [3, "3", np.int64(3), "Level (%)", " level "])
def test_a_column_is_a_name_or_a_number_and_the_choice_is_noted(tmp_path, choice):
    log = read_log(save(tmp_path, [HEADINGS, *rows()]), output=choice)
    assert_known(log)
    assert log.notes[0] == "Time: Time (s) (seconds). Input: Valve (%). Output: Level (%)."


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"input": 0}, "no column '0'"),
        ({"output": "depth"}, "no column 'depth'"),
        ({"input": 3, "output": 3}, "twice"),
        ({"input": "Note"}, "holds text"),
        ({"time": "Note"}, "holds text"),
    ],
)
def test_a_wrong_choice(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_log(save(tmp_path, [[*HEADINGS, "Note"]] + [[*row, "ok"] for row in rows()]), **options)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("quantum", [1e-6, 0.025, 0.1])
@pytest.mark.parametrize(("low", "high"), [(0, 100), (0, 47), (43, 100)])
def test_clipping_is_told_from_settling(tmp_path, noise, quantum, low, high):
    t = np.arange(2000.0)
    rise, fall = (1 - np.exp(-np.maximum(t - at, 0) / 60) for at in (100, 1100))
    level = 40 + 9 * (rise - fall) + np.random.default_rng(2).normal(0, noise, len(t))
    level = np.clip(np.round(level / quantum) * quantum, low, high)
    data = [[f"{value:.6f}" for value in row] for row in zip(t, (t >= 100) & (t < 1100), level, strict=True)]
    log = read_log(save(tmp_path, [HEADINGS, *data]))
    assert (warned(log, "lowest value, 43"), warned(log, "highest value, 47")) == (low > 0, high < 100)
    assert len(log.warnings) == (low > 0) + (high < 100)
