"""A model in words."""

from calibration import TankModel
from calibration.network import Vessel
from station.tuning.wording import figure


def _shown(form: str, value: float) -> str:
    return form.format(figure(value)) if value else ""


def outflow_in_words(tank: TankModel | Vessel) -> str:
    offsets = _shown(" − {}", tank.outlet_height_cm) + _shown(" + {}", tank.outlet_drop_cm)
    head = f"(h{offsets})" if offsets else "h"
    return (
        f"{figure(tank.outlet_coefficient)} × {head}^{figure(tank.outlet_exponent)} cm³/s"
        f"{_shown(' plus {} L/h pumped', tank.pumped_out_lph)}"
    )


def model_in_words(model: TankModel) -> str:
    return (
        f"outflow {outflow_in_words(model)}, full flow {figure(model.max_flow_lph)} L/h, "
        f"dead time {model.dead_time_s:g} s{_shown(', lag {} s', model.lag_s)}"
        f"{_shown(', stroke {} s', model.stroke_s)}"
    )
