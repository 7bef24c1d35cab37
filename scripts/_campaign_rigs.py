"""The rigs of the fault campaign: a flawed plant, what the station believes of it, and how it is wired."""

import math
import random
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from calibration import TankModel
from station.rig import Rig, edit_rig, load_rig, parse_rig

_PAPERS = ("spherical", "hemispherical", "hopper", "cylindrical")
_COMMISSIONED = sorted(Path(__file__).with_name("campaign_rigs").glob("*.toml"))
_WRONG = 0.25
_Tables = dict[str, Any]


class Drawn(NamedTuple):
    rig: Rig
    truth: TankModel
    knowledge: str
    """What model the station has: commissioned, wrong or none."""


@cache
def _base(name: str) -> Rig:
    return load_rig(name)


def draw(dice: random.Random) -> Drawn:
    name = dice.choice([*_PAPERS, *_PAPERS, *map(str, _COMMISSIONED)])
    base = _base(name)
    tables, truth = tomllib.loads(base.text), base.plant_model()
    if name in _PAPERS:
        _age(tables, truth, dice)
    # A slow tank gets a slow loop, which keeps the campaign short.
    period_s = min(round(truth.time_constant_s(50) / 200, 1), 0.5)
    tables["loop"]["period_s"] = max(tables["loop"]["period_s"], period_s)
    _wire(tables, dice)
    knowledge = dice.choice(["commissioned", "wrong", "none"])
    if knowledge == "wrong":
        _mislead(tables, base, dice)
    elif knowledge == "none":
        _forget(tables)
    rig = parse_rig(tomlkit.dumps(tables), Path(name).stem)
    truth = rig.plant_model()
    if knowledge != "commissioned":
        tables["controller"] = _pi_by_trial(rig, truth)
    tables["safety"] = {"near_full": dice.choice(["trip", "limit"])}
    tables["simulation"]["initial_level_pct"] = dice.choice([0, 0, 30, 50, 65, 75])
    return Drawn(parse_rig(tomlkit.dumps(tables), rig.source), truth, knowledge)


def with_flow_loop(drawn: Drawn, dice: random.Random) -> Drawn:
    """Its meter may be late, noisy, on a 0–5 V input or too small."""
    top_lph = dice.uniform(0.9, 2) * drawn.truth.max_flow_lph
    meter = {"converter": dice.choice(["1-5V", "0-5V"]), "range_lph": [0, top_lph]}
    delay_s = dice.choice([0.0, 0.3, 1.0])
    slow_s = drawn.truth.lag_s + delay_s + 5 * drawn.rig.loop.period_s
    changes = {
        "flow_meter": {"device": dice.choice(list(drawn.rig.devices)), "channel": "ai1", **meter},
        "flow_loop": {"kp": dice.uniform(0, 0.4), "ki": dice.uniform(0.1, 0.5) / slow_s},
        "simulation.meter_delay_s": delay_s,
        "simulation.meter_noise_pct": dice.choice([0.0, 0.2, 0.5]),
    }
    return drawn._replace(rig=edit_rig(drawn.rig, changes))


def _age(tables: _Tables, truth: TankModel, dice: random.Random) -> None:
    """A paper's tank, with small flaws that its model lacks."""
    tables["tank"].pop("outlet_diameter_cm", None)
    tables["tank"]["outlet_coefficient"] = truth.outlet_coefficient
    tables["simulation"] |= {
        "outlet_coefficient": truth.outlet_coefficient,
        "max_flow_lph": truth.max_flow_lph,
        "dead_time_s": truth.dead_time_s,
        "noise_pct": dice.choice([0.0, 0.05, 0.05, 0.2]),
        "valve_lag_s": dice.choice([0.0, 0.02]) * (truth.dead_time_s or 5.0),
        "stiction_pct": dice.choice([0.0, 1.0]),
    }
    if tables["inflow"]["element"] == "valve":
        tables["inflow"]["characteristic"] = dice.choice(["linear", "equal-percentage", "quick-opening"])


def _wire(tables: _Tables, dice: random.Random) -> None:
    names = ["io", "out", "aux"]
    tables["level"]["converter"] = dice.choice(["1-5V", "0-5V", "0-10V"])
    tables["inflow"]["device"] = dice.choice(names[:2])
    if tables["inflow"].get("element", "valve") == "valve":
        tables["inflow"]["action"] = dice.choice(["air-to-open", "air-to-close"])
    if dice.random() < 0.5:
        tables["run_line"] = {"device": dice.choice(names), "channel": "do0"}
    if dice.random() < 0.4:
        tables["float_switch"] = {"device": dice.choice(names), "channel": "di0", "high_value": 0}
    if dice.random() < 0.3:
        meter = {"converter": "1-5V", "range_lph": [0, 2 * tables["simulation"]["max_flow_lph"]]}
        tables["flow_meter"] = {"device": dice.choice(names), "channel": "ai1", **meter}
    tables["devices"] = {name: {"driver": "simulated"} for name in names}
    tables["simulation"] |= {
        "seed": dice.randrange(1 << 30),
        "adc_bits": dice.choice([10, 12, 16]),
        "input_filter_s": dice.choice([0.0, 0.0, 0.1, 0.3]),
        "spikes_per_hour": dice.choice([0, 0, 20]),
        "dropouts_per_hour": dice.choice([0, 0, 5]),
    }
    if dice.random() < 0.2:  # a cheap ultrasonic sensor
        tables["simulation"] |= {
            "step_cm": dice.choice([0.1, 0.3]),
            "update_s": dice.choice([0.2, 0.5, 1.0]),
            "input_filter_s": 0,
        }
    if dice.random() < 0.6:
        tables["simulation"]["watchdog_s"] = max(0.5, 2 * tables["loop"]["period_s"])


def _mislead(tables: _Tables, base: Rig, dice: random.Random) -> None:
    outlet, flow, dead_time = (1 + _WRONG * dice.choice([-1, 1, dice.uniform(-1, 1)]) for _ in range(3))
    tank, inflow = tables["tank"], tables["inflow"]
    tank["outlet_coefficient"] *= outlet
    tank["dead_time_s"] *= dead_time
    inflow["max_flow_lph"] = flow * base.require_model("the campaign").max_flow_lph
    if "calibration" in inflow:
        inflow["calibration"] = [[drive, flow * lph] for drive, lph in inflow["calibration"]]


def _forget(tables: _Tables) -> None:
    figures = {
        "tank": ("outlet_coefficient", "dead_time_s", "outlet_drop_cm", "outlet_exponent"),
        "inflow": ("max_flow_lph", "calibration", "lag_s", "backlash_pct", "stiction_pct", "lag_first"),
        "level": ("filter_s", "noise_pct"),
    }
    for table, keys in figures.items():
        for key in keys:
            tables[table].pop(key, None)
    del tables["controller"]


def late_s(rig: Rig, truth: TankModel) -> float:
    """From the water's reaching a level until the last of the inflow has arrived, if it is shut at once."""
    sensing_s = rig.simulation.damping_s + rig.simulation.input_filter_s + 2 * rig.loop.period_s
    sensing_s += rig.simulation.update_s
    return truth.dead_time_s + truth.lag_s + sensing_s


def output_for(rig: Rig, truth: TankModel, level_pct: float, outlet: float = 1.0) -> float:
    """The station's output that truly holds a level, with the outlet turned by a factor."""
    assert truth.curve is not None
    drive = truth.curve.drive(min(outlet * truth.steady_output_pct(level_pct) / 100, 1.0))
    return 100 * rig.inflow.flow_curve().flow(drive)


def _pi_by_trial(rig: Rig, truth: TankModel) -> dict[str, object]:
    """What a careful person finds by experiment: SIMC with a slow loop, at the touchiest level."""
    kp, ki = math.inf, math.inf
    for level_pct in (20, 50, 80):
        gain = 10 / max(output_for(rig, truth, level_pct + 5) - output_for(rig, truth, level_pct - 5), 0.1)
        lag_s = truth.time_constant_s(level_pct)
        loop_s = 3 * late_s(rig, truth) + lag_s / 4
        kp, ki = min(kp, lag_s / (gain * loop_s)), min(ki, 0.7 / (gain * loop_s))
    return {"type": "pid", "kp": kp, "ki": ki}
