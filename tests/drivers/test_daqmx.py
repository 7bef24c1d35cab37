import ctypes.util

import pytest

from drivers import DeviceError
from drivers.registry import discover
from station.emulation import Emulation
from station.rig import edit_rig
from tests.drivers.rigs import make_devices, make_rig, opened, server

without_ni_driver = pytest.mark.skipif(
    bool(ctypes.util.find_library("nidaqmx") or ctypes.util.find_library("nicaiu")),
    reason="NI-DAQmx is installed",
)


@without_ni_driver
def test_a_local_card_without_the_driver_says_what_to_install():
    card = make_devices(edit_rig(make_rig("nidaqmx"), {"devices.io.host": None}))["io"]
    with pytest.raises(DeviceError, match="Install NI-DAQmx"):
        card.open()


@without_ni_driver
def test_discovery_notes_the_missing_driver():
    note, *ports = discover()
    assert note.kind == "note"
    assert "Install NI-DAQmx" in note.description
    assert {port.kind for port in ports} <= {"port"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"devices.io.device": "Dev2"}, "no card of that name"),
        ({"level.channel": "ai8"}, "no such channel"),
        ({"inflow.channel": "ao2"}, "no such channel"),
        ({"devices.io.output_range_v": [0, 10]}, "Check output_range_v"),
        ({"devices.io.terminal": "nrse"}, "lacks that range or mode"),
        ({"devices.io.terminal": "differential", "level.channel": "ai4"}, "lacks that range or mode"),
    ],
)
def test_what_a_6009_lacks_is_explained_and_leaves_no_task(emulate, change, message):
    emulation, _ = emulate("nidaqmx")
    with pytest.raises(DeviceError, match=message), opened(edit_rig(emulation.rig, change)):
        pass
    assert server(emulation).tasks == {}


def test_the_input_range_takes_in_the_high_failure_level(emulate):
    emulation, card = emulate("nidaqmx")
    card.open()
    emulation.set_fault("shorted")
    assert card.read()["ai0"].value == 5.5


def test_a_tick_costs_one_call_each_way(emulate):
    emulation, card = emulate("nidaqmx")
    card.open()
    server(emulation).calls.clear()
    card.read()
    card.write({"ao0": 2})
    assert server(emulation).calls == {"ReadAnalogF64": 1, "WriteAnalogF64": 1}


def test_a_passive_open_borrows_a_running_stations_task_and_leaves_it(emulate):
    emulation, card = emulate("nidaqmx")
    card.open()
    with opened(emulation.rig, passive=True) as checking:
        assert checking["io"].read()["ai0"].value == pytest.approx(3)
    other = edit_rig(emulation.rig, {"level.channel": "ai1"})
    with pytest.raises(DeviceError, match="has the card"), opened(other, passive=True):
        pass
    assert card.read()["ai0"].value == pytest.approx(3)


def test_input_and_output_on_two_cards_fail_apart():
    rig = make_rig("nidaqmx")
    second = rig.devices["io"].model_dump(exclude_unset=True) | {"device": "Dev2"}
    rig = edit_rig(rig, {"devices.out": second, "inflow.device": "out"})
    with Emulation(rig) as emulation, opened(emulation.rig) as cards:
        emulation.cut("io")
        with pytest.raises(DeviceError, match="Dev1"):
            cards["io"].read()
        cards["io"].close()
        cards["out"].write({"ao0": 2.5})
        assert emulation.output("out", "ao0") == 2.5
