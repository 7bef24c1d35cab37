"""Outputs are read back, through each real driver and over a real socket or pseudo-terminal."""

from contextlib import ExitStack

import pytest

from drivers.clock import ManualClock
from drivers.link import Link
from sim_backend.emulators.modbus import ModbusUnit, TcpResponder
from sim_backend.emulators.servers import TcpServer
from station.emulation import Emulation
from station.rig import edit_rig
from station.setup import check_rig
from tests.drivers.rigs import make_devices, make_rig

READABLE = ("modbus-tcp", "modbus-rtu", "modbus-ascii", "dcon", "firmata")


class Driven:
    """A rig's links, ticked by hand ten times a second."""

    def __init__(self, stack, rig):
        self.clock, self.wired, self.links = ManualClock(), rig.instruments(), {}
        for name, device in make_devices(rig, self.clock).items():
            stack.callback(device.close)
            self.links[name] = Link(name, device, self.clock, threaded=False)
            self.links[name].open()
        self.link = self.links[rig.inflow.device]

    def tick(self, output_pct, ticks=1):
        """None is "shut". Returns every problem that an output had meanwhile."""
        current_ma, problems = self.wired.inflow.current_ma(output_pct or 0), set()
        for _ in range(ticks):
            self.clock.now_s += 0.1
            for link in self.links.values():
                link.read()
            for name, values in self.wired.writes(current_ma, pump_on=output_pct is not None).items():
                self.links[name].write(values)
                problems |= set(self.links[name].unconfirmed.values())
        return " ".join(problems)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def emulated(stack, driver, action="air-to-open", **options):
    emulation = stack.enter_context(Emulation(make_rig(driver, action, **options), clock=ManualClock()))
    return emulation, Driven(stack, emulation.rig)


class Registers(ModbusUnit):
    """A Modbus unit on which `shows(unit, function, number)` answers each read. None is a refusal."""

    def __init__(self, rig, shows):
        self.settings, self._shows, self.written = rig.devices["io"], shows, {}
        self.terminals = type("Terminals", (), {"silent": False, "loses_replies": False})

    def poll(self): ...

    def answer(self, request):
        function, number = request[0], int.from_bytes(request[1:3])
        if function == 6:
            self.written[number] = int.from_bytes(request[3:5])
            return request
        shown = self._shows(self, function, number)
        return bytes([function | 0x80, 2]) if shown is None else bytes([function, 2]) + shown.to_bytes(2)


def served(
    stack, holding, action="air-to-open", inputs=lambda number: 9000, silent=lambda _: False, **options
):
    """`holding(unit, number)` is None for a refusal. A request for which `silent` holds gets no reply."""
    rig = make_rig("modbus-tcp", action, **options)
    unit = Registers(rig, lambda unit, code, number: holding(unit, number) if code == 3 else inputs(number))
    server = TcpServer("127.0.0.1", 0, lambda: TcpResponder([unit]))
    stack.callback(server.close)
    server.tamper = lambda request, reply: b"" if silent(request[7:]) else reply
    return unit, edit_rig(rig, {"devices.io.port": server.port})


@pytest.mark.parametrize("action", ["air-to-open", "air-to-close"])
@pytest.mark.parametrize("driver", READABLE)
def test_an_ignored_write_is_not_confirmed_in_a_run_at_a_stop_or_at_the_end(stack, driver, action):
    emulation, rig = emulated(stack, driver, action, extras=True)
    assert not rig.tick(50, 6)
    emulation.set_fault("writes-ignored")
    assert rig.tick(30, 12)
    assert rig.tick(None) and not rig.link.known_safe
    rig.link.close(0)
    assert not rig.link.known_safe


@pytest.mark.parametrize("driver", [*READABLE, "nidaqmx"])
def test_a_healthy_device_is_confirmed_throughout(stack, driver):
    _, rig = emulated(stack, driver, "air-to-close", extras=True)
    assert not any(rig.tick(output_pct, 2) for output_pct in (None, 33.3, 100, 0.01, 0, 71.7, None))
    rig.link.close(0)
    assert rig.link.known_safe and not rig.link.read_back.hidden


def test_an_ni_card_reads_back_its_run_line_but_not_its_analogue_output(stack):
    emulation, rig = emulated(stack, "nidaqmx", extras=True)
    rig.tick(50)
    emulation.set_fault("writes-ignored")
    assert "port0/line0 reads back as 1" in rig.tick(None)
    assert set(rig.link.device.shut()) == {"port0/line0"} and set(rig.link.device.unreadable) == {"ao0"}


def test_a_dcon_neighbour_does_not_feed_the_watchdog_of_a_module_that_ignores_shut(stack):
    emulation = stack.enter_context(Emulation(make_rig("dcon", extras=True, device={"watchdog_s": 25})))
    rig, sent = Driven(stack, emulation.rig), []
    rig.tick(50)
    emulation.set_fault("writes-ignored")
    rig.tick(None)
    for link in rig.links.values():
        link.device.trace = lambda kind, text: sent.append(text)
    rig.tick(None, 3)
    assert sent and not any("~**" in text for text in sent)


def test_a_plc_that_puts_its_own_value_back_after_each_write_is_caught(stack):
    unit, rig = served(stack, lambda unit, number: unit.written.get(number, 4000))
    rig, seen = Driven(stack, rig), []
    for _ in range(10):
        seen.append(rig.tick(None))
        unit.written[0] = 12000
    assert all("holding:0 reads back as 12000, but 4000 was written" in each for each in seen[1:])


def test_the_last_read_back_gives_a_plc_time_for_its_scan(stack):
    unit, rig = served(stack, lambda unit, number: unit.written.get(number, 4000))
    device = make_devices(rig)["io"]
    stack.callback(device.close)
    read_back, waits = Link("io", device, ManualClock(), threaded=False).read_back, []

    def scan(seconds):
        waits.append(seconds)
        unit.written[0] = 12000

    assert not read_back.confirm_shut(device.shut(), lambda _: None)
    assert set(read_back.confirm_shut(device.shut(), scan)) == {"holding:0"} and waits == [0.25]


def test_an_8_bit_register_is_confirmed(stack):
    _, rig = served(stack, lambda unit, _: 4000 + (unit.written.get(0, 4000) - 4000) // 63 * 63)
    rig = Driven(stack, rig)
    assert not any(rig.tick(output_pct, 12) for output_pct in (50.1, 99.9, None))


def test_an_output_with_a_slew_rate_is_confirmed_on_its_way_but_shut_only_on_arrival(stack):
    shown = [4000]
    unit, rig = served(stack, lambda *_: shown[0])
    rig = Driven(stack, rig)

    def tick(output_pct):
        shown[0] += max(-400, min(400, unit.written.get(0, 4000) - shown[0]))
        return rig.tick(output_pct)

    assert not any(tick(100) for _ in range(45))
    assert all(tick(None) for _ in range(39))
    assert not [tick(None) for _ in range(8)][-1]


WRITE_ONLY = {
    "refused": {"holding": lambda *_: None},
    "unanswered": {"holding": lambda *_: 0, "silent": lambda request: request[0] == 3},
    "zero": {"holding": lambda *_: 0},
    "an input in its place": {
        "holding": lambda unit, number: unit.written.get(0, 0) if number == 512 else 9000
    },
}


@pytest.mark.parametrize("action", ["air-to-open", "air-to-close"])
@pytest.mark.parametrize("kind", WRITE_ONLY)
def test_a_register_that_does_not_show_its_value_is_confirmed_by_its_acknowledgement(stack, kind, action):
    hasty = {"timeout_s": 0.2} if kind == "unanswered" else {}
    _, rig = served(stack, action=action, device=hasty, **WRITE_ONLY[kind])
    rig = Driven(stack, rig)
    assert not any(rig.tick(output_pct, 12) for output_pct in (None, 80, None))
    rig.link.close(0)
    assert rig.link.known_safe and set(rig.link.read_back.hidden) == {"holding:0"}


def test_a_register_that_has_shown_a_value_is_not_taken_for_write_only_later(stack):
    shown = [20000]
    rig = Driven(stack, served(stack, lambda *_: shown[0], "air-to-close")[1])
    assert not rig.tick(None, 2)
    shown[0] = 0
    assert "reads back as 0" in rig.tick(None, 6)
    shown[0] = None
    assert "refuses to read holding:0 back" in rig.tick(None)


@pytest.mark.parametrize("read_back, shown, confirmed", [(False, 12000, True), (True, 0, False)])
def test_the_rig_file_can_say_whether_outputs_read_back(stack, read_back, shown, confirmed):
    rig = Driven(stack, served(stack, lambda *_: shown, "air-to-close", device={"read_back": read_back})[1])
    rig.tick(None, 2)
    assert rig.link.known_safe == confirmed


@pytest.mark.parametrize("shown, present", [(4000, True), (None, False)])
def test_check_says_whether_the_outputs_can_be_read_back(stack, shown, present):
    unit, rig = served(stack, lambda *_: shown)
    (found,) = [each for each in check_rig(rig).protections if each.name == "output read-back"]
    assert found.present is present and ("holding:0 cannot be read back" in found.text) != present
    assert not unit.written


@pytest.mark.parametrize("silent_at_first", [False, True])
def test_a_silent_gauge_on_the_outputs_device_costs_only_itself(stack, silent_at_first):
    dead, gauge = [silent_at_first], {"device": "io", "converter": {"at_4ma": 4000, "at_20ma": 20000}}
    _, rig = served(
        stack,
        lambda unit, number: unit.written.get(number, 4000),
        silent=lambda request: dead[0] and request[:3] == bytes([4, 0, 7]),
        device={"timeout_s": 0.2},
    )
    _, other = served(stack, lambda *_: None)
    changes = {
        "devices.levels": other.devices["io"].model_dump(exclude_unset=True),
        "level.device": "levels",
        "flow_meter": gauge | {"channel": "input:7", "range_lph": [0, 1600]},
        "signals.heat": gauge | {"channel": "input:8", "range": [0, 100], "unit": "C"},
    }
    rig = Driven(stack, edit_rig(rig, changes))
    rig.tick(50)
    dead[0] = True
    assert not rig.tick(50, 30) and rig.link.down is None
    assert set(rig.link.read()) == {"input:8"} and set(rig.link.unread) == {"input:7"}
