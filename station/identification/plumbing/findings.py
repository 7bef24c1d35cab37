"""What a fit shows of a rig, in sentences. A figure is named only where the data resolve it."""

from collections.abc import Iterator

import numpy as np

from calibration import TankModel
from station.identification.results import Plumbing

_FULL_PCT = 95.0
_ROUGH_PCT = 3.0


def findings(tank: TankModel, plumbing: Plumbing, is_pump: bool) -> tuple[str, ...]:
    element = "pump" if is_pump else "valve"
    return (*_inflow(tank, plumbing, element), *_outflow(tank, plumbing), *_reading(tank, plumbing))


def _inflow(tank: TankModel, plumbing: Plumbing, element: str) -> Iterator[str]:
    drives, flows, *_ = plumbing.inflow
    highest_pct, what = float(drives[-1]), "speed" if element == "pump" else "opening"
    if not plumbing.curve_is_learned:
        yield f"The {element} follows the curve in the rig file."
    else:
        start_pct, half_pct = (float(np.interp(share * flows[-1], flows, drives)) for share in (0.03, 0.5))
        if element == "pump" and start_pct > 10:
            yield f"The pump gives almost nothing below about {start_pct:.0f} % of its speed."
        kind = ""
        if element == "valve" and abs(half_pct / highest_pct - 0.5) > 0.08:
            kind = (
                ", like a quick-opening one"
                if half_pct < highest_pct / 2
                else ", like an equal-percentage one"
            )
        yield (
            f"The {element} gives {flows[-1]:.0f} L/h at {highest_pct:.0f} % {what} and half of that at "
            f"{half_pct:.0f} %{kind}. The station undoes this curve."
        )
    if highest_pct < _FULL_PCT:
        basis = "is a deliberately high estimate" if plumbing.curve_is_learned else "goes by that curve"
        yield (
            f"No {what} above {highest_pct:.0f} % was used, so the full flow of {tank.max_flow_lph:.0f} "
            f"L/h {basis}."
        )
    if tank.backlash_pct >= 0.3:
        yield (
            f"The {element} has about {_rough(tank.backlash_pct)} % of backlash, which the station takes up."
        )
    if tank.stiction_pct:
        yield f"The {element} sticks until it is pushed by about {_rough(tank.stiction_pct)} %."
    low_s, high_s = plumbing.intervals["lag_s"]
    late = f"Water answers the {element} about {_rough(tank.dead_time_s + tank.lag_s)} s late"
    resolved = tank.lag_s and high_s - low_s < tank.lag_s
    yield f"{late}, of which {_rough(tank.lag_s)} s is a lag." if resolved else f"{late}."


def _outflow(tank: TankModel, plumbing: Plumbing) -> Iterator[str]:
    (least_cm, most_cm), (low, high) = (
        plumbing.intervals[name] for name in ("outlet_drop_cm", "outlet_exponent")
    )
    levels_cm, flows, *_ = plumbing.outflow
    yield (
        f"The outflow goes from {flows[0]:.0f} L/h at {levels_cm[0]:.1f} cm to {flows[-1]:.0f} L/h at "
        f"{levels_cm[-1]:.1f} cm."
    )
    if tank.outlet_drop_cm and least_cm > 0.01 * tank.shape.height_cm:
        drop_cm = (least_cm + most_cm) / 2
        far = f"about {_rough(drop_cm)} cm" if most_cm - least_cm < 0.6 * drop_cm else "some way"
        yield (
            f"The drain acts as if it ended {far} below the tank, so the tank stays empty below about "
            f"{tank.outflow_cm3_s(0) / tank.max_flow_cm3_s:.0%} of full flow.".replace("%", " %")
        )
    if tank.outlet_exponent != 0.5 and low > 0.52 and high - low < 0.2:
        yield f"The outflow goes with the head to the power {(low + high) / 2:.2f}, as through a long hose."
    elif (tank.outlet_drop_cm or tank.outlet_exponent != 0.5) and high - low >= 0.2:
        yield (
            "The outlet's drop and exponent trade against each other, so go by its curve and neither figure."
        )


def _reading(tank: TankModel, plumbing: Plumbing) -> Iterator[str]:
    noise_pct = tank.noise_pct or 0.0
    waves = plumbing.waves_pct > max(0.1, 0.8 * noise_pct)
    cause = f", much of it from waves of about {_rough(plumbing.waves_pct)} %" if waves else ""
    yield f"The level's readings scatter by {noise_pct:.2f} %{cause}."
    if plumbing.spikes:
        yield (
            f"{plumbing.spikes} false {'reading was' if plumbing.spikes == 1 else 'readings were'} set aside."
        )
    if plumbing.wander_pct >= 0.5:
        yield (
            f"The flow strays from the model by about {_rough(plumbing.wander_pct)} %, as with an unsteady "
            "supply or a valve that sticks and slips."
        )
    if plumbing.wander_pct > _ROUGH_PCT:
        yield "That is too much for a close model, so take every figure and curve here as rough."


def _rough(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{round(value, 1):g}"
