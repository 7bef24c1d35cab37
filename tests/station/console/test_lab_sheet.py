"""What a student at the console relies on: true messages, the outlet's wheel, the bars and the ruler."""

import math
import re
from datetime import datetime, timedelta

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QLabel, QLineEdit

from station.client import Station
from station.console.parts.notices import refuse
from station.rig import edit_rig, load_rig
from station.teaching.tanks import new_class
from tests.station.console.test_network_operate import shown
from tests.station.console.test_operate import pixels

approx = pytest.approx
LEFT = Qt.MouseButton.LeftButton


@pytest.mark.parametrize("rig", ["spherical", "quadruple"])
@pytest.mark.slow_after_first
def test_a_failed_device_is_shown_only_for_as_long_as_it_has_failed(open_console, rig):
    user = open_console(rig)
    window, station = user.window, user.station
    window.resize(1024, 700)
    page, header = window.pages["Operate"], window.header
    station.set_fault("writes-refused")
    station.wait(10)
    level_pct = shown(user).level_pct
    assert "TRIPPED" in header.banner.text() and "TRIPPED" in header.levels.text()
    assert f"{level_pct:.1f} %" in header.levels.text()
    assert header.levels.width() >= header.levels.sizeHint().width() and window.width() == 1024
    assert page.alarms.reset_state.text().startswith("You cannot reset yet. Device io failed.")
    if rig == "spherical":  # where nothing else is yellow
        assert len(pixels(page.mimic, window.theme.colours.alarm)[0]) > 20
    user.click(page.alarms.reset)
    user.message("close the supply by hand")
    station.wait(5)
    shown(user)
    assert window.message.isVisible()
    station.set_fault("writes-refused", False)
    station.wait(20)
    shown(user)
    assert window.message.isHidden() and "supply" not in page.alarms.list.text() + header.banner.text()
    assert "can be reset now" in header.banner.text() and "can be reset now" in page.alarms.reset_state.text()
    assert not len(pixels(page.mimic, window.theme.colours.alarm)[0])


@pytest.mark.slow
def test_a_message_about_something_else_stays_and_one_about_the_last_station_goes(open_console):
    user = open_console()
    window, station = user.window, user.station
    station.set_fault("broken-wire")
    station.wait(10)
    shown(user)
    refuse("The disk is full.")
    station.set_fault("broken-wire", False)
    station.wait(20)
    assert shown(user).can_reset and window.message.isVisible()
    station.set_fault("output-silent")
    station.wait(5)
    user.session.replace(lambda: Station.start("hopper", speed=0))
    user.message("Close the supply by hand")
    user.until(lambda: user.session.live.status.value)
    user.qtbot.waitUntil(window.message.isHidden, timeout=10_000)  # it would fade only after 30 s


def test_the_outlet_is_turned_in_one_step_during_a_procedure_and_the_bars_have_the_limits(open_console):
    limits = {"safety.low_alarm_pct": 10, "safety.high_alarm_pct": 70, "safety.high_trip_pct": 80}
    user = open_console(edit_rig(load_rig("spherical"), limits))
    page, station, qtbot = user.window.operate, user.station, user.qtbot
    wheel, bar, colours = page.mimic.outlet, page.faceplate.level_bar, user.window.theme.colours

    def marks_pct(colour):
        rows, columns = pixels(bar, colour)
        return sorted({round(100 * (x - 5) / (bar.width() - 10) / 5) * 5 for x in columns[rows == 12]})

    assert (marks_pct(colours.alarm), marks_pct(colours.trip)) == ([10, 70], [80])
    assert marks_pct(colours.water)[-1] == 50
    with station.lease("A comparison"):
        middle = wheel.rect().center()
        qtbot.mousePress(wheel, LEFT, pos=middle)
        for up in (7, 13, 25):
            qtbot.mouseMove(wheel, middle - QPoint(0, up))
        assert wheel.caption == "→ 120 %"
        qtbot.mouseRelease(wheel, LEFT, pos=middle - QPoint(0, 25))
        user.until(lambda: page.simulator.outlet.text() == "120")
        for _ in range(3):
            qtbot.keyClick(wheel, Qt.Key.Key_Down)
        user.sees(leak_pct=5, procedure="A comparison")
    user.enter(page.simulator.outlet, "62,5")
    user.until(lambda: wheel.caption == "62.5 %")
    user.click(wheel)
    assert wheel.menu.isVisible()
    qtbot.mouseClick(wheel.menu, LEFT, pos=wheel.menu.actionGeometry(wheel.menu.actions()[-1]).center())
    user.until(lambda: wheel.caption == "shut")
    with station.open_record() as record:
        openings = [each.text.split()[4] for each in record.events() if "outlet turned" in each.text]
    assert openings == ["120", "105", "62.5", "0"]


def test_each_of_several_tanks_has_its_own_wheel_and_limits(open_console):
    user = open_console(edit_rig(load_rig("quadruple"), {"tanks.tank2.high_trip_pct": 85}))
    page = user.window.pages["Operate"]
    wheel = next(each for each in page.mimic.outlets if each.accessibleName() == "The outlet of tank3")
    user.qtbot.keyClick(wheel, Qt.Key.Key_PageUp)
    user.sees(leaks_pct={"tank1": 0, "tank2": 0, "tank3": 25, "tank4": 0})
    user.pick(page.simulator.place, "tank3")
    user.until(lambda: page.simulator.outlet.text() == "125")
    assert [each.level_bar.scale.limits[-1].pct for each in page.loops.faceplates[:2]] == [95, 85]


def test_one_who_joins_sees_when_things_happened_by_the_clock(open_console):
    began = datetime.now().astimezone() - timedelta(seconds=1)
    with Station.start("spherical", speed=0) as first:
        first.wait(200)
        first.set_fault("broken-wire")
        alarm = next(each for each in first.wait(10).alarms if each.name == "trip")
        event = next(each for each in first.poll().events if each.kind == "trip")
        for stamp in (alarm.raised_at, event.logged_at):
            assert began <= datetime.fromisoformat(stamp) <= datetime.now().astimezone()
        user = open_console(station=Station.attach(), joined=True)
        page = user.window.operate
        assert f"{alarm.raised_at[11:19]} ({alarm.since_s:.0f} s)" in page.alarms.list.text()
        user.until(lambda: f"{event.logged_at[11:19]} ({event.time_s:.0f} s)" in page.events.list.text())


def test_a_students_tank_shows_none_of_its_figures(open_console, tmp_path):
    rig = load_rig(*new_class(tmp_path / "class", load_rig("spherical"), ["Ada"], seed=1))
    truth, user = rig.plant_model(), open_console(rig, output_pct=100)
    page = user.window.operate
    user.enter(page.simulator.outlet, "130")
    user.sees(leak_pct=30)
    user.station.wait(60)
    assert shown(user).rotameters_lph == {}
    texts = [each.text() for kind in (QLabel, QLineEdit) for each in user.window.findChildren(kind)]
    words = " ".join([*texts, page.events.list.text(), page.alarms.list.text()])
    figures = [float(each) for each in re.findall(r"\d+\.\d+|\d{3,}", words)]
    for secret in (truth.outlet_coefficient, truth.max_flow_lph, truth.dead_time_s):
        assert not any(math.isclose(secret, each, rel_tol=1e-3) for each in figures)


@pytest.mark.slow
def test_the_simulator_has_a_ruler_and_a_rotameter_to_calibrate_with(open_console):
    user = open_console(edit_rig(load_rig("spherical"), {"simulation.initial_level_pct": 0}), output_pct=0)
    setup, procedure = user.go_to(user.window.setup), user.session.orders.procedure
    panel = setup.calibrate
    setup.tabs.setCurrentIndex(2)
    panel.seconds.set_value(17.55)  # at 1450 L/h, half of the sphere's 14.14 L
    panel.output.set_value(100)
    user.click(panel.fill)
    user.until(lambda: not procedure.busy)
    user.click(panel.take)
    ((current_ma, level_cm, _),) = user.until(panel.table.rows)
    assert (float(current_ma), float(level_cm)) == approx((12, 15), abs=0.1)
    user.until(lambda: f"ruler reads {level_cm} cm" in panel.simulated.text())
    panel.quantity.choose("flow")
    user.sees(leak_pct=0)
    user.click(panel.run)
    assert float(user.until(panel.flow.text)) == approx(0.2 * 1450, abs=1)
