"""A model as the rig file's keys, which are also how it travels between clients and the engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from calibration import EqualPercentage, Linear, MeasuredFlow, PumpCurve, QuickOpening, TankModel
from calibration.tank_table import curve_points
from calibration.terms import NEEDED, PLAIN, TERMS
from station.errors import InputError
from station.rig.mistakes import in_a_sentence
from station.rig.schema import TRUTH_KEYS, Rig, terms_of

_TABLES = {name: term.table for name, term in TERMS.items()} | {"calibration": "inflow"}
_ADOPTABLE = {
    "outlet_coefficient": ("Outlet coefficient", "cm³/s per √cm"),
    "max_flow_lph": ("Full flow", "L/h"),
    "pumped_out_lph": ("Pumped draw", "L/h"),
}


def model_figures(model: TankModel) -> dict[str, float]:
    """The outlet, full flow and dead time, and whichever other figures are not at their plain values."""
    names = [name for name, plain in PLAIN.items() if getattr(model, name) != plain]
    return {name: getattr(model, name) for name in (*NEEDED, *names)}


def curve_of(model: TankModel, rig: Rig | None = None) -> tuple[tuple[float, float], ...] | None:
    """The curve as a calibration, or None if it is the rig's own. With no rig, any stock curve is."""
    stock = isinstance(model.curve, Linear | EqualPercentage | QuickOpening | PumpCurve)
    if model.curve is None or (stock and (rig is None or model.curve == rig.inflow.flow_curve())):
        return None
    if isinstance(model.curve, MeasuredFlow):
        return model.curve.points
    drives, flows = curve_points(model.curve)
    return tuple((drive, flow / 100 * model.max_flow_lph) for drive, flow in zip(drives, flows, strict=True))


def model_from(rig: Rig, figures: Mapping[str, Any]) -> TankModel:
    """The model with these figures, and perhaps a "calibration", checked as a rig file's would be."""
    given = {**PLAIN, **figures, "calibration": figures.get("calibration") or rig.inflow.calibration}
    if unknown := given.keys() - _TABLES.keys():
        raise InputError(f"A model has no {min(unknown)!r:.60}. It has {', '.join(_TABLES)}.")
    tables = {name: getattr(rig, name).model_dump() for name in set(_TABLES.values())}
    tables["tank"]["outlet_diameter_cm"] = None
    for name, table in _TABLES.items():
        tables[table][name] = given.get(name)
    try:
        checked = {name: getattr(rig, name).model_validate(table) for name, table in tables.items()}
    except ValidationError as error:
        raise InputError(f"The model's {in_a_sentence(error, None)}.") from None
    return rig.model_copy(update=checked).require_model("a new model")


def with_figures(model: TankModel, figures: Mapping[str, float]) -> TankModel:
    """With another outlet, pumped draw or full flow. A measured curve scales, and so keeps its shape."""
    flow_lph, curve = figures.get("max_flow_lph", model.max_flow_lph), model.curve
    if isinstance(curve, MeasuredFlow) and flow_lph != model.max_flow_lph:
        ratio = flow_lph / model.max_flow_lph
        curve = MeasuredFlow((drive_pct, float(f"{ratio * lph:.8g}")) for drive_pct, lph in curve.points)
    changed: dict[str, Any] = {name: figures[name] for name in _ADOPTABLE if name in figures}
    return replace(model, curve=curve, **changed)


def describe_changes(old: Mapping[str, float] | None, new: Mapping[str, float] | None) -> list[str]:
    """A line for each figure of `with_figures` that differs between two sets of a model's figures."""
    return [
        f"{title} from {old[name]:.5g} to {new[name]:.5g} {unit}"
        for name, (title, unit) in _ADOPTABLE.items()
        if old and new and name in old and new.get(name, old[name]) != old[name]
    ]


def model_changes(model: TankModel, rig: Rig | None = None) -> dict[str, object]:
    """The changes that give a rig this model.

    Given the `rig`, they also leave a plant that its [simulation] table describes just as it is.
    """
    figures: dict[str, Any] = {
        name: value if value is True else float(f"{value:.5g}")
        for name, value in model_figures(model).items()
    }
    figures["dead_time_s"] = round(model.dead_time_s, 2)
    if rig is not None or figures.keys() & PLAIN.keys():
        figures |= {name: None for name in PLAIN if name not in figures}
    if (points := curve_of(model, rig)) is not None:
        figures["calibration"] = points
    changes = {f"{_TABLES[name]}.{name}": value for name, value in figures.items()}
    return changes if rig is None else changes | _truth_kept(rig, figures)


def fewest_changes(model: TankModel, rig: Rig) -> dict[str, object]:
    """Those of `model_changes` that differ from the rig's own model.

    They leave the plant as it is even where it takes its outlet, flow or dead time from the model. The
    exception is a real rig that describes no plant: its model is the best simulation of it.
    """
    if (old := rig.model()) is None:
        return model_changes(model, rig)
    truth, pinned = rig.simulation, {}
    if rig.always_simulated or truth.outlet_coefficient is not None or truth.max_flow_lph is not None:
        pinned = {
            name: getattr(old, name)
            for name in NEEDED
            if getattr(truth, name) is None and getattr(model, name) != getattr(old, name)
        }
    rig = rig.model_copy(update={"simulation": truth.model_copy(update=pinned)})
    before = model_changes(old, rig)
    changes = {key: value for key, value in model_changes(model, rig).items() if before.get(key) != value}
    return changes | {f"simulation.{name}": value for name, value in pinned.items()}


def outlet_changes(figures: Mapping[str, float], rig: Rig) -> dict[str, object]:
    """Likewise for the outlet's law alone."""
    names = ("outlet_coefficient", "outlet_drop_cm", "outlet_exponent")
    law = {
        name: None if figures[name] == PLAIN.get(name) else float(f"{figures[name]:.5g}") for name in names
    }
    return {f"tank.{name}": value for name, value in law.items()} | _truth_kept(rig, terms_of(rig) | law)


def _truth_kept(rig: Rig, figures: Mapping[str, Any]) -> dict[str, object]:
    """The plant takes from the model whatever [simulation] leaves out, so write out what would change."""
    truth, kept = rig.simulation, {}
    if truth.outlet_coefficient is not None or truth.max_flow_lph is not None:
        for name, old in terms_of(rig).items():
            if name in TRUTH_KEYS and (figures[name] or PLAIN[name]) != old:
                kept[TRUTH_KEYS[name]] = 0.0 if old is None else old
        if "calibration" in figures and rig.inflow.calibration is None and truth.pump_shutoff_pct is None:
            kept["characteristic"] = rig.inflow.characteristic
    return {f"simulation.{name}": old for name, old in kept.items() if name not in truth.model_fields_set}
