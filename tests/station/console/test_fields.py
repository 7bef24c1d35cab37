import pytest
from PySide6.QtCore import Qt

from station.console.parts.fields import Number, NumberList
from station.console.parts.notices import in_console_words
from station.console.parts.numbers import parse_list, parse_number
from station.errors import InputError


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("5e-3", 0.005),
        ("1,5E2", 150),
        (",5", 0.5),
        ("62,5", 62.5),
        (" −3. ", -3),
        ("45 %", 45),
        ("1e-12", 1e-12),
    ],
)
def test_a_number_takes_either_mark_and_an_exponent(typed, value):
    assert parse_number(typed, "%") == value


@pytest.mark.parametrize(
    "typed", ["5e", "1,234.5", "4 5", "nan", "inf", "1e999", "1_0", "٣", "5 cm", "0x10", ""]
)
def test_what_is_not_plainly_a_number_is_refused(typed):
    with pytest.raises(InputError, match="is not a number"):
        parse_number(typed, "%")


@pytest.mark.parametrize(
    "typed", ["45,5; 50,5", "45,5 50,5", "45,5, 50,5", "45.5,50.5", "45.5, 50.5;", "4.55e1;50,5"]
)
def test_a_list_keeps_its_decimals(typed):
    assert parse_list(typed) == (45.5, 50.5)


def test_a_list_shows_how_it_was_understood(qtbot):
    qtbot.addWidget(field := NumberList("%", "25,35,45"))
    assert field.understood.text() == "Read as 25 → 35 → 45 %"
    field.box.setText("25; 3x")
    assert "“3x” is not a number" in field.understood.text()


@pytest.fixture
def box(qtbot):
    qtbot.addWidget(made := Number("%", 0, 100))
    made.setAccessibleName("Setpoint")
    made.show()
    made.activateWindow()
    qtbot.waitUntil(made.hasFocus, timeout=30_000)
    made.follow(50)
    return made


def test_typing_is_never_altered_by_the_box_or_by_the_station(qtbot, box):
    for key, theirs in zip("5e-3", (51, 52, 53, 54), strict=True):
        qtbot.keyClicks(box, key)
        box.follow(theirs)
    with qtbot.waitSignal(box.entered):
        qtbot.keyClick(box, Qt.Key.Key_Return)
    box.follow(0.005)
    assert (box.text(), box.value()) == ("5e-3", 0.005)


def test_a_click_on_a_box_that_has_the_focus_starts_a_new_number_and_escape_undoes_it(qtbot, box):
    qtbot.mouseClick(box, Qt.MouseButton.LeftButton)
    qtbot.keyClicks(box, "85")
    assert box.value() == 85
    qtbot.keyClick(box, Qt.Key.Key_Escape)
    assert box.value() == 50


def test_a_number_out_of_range_stays_as_typed_and_is_not_entered(qtbot, box):
    qtbot.keyClicks(box, "150")
    with qtbot.assertNotEmitted(box.entered):
        qtbot.keyClick(box, Qt.Key.Key_Return)
    assert (box.text(), box.problem) == ("150", "Setpoint takes 0 to 100 %, not 150.")


def test_advice_names_the_consoles_controls_and_leaves_file_names_alone():
    said = in_console_words("/logs/--end/a--time.csv: give --input-before, or check --input.")
    assert said == "/logs/--end/a--time.csv: give “Input before”, or check “Input”."
