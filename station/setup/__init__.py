"""From a wired rig to a calibrated rig file: write the file, check the wiring, calibrate."""

from station.setup.adopting import save_model
from station.setup.calibration import Calibration, Quantity
from station.setup.checking import CheckReport, DeviceCheck, check_rig
from station.setup.controllers import save_controller
from station.setup.measuring import (
    drive_range_pct,
    expect_closed_outlet,
    expect_open_outlet,
    fill,
    read_level_ma,
    run_inflow,
)
from station.setup.protections import Protection, protections
from station.setup.proving import WatchdogProof
from station.setup.signals import Stage
from station.setup.template import DRIVERS, INFLOWS, TANKS, TRANSMITTERS, create_rig_file, rig_text

__all__ = [
    "DRIVERS",
    "INFLOWS",
    "TANKS",
    "TRANSMITTERS",
    "Calibration",
    "CheckReport",
    "DeviceCheck",
    "Protection",
    "Quantity",
    "Stage",
    "WatchdogProof",
    "check_rig",
    "create_rig_file",
    "drive_range_pct",
    "expect_closed_outlet",
    "expect_open_outlet",
    "fill",
    "protections",
    "read_level_ma",
    "rig_text",
    "run_inflow",
    "save_controller",
    "save_model",
]
