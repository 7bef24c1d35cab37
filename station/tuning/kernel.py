"""The closed loop, compiled. It calls the very step functions that the engine calls."""

import hashlib
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from station.control import limits, pid, predictive, tank_table

Array = NDArray[np.float64]
NOTHING: Array = np.empty(0)
ISE, IAE, ITAE, EFFORT = range(4)


class Setting(NamedTuple):
    """One response to compute. All floats, so that one compiled version serves every call."""

    from_pct: float
    to_pct: float
    steady_output_pct: float
    load_share: float
    dt_s: float
    steps: float
    dead_time_s: float
    gain: float
    """With the time constant, the plant when there is no tank's table."""
    time_constant_s: float
    low_pct: float = -math.inf
    high_pct: float = math.inf
    rate_pct_s: float = math.inf
    valve_lag_s: float = 0.0
    stiction_pct: float = 0.0
    quantum_pct: float = 0.0


def _respond(  # type: ignore[no-untyped-def]  # Numba's arrays stand in for the laws' lists
    c: Setting, table, predicts: bool, p, s, noise, flows, levels, outputs, scores
) -> None:
    """Run one controller, with parameters `p` and state `s`, and put its four measures in `scores`."""
    dt_s, is_tank, steady_pct = c.dt_s, len(table) > 0, c.steady_output_pct
    whole = int(c.dead_time_s / dt_s)
    late = c.dead_time_s / dt_s - whole  # the share of a step in which the older flow still arrives
    kept = math.exp(-dt_s / c.time_constant_s)
    newer = 1.0 - late if is_tank else math.expm1(-(1 - late) * dt_s / c.time_constant_s) / (kept - 1)
    closed = -math.expm1(-dt_s / c.valve_lag_s) if c.valve_lag_s > 0.0 else 1.0
    lagging = closed * c.valve_lag_s / dt_s
    place = tank_table.place_of(table, c.from_pct) if is_tank else 0.0
    level_pct = c.from_pct
    output_pct = stem_pct = opening_pct = older_pct = steady_pct
    ise = iae = itae = effort = 0.0
    for k in range(int(c.steps)):
        seen_pct = level_pct + noise[k] if len(noise) else level_pct
        if c.quantum_pct > 0.0:
            seen_pct = c.quantum_pct * math.floor(seen_pct / c.quantum_pct + 0.5)
        if predicts:
            demand_pct = predictive.step(p, s, c.to_pct, seen_pct, output_pct, dt_s)
        else:
            demand_pct = pid.step(p, s, c.to_pct, seen_pct, output_pct, dt_s)
        before_pct = output_pct
        output_pct = limits.limit_output(demand_pct, before_pct, dt_s, c.low_pct, c.high_pct, c.rate_pct_s)
        effort += abs(output_pct - before_pct)
        if len(levels):
            levels[k], outputs[k] = level_pct, output_pct
        if abs(output_pct - stem_pct) > c.stiction_pct or output_pct == 0.0:
            stem_pct = output_pct
        gap_pct = opening_pct - stem_pct
        opening_pct = stem_pct + gap_pct * (1.0 - closed)
        flows[k] = (stem_pct + gap_pct * lagging) * (1.0 + c.load_share)
        arriving_pct = flows[k - whole] if k >= whole else steady_pct
        inflow_pct = older_pct + newer * (arriving_pct - older_pct)
        older_pct, error = arriving_pct, c.to_pct - level_pct
        if is_tank:
            place = tank_table.advance(table, place, inflow_pct, dt_s)
            level_pct = tank_table.level_at(table, place)
        else:
            aim_pct = c.from_pct + c.gain * (inflow_pct - steady_pct)
            level_pct = min(max(aim_pct + (level_pct - aim_pct) * kept, -1e100), 1e100)
        error = 0.5 * (error + c.to_pct - level_pct)
        ise += error * error
        iae += abs(error)
        itae += abs(error) * (k + 0.5)
    if len(levels):
        levels[-1], outputs[-1] = level_pct, output_pct
    scores[ISE], scores[IAE], scores[ITAE], scores[EFFORT] = ise * dt_s, iae * dt_s, itae * dt_s**2, effort


@cache
def _compiled() -> Callable[..., None]:
    """Numba's cache watches only this file, so a digest of the laws' files goes into its key."""
    modules = (limits, pid, predictive, tank_table)
    digest = hashlib.sha256(b"".join(Path(str(module.__file__)).read_bytes() for module in modules))
    fingerprint = int.from_bytes(digest.digest()[:7])
    # With no reference counts, everything inlined and fused multiply-adds, a step takes a few dozen ns.
    options = {"_nrt": False, "error_model": "numpy", "forceinline": True, "fastmath": {"contract", "nsz"}}
    for module in modules:
        for function in vars(module).values():
            if getattr(function, "__module__", None) == module.__name__:
                register_jitable(**options)(function)
    register_jitable(**options)(_respond)

    def respond_all(  # type: ignore[no-untyped-def]
        c, table, predicts, parameters, states, noise, flows, levels, outputs, scores
    ) -> None:
        for i in range(len(parameters) if fingerprint else 0):
            _respond(c, table, predicts, parameters[i], states[i], noise, flows, levels, outputs, scores[i])

    compiled: Callable[..., None]
    try:
        compiled = njit(respond_all, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # nowhere to write a cache
        compiled = njit(respond_all, nogil=True, error_model="numpy")
    return compiled


@cache
def _workers() -> tuple[ThreadPoolExecutor, int]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(max(cores - 1, 1), "tuning"), min(cores, 8)


def trace(
    setting: Setting, table: Array, predicts: bool, parameters: Any, state: Any, noise: Array
) -> tuple[Array, Array, Array]:
    """The level and the output at each step and at the end, and the measures."""
    steps = int(setting.steps)
    levels, outputs, scores = np.empty(steps + 1), np.empty(steps + 1), np.empty((1, 4))
    law = np.array([parameters], dtype=float), np.array([state], dtype=float)
    _compiled()(setting, table, predicts, *law, noise, np.empty(steps), levels, outputs, scores)
    return levels, outputs, scores[0]


def score(setting: Setting, table: Array, parameters: Array, state: Any) -> Array:
    """The measures of many PID controllers, a row each, shared out over the cores."""
    count, respond_all = len(parameters), _compiled()
    states, scores = np.tile(np.asarray(state, dtype=float), (count, 1)), np.empty((count, 4))

    def work(rows: slice) -> None:
        law, flows = (parameters[rows], states[rows]), np.empty(int(setting.steps))
        respond_all(setting, table, False, *law, NOTHING, flows, NOTHING, NOTHING, scores[rows])

    pool, cores = _workers()
    size = max(math.ceil(count / cores), 1)
    others = [pool.submit(work, slice(first, first + size)) for first in range(size, count, size)]
    work(slice(0, size))
    for other in others:
        other.result()
    return scores
