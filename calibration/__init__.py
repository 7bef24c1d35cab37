"""Pure conversions between volts, milliamps, pressure, level, volume and flow, each with its inverse."""

from calibration.curves import Curve
from calibration.elements import EqualPercentage, FlowCurve, Linear, MeasuredFlow, PumpCurve, QuickOpening
from calibration.fitting import Fit, FitMethod, fit_flow, fit_level
from calibration.shapes import Cone, Cylinder, Hemisphere, Hopper, Shape, Sphere, TableShape
from calibration.signals import Converter, current_from_psi, psi_from_current
from calibration.tank_model import TankModel, outlet_coefficient
from calibration.transmitters import CapacitiveCell, DpCell, LevelCell, MeasuredCell, UltrasonicCell

__all__ = [
    "CapacitiveCell",
    "Cone",
    "Converter",
    "Curve",
    "Cylinder",
    "DpCell",
    "EqualPercentage",
    "Fit",
    "FitMethod",
    "FlowCurve",
    "Hemisphere",
    "Hopper",
    "LevelCell",
    "Linear",
    "MeasuredCell",
    "MeasuredFlow",
    "PumpCurve",
    "QuickOpening",
    "Shape",
    "Sphere",
    "TableShape",
    "TankModel",
    "UltrasonicCell",
    "current_from_psi",
    "fit_flow",
    "fit_level",
    "outlet_coefficient",
    "psi_from_current",
]
