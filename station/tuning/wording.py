"""Controllers, margins and measures in words, for the command line, the console and reports."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from station.control.forms import StandardForm
from station.tuning.frequency import Margins
from station.tuning.plants import Fopdt, Integrating
from station.tuning.response import Measures


def figure(value: float | None, unit: str = "", digits: int = 4) -> str:
    """A number without a needless exponent. One that does not apply is a dash."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    return (f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}") + unit


def _by_loop(weights: object, in_words: Callable[[Any], str]) -> str:
    """An LQR-PI for several tanks may leave its weights out, or give them by tank."""
    if isinstance(weights, Mapping) and weights:
        return ", ".join(f"{in_words(each)} for {tank}" for tank, each in weights.items())
    return in_words(weights) if weights else "by default"


def describe_controller(table: Mapping[str, Any]) -> str:
    """A [controller] table in one line."""
    kind = table.get("type", "pid")
    if kind == "pid":
        units = {"kp": "", "ki": " /s", "kd": " s"}
        gains = {key: table[key] for key in units if table.get(key) or key == "kp"}
        name = "".join(key[1] for key in gains).upper()
        return f"{name}: " + ", ".join(f"{key} {figure(gain, units[key])}" for key, gain in gains.items())
    if kind == "lqr-pi":
        q = _by_loop(table.get("q"), lambda pair: f"{figure(pair[0])} and {figure(pair[1])}")
        return f"LQR-PI: q {q}, r {_by_loop(table.get('r', 1), figure)}"
    if kind == "scheduled":
        span = f"{figure(min(table['kp']), digits=3)} to {figure(max(table['kp']), digits=3)}"
        return f"Scheduled {'PID' if table.get('kd') else 'PI'}: kp {span} over {len(table['kp'])} levels"
    if kind != "predictive":
        return "Your own, in Python"
    words = {
        "closing_s": "closes in {} s",
        "observing_s": "learns in {} s" + " at half height" * bool(table.get("observing_by_area")),
        "least_move_pct": "least move {} %",
    }
    given = [text.format(figure(table[key])) for key, text in words.items() if table.get(key)]
    return ", ".join([f"Predictive: speed {figure(table.get('speed', 0.5))}", *given])


def describe_standard_form(kp: float, ki: float, kd: float) -> str:
    form = StandardForm.of(kp, ki, kd)
    times = [f"Ti {figure(form.ti_s, ' s')}" if ki else "no Ti", f"Td {figure(form.td_s, ' s')}"]
    band = figure(form.proportional_band_pct, " %")
    return f"Kc {figure(form.kc)}, {', '.join(times)}; proportional band {band}"


def describe_plant(local: Fopdt) -> str:
    dead_time = f"θ {figure(local.dead_time_s, ' s')}"
    if isinstance(local, Integrating):
        return f"Slope {figure(local.slope, ' /s')}, {dead_time}"
    return f"K {figure(local.gain)}, τ {figure(local.time_constant_s, ' s')}, {dead_time}"


def describe_margins(margins: Margins) -> str:
    if not margins.stable:
        return "UNSTABLE"
    return (
        f"gain margin {figure(margins.gain_margin, digits=3)}, phase margin "
        f"{figure(margins.phase_margin_deg, '°', 3)}, Ms {figure(margins.max_sensitivity, digits=3)}"
    )


def measure_rows(measures: Measures) -> list[tuple[str, str]]:
    return [
        ("ISE", figure(measures.ise, " %²·s")),
        ("IAE", figure(measures.iae, " %·s")),
        ("ITAE", figure(measures.itae, " %·s²")),
        ("Overshoot", figure(round(measures.overshoot_pct, 2), " %")),
        ("Rise time", figure(measures.rise_time_s, " s")),
        ("Settling time", figure(measures.settling_time_s, " s")),
        ("Peak error", figure(measures.peak_error_pct, " %")),
        ("Output travel", figure(measures.effort_pct, " %")),
    ]
