"""Reshma and Sumathi: a spherical rig, modelled and tuned region by region."""

import math

import numpy as np

from calibration import Sphere, TankModel
from station.papers.findings import Notebook, Panel, Rerun
from station.tuning import Case, Fopdt, simulate
from station.tuning.rules import rule_gains

_OUTLET = 6.3836
# Level in cm: K, τ, then Kp, Ki and Kd of its PID, and Kp and Ki of its PI.
_PRINTED = {
    7: (0.8289, 63.77, 105.4939, 43.9046, 37.5337, 71.022, 36.1435),
    10: (0.9907, 155.54, 161.0498, 50.664, 75.7256, 108.809, 41.978),
    20: (1.401, 879.83, 17.73, 0.2033, 231.073, 11.7937, 0.161),
}


def rerun() -> Rerun:
    book = Notebook("sphere", "Reshma and Sumathi: the spherical rig")
    book.note('Its gain at 10 cm also appears as ".8907", a misprint.')
    area = book.note(
        "Its τ is K·πh²/2, but a sphere's section is πh(D − h). It is replayed with its own formula."
    )
    inferred = book.note(
        "It prints no dead times. Each is inferred from its PI's Kp = 0.9τ/(Kθ), with Ti = 2θ."
    )
    book.note('Its "ZN PID" gains are Cohen–Coon\'s.')
    third = book.note("No single dead time gives its gains for region 3.")
    # 100 cm³/s over 100 cm gives gains in the paper's cm per cm³/s. They do not depend on the shape.
    model = TankModel(Sphere(30), _OUTLET, 360.0, 0.0, (0.0, 100.0))
    for region, (level_cm, printed) in enumerate(_PRINTED.items(), 1):
        gain = model.gain(level_cm)
        lag_s = gain * math.pi * level_cm**2 / 2
        book.value(f"Region {region}, {level_cm} cm: K", printed[0], gain)
        book.value(f"Region {region}: τ by its formula, s", printed[1], lag_s)
        book.value(
            f"Region {region}: τ of a true 30 cm sphere, s", None, model.time_constant_s(level_cm), area
        )
        plant = Fopdt(gain, lag_s, 0.9 * lag_s / (gain * printed[5]))
        book.value(f"Region {region}: θ, s", None, plant.dead_time_s, inferred)
        pid = rule_gains(plant, "cohen-coon", "pid")
        pi = rule_gains(plant, "zn", "pi")
        pi = pi.model_copy(update={"ki": pi.kp / (2 * plant.dead_time_s)})
        rows = zip(("PID Kp", "PID Ki", "PID Kd"), printed[2:5], (pid.kp, pid.ki, pid.kd), strict=True)
        for name, theirs, ours in (*rows, ("PI Ki", printed[6], pi.ki)):
            book.value(f"Region {region}: {name}", theirs, ours, third if region == 3 else None)
        case, curves = Case(level_cm, level_cm + 1), {}
        for name, gains in (("PI", pi), ("PID", pid)):
            response = simulate(plant, gains, case, 40 * plant.dead_time_s)
            curves[name] = (response.time_s, np.asarray(response.level_pct))
        book.plot(Panel(f"Region {region}", "Time (s)", "Level (cm)", curves))
    return book.rerun
