import math
from itertools import pairwise
from statistics import fmean, stdev
from types import FunctionType

import pytest

from calibration import TankModel
from drivers.clock import ManualClock
from sim_backend import Bench
from station.rig import edit_rig, load_rig

FULL = 1450 / 3.6


class Terminals:
    def __init__(self, preset="spherical", **changes):
        ideal = {"simulation.noise_pct": 0, "simulation.adc_bits": 0}
        rig = edit_rig(load_rig(preset), ideal | {key.replace("__", "."): v for key, v in changes.items()})
        self.clock = ManualClock()
        self.bench = Bench(rig.plant_model(), rig.instruments(), rig.simulation, self.clock)
        self.plant = self.bench.plant

    def write(self, volts):
        self.bench.write("io", "ao0", volts)

    def read_at(self, seconds):
        self.clock.now_s = seconds
        return self.bench.read("io", "ai0")


def test_the_dead_time_is_exact_between_ticks():
    rig = Terminals()
    rig.write(5)
    assert rig.read_at(17.85) == pytest.approx(3, abs=1e-9)
    rig.read_at(17.86)
    gained = rig.plant.volume_cm3 - 2 / 3 * math.pi * 15**3
    assert gained == pytest.approx(0.01 * (FULL - 59.2 * math.sqrt(15)), rel=1e-3)


def test_a_sphere_drains_in_torricellis_time_and_stays_empty():
    rig = Terminals()
    rig.write(1)
    empty_s = 17.85 + math.pi / 59.2 * (2 / 3 * 30 * 15**1.5 - 2 / 5 * 15**2.5)
    assert rig.read_at(empty_s - 0.3) > 1.01
    assert rig.read_at(empty_s + 0.3) == 1
    assert rig.read_at(500) == 1


def test_what_overflows_is_counted():
    rig = Terminals()
    rig.write(5)
    rig.read_at(200)
    before = rig.plant.spilt_cm3
    assert rig.read_at(300) == pytest.approx(5)
    assert rig.plant.spilt_cm3 - before == pytest.approx(100 * (FULL - 59.2 * math.sqrt(30)))


@pytest.mark.parametrize(
    "changes, volts, share",
    [
        ({}, 2, 0.25),
        ({"inflow__action": "air-to-close"}, 2, 0.75),
        ({"inflow__characteristic": "quick-opening"}, 2, 0.5),
        ({"inflow__characteristic": "equal-percentage", "inflow__rangeability": 49}, 3, 0.125),
        ({"inflow__element": "pump", "inflow__dead_zone_pct": 50}, 4, 0.5),
        ({"inflow__element": "pump", "inflow__dead_zone_pct": 50}, 2.9, 0),
    ],
)
def test_each_element_passes_its_flow(changes, volts, share):
    rig = Terminals(**changes)
    rig.write(volts)
    rig.read_at(1)
    assert rig.plant.inflow_cm3_s == pytest.approx(share * FULL)


def test_the_valve_lags_by_its_time_constant():
    rig = Terminals(simulation__valve_lag_s=4, simulation__initial_level_pct=0)
    rig.write(5)
    rig.read_at(4)
    assert rig.plant.opening == pytest.approx(1 - 1 / math.e)


def test_a_sticky_valve_ignores_small_moves_and_then_jumps():
    rig = Terminals(simulation__stiction_pct=3, simulation__initial_level_pct=0)
    for second, (asked, got) in enumerate([(0.5, 0.5), (0.52, 0.5), (0.48, 0.5), (0.54, 0.54)], 1):
        rig.write(1 + 4 * asked)
        rig.read_at(second)
        assert rig.plant.opening == pytest.approx(got)


def test_noise_is_seeded_and_of_the_stated_size():
    def readings(seed):
        rig = Terminals(simulation__noise_pct=1, simulation__seed=seed)
        return [rig.read_at(0) for _ in range(4000)]

    assert readings(1) == readings(1) != readings(2)
    assert (fmean(readings(1)), stdev(readings(1))) == pytest.approx((3, 0.04), rel=0.05)


def test_readings_fall_on_the_converters_steps():
    rig = Terminals(simulation__noise_pct=1, simulation__adc_bits=8)
    counts = [(rig.read_at(0) - 1) / 4 * 255 for _ in range(100)]
    assert counts == pytest.approx([round(count) for count in counts])
    assert len(set(counts)) > 5


@pytest.mark.parametrize("load, leak, factor", [(10, 0, 1.1**2), (0, 25, 1 / 1.25**2)])
def test_loads_and_leaks_move_the_balance(load, leak, factor):
    rig = Terminals()
    rig.plant.load_pct = load
    rig.plant.set_leak(leak)
    rig.read_at(2000)
    assert rig.plant.level_cm == pytest.approx(15 * factor)


def test_the_watchdog_shuts_the_valve_when_writes_stop():
    rig = Terminals(simulation__watchdog_s=1, inflow__action="air-to-close")
    rig.write(2)
    rig.read_at(0.9)
    assert rig.bench.read("io", "ao0") == 2
    rig.read_at(1.1)
    assert rig.bench.read("io", "ao0") == 5


def test_a_cylinder_with_a_drop_and_a_long_hose_drains_by_the_closed_form_and_runs_dry():
    law = {
        "simulation__outlet_coefficient": 2,
        "simulation__outlet_drop_cm": 5,
        "simulation__outlet_exponent": 0.75,
    }
    rig = Terminals("cylindrical", **law)
    rig.write(1)
    rig.read_at(20)
    assert rig.plant.level_cm + 5 == pytest.approx((12**0.25 - 0.25 * 2 * 20 / 66.242) ** 4, rel=1e-4)
    rig.write(1 + 4 * 0.99 * 2 * 5**0.75 / (2100 / 3.6))
    assert rig.read_at(3000) == 1


@pytest.mark.parametrize(
    "changes, share",
    [
        ({"simulation__valve_authority": 0.25}, 0.5 / math.sqrt(0.25 + 0.75 * 0.25)),
        ({"simulation__characteristic": "quick-opening"}, math.sqrt(0.5)),
        ({"simulation__pump_shutoff_pct": 30}, math.sqrt(0.16 / 0.91)),
        ({"simulation__pump_shutoff_pct": 51}, 0),
    ],
)
def test_the_installed_element_at_half_drive(changes, share):
    rig = Terminals(**changes)
    rig.write(3)
    rig.read_at(1)
    assert rig.plant.inflow_cm3_s == pytest.approx(share * FULL)


def test_backlash_loses_its_width_on_each_reversal():
    rig = Terminals(simulation__backlash_pct=4, simulation__initial_level_pct=0)
    for second, (asked, got) in enumerate([(0.5, 0.48), (0.47, 0.48), (0.4, 0.42), (0.45, 0.43), (0, 0)], 1):
        rig.write(1 + 4 * asked)
        rig.read_at(second)
        assert rig.plant.opening == pytest.approx(got)


def test_a_lag_that_comes_first_must_cross_the_backlash_before_anything_moves():
    worn = {"simulation__backlash_pct": 10, "simulation__valve_lag_s": 4, "simulation__lag_first": True}
    rig = Terminals(simulation__initial_level_pct=0, **worn)
    rig.write(1 + 4 * 0.1)
    for tick in range(1, 801):
        rig.read_at(tick / 100)
        assert rig.plant.opening == pytest.approx(max(0.05 - 0.1 * math.exp(-tick / 400), 0), abs=2e-4)


def test_a_tank_above_goes_on_giving_half_a_lag_of_flow_after_the_valve_has_shut():
    """It holds k q², and its time constant is 2 k q."""
    above = {"simulation__valve_lag_s": 4, "simulation__lag_is_tank": True, "simulation__dead_time_s": 0}
    rig = Terminals(simulation__initial_level_pct=50, **above)
    volume_cm3, flow_cm3_s = rig.plant.volume_cm3, rig.plant.inflow_cm3_s
    rig.plant.set_leak(-100)
    rig.write(1)
    rig.read_at(20)
    assert rig.plant.volume_cm3 - volume_cm3 == pytest.approx(2 * flow_cm3_s, rel=0.01)


def test_damping_trails_a_steady_rise_by_its_time_constant():
    rig = Terminals(
        "cylindrical", simulation__damping_s=2, simulation__initial_level_pct=0, inflow__max_flow_lph=36
    )
    rig.plant.set_leak(-100)
    rig.write(5)
    assert (rig.read_at(30) - 1) / 4 * 14 == pytest.approx(10 * 28 / 66.242, rel=1e-3)


def test_waves_and_wander_have_their_stated_sizes():
    waves, wander = (
        Terminals(simulation__ripple_pct=1),
        Terminals(simulation__supply_wander_pct=2, simulation__supply_wander_s=2),
    )
    readings, flows = [], []
    for tick in range(1, 20_000):
        readings.append(waves.read_at(tick / 10))
        wander.read_at(tick / 10)
        flows.append(wander.plant.inflow_cm3_s)
    assert (max(readings), stdev(readings)) == pytest.approx((3.04, 0.04 / math.sqrt(2)), rel=0.01)
    assert stdev(flows) / fmean(flows) == pytest.approx(0.02, rel=0.1)


def test_spikes_and_dropouts_come_at_their_rates():
    rig = Terminals(simulation__spikes_per_hour=200, simulation__dropouts_per_hour=100)
    readings = [rig.read_at(tick / 10) for tick in range(36_000)]
    assert sum(volts > 0 and abs(volts - 3) > 1e-6 for volts in readings) == pytest.approx(200, rel=0.2)
    assert sum(before > 0 == after for before, after in pairwise(readings)) == pytest.approx(100, rel=0.25)


def test_the_plant_calls_nothing_of_the_model(monkeypatch):
    rig = load_rig("lab-valve")
    model, clock = rig.plant_model(), ManualClock()
    for name, member in list(vars(TankModel).items()):
        if not name.startswith("__") and isinstance(member, FunctionType | property):
            monkeypatch.delattr(TankModel, name)
    bench = Bench(model, rig.instruments(), rig.simulation, clock)
    bench.write("io", "ao0", 1)
    clock.now_s = 200
    assert bench.read("io", "ai0") == pytest.approx(1, abs=0.03)
