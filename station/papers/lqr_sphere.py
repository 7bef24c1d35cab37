"""Suriyaprabha and Rathikarani: LQR-PI on a spherical tank, with weights from PSO and GA."""

import numpy as np

from station.control import PidSettings
from station.papers.findings import Notebook, Panel, Rerun
from station.rig import load_rig
from station.tuning import Case, Fopdt, Search, Tank, simulate, tune

_PLANT = Fopdt(1.76, 92.45, 17.85)
_STEP = Case(50, 55)
_PRINTED_BEST = {("pso", "ise"): 167.0, ("ga", "ise"): 220.0, ("pso", "iae"): 85.6, ("ga", "iae"): 113.8}
_PRINTED_PLAIN = {
    Case(35, 40): 710.0,
    _STEP: 770.0,
    Case(60, 65): 740.0,
    Case(45, 45, 10): 5.1,
    Case(55, 55, 10): 10.1,
    Case(65, 65, 10): 6.5,
}


def rerun() -> Rerun:
    book = Notebook("lqr", "Suriyaprabha and Rathikarani: LQR-PI on a spherical tank")
    tank = Tank.from_rig(load_rig("spherical"), ideal=True)
    book.value("The spherical preset at half level: K", _PLANT.gain, tank.local(50).gain)
    book.value(
        "The spherical preset at half level: τ, s", _PLANT.time_constant_s, tank.local(50).time_constant_s
    )
    denominator = np.polymul([_PLANT.time_constant_s, 1], [1, 2 / _PLANT.dead_time_s])
    note = book.note(
        "The s term of its equation (6) is misprinted, and (11) has the wrong sign on its square."
    )
    book.value("Padé model: the denominator's s term", 11.81, denominator[1], note)

    note = book.note("Its state-space model (17) gives no PI gains, so the states here are ∫e and e.")
    plain = tune(_PLANT, "lqr-pi", q=(0.0003, 3), r=1)
    book.value("LQR-PI with q = (0.0003, 3), r = 1: Kp", None, plain.kp or 0.0, note)
    book.value("LQR-PI with q = (0.0003, 3), r = 1: Ki", None, plain.ki or 0.0, note)

    note = book.note(
        "Its ISE and IAE for PSO and GA cannot be reached: a step collects more during the dead time."
    )
    waiting = simulate(_PLANT, PidSettings(kp=1), _STEP, _PLANT.dead_time_s).measures
    book.value("ISE of a 5 % step during the dead time alone", None, waiting.ise, note)
    book.value("IAE of a 5 % step during the dead time alone", None, waiting.iae, note)
    shown = {"LQR-PI": plain}
    for (method, objective), printed in _PRINTED_BEST.items():
        best = tune(_PLANT, "lqr-pi", method, search_by=Search(objective=objective, max_sensitivity=None))
        name = f"{method.upper()}-LQR-PI on {objective.upper()}"
        measures = simulate(_PLANT, best.settings, _STEP, 2000).measures
        book.value(f"{name}: {objective.upper()}", printed, getattr(measures, objective), note)
        book.value(f"{name}: Kp", None, best.kp or 0.0)
        book.value(f"{name}: Ki", None, best.ki or 0.0)
        if (method, objective) in (("pso", "ise"), ("ga", "iae")):
            shown[name] = best

    note = book.note("It prints no weights, gains or dimensions, so these use ours, on the spherical preset.")
    for case, printed in _PRINTED_PLAIN.items():
        responses = {name: simulate(tank, each.settings, case, 600) for name, each in shown.items()}
        book.value(f"LQR-PI, {case}: ISE", printed, responses["LQR-PI"].measures.ise, note)
        curves = {name: (each.time_s, each.level_pct) for name, each in responses.items()}
        book.plot(Panel(str(case), "Time (s)", "Level (%)", curves))
    return book.rerun
