"""The rigs of several tanks in the fault campaign: a flawed plant, what the station believes, the wiring."""

import math
import random
import tomllib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tomlkit
from _random_networks import DrawnNetwork, draw_network

from calibration import Linear
from calibration.network import NetworkModel
from calibration.network_balance import state_space
from station.rig import parse_rig
from station.rig.network_keys import network_changes
from station.rig.network_rig import NetworkRig
from station.rig.network_truth import true_model

_WRONG = 0.25
_CURVE_POINTS = 12
_DEVICES = ["io", "out", "aux"]
_Tables = dict[str, Any]


class Drawn(NamedTuple):
    rig: NetworkRig
    truth: NetworkModel
    knowledge: str
    """What model the station has: commissioned, wrong or none."""
    time_constant_s: float
    """The slowest."""
    outputs_pct: list[float]
    """The true flows at a steady operating point, in % of the full ones."""
    controllable: bool
    """False where the loops' pairing makes any separate PIs unstable, and there is no law for all."""

    @property
    def late_s(self) -> float:
        """From the water's reaching a level until the last inflow has arrived, if it is shut at once."""
        plant = self.rig.file.simulation
        sensing_s = plant.input_filter_s + plant.update_s + 2 * self.rig.loop.period_s
        return max(feed.delay_s for feed in self.truth.feeds) + sensing_s

    @property
    def episode_s(self) -> float:
        """How long before and after a spill the true guard is at work. Water from upstream takes its time."""
        return 2 * self.late_s + 10.0 + self.time_constant_s


def draw(dice: random.Random) -> Drawn:
    base = draw_network(dice.randrange(1 << 30))
    tables, truth = tomllib.loads(base.rig.text), true_model(base.rig)
    # Slow tanks get a slow loop, which keeps the campaign short.
    tables["loop"]["period_s"] = min(max(round(base.time_constant_s / 200, 1), 0.1), 0.5)
    _wire(tables, dice)
    knowledge = dice.choice(["commissioned", "wrong", "none"])
    if knowledge != "none":
        _tell(tables, base.rig, truth if knowledge == "commissioned" else _mislead(truth, dice))
    drawn = Drawn(base.rig, truth, knowledge, base.time_constant_s, list(base.outputs_pct.values()), True)
    if knowledge == "commissioned":
        tables["controller"] = {"type": "lqr-pi"}
        spare = [tank for tank in tables["tanks"].values() if "controlled_by" not in tank]
        if spare and dice.random() < 0.25:
            del dice.choice(spare)["level"]
    else:
        drawn = drawn._replace(controllable=_give_gentle_pis(tables, base, truth, drawn.late_s))
    tables["safety"] = {"near_full": dice.choice(["trip", "limit"])}
    if share := dice.choice([0, 0, 0.6, 1.0, 1.15, 1.3]):
        for tank in base.rig.file.loops:
            tables["simulation"]["tanks"][tank]["initial_level_pct"] = share * base.levels_pct[tank]
    rig = parse_rig(tomlkit.dumps(tables), base.layout)
    assert isinstance(rig, NetworkRig)
    return drawn._replace(rig=rig)


def _wire(tables: _Tables, dice: random.Random) -> None:
    """With the chances that one tank has."""
    converter, floats = dice.choice(["1-5V", "0-5V", "0-10V"]), dice.random() < 0.4
    for i, tank in enumerate(tables["tanks"].values()):
        tank["level"]["converter"] = converter
        if floats:
            tank["float_switch"] = {"device": dice.choice(_DEVICES), "channel": f"di{i}", "high_value": 0}
    for actuator in tables["actuators"].values():
        actuator["device"] = dice.choice(_DEVICES[:2])
    if dice.random() < 0.5:
        tables["run_line"] = {"device": dice.choice(_DEVICES), "channel": "do0"}
    tables["devices"] = {name: {"driver": "simulated"} for name in _DEVICES}
    tables["simulation"] |= {
        "adc_bits": dice.choice([10, 12, 16]),
        "input_filter_s": dice.choice([0.0, 0.0, 0.1, 0.3]),
        "spikes_per_hour": dice.choice([0, 0, 20]),
        "dropouts_per_hour": dice.choice([0, 0, 5]),
    }
    if dice.random() < 0.2:  # cheap ultrasonic sensors
        tables["simulation"] |= {
            "step_cm": dice.choice([0.1, 0.3]),
            "update_s": dice.choice([0.2, 0.5, 1.0]),
            "input_filter_s": 0,
        }
    if dice.random() < 0.6:
        tables["simulation"]["watchdog_s"] = max(0.5, 2 * tables["loop"]["period_s"])


def _mislead(truth: NetworkModel, dice: random.Random) -> NetworkModel:
    def wrong(value: float) -> float:
        return value * (1 + _WRONG * dice.choice([-1, 1, dice.uniform(-1, 1)]))

    return replace(
        truth,
        vessels=tuple(replace(v, outlet_coefficient=wrong(v.outlet_coefficient)) for v in truth.vessels),
        feeds=tuple(
            replace(feed, max_flow_lph=wrong(feed.max_flow_lph), dead_time_s=wrong(feed.dead_time_s))
            for feed in truth.feeds
        ),
        pipes=tuple(replace(pipe, coefficient=wrong(pipe.coefficient)) for pipe in truth.pipes),
    )


def _tell(tables: _Tables, rig: NetworkRig, model: NetworkModel) -> None:
    """Write a model into the file, with each flow curve as a table of points."""
    changes = network_changes(model, rig)
    for feed in model.feeds:
        curve, flows = feed.curve or Linear(), np.linspace(0, 1, _CURVE_POINTS) ** 1.5
        changes[f"actuators.{feed.name}.calibration"] = [
            [100 * curve.drive(max(flow, 1e-9)), flow * feed.max_flow_lph] for flow in flows.tolist()
        ]
    for key, value in changes.items():
        *path, last = key.split(".")
        table: Any = tables
        for part in path:
            table = table[int(part) if isinstance(table, list) else part]
        if value is not None:
            table[last] = value


def _give_gentle_pis(tables: _Tables, base: DrawnNetwork, truth: NetworkModel, late_s: float) -> bool:
    """What a careful person finds by experiment: SIMC with a slow loop. Returns if they can be stable."""
    levels_cm = [each.level_cm(base.levels_pct[each.name]) for each in truth.vessels]
    a, b = state_space(truth, levels_cm, list(base.outputs_pct.values()))
    tanks, feeds = zip(*truth.loops, strict=True)
    gains = -np.linalg.solve(a, b)[np.ix_(tanks, feeds)]
    lag_s = base.time_constant_s
    for i, (tank, feed) in enumerate(truth.loops):
        actuator = truth.feeds[feed]
        curve, flow = actuator.curve or Linear(), base.outputs_pct[actuator.name] / 100
        # With no model, the station's output is the drive.
        told = "calibration" in tables["actuators"][actuator.name]
        slope = 1.0 if told else 0.2 / (curve.drive(flow + 0.1) - curve.drive(flow - 0.1))
        gain, loop_s = abs(float(gains[i, i])) * slope, 3 * late_s + lag_s / 2
        pi = {"kp": lag_s / (gain * loop_s), "ki": 0.7 / (gain * loop_s)}
        tables["tanks"][truth.vessels[tank].name]["controller"] = pi
    return bool(np.linalg.det(gains) / math.prod(gains.diagonal()) > 0)  # Niederlinski's index
