"""A model of several tanks as the rig file's keys, which are also how it travels to and from the engine."""

from collections.abc import Mapping
from typing import Any

from calibration import MeasuredFlow
from calibration.network import NetworkModel
from calibration.terms import LEAST_OUTLET, PLAIN, TERMS
from station.errors import InputError
from station.rig.edit import edit_rig
from station.rig.network_rig import FEED_TERMS, VESSEL_TERMS, NetworkRig
from station.rig.network_sections import NO_OUTLET


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")


def _term(owner: object, name: str) -> object:
    """None removes the key."""
    value = getattr(owner, name)
    return None if value in (None, PLAIN[name]) else value if value is True else _rounded(value)


def network_changes(model: NetworkModel, rig: NetworkRig) -> dict[str, object]:
    """The changes for `edit_rig` that give a rig this model. They leave [simulation] alone."""
    file, changes = rig.file, dict[str, object]()
    names = [vessel.name for vessel in model.vessels]
    if names != list(file.tanks) or [feed.name for feed in model.feeds] != list(file.actuators):
        raise InputError(f"The model has other tanks or actuators than {rig.source}. Use one of that rig.")
    for vessel in model.vessels:
        table = f"tanks.{vessel.name}"
        if file.tanks[vessel.name].outlet_into != NO_OUTLET:
            changes[f"{table}.outlet_coefficient"] = _rounded(max(vessel.outlet_coefficient, LEAST_OUTLET))
        for name in VESSEL_TERMS:
            if TERMS[name].table == "tank":
                changes[f"{table}.{name}"] = _term(vessel, name)
            elif vessel.measured:
                changes[f"{table}.level.{name}"] = _term(vessel, name)
    for feed in model.feeds:
        table, targets = f"actuators.{feed.name}", file.actuators[feed.name].targets
        changes[f"{table}.max_flow_lph"] = _rounded(feed.max_flow_lph)
        changes[f"{table}.dead_time_s"] = round(feed.dead_time_s, 2)
        changes[f"{table}.calibration"] = feed.curve.points if isinstance(feed.curve, MeasuredFlow) else None
        changes |= {f"{table}.{name}": _term(feed, name) for name in FEED_TERMS}
        if len(targets) > 1:
            changes[f"{table}.into"] = {
                name: _rounded(max(feed.shares[names.index(name)], 1e-4)) for name in targets
            }
    return changes | {
        f"pipes.{i}.coefficient": _rounded(each.coefficient) for i, each in enumerate(model.pipes)
    }


def edit_network(rig: NetworkRig, changes: Mapping[str, object]) -> NetworkRig:
    edited = edit_rig(rig, changes)
    assert isinstance(edited, NetworkRig)
    return edited


def network_model_from(rig: NetworkRig, figures: Mapping[str, Any]) -> NetworkModel:
    """The model with these `network_changes`, checked as a rig file's would be."""
    if unknown := figures.keys() - network_changes(rig.first_guess(), rig).keys():
        raise InputError(f"The model of {rig.source} has no {min(unknown)!r:.60}.")
    edited = edit_network(rig, figures)
    if any(edited.file.actuators[name].targets != each.targets for name, each in rig.file.actuators.items()):
        raise InputError(f"A model cannot change the plumbing of {rig.source}. Change the rig file.")
    return edited.require_network_model("a new model")
