"""From a calibrated rig to a modelled, tuned and proven one."""

from station.commissioning.procedure import CAUTION, Commissioning, ProofStep, commission

__all__ = ["CAUTION", "Commissioning", "ProofStep", "commission"]
