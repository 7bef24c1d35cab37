"""Vinothkumar and Esakkiappan: Ziegler–Nichols against Cohen–Coon on a hopper tank."""

from calibration import Hopper, TankModel, outlet_coefficient
from station.control import PidSettings
from station.papers.findings import Notebook, Panel, Rerun
from station.tuning import Case, Fopdt, simulate
from station.tuning.rules import RULES, rule_gains

_PLANT = Fopdt(0.07126, 50.378, 11.12)
_MEASURES = {
    "rise time, s": "rise_time_s",
    "settling time, s": "settling_time_s",
    "overshoot, %": "overshoot_pct",
    "ISE": "ise",
    "IAE": "iae",
    "ITAE": "itae",
}
_PRINTED = {
    ("zn", "pi"): ((4.0775, 0.11, 0), (235, 405, 0, 187_700, 6375, 653_900)),
    ("zn", "pid"): ((5.4367, 0.2445, 30.2281), (99.4, 307, 7.48, 114_000, 3761, 255_000)),
    ("cohen-coon", "pi"): ((58.38, 2.2975, 0), (8.79, 189, 72.5, 62_770, 2171, 93_200)),
    ("cohen-coon", "pid"): ((88.27, 3.5173, 343.2), (3.45, 111, 88.8, 44_770, 1381, 34_140)),
}


def rerun() -> Rerun:
    book = Notebook("hopper", "Vinothkumar and Esakkiappan: Ziegler–Nichols and Cohen–Coon on a hopper")
    # 100 cm³/s over 100 cm gives the gain in the paper's cm per cm³/s.
    model = TankModel(Hopper(30, 100, 60), outlet_coefficient(2.5), 360.0, 11.12, (0.0, 100.0))
    book.value("At 60 cm: K", _PLANT.gain, model.gain(60))
    book.value("At 60 cm: τ, s", _PLANT.time_constant_s, model.time_constant_s(60))
    divided = book.note(
        "Its Ziegler–Nichols table omits the division by K. The responses use its printed gains."
    )
    spike = book.note(
        "Its Cohen–Coon PID peaks higher than it prints, though that run's other figures agree."
    )
    for (rule, law), ((kp, ki, kd), printed) in _PRINTED.items():
        name, ours = f"{RULES[rule]} {law.upper()}", rule_gains(_PLANT, rule, law)
        for gain, theirs, value in (("Kp", kp, ours.kp), ("Ki", ki, ours.ki), ("Kd", kd, ours.kd))[
            : len(law)
        ]:
            book.value(f"{name}: {gain}", theirs, value, divided)
        gains = PidSettings(kp=kp, ki=ki, kd=kd, derivative_weight=1, derivative_filter_rad_s=100)
        response = simulate(_PLANT, gains, Case(0, 50), 1000)
        for (label, measure), theirs in zip(_MEASURES.items(), printed, strict=True):
            book.value(f"{name}: {label}", theirs, getattr(response.measures, measure), spike)
        if law == "pi":
            book.plot(Panel(RULES[rule], "Time (s)", "Level (cm)", {}))
        shown = response.time_s <= 500
        book.rerun.panels[-1].curves[law.upper()] = (response.time_s[shown], response.level_pct[shown])
    return book.rerun
