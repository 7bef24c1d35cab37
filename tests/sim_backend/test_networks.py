"""The simulated plant of several tanks, against closed forms, published levels and SciPy's solve_ivp."""

import math

import numpy as np
import pytest
import tomlkit
from pytest import approx
from scipy.integrate import solve_ivp

from drivers.base import ChannelError, DeviceError
from drivers.clock import ManualClock
from sim_backend import FAULTS
from station.engine.hardware import make_devices
from station.errors import InputError
from station.rig import edit_rig, load_rig, parse_rig
from station.rig.network_truth import true_model

AREA_CM2 = math.pi * 25
CYLINDER = {"shape": "cylinder", "diameter_cm": 10, "height_cm": 40}
SPHERE = {"shape": "sphere", "diameter_cm": 40}
CONE = {"shape": "cone", "diameter_cm": 30, "height_cm": 40}
CLOSED = {"outlet_into": "none"}
PUMP = {"element": "pump", "max_flow_lph": 360}  # 100 cm³/s
VALVE = {"element": "valve", "action": "air-to-open", "max_flow_lph": 360}


def rig_of(tanks, actuators, levels_pct=None, **tables):
    """The first tank is controlled by the first actuator. Each actuator has a device of its own."""
    level = {"device": "io", "converter": "1-5V", "range_cm": [0, 40]}
    tanks = {
        name: {**tank, "level": {**level, "channel": f"ai{i}"}}
        for i, (name, tank) in enumerate(tanks.items())
    }
    next(iter(tanks.values()))["controlled_by"] = next(iter(actuators))
    starts = {name: {"initial_level_pct": pct} for name, pct in (levels_pct or {}).items()}
    file = {
        "format": 2,
        "devices": {name: {"driver": "simulated"} for name in ("io", *actuators)},
        "tanks": tanks,
        "actuators": {
            name: {"device": name, "channel": "ao0", "converter": "1-5V", **each}
            for name, each in actuators.items()
        },
        **tables,
        "simulation": {"noise_pct": 0, "adc_bits": 0, "tanks": starts, **tables.get("simulation", {})},
    }
    return parse_rig(tomlkit.dumps(file))


class Stand:
    def __init__(self, rig):
        self.clock, self.wired = ManualClock(), rig.instruments()
        self.devices, self.bench = make_devices(rig, self.clock, True)
        for device in self.devices.values():
            device.open()

    def drive(self, **drives):
        for name, drive in drives.items():
            each = self.wired.actuators[name]
            raw = each.converter.raw(each.current_for_drive(drive))
            self.devices[each.device].write({each.channel.address: raw})

    def wait(self, seconds):
        """Returns the true levels in cm."""
        self.clock.now_s += seconds
        self.bench.advance()
        return list(self.bench.levels_cm.values())

    def shown_cm(self):
        readings = self.devices["io"].read()
        return [each.level(readings[each.channel.address]).cm for each in self.wired.levels.values()]

    def water_cm3(self):
        return sum(each.volume_cm3 for each in self.bench.vessels.values()) + self.bench.spilt_cm3


@pytest.mark.parametrize(
    ("preset", "drives", "published_cm"),
    [
        ("two-in-series", [9.26 / 22], [15, 15]),
        ("three-tanks", [0.35, 0.25], [44.52, 20.39, 32.72]),
        ("quadruple", [0.3, 0.3], [12.26, 12.78, 1.63, 1.41]),
        ("quadruple-nmp", [0.315, 0.315], [12.44, 13.17, 4.73, 4.99]),
    ],
)
def test_a_preset_starts_at_the_published_levels_and_fills_to_them_from_empty(preset, drives, published_cm):
    started = Stand(load_rig(preset))
    assert started.wait(0) == approx(published_cm, rel=0.01)
    assert list(started.bench.drives.values()) == approx(drives, rel=0.01)
    assert started.wait(100) == approx(published_cm, rel=0.01)
    empty = Stand(edit_rig(load_rig(preset), {"simulation": None}))
    assert not any(empty.wait(1))
    empty.drive(**dict(zip(empty.bench.drives, drives, strict=True)))
    assert empty.wait(3000 if preset == "three-tanks" else 700) == approx(published_cm, rel=0.01)


@pytest.mark.parametrize("shapes", [(CYLINDER, CYLINDER), (SPHERE, CONE)], ids=["cylinders", "narrow"])
@pytest.mark.parametrize("pipe", [15, 300])
def test_joined_tanks_fill_and_drain_as_solve_ivp_says(shapes, pipe):
    tanks = {"a": {**shapes[0], "outlet_coefficient": 5}, "b": {**shapes[1], "outlet_coefficient": 20}}
    pipes = [{"between": ["a", "b"], "coefficient": pipe}]
    rig = rig_of(tanks, {"pump": {**PUMP, "into": "a", "dead_time_s": 1.1}}, pipes=pipes)
    a, b = (tank.geometry() for tank in rig.file.tanks.values())

    def rates(_, volumes, inflow):
        high, low = a.level_cm(volumes[0]), b.level_cm(volumes[1])
        crossing = pipe * (high - low) / (abs(high - low) + 1e-9) ** 0.5
        return [inflow - 5 * high**0.5 - crossing, crossing - 20 * low**0.5]

    tolerances = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-9, "dense_output": True}
    filling = solve_ivp(rates, (1.1, 41.1), [1e-6, 1e-7], args=(100,), **tolerances)
    draining = solve_ivp(rates, (41.1, 60), filling.y[:, -1], args=(10,), **tolerances)
    stand = Stand(rig)
    stand.drive(pump=1)
    for time_s in range(5, 65, 5):
        expected = (filling if time_s < 41 else draining).sol(time_s)
        assert stand.wait(5) == approx([a.level_cm(expected[0]), b.level_cm(expected[1])], abs=0.06)
        stand.drive(pump=1 if time_s < 40 else 0.1)
    stand.drive(pump=0)
    assert stand.wait(120) == [0, 0]


def test_tanks_behind_a_very_wide_pipe_drain_as_one():
    tanks = {"a": {**CYLINDER, "outlet_coefficient": 10}, "b": CYLINDER | CLOSED, "c": CYLINDER | CLOSED}
    pipes = [{"between": pair, "coefficient": 1e6} for pair in (["a", "b"], ["b", "c"])]
    stand = Stand(rig_of(tanks, {"pump": {**PUMP, "into": "c"}}, {"a": 90}, pipes=pipes))
    stand.drive(pump=0)
    assert stand.wait(100) == approx([(6 - 10 * 100 / (2 * 3 * AREA_CM2)) ** 2] * 3, rel=1e-3)


def test_no_water_is_lost_through_splits_pipes_pumps_and_spills():
    tanks = {
        "a": {**SPHERE, "outlet_coefficient": 8, "outlet_drop_cm": 5, "outlet_into": "b"},
        "b": CONE | CLOSED,
        "c": CYLINDER | CLOSED,
        "d": CYLINDER | CLOSED,
    }
    actuators = {
        "pump": {**PUMP, "into": {"a": 0.6, "d": 0.4}, "dead_time_s": 2.3},
        "back": {**PUMP, "out_of": "c", "into": {"a": 0.5, "d": 0.5}},
    }
    stand = Stand(rig_of(tanks, actuators, pipes=[{"between": ["b", "c"], "coefficient": 2000}]))
    sent_cm3 = 0
    for pump, back in [*np.random.default_rng(1).random((12, 2)), *[(1, 0)] * 25]:
        stand.drive(pump=pump, back=back)
        stand.wait(20)
        sent_cm3 += 100 * pump * 20
    stand.drive(pump=0)
    stand.wait(3)
    assert stand.water_cm3() == approx(sent_cm3, rel=1e-7)
    assert {"b", "d"} <= {name for name, each in stand.bench.vessels.items() if each.spilt_cm3}


def test_a_drain_valve_goes_with_the_root_of_the_level_and_is_open_at_rest():
    actuators = {"pump": {**PUMP, "into": "a"}, "drain": {**VALVE, "out_of": "a"}}
    stand = Stand(rig_of({"a": CYLINDER | CLOSED}, actuators, {"a": 25}))
    assert stand.bench.drives == approx({"pump": 0.5, "drain": 1}, abs=1e-3)
    stand.drive(pump=0, drain=0.5)
    assert stand.wait(20) == approx([(10**0.5 - 50 / 40**0.5 * 20 / (2 * AREA_CM2)) ** 2], rel=1e-4)


def test_a_pump_draws_a_constant_flow_until_it_runs_dry():
    actuators = {"lift": {**PUMP, "out_of": "b", "into": "a"}, "pump": {**PUMP, "into": "b"}}
    stand = Stand(rig_of({"a": CYLINDER | CLOSED, "b": CYLINDER | CLOSED}, actuators, {"a": 0, "b": 50}))
    stand.drive(lift=0.5, pump=0)
    assert stand.wait(10) == approx([500 / AREA_CM2, 20 - 500 / AREA_CM2])
    assert stand.bench.dry_s == {"lift": 0}
    assert stand.wait(30) == approx([20, 0])
    assert stand.bench.dry_s["lift"] == approx(40 - 20 * AREA_CM2 / 50, abs=0.25)


def test_a_level_that_cannot_be_held_starts_with_the_upper_tank_clear_of_its_brim():
    stand = Stand(edit_rig(load_rig("two-in-series"), {"simulation.tanks.upper.outlet_coefficient": 3}))
    assert stand.wait(0) == approx([24, 15], rel=1e-3)


def test_the_shared_initial_level_is_for_controlled_tanks_and_another_tanks_own_is_taken_as_given():
    shared = edit_rig(load_rig("two-spheres"), {"simulation": {"initial_level_pct": 30}})
    assert Stand(shared).wait(0) == approx([9 * (1 + 0.592**2), 9])
    assert Stand(edit_rig(shared, {"simulation.tanks.first.initial_level_pct": 80})).wait(0) == approx(
        [24, 9]
    )


def test_the_truth_is_the_model_but_for_what_simulation_says():
    changes = {
        "simulation.dead_time_s": 2,
        "simulation.tanks.tank3.outlet_coefficient": 5,
        "simulation.actuators.pump2": {"dead_time_s": 1, "into": {"tank2": 0.2, "tank3": 0.8}},
        "actuators.pump1.lag_s": 3,
    }
    truth = true_model(edit_rig(load_rig("quadruple"), changes))
    assert [each.outlet_coefficient for each in truth.vessels] == [3.1449, 2.5248, 5, 2.5248]
    assert [(each.dead_time_s, each.lag_s) for each in truth.feeds] == [(2, 3), (1, 0)]
    assert [each.shares for each in truth.feeds] == [approx((0.7, 0, 0, 0.3)), approx((0, 0.2, 0.8, 0))]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes.0.coefficient": None}, "needs figures for pipes.0.coefficient"),
        ({"actuators.valve.max_flow_lph": None}, "needs figures for actuators.valve.max_flow_lph"),
        ({"tanks.second.outlet_coefficient": None}, "needs figures for tanks.second.outlet_coefficient"),
        ({"simulation.tanks.first.stiction_pct": 1}, r"Move it to \[simulation.actuators.NAME\]"),
        ({"simulation.actuators.valve.watchdog_s": 1}, r"Move it to \[simulation\]"),
    ],
)
def test_a_missing_or_misplaced_figure_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        true_model(edit_rig(load_rig("two-spheres"), changes))


def twins(**tables):
    """Two tanks side by side, each steady at 25 cm with its own pump at half speed."""
    tank = {**CYLINDER, "outlet_coefficient": 10}
    switch = {"device": "io", "channel": "di0", "high_value": 1, "level_pct": 70}
    tanks = {"a": tank, "b": {**tank, "controlled_by": "q", "float_switch": switch}}
    line = {"device": "q", "channel": "do0"}
    actuators = {"p": {**PUMP, "into": "a"}, "q": {**PUMP, "into": "b", "run_line": line}}
    return Stand(rig_of(tanks, actuators, {"a": 62.5, "b": 62.5}, **tables))


def test_each_sensor_has_noise_of_its_own():
    stand = twins(simulation={"noise_pct": 1})
    shown = np.array([stand.wait(0.1) and stand.shown_cm() for _ in range(500)])
    assert shown.std(axis=0) == approx([0.4, 0.4], rel=0.15)
    assert abs(np.corrcoef(shown.T)[0, 1]) < 0.15


def test_a_load_and_a_leak_act_where_they_are_aimed_and_a_float_follows_its_tank():
    stand = twins()
    assert stand.bench.read("io", "di0") == 0
    stand.bench.set_load(10, "q")
    stand.bench.set_leak(25, "a")
    assert stand.wait(900) == approx([16, 30.25], rel=1e-3)
    assert stand.bench.read("io", "di0") == 1
    assert (stand.bench.loads_pct, stand.bench.leaks_pct) == ({"p": 0, "q": 10}, {"a": 25, "b": 0})


def test_a_fault_strikes_only_its_own_tank_or_actuator():
    stand = twins()
    stand.bench.set_fault("frozen", at="b")
    stand.bench.set_fault("stuck-valve")
    stand.drive(p=0, q=0)
    assert stand.wait(200) == approx([25, 0])
    assert stand.shown_cm() == approx([25, 25])
    stand.bench.set_fault("inflow-refused", at="q")
    stand.bench.set_fault("output-silent", at="p")
    with pytest.raises(ChannelError, match="refuses ao0"):
        stand.drive(q=1)
    with pytest.raises(DeviceError, match="does not answer"):
        stand.drive(p=1)


def test_a_fault_is_listed_until_it_has_ended_everywhere():
    bench = twins().bench
    for name in FAULTS:
        bench.set_fault(name, at="a")
        bench.set_fault(name, at="b")
    bench.set_fault("frozen", False, "a")
    assert bench.faults == set(FAULTS)
    bench.set_fault("frozen", False, "b")
    assert "frozen" not in bench.faults
    with pytest.raises(ValueError, match="no tank 'c'; choose from a, b"):
        bench.set_fault("frozen", at="c")


def test_a_pumps_own_run_line_stops_it_and_the_rigs_stops_them_all():
    stand = twins(run_line={"device": "io", "channel": "do0"})
    stand.devices["q"].write({"do0": 0})
    assert stand.wait(100) == approx([25, 0])
    stand.devices["q"].write({"do0": 1})
    stand.devices["io"].write({"do0": 0})
    assert stand.wait(100) == [0, 0]


def test_a_watchdog_shuts_a_pump_and_opens_a_drain_valve():
    actuators = {"pump": {**PUMP, "into": "a"}, "drain": {**VALVE, "out_of": "a"}}
    stand = Stand(rig_of({"a": CYLINDER | CLOSED}, actuators, simulation={"watchdog_s": 2}))
    stand.drive(pump=1, drain=0)
    assert stand.wait(2) == approx([200 / AREA_CM2])
    stand.wait(0.1)
    assert stand.bench.drives == {"pump": 0, "drain": 1}


def test_signals_show_the_first_loop():
    signal = {"device": "io", "converter": "1-5V", "range": [0, 400], "unit": "L/h"}
    stand = twins(signals={"leaving": {**signal, "channel": "ai5", "simulated": "outflow"}})
    stand.bench.set_leak(100, "b")
    stand.wait(1)
    assert stand.bench.read("io", "ai5") == approx(1 + 4 * 180 / 400)
