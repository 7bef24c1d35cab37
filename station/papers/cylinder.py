"""Karade, Shinde and Sutar: state space, PID and margins on a cylindrical tank."""

import math

from calibration import Cylinder, TankModel
from station.control import PidSettings
from station.errors import InputError
from station.papers.findings import Notebook, Panel, Rerun
from station.tuning import Case, Fopdt, simulate, ultimate_point

_AREA_CM2, _OUTLET_CM2, _CM3_S_PER_V, _SENSOR_V_PER_CM, _LEVEL_CM = 66.242, 3.14, 5.054, 0.5, 1.4
_PLANT = Fopdt(0.38 / 0.886, 1 / 0.886, 0.0)
_LABELS = ("rise time, s", "settling time, s", "overshoot, %", "phase margin, °", "crossover, rad/s")
_PRINTED = {
    "Tuned": ((3.0743, 4.608, -0.71984, 4.2708), (0.855, 3.02, 6.77, 63.9, 1.58)),
    "Block": ((13.98, 7.088, 1.772, 100), (0.778, 2.88, 0, 135, 7.09)),
}


def rerun() -> Rerun:
    book = Notebook("cylinder", "Karade, Shinde and Sutar: PID on a cylindrical tank")
    shape = Cylinder(2 * math.sqrt(_AREA_CM2 / math.pi), 100)
    model = TankModel(shape, _OUTLET_CM2 * math.sqrt(2 * 981), 360.0, 0.0, (0.0, 100.0))
    lag_s = model.time_constant_s(_LEVEL_CM)
    book.value("τ at 1.4 cm, s", 1.127, lag_s)
    numerator = model.gain(_LEVEL_CM) * _CM3_S_PER_V * _SENSOR_V_PER_CM / lag_s
    book.value("The transfer function's numerator", 0.038, numerator)
    book.note("Its results belong to 0.38/(s + 0.886), ten times the model that it prints. Ours use that.")
    curves = {}
    for name, ((kp, ki, kd, filter_rad_s), printed) in _PRINTED.items():
        gains = PidSettings(kp=kp, ki=ki, kd=kd, derivative_weight=1, derivative_filter_rad_s=filter_rad_s)
        response = simulate(_PLANT, gains, Case(0, 1), 10)
        measures, margins = response.measures, response.margins
        ours = (measures.rise_time_s, measures.settling_time_s, measures.overshoot_pct)
        ours_too = (margins.phase_margin_deg, margins.crossover_rad_s)
        for label, theirs, value in zip(_LABELS, printed, (*ours, *ours_too), strict=True):
            book.value(f"{name} PID: {label}", theirs, value)
        curves[name] = (response.time_s, response.level_pct)
    book.plot(Panel("A unit step", "Time (s)", "Level", curves))
    try:
        ultimate_gain = ultimate_point(_PLANT)[0]
    except InputError:
        ultimate_gain = math.inf
    note = book.note("A first-order plant with no dead time has no ultimate gain, so its rule cannot apply.")
    book.claim(
        "Closed-loop Ziegler–Nichols has an ultimate gain",
        None,
        ultimate_gain,
        ultimate_gain < math.inf,
        note,
    )
    book.note("Its fit of 83.17 % is on data that it does not publish.")
    return book.rerun
