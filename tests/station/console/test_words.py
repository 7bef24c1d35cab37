"""What users read: no key of the rig file shows in a form or an event."""

import ast
import re
from pathlib import Path

import pytest
from PySide6.QtWidgets import QLabel

import station as package
from station.client import Station
from station.console.identify.columns import column_titles
from station.console.operate.journal import MAY_RUN
from station.console.parts import dialogs
from station.console.parts.notices import in_console_words
from station.console.setup.key_fields import KeyField
from station.control.laws import LAWS
from station.engine.tick.changes import controller_event, flow_loop_event
from station.records import Event, Record
from station.records.export import export_columns
from station.report.causes import causes
from station.rig import RigFileError, edit_rig, load_rig, parse_rig
from station.rig.load import ALL_PRESETS
from station.setup import DRIVERS, rig_text
from station.setup.form import PARTS, with_value
from station.setup.network_form import PLUMBING, known_keys, mistake_in_words, tables_in, title_of

KEY = re.compile(r"[a-z0-9]_[a-z0-9]|\w = |\[[a-z]+[\].]|\b(?:tank|level|inflow|loop|safety)\.[a-z]")
FILES = [load_rig(name).text for name in ALL_PRESETS] + [rig_text(each) for each in DRIVERS]


def boxes_of(text):
    for part in (*PARTS, PLUMBING):
        for place, keys in tables_in(text, part).items():
            yield from ((place, key) for key in keys)


def test_no_title_or_tooltip_of_a_form_has_a_key():
    shown = {
        f"{title_of(place)}, {key.title}: {key.about}" for text in FILES for place, key in boxes_of(text)
    }
    assert len(shown) > 150 and [each for each in shown if KEY.search(each)] == []
    assert not any("Tank tank" in each for each in shown)


@pytest.mark.parametrize("name", ["lab-pump", "lab-valve"])
def test_no_mistake_beside_a_form_has_a_key(name):
    text, shown = load_rig(name).text, set()
    for _, key in boxes_of(text):
        is_given = key.value is not None and key.kind != "choice"
        for value in [None] if is_given else [2] if key.kind == "number" else []:
            try:
                parse_rig(wrong := with_value(text, key.place, value))
            except RigFileError as error:
                shown |= {mistake_in_words(wrong, *each[1:]) for each in error.mistakes}
    shown.discard(None)
    assert len(shown) > 8 and [each for each in shown if KEY.search(each)] == []


def test_a_mistake_is_named_by_its_box_and_beside_the_text_by_its_key(open_console):
    user = open_console()
    editor = user.go_to(user.window.setup).editor
    editor.write(with_value(load_rig("spherical").text, ("safety", "stall_s"), -1))
    assert editor.verdict.text().startswith("▲ Safety, Longest loop stall: should be greater than 0")
    editor.views.setCurrentWidget(editor.text)
    user.until(lambda: editor.verdict.text().startswith("▲ safety.stall_s (line "))


@pytest.mark.parametrize("name", ["lab-valve", "three-tanks", "quadruple"])
def test_no_event_of_a_run_and_no_column_offered_has_a_key(name, tmp_path):
    rig = load_rig(name)
    with Station.start(name, sim=True, speed=0, record=tmp_path / "run.sqlite") as station:
        station.set_model(rig.model() if name == "lab-valve" else rig.require_network_model("the test"))
        station.set_leak(20)
        station.wait(1)
    with Record(tmp_path / "run.sqlite") as record:
        texts, columns = [each.text for each in record.events()], export_columns(record)
    assert any("outlet coefficient" in each for each in texts) and any(
        "Controller " in each for each in texts
    )
    assert "Simulated outlet turned to 120 % of normal" in texts
    titles = column_titles(columns, own=True)
    assert list(titles.values()) == list(columns)
    assert [each for each in (*texts, *titles) if KEY.search(each)] == []
    assert list(column_titles(columns, own=False)) == list(columns)


def test_a_controller_event_has_every_setting_in_words():
    table = {"setpoint_weight": 1.0, "type": "pid", "kp": 1.3, "ki": 0.0123456789}
    assert controller_event(table) == "Controller PID: kp 1.3, ki 0.0123456789 /s, setpoint weight 1"
    assert flow_loop_event({"kp": 0.5, "lag_s": 2.0}) == "Flow loop on: kp 0.5, lag 2 s"
    for kind, law in LAWS.items():
        event = controller_event(dict.fromkeys(law.settings.model_fields, 7) | {"type": kind})
        assert event.count(" 7") == len(law.settings.model_fields) - 1 and not KEY.search(event)


def test_no_alarm_or_trip_has_a_key():
    texts = [
        node.value
        for path in (Path(package.__file__).parent / "engine" / "tick").rglob("*.py")
        if path.stem in ("alarms", "trips", "watch", "model_watch", "network_watch", "scan", "actuate")
        for parent in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for node in ast.iter_child_nodes(parent)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and not isinstance(parent, ast.Expr)
    ]
    sentences = [each for each in texts if " " in each]
    assert len(sentences) > 60 and [each for each in sentences if KEY.search(each)] == []


def test_advice_names_the_box_and_leaves_the_users_own_words():
    assert in_console_words("[devices.io] is slow. Raise loop.period_s.") == (
        "Device io is slow. Raise “Period” (under Loop)."
    )
    own = "runs/tank.dead_time_s.csv has no column height_cm. See tank.toml."
    assert "height_cm" in known_keys() and in_console_words(own) == own


def test_a_turn_of_the_outlet_is_read_from_old_and_new_records_alike():
    old = ["Simulated leak 20.1 % (outlet 120.1 % of normal) at b", "Simulated leak 0 % at b"]
    new = [f"Simulated outlet turned to {each} % of normal at b" for each in (120.1, 100)]
    for texts in (old, new):
        found = causes([Event(1.0, "action", each) for each in texts], "a")
        assert [each.words for each in found] == ["+20.1 % outflow (b)", "+20.1 % outflow removed (b)"]


def test_the_header_gives_a_long_name_the_free_room(open_console, tmp_path):
    (path := tmp_path / "rig.toml").write_text(
        edit_rig(load_rig("spherical"), {"name": "Spherical tank, lab 2"}).text, encoding="utf-8"
    )
    user = open_console(path)
    header = user.window.header
    user.until(lambda: header.name.text().endswith("lab 2"))
    user.until(lambda: header.name.width() >= header.name.fontMetrics().horizontalAdvance(header.name.text()))
    assert header.banner.width() > header.banner.fontMetrics().horizontalAdvance("output 100.0 %")


def test_saving_in_a_file_that_exists_says_what_changes(open_console, tmp_path):
    user, path = open_console(), tmp_path / "rig.toml"
    path.touch()
    for updates, words in (("the model", "replaces the model in it"), ("", "replaces the whole file")):
        dialogs.pick_file(
            user.window, "Save", ["Rig files (*.toml)"], print, save_as=str(path), updates=updates
        )
        next(each for each in user.window.findChildren(dialogs.QFileDialog) if each.isVisible()).accept()
        assert words in " ".join(each.text() for each in user.question().findChildren(QLabel))
        user.answer("Save in it")


def test_a_lost_device_is_named_with_its_remedy_before_the_details(open_console):
    user = open_console(output_pct=30)
    user.station.set_fault("output-silent")
    user.station.wait(5)
    alarms = user.window.operate.alarms
    user.until(lambda: "TRIPPED" in alarms.list.item(0).text())
    said = alarms.list.item(0).text().partition("NEW. ")[2]
    assert said.startswith("Device io failed. If water runs, close the supply by hand. Check the")
    assert user.window.header.banner.text().endswith("close the supply by hand. Device io failed.")
    user.click(alarms.reset)
    user.until(lambda: user.window.message.text().endswith("yet. Device io failed. " + MAY_RUN))


def test_a_form_begins_with_a_devices_address_and_gives_its_choices_in_words(qtbot):
    text = rig_text("modbus-tcp")
    assert [key.title for key in tables_in(text, "Devices")["devices", "io"][:3]] == [
        "Driver",
        "Host",
        "Port",
    ]
    order = next(key for key in tables_in(text, "Signals")["level",] if key.title == "Word order")
    qtbot.addWidget(field := KeyField(order, lambda: None))
    field.boxes[0].setCurrentText("low word first (little)")
    assert field.read() == "little"


@pytest.mark.parametrize("preset", ["spherical", "quadruple"])
def test_only_a_model_that_was_there_is_logged_as_removed(preset):
    with Station.start(preset, speed=0) as station:
        station.set_mode("off")
        station.set_model(None)
        station.set_model(None)
    with Record(station.record_path) as record:
        assert [each.text for each in record.events()].count("Model removed") == 1
