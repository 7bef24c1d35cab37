"""The guardian's attempts to shut an emulated device, on a clock that moves only while it waits."""

from contextlib import ExitStack

import pytest

from drivers.clock import ManualClock
from station.emulation import Emulation
from station.engine.guardian.shutting import keep_shutting, output_locks
from station.host.locks import DeviceLocks
from tests.drivers.rigs import make_devices, make_rig, server

WATCHDOG = {"watchdog_register": 100, "watchdog_value": 40, "watchdog_s": 4}


class Abandoned:
    """A rig whose engine has died with the valve half open."""

    def __init__(self, stack, action="air-to-open", **options):
        self.clock = ManualClock()
        self.emulation = stack.enter_context(
            Emulation(make_rig("modbus-tcp", action, **options), clock=self.clock)
        )
        self.rig = self.emulation.rig
        device = make_devices(self.rig)["io"]
        device.open()
        device.write({"holding:0": 12000})
        device.close()

    def guard(self, meanwhile=lambda: None):
        def sleep(seconds):
            self.clock.now_s += seconds
            meanwhile()

        return keep_shutting(self.rig, make_devices(self.rig, outputs_only=True), self.clock, sleep)

    @property
    def raw(self):
        return self.emulation.output("io", "holding:0")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_a_neighbour_that_has_locked_the_devices_does_not_keep_the_guardian_waiting(stack):
    rig = Abandoned(stack)
    with DeviceLocks(rig.rig.resources()):
        assert rig.guard()
    assert rig.raw == 4000 and rig.clock() < 1


def test_the_guardian_leaves_alone_a_station_that_drives_the_same_outputs_and_goes_on_afterwards(stack):
    def meanwhile():
        if rig.clock() < 100:
            assert rig.raw == 12000
        else:
            station.close()

    rig, station = Abandoned(stack), stack.enter_context(ExitStack())
    station.enter_context(DeviceLocks(output_locks(rig.rig, "io")))
    assert rig.guard(meanwhile) and rig.raw == 4000 and rig.clock() >= 100


def test_the_guardian_does_not_call_an_ignored_write_shut_and_gives_up_after_ten_minutes(stack):
    def hurry():
        rig.clock.now_s += 50

    rig = Abandoned(stack)
    rig.emulation.set_fault("writes-ignored")
    assert not rig.guard(hurry) and 600 <= rig.clock() < 750


def test_the_guardian_shuts_an_air_to_close_valve_as_soon_as_its_device_has_restarted(stack):
    def hang_up(request, reply):
        raise ConnectionResetError

    def restart():
        if rig.clock() >= 4.5 and server(rig.emulation).tamper is hang_up:
            with rig.emulation.lock:
                rig.emulation.bench.write("io", "holding:0", 0)
            server(rig.emulation).tamper = lambda request, reply: reply

    rig = Abandoned(stack, "air-to-close", device=WATCHDOG)
    server(rig.emulation).tamper = hang_up
    assert rig.guard(restart) and rig.raw == 20000 and rig.clock() <= 5


def test_the_guardian_leaves_an_air_to_close_valve_whose_device_answers_and_ignores_to_its_watchdog(stack):
    rig = Abandoned(stack, "air-to-close", device=WATCHDOG)
    rig.emulation.set_fault("writes-ignored")
    assert rig.guard() and rig.raw == 20000 and rig.clock() < 11
