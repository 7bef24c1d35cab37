"""One scan, one latch and one write for several loops, ticked by hand on the simulator."""

import math

import pytest

from drivers.clock import ManualClock
from station.emulation import Emulation
from station.engine.engine import Engine, Start
from station.engine.guardian.shutting import keep_shutting
from station.engine.laws import prepare_controller
from station.engine.orders.arbiter import Sender
from station.errors import InputError
from station.experiments import Relay, Steps
from station.ipc.status import Mode
from station.rig import edit_rig, load_rig
from tests.drivers.rigs import make_devices

KEY = "0" * 32
SECOND_DEVICE = {"devices.out": {"driver": "simulated"}, "actuators.pump2.device": "out"}
STEP = 1 / 4095  # of the simulated outputs
DRAIN = {
    "device": "io",
    "channel": "ao1",
    "converter": "0-10V",
    "action": "air-to-open",
    "out_of": "lower",
    "max_flow_lph": 250,
}
BY_OUTLET = {
    "actuators.drain": DRAIN,
    "tanks.lower.controlled_by": "drain",
    "tanks.lower.outlet_coefficient": None,
    "tanks.lower.outlet_into": "none",
}


class Several:
    def __init__(self, preset="quadruple", changes=None, **start):
        self.engine = Engine(edit_rig(load_rig(preset), changes or {}), Start(sim=True, **start))
        self.loop, self.bench = self.engine.loop, self.engine.bench
        self.engine.hardware.open()
        self.engine.tick()

    def run(self, seconds):
        """Stops at a trip."""
        end_s = self.loop.now_s + seconds
        while self.loop.now_s < end_s and not self.loop.trip:
            self.engine.tick()

    @property
    def modes(self):
        return [each.mode for each in self.engine.status().loops.values()]

    def true_pct(self, tank):
        return 100 * self.bench.levels_cm[tank] / self.loop.rig.file.tanks[tank].range_cm[1]


def test_each_loop_has_its_own_setpoint_and_mode():
    rig = Several(setpoint_pct={"tank1": 50}, output_pct={"pump2": 25})
    rig.run(300)
    assert rig.modes == ["auto", "manual"]
    assert rig.true_pct("tank1") == pytest.approx(50, abs=0.5)
    assert rig.bench.drives["pump2"] == pytest.approx(0.25, abs=STEP)
    levels_pct = rig.engine.status().levels_pct
    assert levels_pct == pytest.approx({tank: rig.true_pct(tank) for tank in rig.bench.levels_cm}, abs=0.5)


def test_a_tick_reads_and_writes_each_device_once():
    rig, calls = Several(), []
    device = rig.engine.hardware.links["io"].device
    read, write = device.read, device.write
    device.read = lambda: calls.append("read") or read()
    device.write = lambda values: calls.append(sorted(values)) or write(values)
    rig.engine.tick()
    assert calls == ["read", ["ao0", "ao1"]]


@pytest.mark.parametrize("tank", ["tank1", "tank2", "tank4"])
def test_a_broken_wire_on_any_tank_stops_every_pump_until_the_reset(tank):
    rig = Several()
    rig.bench.set_fault("broken-wire", at=tank)
    rig.run(10)
    assert rig.loop.trip.cause == "bad-signal" and tank in rig.engine.status().trip_text
    assert rig.modes == ["tripped", "tripped"] and set(rig.bench.drives.values()) == {0}
    with pytest.raises(InputError, match="tripped"):
        rig.loop.set_output(30, "pump2")
    with pytest.raises(InputError, match="cannot be reset"):
        rig.loop.reset_trip()


def test_while_one_signal_is_bad_no_output_rises():
    rig = Several()
    before = rig.bench.drives["pump2"]
    rig.bench.set_fault("garbage", at="tank1")
    rig.loop.set_output(90, "pump2")
    rig.engine.tick()
    assert rig.loop.trip is None and rig.bench.drives["pump2"] <= before + 1e-9


def test_a_tank_trips_at_its_own_level():
    rig = Several("two-in-series", {"tanks.upper.high_trip_pct": 40})
    rig.run(1)
    assert (rig.loop.trip.cause, rig.loop.trip.tank) == ("high-level", "upper")


@pytest.mark.parametrize("fault", ["output-silent", "writes-refused", "inflow-refused"])
def test_when_one_actuator_cannot_be_driven_the_other_is_shut(fault):
    rig = Several(changes=SECOND_DEVICE)
    rig.bench.set_fault(fault, at="pump2")
    rig.run(20)
    assert rig.loop.trip.cause == "device-failed" and rig.bench.drives["pump1"] == 0
    assert not rig.engine.status().output_confirmed
    rig.bench.set_fault(fault, False, at="pump2")
    for _ in range(100):
        rig.engine.tick()
    assert rig.bench.drives["pump2"] == 0 and rig.engine.status().output_confirmed


def test_a_stop_covers_an_actuator_that_has_no_loop_and_does_not_wait_for_a_tick():
    rig = Several(changes={"tanks.tank2.controlled_by": None, "tanks.tank2.controller": None})
    rig.loop.set_output(30, "pump2")
    rig.run(1)
    assert min(rig.bench.drives.values()) > 0
    rig.engine.arbiter.stop(Sender())
    assert set(rig.bench.drives.values()) == {0}


def test_one_loop_can_be_switched_off_alone():
    rig = Several()
    rig.engine.arbiter.switch_off(Sender(), "tank2")
    rig.run(1)
    assert rig.modes == ["auto", "off"] and rig.bench.drives["pump1"] > rig.bench.drives["pump2"] == 0


def test_a_lease_covers_every_loop_and_its_end_puts_all_back():
    rig = Several()
    arbiter, tables = rig.engine.arbiter, [each.controller_table for each in rig.loop.loops]
    arbiter.begin(KEY, "Commissioning", Sender())
    prepare_controller(rig.loop, {"type": "lqr-pi"}, rig.loop.model)()
    rig.run(1)
    with pytest.raises(InputError, match="under way"):
        arbiter.set_output(50, Sender(), "pump2")
    arbiter.switch_off(Sender(), "tank2")
    assert not arbiter.holds(KEY) and set(rig.bench.drives.values()) == {0}
    assert [each.controller_table for each in rig.loop.loops] == tables


def test_a_loop_on_an_outlet_acts_in_reverse_and_a_trip_opens_that_valve():
    rig = Several("two-in-series", BY_OUTLET, setpoint_pct=40, output_pct={"pump": 30})
    rig.run(400)
    assert rig.true_pct("lower") == pytest.approx(40, abs=0.5) and 0 < rig.bench.drives["drain"] < 1
    rig.bench.set_fault("shorted", at="upper")
    rig.run(10)
    assert rig.bench.drives == {"pump": 0, "drain": 1}


def test_the_rigs_run_line_runs_while_any_pump_does():
    rig = Several(changes={"run_line": {"device": "io", "channel": "do0"}})
    device, written = rig.engine.hardware.links["io"].device, {}
    write = device.write
    device.write = lambda values: written.update(values) or write(values)
    rig.loop.set_mode(Mode.OFF, "tank1")
    assert written["do0"] == 1
    rig.loop.set_mode(Mode.OFF, "tank2")
    assert written["do0"] == 0


def test_a_tank_that_rises_from_the_one_above_is_no_leak_but_a_stuck_pump_is():
    rig = Several("two-in-series", {"simulation.tanks.upper.initial_level_pct": 90})
    rig.loop.set_mode(Mode.OFF)
    rig.run(120)
    assert "rising-while-shut" not in rig.loop.alarms.listed
    rig = Several("three-tanks", {"simulation.tanks": None}, output_pct=30)
    rig.run(20)
    rig.bench.set_fault("stuck-valve", at="pump1")
    rig.loop.set_mode(Mode.OFF)
    rig.run(120)
    assert rig.loop.alarms.is_active("rising-while-shut")


def test_an_alarm_for_one_tank_has_its_name():
    changes = {"safety.high_alarm_pct": 70, "loop.output_max_pct": 20}
    rig = Several(changes=changes | {"simulation.tanks.tank1.initial_level_pct": 80})
    rig.run(600)
    assert {"high-tank1", "saturated-tank2"} <= rig.loop.alarms.listed.keys()
    assert "high-tank2" not in rig.loop.alarms.listed


def test_a_relay_test_is_refused_on_an_outlet():
    with pytest.raises(InputError, match="controlled by its outlet"):
        Several("two-in-series", BY_OUTLET, plan=Relay(setpoint_pct=50))


def test_a_test_on_one_loop_leaves_the_other_in_its_mode():
    rig = Several(plan=Steps(outputs_pct=(30, 35), hold_s=5), tank="tank2")
    rig.run(7)
    assert rig.modes == ["auto", "experiment"] and rig.bench.drives["pump2"] == pytest.approx(0.35, abs=STEP)
    with pytest.raises(InputError, match="An experiment is running"):
        rig.loop.start_experiment(Steps(outputs_pct=(30, 35)), "tank1")


def own(tmp_path, body):
    path = tmp_path / "own.py"
    path.write_text(f"class Own:\n    {body}\n", encoding="utf-8")
    return f"{path}:Own"


def test_an_own_class_gets_all_the_levels_and_gives_all_the_outputs(tmp_path):
    body = "def step_all(self, r, y, u, dt): return {'pump1': r['tank2'] / 2, 'pump2': 5 * len(y)}"
    rig = Several(own_controller=own(tmp_path, body), setpoint_pct={"tank2": 44})
    rig.run(1)
    assert rig.bench.drives == pytest.approx({"pump1": 0.22, "pump2": 0.2}, abs=STEP)


@pytest.mark.parametrize("reply", ["1 / 0", "{'pump1': 30}", "{'pump1': 30, 'pump2': float('nan')}", "30"])
def test_an_own_class_that_fails_for_one_loop_shuts_all(tmp_path, reply):
    rig = Several(own_controller=own(tmp_path, f"def step_all(self, r, y, u, dt): return {reply}"))
    rig.run(1)
    assert rig.loop.trip.cause == "controller-failed" and set(rig.bench.drives.values()) == {0}


def test_a_class_for_one_loop_runs_on_each(tmp_path):
    spec = own(tmp_path, "def step(self, r, y, u, dt): return r / 2")
    rig = Several(own_controller=spec, setpoint_pct={"tank1": 50, "tank2": 40})
    rig.run(1)
    assert rig.bench.drives == pytest.approx({"pump1": 0.25, "pump2": 0.2}, abs=STEP)


@pytest.mark.parametrize("has_model", [True, False])
def test_a_tank_with_no_transmitter_is_estimated_if_there_is_a_model(has_model):
    rig = Several("two-in-series", {"tanks.upper.level": None}, setpoint_pct=35)
    if not has_model:
        rig.loop.set_model(None)
    rig.run(60)
    expected_pct = rig.true_pct("upper") if has_model else math.nan
    assert rig.loop.sample.signals["upper_level_pct"] == pytest.approx(expected_pct, abs=2, nan_ok=True)


def test_a_mode_for_all_loops_changes_none_if_one_refuses():
    rig = Several(changes={"tanks.tank2.controller": None}, output_pct=30)
    with pytest.raises(InputError, match="controller for tank2"):
        rig.loop.set_mode(Mode.AUTO)
    assert rig.modes == ["manual", "manual"]


def test_the_guardian_stops_the_pump_and_opens_the_drain():
    scale = {"at_4ma": 4000, "at_20ma": 20000}
    changes = BY_OUTLET | {"devices.io": {"driver": "modbus-tcp", "host": "127.0.0.1"}}
    rig = edit_rig(load_rig("two-in-series"), changes | {
        **{f"{key}.converter": scale for key in ("tanks.upper.level", "tanks.lower.level", "actuators.pump")},
        "tanks.upper.level.channel": "input:0",
        "tanks.lower.level.channel": "input:1",
        "actuators.pump.channel": "holding:0",
        "actuators.drain": DRAIN | {"channel": "holding:1", "converter": scale},
    })  # fmt: skip
    clock = ManualClock()
    with Emulation(rig, clock=clock) as emulation:
        device = make_devices(emulation.rig)["io"]
        device.open()
        device.write({"holding:0": 12000, "holding:1": 4000})
        device.close()
        assert emulation.bench.drives == pytest.approx({"pump": 0.5, "drain": 0}, abs=STEP)

        def sleep(seconds):
            clock.now_s += seconds

        assert keep_shutting(emulation.rig, make_devices(emulation.rig, outputs_only=True), clock, sleep)
        assert emulation.bench.drives == {"pump": 0, "drain": 1}
