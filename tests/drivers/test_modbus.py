import subprocess
import sys
import threading

import pytest
import serial

from drivers import DeviceError
from drivers.registry import make_device
from sim_backend.emulators.modbus import crc
from station.emulation import Emulation
from station.rig import edit_rig
from tests.drivers.rigs import make_devices, make_rig, once, opened, reopen, server
from tests.support import wait_until

WATCHDOG = {"watchdog_register": 4096, "watchdog_value": 20, "watchdog_s": 2}


def listen(emulation):
    requests = []
    server(emulation).tamper = lambda request, reply: requests.append(request) or reply
    return requests


@pytest.mark.parametrize(
    ("data_type", "word_order", "function", "value", "wire"),
    [
        ("uint16", "big", 6, 40000.6, "06 0000 9C41"),
        ("uint16", "big", 16, 40000, "10 0000 0001 02 9C40"),
        ("int16", "big", 6, -2, "06 0000 FFFE"),
        ("uint32", "big", 6, 0x12345678, "10 0000 0002 04 1234 5678"),
        ("int32", "little", 6, -2, "10 0000 0002 04 FFFE FFFF"),
        ("float32", "big", 6, 12.56, "10 0000 0002 04 4148 F5C3"),
        ("float32", "little", 6, 12.56, "10 0000 0002 04 F5C3 4148"),
    ],
)
def test_each_type_on_the_wire(emulate, data_type, word_order, function, value, wire):
    kind = {"data_type": data_type, "word_order": word_order}
    emulation, unit = emulate("modbus-tcp", level=kind, inflow=kind, device={"write_function": function})
    unit.open()
    assert unit.read()["input:0"].value == 12000
    requests = listen(emulation)
    unit.write({"holding:0": value})
    assert [request[7:] for request in requests] == [bytes.fromhex(wire)]


@pytest.mark.parametrize(
    ("driver", "frame"),
    [("modbus-rtu", bytes.fromhex("11 06 0001 0003 9A9B")), ("modbus-ascii", b":110600010003E5\r\n")],
)
def test_serial_frames_match_the_protocols_worked_example(emulate, driver, frame):
    emulation, unit = emulate(driver, device={"unit": 17}, inflow={"channel": "holding:1"})
    unit.open()
    requests = listen(emulation)
    unit.write({"holding:1": 3})
    assert b"".join(requests) == frame
    assert emulation.output("io", "holding:1") == 3


def test_a_drive_is_run_and_stopped_by_its_command_word(emulate):
    words = {"channel": "holding:8192", "run_value": 0x12, "stop_value": 1}
    emulation, drive = emulate("modbus-ascii", extras=True, run_line=words)
    drive.open()
    for running in (True, False):
        drive.write(emulation.rig.instruments().writes(12, pump_on=running)["io"])
    assert [write.raw for write in emulation.writes] == [12000, 0x12, 12000, 1]


@pytest.mark.parametrize("driver", ["modbus-tcp", "modbus-rtu"])
def test_a_refusal_says_what_to_change(emulate, driver):
    emulation, _ = emulate(driver, device={"write_function": 16})
    wrong = edit_rig(emulation.rig, {"level.channel": "input:1", "devices.io.write_function": 6})
    with opened(wrong) as devices:
        with pytest.raises(DeviceError, match=r"refuses to read input:1 \(exception 2\).*count from 0"):
            devices["io"].read()
        with pytest.raises(DeviceError, match="the other write_function"):
            devices["io"].write({"holding:0": 4000})


@pytest.mark.parametrize(
    ("writing", "body"),
    [
        (False, "03 02 2EE0"),
        (False, "04 00"),
        (False, "04 04 2EE0 0000"),
        (True, "06 0001 0FA0"),
        (True, "06 0000 0FA1"),
        (True, "63"),
    ],
)
@pytest.mark.parametrize("driver", ["modbus-tcp", "modbus-rtu"])
def test_a_reply_to_something_else_is_an_error(emulate, driver, writing, body):
    def replace(request, reply):
        message = b"\x01" + bytes.fromhex(body)
        return (
            reply[:4] + len(message).to_bytes(2) + message
            if driver == "modbus-tcp"
            else message + crc(message)
        )

    emulation, unit = emulate(driver)
    unit.open()
    server(emulation).tamper = once(replace)
    with pytest.raises(DeviceError, match=r"does not match|no valid reply"):
        unit.write({"holding:0": 4000}) if writing else unit.read()


def test_a_gateway_with_a_silent_unit_does_not_open(emulate):
    emulation, unit = emulate("modbus-tcp")
    server(emulation).tamper = lambda request, reply: reply[:4] + bytes.fromhex("0003 01 84 0B")
    with pytest.raises(DeviceError, match="behind the gateway is silent"):
        unit.open()


@pytest.mark.parametrize("driver", ["modbus-rtu", "modbus-ascii"])
def test_noise_before_a_reply_is_skipped_but_a_flipped_bit_is_an_error(emulate, driver):
    emulation, unit = emulate(driver)
    unit.open()
    server(emulation).tamper = once(lambda request, reply: b"\x00\x01\x04\xf0:01" + reply)
    assert unit.read()["input:0"].value == 12000
    server(emulation).tamper = once(lambda request, reply: reply[:-4] + bytes([reply[-4] ^ 1]) + reply[-3:])
    with pytest.raises(DeviceError, match="no valid reply"):
        unit.read()


@pytest.mark.parametrize("driver", ["modbus-tcp", "modbus-rtu"])
def test_the_watchdog_is_armed_and_shuts_the_inflow_when_the_host_stops(emulate, clock, driver):
    emulation, unit = emulate(driver, "air-to-close", device=WATCHDOG)
    unit.open()
    for _ in range(3):
        unit.write({"holding:0": 8000})
        clock.now_s += 1.9
        unit.read()
        assert emulation.output("io", "holding:0") == 8000
    clock.now_s += 2.1
    wait_until(lambda: emulation.output("io", "holding:0") == 20000)


def test_a_passive_open_leaves_the_watchdog_alone(emulate):
    emulation, unit = emulate("modbus-tcp", device=WATCHDOG)
    requests = listen(emulation)
    unit.open(passive=True)
    assert [request[7] for request in requests] == [4]


def two_units(driver, folder):
    rig = make_rig(driver, folder=folder, simulation={"initial_level_pct": 50, "noise_pct": 0, "adc_bits": 0})
    second = rig.devices["io"].model_dump(exclude_unset=True) | {"unit": 2}
    return edit_rig(rig, {"devices.drive": second, "inflow.device": "drive"})


@pytest.mark.parametrize("driver", ["modbus-tcp", "modbus-rtu", "modbus-ascii"])
def test_a_silent_unit_being_retried_does_not_break_its_neighbour(driver, tmp_path, clock):
    with Emulation(two_units(driver, tmp_path), clock=clock) as emulation, opened(emulation.rig) as devices:
        emulation.cut("io")
        failures = []

        def retry():
            for _ in range(2):
                try:
                    reopen(devices["io"])
                except DeviceError as error:
                    failures.append(error)

        thread = threading.Thread(target=retry)
        thread.start()
        while thread.is_alive():
            devices["drive"].write({"holding:0": 7000})
            thread.join(0.02)
        assert len(failures) == 2
        assert emulation.output("drive", "holding:0") == 7000
        emulation.restore("io")
        reopen(devices["io"])
        assert devices["io"].read()["input:0"].value == 12000


def test_another_units_late_reply_is_passed_over(emulate):
    emulation, unit = emulate("modbus-rtu")
    unit.open()
    other = bytes.fromhex("02 04 02 0FA0")
    server(emulation).tamper = once(lambda request, reply: other + crc(other) + reply)
    assert unit.read()["input:0"].value == 12000


def test_units_on_one_line_must_agree_on_its_speed(tmp_path):
    with Emulation(two_units("modbus-rtu", tmp_path)) as emulation:
        rig = emulation.rig
        slower = make_device(rig.devices["drive"].model_copy(update={"baud": 9600}), [])
        with opened(rig), pytest.raises(DeviceError, match="need the same baud"):
            slower.open()


def test_the_port_is_held_exclusively_until_its_last_unit_closes(tmp_path):
    with Emulation(two_units("modbus-rtu", tmp_path)) as emulation:
        path = emulation.endpoints["io"]
        with serial.Serial(path, exclusive=True), pytest.raises(DeviceError, match="another program"):
            make_devices(emulation.rig)["io"].open()
        with opened(emulation.rig) as devices:
            devices["io"].close()
            with pytest.raises(serial.SerialException, match="lock"):
                serial.Serial(path, exclusive=True)
        serial.Serial(path, exclusive=True).close()


def test_a_failure_prints_nothing(pytestconfig):
    script = """
import pytest
from drivers import DeviceError
from station.emulation import Emulation
from tests.drivers.rigs import make_rig, opened
with Emulation(make_rig("modbus-tcp")) as emulation, opened(emulation.rig) as devices:
    emulation.cut("io")
    pytest.raises(DeviceError, devices["io"].read)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=pytestconfig.rootpath)
    assert (done.returncode, done.stderr) == (0, b"")


def test_one_lost_echo_does_not_let_a_later_one_confirm_a_write(emulate):
    emulation, unit = emulate("modbus-rtu")
    server(emulation).tamper = lambda request, reply: request + reply
    unit.open()
    server(emulation).tamper = lambda request, reply: reply
    with pytest.raises(DeviceError):
        unit.read()
    server(emulation).tamper = lambda request, reply: request
    with pytest.raises(DeviceError, match="only the adapter's echo"):
        unit.write({"holding:0": 4000})
