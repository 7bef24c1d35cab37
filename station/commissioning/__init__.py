"""From a calibrated rig to a modelled, tuned and proven one."""

from station.commissioning.procedure import Commissioning, ProofStep, commission

__all__ = ["Commissioning", "ProofStep", "commission"]
