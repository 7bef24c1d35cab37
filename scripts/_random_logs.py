"""Logs of random FOPDT plants, in open and closed loops, with physics that shares no code with the fits."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.identification import Fit

_Array = NDArray[np.float64]
OPEN = ("step", "staircase", "binary", "sine", "smooth")
CLOSED = ("setpoint steps", "start-up", "regulation", "relay")
SAMPLINGS = ("even", "jitter", "gaps", "own times", "on change")
_TICKS_PER_SAMPLE = 4


class Drawn(NamedTuple):
    about: str
    truth: dict[str, float]
    causes: list[str]
    """Words that name what is truly wrong with this log."""
    csv: str


def draw_log(seed: int) -> Drawn:
    dice = np.random.default_rng(seed)
    test, sampling = str(dice.choice(OPEN + CLOSED)), str(dice.choice(SAMPLINGS))
    gain = math.exp(dice.uniform(-1, 1.5)) * (-1 if dice.random() < 0.2 else 1)
    lag_s = math.exp(dice.uniform(math.log(15), math.log(900)))
    period_s = float(f"{lag_s / dice.uniform(12, 80):.1g}")
    tick_s = period_s / _TICKS_PER_SAMPLE
    late = round(dice.uniform(0.03, 0.4) * lag_s / tick_s)
    count = round(dice.uniform(7, 20) * lag_s / period_s) * _TICKS_PER_SAMPLE
    time_s = np.arange(count, dtype=np.float64) * tick_s
    noise = abs(gain) * dice.choice([0.01, 0.03, 0.1]) * dice.normal(size=count)
    plant = _Plant(gain, lag_s / tick_s, late)
    if test in OPEN:
        hold = 1 if sampling in ("own times", "on change") else _TICKS_PER_SAMPLE
        planned = np.repeat(_planned(test, time_s / lag_s, dice)[::hold], hold).round(3)
        inputs, levels = _run(plant, planned, noise, None)
    else:
        inputs, levels = _closed(test, plant, noise, dice)
    truth = {"gain": gain, "time_constant_s": lag_s, "dead_time_s": late * tick_s}
    csv = _written(sampling, time_s, inputs, levels, abs(gain), dice)
    response = _run(plant, inputs, 0 * noise, None)[1]
    causes = {
        "closed-loop": test in CLOSED,
        "never moves": not np.ptp(inputs),  # a coarse valve may not
        "never advances": csv.count("level,") == 1,  # a historian may keep only the first reading
        "lost in noise": np.ptp(response) < 5 * np.std(noise),
        "stepped from about": abs(inputs[0] - 50) > 1,
    }
    return Drawn(f"{test}, {sampling}", truth, [words for words, holds in causes.items() if holds], csv)


class _Plant(NamedTuple):
    gain: float
    lag: float
    late: int
    """Both in ticks."""


class _Loop(NamedTuple):
    setpoints: _Array
    loads: _Array
    kp: float
    ti: float
    td: float
    filter: float
    """The three times are in samples."""
    quantum: float
    relay: float
    """Its hysteresis, or zero."""


def _planned(test: str, lags: _Array, dice: np.random.Generator) -> _Array:
    if test == "step":
        return np.asarray(50 + dice.choice([-10, 10]) * (lags > dice.uniform(0.3, 1.5)))
    if test == "sine":
        return np.asarray(50 + 10 * np.sin(np.maximum(lags - 1, 0) * dice.uniform(0.5, 3)))
    if test == "smooth":
        waves = np.sin(np.maximum(lags - 1, 0)[:, None] * dice.uniform(0.2, 6, 8))
        return np.asarray(50 + 3 * waves @ dice.choice([-1, 1], 8))
    hold = dice.uniform(2, 4) if test == "staircase" else dice.uniform(0.3, 1)
    values = dice.uniform(35, 65, 100) if test == "staircase" else dice.choice([42.0, 58.0], 100)
    return np.asarray(np.append(50, values)[np.ceil(np.maximum(lags - 0.7, 0) / hold).astype(int)])


def _closed(test: str, plant: _Plant, noise: _Array, dice: np.random.Generator) -> tuple[_Array, _Array]:
    count, size = len(noise), abs(plant.gain)
    closing = max(plant.late + _TICKS_PER_SAMPLE, 0.1 * plant.lag) * dice.uniform(2.2, 6)
    setpoints = np.full(count, 50 + (dice.choice([-8, 8]) * size if test == "start-up" else 0.0))
    if test == "setpoint steps":
        for at in dice.uniform(0.05, 0.8, dice.integers(1, 4)):
            setpoints[int(at * count) :] += dice.choice([-1, 1]) * dice.uniform(3, 8) * size
    # The supply wanders, or somebody turns the outlet.
    loads = np.cumsum(dice.normal(size=count)) / math.sqrt(count) * dice.choice([0, 1, 5])
    if test == "regulation" and dice.random() < 0.5:
        loads[int(dice.uniform(0.1, 0.5) * count) :] += dice.choice([-8, 8])
    loop = _Loop(
        setpoints, loads, kp=plant.lag / plant.gain / closing,
        ti=dice.choice([math.inf, 1, 1, 0.5]) * plant.lag / _TICKS_PER_SAMPLE,
        td=dice.choice([0, 0, 0.3]) * plant.late / _TICKS_PER_SAMPLE, filter=dice.choice([0, 0, 1, 3]),
        quantum=dice.choice([0.001, 0.001, 0.1, 0.4]), relay=size * dice.uniform(0.5, 2) * (test == "relay"),
    )  # fmt: skip
    return _run(plant, np.full(count, 50.0), noise, loop)


def _run(plant: _Plant, inputs: _Array, noise: _Array, loop: _Loop | None) -> tuple[_Array, _Array]:
    """From rest, with an input and a level of 50."""
    kept, level, readings = math.exp(-1 / plant.lag), 50.0, np.empty(len(inputs))
    seen, integral, move = 50.0, 0.0, 10.0
    for tick in range(len(inputs)):
        readings[tick] = level + noise[tick]
        if loop and tick % _TICKS_PER_SAMPLE == 0:
            rise = (readings[tick] - seen) / (1 + loop.filter)
            seen += rise
            error = loop.setpoints[tick] - seen
            if loop.relay:
                move = math.copysign(10, error * loop.kp) if abs(error) > loop.relay else move
            else:
                integral += error / loop.ti * (abs(move) < 50)
                move = min(max(loop.kp * (error + integral - loop.td * rise), -50), 50)
            inputs[tick : tick + _TICKS_PER_SAMPLE] = round((50 + move) / loop.quantum) * loop.quantum
        arriving = (inputs[tick - plant.late] - 50 if tick >= plant.late else 0) + (
            loop.loads[tick] if loop else 0
        )
        level = 50 + kept * (level - 50) + (1 - kept) * plant.gain * arriving
    return inputs, readings


def _written(
    sampling: str, time_s: _Array, inputs: _Array, levels: _Array, size: float, dice: np.random.Generator
) -> str:
    ticks = np.arange(0, len(time_s), _TICKS_PER_SAMPLE)
    moves = np.flatnonzero(np.diff(inputs, prepend=np.nan))
    if sampling == "even":
        return "time,pump,level\n" + "".join(
            f"{time_s[k]:.4f},{inputs[k]:.3f},{levels[k]:.4f}\n" for k in ticks
        )
    if sampling == "gaps":  # the pump is logged on every row, and the level on some
        read = dice.random(len(time_s)) < 0.6
        rows = (
            f"{time_s[k]:.4f},{inputs[k]:.3f},{f'{levels[k]:.4f}' * bool(read[k] or not k)}\n" for k in ticks
        )
        return "time,pump,level\n" + "".join(rows)
    if sampling == "jitter":
        ticks = ticks + dice.integers(0, _TICKS_PER_SAMPLE, len(ticks)) * (ticks > 0)
    elif sampling == "own times":
        ticks = ticks[:: dice.integers(2, 5)]
    else:  # a historian keeps a reading only if it differs enough from the last one
        kept = [0]
        for k in ticks.tolist():
            kept += [k] * bool(abs(levels[k] - levels[kept[-1]]) > 0.1 * size)
        ticks = np.array(kept)
    lines = [f"pump,{time_s[k]:.4f},{inputs[k]:.3f}\n" for k in moves]
    return "tag,time,value\n" + "".join(lines + [f"level,{time_s[k]:.4f},{levels[k]:.4f}\n" for k in ticks])


def verdict(drawn: Drawn, answer: Fit | str) -> str:
    """`answer` is a fit or a refusal.

    A fit is "right" if its intervals hold the truth, "warned" if it names the true cause of a miss, and else
    "wrong", or "wrong sign". The three intervals are widened from 95 to 98.3 % each, which is 95 % together.
    """
    said = answer if isinstance(answer, str) else " ".join(answer.warnings)
    names_the_cause = any(words in said for words in drawn.causes)
    if isinstance(answer, str):
        return "refused" if names_the_cause else "wrongly refused"
    if answer.gain * drawn.truth["gain"] < 0:
        return "warned" if names_the_cause else "wrong sign"
    for name, true in drawn.truth.items():
        value, (low, high) = answer.parameters[name], answer.intervals[name]
        if not 1.22 * (low - value) <= true - value <= 1.22 * (high - value):
            return "warned" if names_the_cause else "wrong"
    return "right"
