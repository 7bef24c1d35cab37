"""Operating and describing rigs of several tanks, against a real engine."""

import json
import math
import signal
import subprocess

import pytest
from PySide6.QtGui import QShortcut

from station.client import Station
from station.console.demo import start_for_console
from station.console.network import captions
from station.console.network.flows import least_flows_lph
from station.console.network.routing import Link
from station.console.parts.places import has_tripped, is_limited
from station.console.session.session import Session
from station.console.setup.new_rig import NewRigDialog
from station.console.window import Window
from station.host.paths import home_folder
from station.rig import edit_rig, load_rig, update_rig_file
from tests.station.console.plumbings import ODD, rig_with
from tests.support import COMMAND, needs

approx = pytest.approx
JOHANSSON_CM = {"tank1": 12.26, "tank2": 12.78, "tank3": 1.63, "tank4": 1.41}
"""The steady levels by the figures of his paper, with both pumps at 3 V of 10."""


def shown(user):
    """The status on the screen, once that has caught up with a paused station."""
    time_s, status = user.station.status().time_s, user.session.live.status
    return user.until(lambda: status.value and status.value.time_s >= time_s and status.value)


def modes(user):
    return [loop.mode for loop in user.station.status().loops.values()]


def tab_names(page):
    tabs = page.loops.tabs
    return [tabs.tabText(i) for i in range(tabs.count()) if tabs.isTabVisible(i)]


def test_the_quadruple_tank_shows_the_papers_figures_and_each_limit_and_trip_in_its_place(open_console):
    user = open_console(edit_rig(load_rig("quadruple"), {"simulation.noise_pct": 0}))
    station, file, page = user.station, user.station.rig.file, user.window.pages["Operate"]
    user.window.resize(1024, 700)
    station.wait(5)
    status, flows = shown(user), page.mimic.flows_lph()
    for name, level_cm in JOHANSSON_CM.items():
        assert float(captions.tank_caption(file, status, name)[1].split()[0]) == approx(level_cm, abs=0.1)
    assert flows[Link("delivery", "pump1", "tank4")] == approx(0.3 * 3.33 * 3 * 3.6, rel=0.02)  # (1 − γ) k v
    assert flows[Link("outlet", "tank1", "sump")] == approx(
        3.6 * 0.071 * math.sqrt(2 * 981 * 12.26), rel=0.01
    )
    assert page.width() <= 1024 and tab_names(page) == ["tank1", "tank2"]

    first, second = page.loops.faceplates[:2]
    page.loops.tabs.setCurrentIndex(1)
    user.click(second.modes["manual"])
    user.enter(second.output, "100")
    user.until(lambda: station.tank("tank2").status().manual_pct == 100)
    station.wait(30)
    status = shown(user)
    assert [is_limited(file, status, name) for name in file.actuators] == [False, True]
    assert "held back from 100.0 %" in second.limit.text() and "held back" not in first.limit.text()
    assert tab_names(page) == ["tank1", "▲ tank2"] and modes(user) == ["auto", "manual"]

    for name in ("tank1", "tank3", "tank4"):
        page.trend.shown[name].trigger()
    drawn = {label.text: sample.item for sample, label in page.trend.plots.legend.items}
    assert list(drawn) == ["tank2", "pump1", "pump2"]
    user.until(lambda: drawn["tank2"].getData()[1][-1] == approx(status.levels_pct["tank2"]))

    user.click(second.modes["off"])
    user.until(lambda: modes(user) == ["auto", "off"])
    user.click(page.loops.all_auto)
    user.until(lambda: modes(user) == ["auto", "auto"])
    user.pick(page.simulator.place, "tank4")
    user.pick(page.simulator.fault, "broken-wire")
    user.sees(faults=("broken-wire",))
    station.wait(5)
    status = shown(user)
    assert [name for name in file.tanks if has_tripped(status, name)] == ["tank4"]
    assert modes(user) == ["tripped", "tripped"] and "tank4" in user.window.header.banner.text()
    assert math.isnan(page.mimic.flows_lph()[Link("outlet", "tank4", "tank2")])
    user.pick(page.simulator.place, "pump1")
    user.pick(page.simulator.fault, None)
    user.sees(faults=())


def test_stop_stops_every_actuator_and_a_rig_of_one_tank_gets_its_own_pages_back(open_console):
    user = open_console(rig_with(**ODD["driven outlets"]), output_pct=20)
    window, station, page = user.window, user.station, user.window.pages["Operate"]
    feed, dump = page.loops.outputs[:2]
    for box, typed in ((feed, "40"), (dump, "10")):
        user.enter(box.output, typed)
    user.until(lambda: station.wait(1).outputs_pct["dump"] == 10)
    assert "feed output 40.0 %" in captions.rig_summary(shown(user), station.rig.file)
    user.click(window.header.stop)
    user.sees(outputs_pct={"feed": 0, "drain": 0, "back": 0, "dump": 100})  # the last drains to the sump
    user.until(lambda: feed.output.text() == "0")

    user.session.replace(lambda: Station.start("spherical", speed=0))
    user.until(lambda: window.operate.faceplate.modes["auto"].isChecked())
    assert window.pages["Operate"] is window.operate and not page.isVisible()
    assert window.setup.editor.views.tabText(1) == "Devices" and not window.setup.calibrate.part.isVisible()


@pytest.mark.slow
def test_the_forms_make_several_tanks_from_one_and_from_a_preset(open_console):
    user = open_console()
    page = user.go_to(user.window.setup)
    editor, forms = page.editor, page.editor.forms
    user.click(forms["Tank"].adders["tanks"])
    assert (
        "Transmitter of tank2, Channel: is missing" in editor.verdict.text() and not page.simulate.isEnabled()
    )
    user.pick(forms["Tank"].fields["tanks", "tank1", "outlet_into"].boxes[0], "none")
    editor.views.setCurrentWidget(forms["Plumbing"])
    user.click(forms["Plumbing"].adders["pipes"])
    user.enter(forms["Plumbing"].fields["pipes", "0", "coefficient"].boxes[0], "11,5")
    editor.views.setCurrentWidget(forms["Signals"])
    user.enter(forms["Signals"].fields["tanks", "tank2", "level", "channel"].boxes[0], "ai1")
    file = editor.checked_rig().file
    assert (file.loops, file.tanks["tank1"].outlet_into) == ({"tank1": "valve1"}, "none")
    assert [(pipe.between, pipe.coefficient) for pipe in file.pipes] == [(("tank1", "tank2"), 11.5)]

    user.click(editor.new_button)
    user.answer("Discard them")
    dialog = user.window.findChild(NewRigDialog)
    dialog.driver.choose("modbus-tcp")
    dialog.tank.choose("quadruple")
    user.click(dialog.create_button)
    page.tabs.setCurrentIndex(2)
    page.calibrate.quantity.choose("flow")
    page.calibrate.part.choose("pump2")
    for drive_pct, flow_lph in ((20, 25), (60, 70), (100, 130)):
        page.calibrate.drive.set_value(drive_pct)
        user.enter(page.calibrate.flow, str(flow_lph))
    user.click(page.calibrate.use)
    pumps = editor.checked_rig().file.actuators
    assert (pumps["pump1"].calibration, pumps["pump2"].max_flow_lph) == (None, 130)


@pytest.fixture
def emulated_quadruple():
    """The rig file that `emulate` writes, and a way to end it and hear its last words."""
    command = [*COMMAND, "emulate", "quadruple", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as emulator:

        def end():
            emulator.send_signal(signal.SIGTERM)
            return json.loads(emulator.communicate()[0])

        try:
            assert "modbus-tcp" in emulator.stderr.readline()
            yield home_folder() / "emulated" / "quadruple.toml", end
        finally:
            emulator.kill()


@pytest.mark.slow
@needs.signals
def test_the_quadruple_tank_runs_in_real_time_through_modbus(emulated_quadruple, open_console):
    path, end_emulator = emulated_quadruple
    update_rig_file(path, {"safety.stall_s": 60, "safety.signal_timeout_s": 60, "devices.io.timeout_s": 10})
    user = open_console(station=start_for_console(load_rig(path), sim=False))
    window, station, live = user.window, user.station, user.session.live.status
    page = window.pages["Operate"]
    assert "LIVE" in window.header.badge.text() and not page.simulator.isVisible()
    assert (modes(user), station.status().speed) == (["off", "off"], 1)
    user.click(page.loops.all_auto)
    for i, (tank, setpoint_pct) in enumerate((("tank1", 80), ("tank2", 80))):
        page.loops.tabs.setCurrentIndex(i)
        user.enter(page.loops.faceplates[i].setpoint, str(setpoint_pct))
        user.until(lambda: station.tank(tank).status().setpoint_pct == setpoint_pct)  # noqa: B023
    above_start = {"tank3": 9, "tank1": 66, "tank2": 67}  # where only the pumps can take them
    for name, level_pct in above_start.items():
        user.until(lambda: live.value and live.value.levels_pct[name] > level_pct)  # noqa: B023
    user.click(window.header.stop)
    user.sees(outputs_pct={"pump1": 0, "pump2": 0}, output_confirmed=True, trip=None)
    stopped_pct = station.status().levels_pct
    user.until(lambda: live.value and live.value.levels_pct["tank1"] < stopped_pct["tank1"] - 1)
    window.finish(shut_down=True)
    truth = end_emulator()
    assert (window.problem, truth["inflow_lph"], truth["spilt_l"]) == (None, approx(0, abs=0.01), 0)
    assert truth["levels_pct"]["tank1"] < stopped_pct["tank1"]


@pytest.mark.slow
def test_a_window_that_is_shown_after_its_station_has_no_stray_pages(qtbot):
    session = Session()
    window = Window(session)
    session.adopt(Station.start("quadruple", speed=0))
    try:
        window.show()
        assert not any(page.isVisible() for page in (window.operate, window.tune, window.bench))
        assert window.pages["Operate"].isVisible()
        next(each for each in window.findChildren(QShortcut) if each.key() == "Ctrl+2").activated.emit()
        assert window.pages["Experiment"].isVisible()
    finally:
        window.finish(shut_down=True)
        window.deleteLater()


def test_noise_on_two_equal_levels_shows_as_an_upper_limit_of_the_pipes_flow():
    least = least_flows_lph(load_rig("two-spheres").network_model())[Link("pipe", "first", "second")]
    assert least == approx(3.6 * 100 * math.sqrt(0.005 * 30))  # 0.5 % of 30 cm
    assert [captions.flow_caption(each, least) for each in (-60, 9, 500)] == ["<140 L/h"] * 2 + ["500 L/h"]
