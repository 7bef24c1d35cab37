import time

import pytest

from drivers import DeviceError
from drivers.dcon import MEASUREMENT, find_reply, frame
from station.emulation import Emulation
from station.rig import edit_rig
from tests.drivers.rigs import ACTIONS, make_rig, once, opened, reopen, server
from tests.support import wait_until


def module(emulation, name):
    return server(emulation, name).responders[list(emulation.rig.devices).index(name)]


def listen(emulation):
    """A function that gives the commands sent so far."""
    heard = []
    server(emulation, "ai").tamper = lambda request, reply: heard.append(request) or reply
    return lambda: b"".join(heard).decode().split("\r")[:-1]


@pytest.mark.parametrize(
    ("text", "checksum"),
    [("#05", "88"), (">+3.5671", "9D"), ("$07RH", "25"), ("!07+2.0500", "D8"), ("$012", "B7")],
)
def test_checksums_match_the_manuals_examples(text, checksum):
    assert frame(text, True) == f"{text}{checksum}\r".encode()


def test_a_measurement_must_be_whole():
    assert find_reply(b"#0588\r\x00>+3.56719D\r", MEASUREMENT, True)[1] == "+3.5671"
    for spoilt in (b">+3.56719D", b">+3.56729D\r", b">+3.5671\r", b"\r", b"00\r"):
        assert find_reply(spoilt, MEASUREMENT, True) is None
    for spoilt in (
        b">+3.567\r",
        b">+35671\r",
        b">3.5671\r",
        b">+3.5671+3.5671\r",
        b">+3.\xb5671\r",
        b">4C53\r",
    ):
        assert find_reply(spoilt, MEASUREMENT, False) is None


@pytest.mark.parametrize(
    ("models", "channels", "read", "written", "stores"),
    [
        (("I-7017", "I-7024"), ("ai3", "ao1"), "#013", "#021+05.000", ["~0251", "$0241"]),
        (("ADAM-4017", "I-7022"), ("ai0", "ao1"), "#010", "#02105.000", ["~0251", "$0241"]),
        (("ADAM-4012", "I-7021"), ("ai0", "ao0"), "#01", "#0205.000", ["~025", "$024"]),
    ],
)
def test_each_model_gets_the_commands_in_its_manual(models, channels, read, written, stores, clock):
    rig = make_rig("dcon", device={"checksum": False})
    keys = ("devices.ai.model", "devices.ao.model", "level.channel", "inflow.channel")
    with Emulation(edit_rig(rig, dict(zip(keys, models + channels, strict=True))), clock=clock) as emulation:
        commands = listen(emulation)
        with opened(emulation.rig) as devices:
            devices["ao"].write({channels[1]: 5.0004})
            assert devices["ai"].read()[channels[0]].value == pytest.approx(4, abs=0.05)
    shut = written.replace("05.", "04.")
    setting_up = ["$012", "$022", "~**", "~020", "~022", shut, "~**", *stores, "~023114", "~**"]
    assert commands() == [*setting_up, written, "~**", read]


@pytest.mark.parametrize("action", ACTIONS)
def test_the_watchdog_shuts_the_inflow_and_stops_the_pump_when_the_host_stops(emulate, clock, action):
    emulation, ai, ao, dio = emulate("dcon", action, extras=True, run_line={"run_value": 0, "stop_value": 1})
    for device in (ai, ao, dio):
        device.open()
    for _ in range(3):
        ao.write({"ao1": 12})
        dio.write({"do2": 0})
        ai.read()  # its reply shows that the keep-alive before it has been heard
        clock.now_s += 1.9
    assert emulation.output("ao", "ao1") == 12
    clock.now_s += 0.2
    shut = 20 if action == "air-to-close" else 4
    wait_until(lambda: (emulation.output("ao", "ao1"), emulation.output("dio", "do2")) == (shut, 1))
    assert module(emulation, "ao").power_on_values["ao1"] == shut
    assert module(emulation, "dio").power_on_values["do2"] == 1


def test_a_write_that_a_tripped_watchdog_ignores_is_an_error_until_reopened(emulate, clock):
    emulation, ai, ao = emulate("dcon")
    ao.open()
    ai.open()
    clock.now_s += 3
    with pytest.raises(DeviceError, match="watchdog tripped"):
        ao.write({"ao1": 12})
    assert emulation.output("ao", "ao1") == 4
    reopen(ao)
    ao.write({"ao1": 12})
    assert emulation.output("ao", "ao1") == 12
    assert module(emulation, "ao").armed


def test_reopening_after_a_hiccup_neither_moves_the_valve_nor_wears_the_eeprom(emulate):
    emulation, _, ao = emulate("dcon", device={"checksum": False})
    ao.open()
    ao.write({"ao1": 12})
    commands = listen(emulation)
    reopen(ao)
    assert [command for command in commands() if command != "~**"] == ["$022", "~020", "~022"]
    assert emulation.output("ao", "ao1") == 12


def test_a_watchdog_of_zero_disarms_one_left_by_an_earlier_run(emulate, clock):
    emulation, _, ao = emulate("dcon")
    ao.open()
    ao.close()
    with opened(edit_rig(emulation.rig, {"devices.ao.watchdog_s": 0})) as devices:
        clock.now_s += 100
        devices["ao"].write({"ao1": 12})
    assert emulation.output("ao", "ao1") == 12


def test_a_passive_open_only_asks_for_the_configuration(emulate):
    emulation, _, ao = emulate("dcon", device={"checksum": False})
    commands = listen(emulation)
    ao.open(passive=True)
    assert commands() == ["$022"]


def test_an_output_beyond_the_modules_range_is_an_error(emulate):
    emulation, _, ao = emulate("dcon")
    module(emulation, "ao").output_range = (0, 10)
    ao.open()
    with pytest.raises(DeviceError, match="range set in the module"):
        ao.write({"ao1": 12})


def test_a_module_set_to_percent_is_refused(emulate):
    emulation, ai, _ = emulate("dcon")
    module(emulation, "ai").data_format = 1
    with pytest.raises(DeviceError, match="engineering units"):
        ai.open()


@pytest.mark.parametrize("mistake", [{"devices.ai.checksum": False}, {"devices.ai.address": 9}])
def test_a_wrong_address_or_checksum_setting_is_named(emulate, mistake):
    emulation, *_ = emulate("dcon")
    with (
        pytest.raises(DeviceError, match="address, baud, checksum"),
        opened(edit_rig(emulation.rig, mistake)),
    ):
        pass


def test_an_echo_is_skipped_and_never_confirms_a_write(emulate):
    emulation, ai, ao = emulate("dcon")
    server(emulation, "ai").tamper = lambda request, reply: request + reply
    ai.open()
    ao.open()
    assert ai.read()["ai0"].value == 12
    emulation.cut("ao")
    with pytest.raises(DeviceError, match="no valid reply"):
        ao.write({"ao1": 12})


def test_a_late_reply_is_not_credited_to_another_module(emulate):
    emulation, ai, ao, dio = emulate("dcon", extras=True, device={"timeout_s": 0.6})
    for device in (ai, ao, dio):
        device.open()
    server(emulation, "ai").tamper = once(lambda request, reply: time.sleep(0.8) or reply)
    with pytest.raises(DeviceError):
        dio.write({"do2": 1})
    emulation.cut("ao")
    with pytest.raises(DeviceError, match="no valid reply"):
        ao.write({"ao1": 12})
