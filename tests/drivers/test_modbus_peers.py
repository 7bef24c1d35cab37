"""Our Modbus client against libmodbus, and our emulator against mbpoll."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from drivers import Channel, DeviceError
from drivers.registry import make_device
from drivers.settings import ModbusSerialSettings, ModbusTcpSettings
from tests.support import free_port, wait_until


def absent(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def tool(name):
    return shutil.which(name) or absent(name)


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def libmodbus_server(tmp_path_factory):
    program = tmp_path_factory.mktemp("libmodbus") / "server"
    source = Path(__file__).with_name("libmodbus_server.c")
    built = subprocess.run([tool("gcc"), source, "-o", program, "-lmodbus"], capture_output=True, text=True)
    if "modbus.h" in built.stderr:
        absent("libmodbus-dev")
    assert built.returncode == 0, built.stderr
    return program


@pytest.mark.parametrize("function", [6, 16])
@pytest.mark.parametrize("link", ["tcp", "rtu"])
def test_the_driver_talks_to_a_libmodbus_server(libmodbus_server, link, function, tmp_path):
    span, keys = (0, 100), {"unit": 7, "write_function": function, "timeout_s": 5}
    channels = [
        Channel("holding:0", True, span, data_type="int16"),
        Channel("holding:2", True, span, data_type="uint32", word_order="little"),
        Channel("coil:5", True),
        *(Channel(f"input:{number}", span=span) for number in (0, 2, 3)),
        Channel("input:8", span=span, data_type="float32"),
        Channel("input:10", span=span, data_type="float32", word_order="little"),
        Channel("discrete:4"),
        Channel("discrete:5"),
        Channel("holding:8", True, span),
    ]
    with ExitStack() as stack:
        if link == "tcp":
            where = free_port()
            settings = ModbusTcpSettings(driver="modbus-tcp", host="127.0.0.1", port=where, **keys)
        else:
            where, ours = tmp_path / "theirs", tmp_path / "ours"
            stack.enter_context(
                running(tool("socat"), *(f"pty,raw,echo=0,link={end}" for end in (where, ours)))
            )
            wait_until(lambda: where.exists() and ours.exists())
            settings = ModbusSerialSettings(driver="modbus-serial", port=str(ours), baud=115200, **keys)
        assert stack.enter_context(running(libmodbus_server, link, where)).stdout.readline() == b"ready\n"
        unit = make_device(settings, channels)
        stack.callback(unit.close)
        unit.open()
        unit.write({"holding:0": -2, "holding:2": 0x12345678, "coil:5": 1})
        values = [reading.value for reading in unit.read().values()]
        assert values == pytest.approx([0xFFFE, 0x5678, 0x1234, 12.56, 12.56, 0, 1])
        with pytest.raises(DeviceError, match="exception 2"):
            unit.write({"holding:8": 1})


def mbpoll(emulation, *options, write=(), status=0):
    where = emulation.endpoints["io"]
    if emulation.rig.devices["io"].driver == "modbus-tcp":
        where, port = where.split(":")
        options = ("-m", "tcp", "-p", port, *options)
    else:
        options = ("-m", "rtu", "-b", "115200", "-P", "none", *options)
    command = [tool("mbpoll"), "-1", "-0", "-o", "5", *options, where, *write]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


@pytest.mark.parametrize("driver", ["modbus-tcp", "modbus-rtu"])
def test_mbpoll_reads_the_same_level_as_the_driver_and_moves_the_valve(emulate, driver):
    meter = {"data_type": "float32", "word_order": "little"}
    emulation, unit = emulate(driver, extras=True, flow_meter=meter)
    assert mbpoll(emulation, "-t", "3", "-r", "0") == [12000]
    flow_lph = 59.2 * 15**0.5 * 3.6
    assert mbpoll(emulation, "-t", "3:float", "-r", "4") == pytest.approx([4000 + 10 * flow_lph], abs=0.1)
    assert mbpoll(emulation, "-t", "1", "-r", "1") == [0]
    mbpoll(emulation, "-t", "3", "-r", "1", status=1)
    mbpoll(emulation, "-t", "4", "-r", "0", write=["9000"])
    mbpoll(emulation, "-t", "0", "-r", "3", write=["0"])
    assert [write[2:] for write in emulation.writes] == [("holding:0", 9000), ("coil:3", 0)]
    unit.open()
    assert unit.read()["input:0"].value == 12000
