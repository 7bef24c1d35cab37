"""Parthasarathy and Balaji: PSO against Ziegler–Nichols on a hemispherical tank."""

from itertools import product

import numpy as np

from calibration import Sphere, TankModel
from station.control import PidSettings
from station.identification import two_point
from station.papers.findings import Notebook, Panel, Rerun
from station.progress import no_progress
from station.tuning import Case, Fopdt, Search, Tank, simulate
from station.tuning.search import search

# 30 cm³/s over 30 cm makes a gain in %/% the same number as the paper's, in cm per cm³/s.
_MODEL = TankModel(Sphere(30), 4.21, 108.0, 30.0, (0.0, 30.0))
_PRINTED_MODELS = {
    30: (2.09, 1424.58, 41.72),
    20: (2.011, 1422.0, 22.35),
    10: (1.926, 1383.75, 8.75),
    -10: (1.76, 1206.8, 28.0),
    -20: (1.674, 1098.96, 40.18),
    -30: (1.589, 989.55, 52.45),
}
_ZN = PidSettings(kp=9.123, ki=0.136)
_DURATION_S = 5000.0


def rerun() -> Rerun:
    book = Notebook("hemispherical", "Parthasarathy and Balaji: PSO on a hemispherical tank")
    book.note(
        "A tank 30 cm high of radius 15 cm is no hemisphere. Its Table 1 is a 30 cm sphere's, from half full."
    )
    book.note("It prints no outlet; 4.21 √h cm³/s matches its gain.")
    book.note('Its "Ti = 0.136" is Ki, and its equation (10) should add the velocity to the position.')
    _reaction_curves(book, book.note("Its dead times are 11 to 18 s short of what its own equation gives."))
    linear = simulate(Fopdt(*_PRINTED_MODELS[10][:2], 30), _ZN, Case(50, 55), _DURATION_S)
    book.value("ZN-PI overshoot on the +10 % model, %", 66.2, linear.measures.overshoot_pct)
    _twelve_cases(book)
    return book.rerun


def _reaction_curves(book: Notebook, note: int) -> None:
    times, steady = np.arange(0.0, 25_000.0, 5.0), _MODEL.outlet_coefficient * 15**0.5
    for step_pct, printed in _PRINTED_MODELS.items():
        volume, levels = _MODEL.shape.volume_cm3(15), []
        for time_s in times:
            levels.append(_MODEL.shape.level_cm(volume))
            inflow = steady * (1 + step_pct / 100 * (time_s >= _MODEL.dead_time_s))
            volume = _MODEL.volume_after(volume, inflow, 5.0)
        ours = two_point(times, np.array(levels), steady * step_pct / 100)
        for name, theirs, value in zip(("K", "τ, s", "θ, s"), printed, ours, strict=True):
            book.value(f"{step_pct:+d} % step: {name}", theirs, value, note if name == "θ, s" else 2)


def _twelve_cases(book: Notebook) -> None:
    note = book.note(
        "Its ISE, IAE and settling times cannot be rebuilt from what it states, so its claim is checked: "
        "PSO, run on ITAE for each case, against its ZN gains, with no output limits."
    )
    tank = Tank(_MODEL, 0.5, -1e9, 1e9, high_trip_pct=100)
    options = Search(objective="itae", max_sensitivity=None, duration_s=_DURATION_S / 2)
    wins, overshoots = 0, []
    for kind, level, sign in product(("Servo", "Load"), (25, 50, 75), (1, -1)):
        case = Case(level, level * (1 + sign / 10)) if kind == "Servo" else Case(level, level, 10 * sign)
        kp, ki, _ = search(tank, "pi", "pso", [case], level, options, no_progress).gains
        zn, pso = (simulate(tank, gains, case, _DURATION_S) for gains in (_ZN, PidSettings(kp=kp, ki=ki)))
        name = f"{kind} {10 * sign:+d} % at {level} %"
        ratios = {"ISE": pso.measures.ise / zn.measures.ise, "IAE": pso.measures.iae / zn.measures.iae}
        for measure, ratio in ratios.items():
            book.claim(f"{name}: PSO's {measure} over ZN's, under 1", None, ratio, ratio < 1, note)
        wins += max(ratios.values()) < 1
        overshoots += [pso.measures.overshoot_pct] if kind == "Servo" else []
        if sign > 0:
            shown = zn.time_s <= 1200
            curves = {
                "ZN-PI": (zn.time_s[shown], zn.level_pct[shown]),
                "PSO-PI": (pso.time_s[shown], pso.level_pct[shown]),
            }
            book.plot(Panel(name, "Time (s)", "Level (%)", curves))
    book.claim("Cases in which PSO-PI beats ZN-PI", 12, wins, wins == 12)
    book.claim("PSO's worst servo overshoot, under 28 %", 27.1, max(overshoots), max(overshoots) < 28)
