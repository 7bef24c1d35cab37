import math
from statistics import fmean, stdev

import pytest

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
