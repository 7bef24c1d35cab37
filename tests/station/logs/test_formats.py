import io
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from openpyxl import Workbook
from scipy.io import savemat

from station.errors import InputError
from station.logs import read_log, read_table
from tests.station.logs.known import (
    HEADINGS,
    INPUT,
    OUTPUT,
    TIME,
    assert_known,
    moments,
    rows,
    save,
    text,
    warned,
)

MATRIX = np.array([TIME, INPUT, OUTPUT])
VECTORS = {"t": TIME, "u": INPUT, "y": OUTPUT}


def workbook(tmp_path, **sheets):
    book = Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    return tmp_path / "log.xlsx"


@pytest.mark.parametrize(
    "times",
    [
        TIME,
        moments(),
        [m.time() for m in moments()],
        [timedelta(seconds=t) for t in TIME],
        list(map(str, TIME)),
    ],
    ids=["numbers", "dates", "times", "durations", "text"],
)
def test_a_sheet_with_titles_and_notes(tmp_path, times):
    data = [[None, *row] for row in zip(times, INPUT, OUTPUT, strict=True)]
    table = [[], [None, "Bench 2"], [], [None, "Time", "Valve", "Level"], *data]
    log = read_log(workbook(tmp_path, Notes=[["Gain", 2.0], ["Lag", 60]], Data=table))
    assert_known(log)
    assert "Sheet: Data." in log.notes


def test_an_error_cell_is_placed_by_its_row(tmp_path):
    table = [[], [], HEADINGS, *MATRIX.T.tolist()]
    table[33][2] = "broken"
    assert warned(read_log(workbook(tmp_path, Data=table)), "'broken' at sheet Data, row 34")


def test_three_decimals_in_a_sheet_are_never_thousands(tmp_path):
    log = read_log(workbook(tmp_path, Data=[HEADINGS, [0, 1, 100], [1, 2, 100.125], [2, 2, 100.375]]))
    assert list(log.output) == [100, 100.125, 100.375]


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path, A=[HEADINGS, *(2 * MATRIX.T).tolist()], B=[HEADINGS, *MATRIX.T.tolist()])
    with pytest.raises(InputError, match="B!Level"):
        read_log(path)
    assert_known(read_log(path, input="B!Valve", output="B!Level"))


def test_a_stray_far_cell_and_a_plain_archive(tmp_path):
    book = Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read_log(tmp_path / "log.xlsx")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", text(rows()))
    with pytest.raises(InputError, match="Unpack it"):
        read_log(tmp_path / "log.zip")


def test_a_far_cell_outside_the_declared_range_is_refused(tmp_path):
    path = workbook(tmp_path, Data=[HEADINGS, *MATRIX.T.tolist()])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="C9"', b'r="C999999999"'))
    with pytest.raises(InputError, match="row 999,999,999"):
        read_log(tmp_path / "far.xlsx")


SIGNALS = np.array([(INPUT, "valve"), (OUTPUT, "level")], dtype=[("values", "O"), ("label", "O")])


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (VECTORS | {"gain": 2.0, "den": [60, 1], "note": "x"}, {}),
        (VECTORS, {"oned_as": "column", "do_compression": True}),
        (VECTORS, {"format": "4"}),
        ({"time_ms": TIME.astype(np.int32) * 1000, "u": INPUT.astype(np.float32), "y": OUTPUT}, {}),
        ({"data": MATRIX}, {}),
        ({"data": MATRIX.T}, {}),
        ({"tout": TIME, "yout": MATRIX[1:].T}, {}),
        ({"run": VECTORS}, {}),
        ({"scope": {"time": TIME, "signals": SIGNALS}}, {}),
        (
            {
                "u": {"time": TIME, "signals": {"values": INPUT}},
                "y": {"time": TIME, "signals": {"values": OUTPUT}},
            },
            {},
        ),
    ],
)
def test_mat(tmp_path, variables, options):
    savemat(tmp_path / "log.mat", variables, **options)
    assert_known(read_log(tmp_path / "log.mat"))


def test_mat_that_cannot_be_used(tmp_path):
    for variables, cause in (
        (VECTORS | {"u": INPUT[1:]}, "u has 149 samples but y has 150"),
        ({"u": INPUT, "y": OUTPUT, "Ts": 2.0}, r"--sample-time \(its Ts is 2\)"),
        ({"note": "x"}, "no vectors"),
    ):
        savemat(tmp_path / "log.mat", variables)
        with pytest.raises(InputError, match=cause):
            read_log(tmp_path / "log.mat")
    with pytest.raises(InputError, match="damaged"):
        read_log(save(tmp_path, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"))


@pytest.mark.parametrize(("at", "byte"), [(176, 0), (176, 200), (145, 8)])
def test_damage_that_crashes_scipy_is_refused(tmp_path, at, byte):
    """A wrong type of data, and a wrong flag for complex numbers."""
    savemat(file := io.BytesIO(), VECTORS)
    data = bytearray(file.getvalue())
    data[at] = byte
    with pytest.raises(InputError, match="damaged"):
        read_log(save(tmp_path, bytes(data)))


def tdms(tmp_path, *channels):
    with TdmsWriter(tmp_path / "log.tdms") as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return tmp_path / "log.tdms"


def test_tdms(tmp_path):
    wave = {"wf_increment": 2.0, "wf_start_time": np.datetime64("2024-03-04T12:00:00")}
    assert_known(read_log(tdms(tmp_path, ("g", "Valve", INPUT, wave), ("g", "Level", OUTPUT, wave))))
    slow = {"wf_increment": 20.0, "wf_start_time": np.datetime64("2024-03-04T12:00:00")}
    assert_known(read_log(tdms(tmp_path, ("ai", "Level", OUTPUT, wave), ("ao", "Valve", INPUT[::10], slow))))
    stamps = np.array(moments(), dtype="M8[us]")
    path = tdms(
        tmp_path, ("g", "Stamp", stamps), ("g", "u", INPUT), ("g", "y", OUTPUT, {"wf_increment": 1.0})
    )
    assert_known(read_log(path), atol=2e-6)


def test_tdms_cut_short(tmp_path):
    path = tdms(tmp_path, ("g", "Time", TIME), ("g", "u", INPUT), ("g", "y", OUTPUT))
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(InputError, match="150 samples but y has 140"):
        read_log(path)


@pytest.mark.parametrize("second", [("200", "12:00:00"), ("0", "12:03:20,0"), ("0", "12:00:00")])
def test_lvm_segments_follow_on(tmp_path, second):
    content = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n"
    for (x0, clock), part in ((("0", "12:00:00"), rows()[:100]), (second, rows()[100:])):
        content += f"\t\nChannels\t2\nDate\t2024/03/04\nTime\t{clock}\nX0\t{x0}\t{x0}\nDelta_X\t2,0\t2,0\n"
        content += "***End_of_Header***\nX_Value\tValve\tLevel\tComment\n"
        content += text([["", u, y] for _, u, y in part], "\t").replace(".", ",")
    assert_known(read_log(save(tmp_path, content, "log.lvm")))


def test_lvm_with_commas_and_a_time_for_each_channel(tmp_path):
    content = (
        "LabVIEW Measurement,\nSeparator,Comma\n***End_of_Header***,\nX_Value,Valve,X_Value,Level,Comment\n"
    )
    assert_known(read_log(save(tmp_path, content + text([[t, u, t, y] for t, u, y in rows()]))))


@pytest.mark.parametrize("name", ["labvolt_training.csv", "labvolt_test.csv", "airflow_step.csv"])
def test_other_labs_csv_files_need_no_options(shared_data, name):
    log = read_log(shared_data / name)
    expected = np.loadtxt(shared_data / name, delimiter=",", skiprows=int("labvolt" in name))
    np.testing.assert_array_equal([log.time_s, log.input, log.output], expected.T)
    assert log.warnings == ()


def test_the_heater_workbook_needs_no_options(shared_data):
    log = read_log(shared_data / "heater_steps.xlsx")
    assert (len(log.time_s), log.time_s[-1], log.input[-1], log.output[-1]) == (571, 572.14, 150, 339.81)
    assert log.warnings == ()


def test_the_cascaded_tanks_are_asked_about_and_clip(shared_data):
    table = read_table(shared_data / "cascaded_tanks.csv")
    assert table.guess() == (None, None, None)
    log = table.log(input="uEst", output="yEst", sample_time_s=4)
    assert (len(log.time_s), log.time_s[-1], log.input[0], log.output[0]) == (1024, 4092, 3.2567, 5.205)
    assert len(log.warnings) == 1 and warned(log, "highest value, 10")


def test_labviews_own_files(shared_data):
    log = read_log(shared_data / "short.lvm", input=2, output=3)
    np.testing.assert_allclose(log.time_s, np.arange(10) * 3.90625e-5)
    assert (log.input[0], log.output[-1]) == (0.914018, 1.212775)
    log = read_log(shared_data / "with_comments.lvm", input="Pressão ABS.", output="Temperatura (°C)")
    assert (len(log.time_s), log.time_s[-1], log.output[-1]) == (9, 9.723275, 5.407475)
