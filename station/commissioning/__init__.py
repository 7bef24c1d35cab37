"""From a calibrated rig to a modelled, tuned and proven one."""

from station.commissioning.procedure import commission
from station.commissioning.proof import ProofStep
from station.commissioning.result import Commissioning
from station.commissioning.runner import Outlook

__all__ = ["Commissioning", "Outlook", "ProofStep", "commission"]
