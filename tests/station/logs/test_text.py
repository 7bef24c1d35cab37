import gzip

import numpy as np
import pytest

from station.errors import InputError
from station.logs import read_log, read_table
from station.logs.cells import columns
from station.logs.formats import text as text_module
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

PLAIN = text([HEADINGS, *rows()])
COMMAS = [[cell.replace(".", ",") for cell in row] for row in [HEADINGS, *rows()]]
FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", " "),
    "spaces in headings": text([["Time", "Inlet valve", "Tank level"], *rows()], "   "),
    "savetxt": "# time u y\n" + text(rows(), " "),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "decimal commas": text(COMMAS, ";"),
    "decimal commas and tabs": text(COMMAS, "\t"),
    "decimal commas and spaces": text(COMMAS, " "),
    "quoted decimal commas": text([[f'"{cell}"' for cell in row] for row in COMMAS]),
    "declared separator": "sep=;\n" + text(COMMAS, ";"),
    "titles": "Step test; bench 2\nDate,2024-03-04\nGains,1,2\n\n" + PLAIN,
    "titles and no headings": "Bench 2\nGain,1\n" + text(rows()),
    "units row": text([["Time", "Valve", "Level"], ["s", "%", "%"], *rows()]),
    "tags, descriptions and units": text(
        [["", "A17", "B22"], ["Time", "Valve", "Level"], ["[s]", "", "cm"], *rows()]
    ),
    "heading on two lines": PLAIN.replace("Level (%)", '"Level\n(%)"'),
    "no headings": text(rows()),
    "no headings, reordered": text([row[::-1] for row in rows()]),
    "empty rows": PLAIN.replace("\n10,", "\n\n,,\n10,"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "leading separators": text([["", *row] for row in [HEADINGS, *rows()]]),
    "a frame's index": text([["", *HEADINGS]] + [[str(i), *row] for i, row in enumerate(rows())]),
    "headings again": text([HEADINGS, *rows()[:70], HEADINGS, ["# paused, resumed"], *rows()[70:]]),
    "units in cells": text([HEADINGS] + [[f"{t} s", f"{u}%", f"{y} %"] for t, u, y in rows()]),
    "full-width digits": PLAIN.replace("\n0,55,40", "\n０．０,５５,４０"),
    "channels as rows": text(zip(HEADINGS, *rows(), strict=True)),
    "newest first": text([HEADINGS, *rows()[::-1]]),
    "respelled export": text(
        [["Time S", "OUTPUT PCT", "Level Pct", "Level Cm"]] + [[*r, "1"] for r in rows()]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_test(tmp_path, form):
    log = read_log(save(tmp_path, FORMS[form]))
    assert_known(log)
    assert log.warnings == ()


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [(name, "Füllstand") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")]
    + [("cp1251", "Уровень воды в баке")],
)
def test_encodings(tmp_path, encoding, heading):
    log = read_log(save(tmp_path, PLAIN.replace("Level (%)", heading).encode(encoding)))
    assert_known(log)
    assert log.output_name == heading


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "\u202f,", "'."])
def test_thousands_separators(tmp_path, marks):
    table = [[f"{value:,.2f}" for value in row] for row in zip(TIME * 1000, INPUT, OUTPUT * 100, strict=True)]
    content = text([["t/ms", "u", "y"], *table], ";").translate(str.maketrans(",.", marks))
    log = read_log(save(tmp_path, content))
    np.testing.assert_allclose([log.time_s, log.output], [TIME, OUTPUT * 100])


def test_a_doubtful_mark_follows_the_other_columns_with_a_warning(tmp_path):
    log = read_log(save(tmp_path, "time;u;y\n0;1,5;998\n1;2,5;999\n2;2,5;1.001\n"))
    assert list(log.output) == [998, 999, 1001]
    assert warned(log, "'1.001' at line 4 was read with a thousands separator")


@pytest.mark.parametrize("cell", ["", "NaN", "Bad", "#DIV/0!", "inf", "-9999", "9.9e37", "4_1", "about 41"])
def test_a_bad_reading_is_left_out_and_reported(tmp_path, cell):
    table = rows()
    table[30][2] = cell
    log = read_log(save(tmp_path, [HEADINGS, *table]))
    assert_known(log, TIME != 60)
    assert warned(log, "Left out 1 sample where Level (%) is bad or missing, first at 60 s")


@pytest.mark.parametrize("headings", [[HEADINGS], []])
def test_a_spoilt_first_time_is_not_taken_for_a_heading(tmp_path, headings):
    log = read_log(save(tmp_path, [*headings, ["about 0", "55", "40"], *rows()[1:]]))
    assert_known(log, TIME > 0)
    assert warned(log, f"'about 0' at line {len(headings) + 1}")


def test_a_short_row_between_spaces_is_not_shifted(tmp_path):
    table = rows()
    del table[30][1]
    log = read_log(save(tmp_path, text([HEADINGS, *table], " ")))
    assert_known(log, TIME != 60)
    assert warned(log, "line 32")


def test_an_input_logged_only_when_it_changes_is_held(tmp_path):
    table = [[t, u if t in ("0", "20") else "", y] for t, u, y in rows()]
    log = read_log(save(tmp_path, [HEADINGS, *table]))
    assert_known(log)
    assert warned(log, "missing in 148 samples")


def test_a_historians_list_of_tags(tmp_path):
    table = [["Tag", "Timestamp", "Value", "Quality"]]
    for t, u, y in rows([str(moment) for moment in moments()]):
        table.append(["LIC1.PV", t, y, "Good"])
        if len(table) in (2, 13):
            table.append(["LIC1.OP", t, u, "Good"])
    assert_known(read_log(save(tmp_path, table)))


def test_a_time_column_for_each_channel(tmp_path):
    changes = [["0", "55"], ["19", "59.5"], *[["", ""]] * 148]
    table = [["Time", "Valve", "Time", "Level"]] + [
        [*c, r[0], r[2]] for c, r in zip(changes, rows(), strict=True)
    ]
    opened = read_table(save(tmp_path, table))
    assert opened.guess() == ("Time (column 3)", "Valve", "Level")
    assert_known(opened.log())
    assert_known(opened.log(time=3, input=2, output=4))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,u,y\n", "no rows of numbers"),
        ("time,u,y\n0,1,2\n", "at least two samples"),
        ("level\n1\n2\n3\n", "no input.*--step.*--separator"),
        (text(COMMAS), "line 12 has 4 cells.*decimal marks too"),
        (PLAIN.replace("\n60,", '\n60,"'), "line 32 opens a quotation mark"),
        (text(COMMAS, ";").replace("\n60;59,5", "\n60;59.5"), "mixes decimal commas.*line 32"),
        ('time,u,y\n0,1,"1,234"\n1,2,"1,300"\n', "'1,234' at line 2 could be a decimal mark or a thousands"),
        ("time u y\n0 1 2\n1 1 999\n2 2 1.001\n", "could be a decimal mark"),
        (bytes(range(256)) * 9, "not text"),
        (gzip.compress(PLAIN.encode(), mtime=0), "compressed"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read_log(save(tmp_path, content))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_log(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a plain file"):
        read_log(tmp_path)


def test_too_many_bytes_or_lines_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    assert columns.MAX_ROWS > 3 * 7 * 86400 * 10
    monkeypatch.setattr(text_module.Text, "__init__", None)
    with pytest.raises(InputError, match="limit of 20,000,000 rows"):
        read_log(save(tmp_path, b"1\n" * 20_000_001))
    monkeypatch.setattr(columns, "MAX_BYTES", 10_000_000)
    with pytest.raises(InputError, match="too large"):
        read_log(tmp_path / "log.csv")


def test_line_numbers_hold_far_into_a_file(tmp_path):
    table = [[str(i), "1", "Bad" if i == 4321 else str(i % 7)] for i in range(5000)]
    log = read_log(save(tmp_path, [["A title"], [], ["time", "u", "y"], *table]))
    assert warned(log, "'Bad' at line 4325")
