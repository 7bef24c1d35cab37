"""The simulator's plant of several tanks: the model, with whatever [simulation] says is really so."""

from dataclasses import replace

from calibration import TankModel
from calibration.network import Feed, NetworkModel, Vessel
from drivers.settings.simulation import SimulationSettings
from station.errors import InputError
from station.rig.network_rig import FEED_TERMS, VESSEL_TERMS, NetworkRig
from station.rig.network_sections import NO_OUTLET
from station.rig.schema import Rig

_TANK_KEYS = {
    *("seed", "adc_bits", "initial_level_pct", "diameter_cm", "outlet_coefficient", *VESSEL_TERMS),
    *("damping_s", "input_filter_s", "step_cm", "update_s", "ripple_pct", "ripple_period_s"),
    *("spikes_per_hour", "dropouts_per_hour"),
}
_ACTUATOR_KEYS = {
    *("seed", "adc_bits", "into", "max_flow_lph", "dead_time_s", "valve_lag_s", "lag_is_tank", *FEED_TERMS),
    *("slip_share", "relay", "characteristic", "valve_authority", "pump_shutoff_pct", "pump_stall_pct"),
    *(
        "supply_wander_pct",
        "supply_wander_s",
        "sump_fall_pct",
        "backflow_coefficient",
        "hose_ml",
        "upper_tank",
    ),
}


def true_model(rig: NetworkRig) -> NetworkModel:
    """The plant's figures, as far as a model can hold them. Raises InputError if the file lacks one."""
    _check_places(rig)
    if missing := [key for key in rig.unknowns() if not _is_stated(rig, key)]:
        raise InputError(
            f"{rig.source}: simulation needs figures for {', '.join(missing)}. Add them there or under "
            "[simulation], or measure them on the real rig with `tank-station commission`."
        )
    model, coefficients = rig.first_guess(), rig.file.simulation.pipe_coefficients
    pipes = [
        replace(pipe, coefficient=coefficients[i]) if coefficients else pipe
        for i, pipe in enumerate(model.pipes)
    ]
    return replace(
        model,
        vessels=tuple(_true_vessel(rig, each) for each in model.vessels),
        feeds=tuple(_true_feed(rig, each) for each in model.feeds),
        pipes=tuple(pipes),
    )


def _check_places(rig: NetworkRig) -> None:
    """A key in a table where it would do nothing is a mistake."""
    truth = rig.file.simulation
    for kind, tables, keys in (
        ("tanks", truth.tanks, _TANK_KEYS),
        ("actuators", truth.actuators, _ACTUATOR_KEYS),
    ):
        for name, table in tables.items():
            for key in sorted(table.model_fields_set - keys):
                place = "simulation.tanks.NAME" if key in _TANK_KEYS else "simulation"
                place = "simulation.actuators.NAME" if key in _ACTUATOR_KEYS else place
                raise InputError(
                    f"{rig.source}: {key} does nothing in [simulation.{kind}.{name}]. Move it to [{place}]."
                )


def _is_stated(rig: NetworkRig, unknown: str) -> bool:
    """Whether [simulation] has the true value of one of the rig's `unknowns`."""
    truth, (kind, name, key) = rig.file.simulation, unknown.split(".")
    if kind == "pipes":
        return truth.pipe_coefficients is not None
    if kind == "tanks":
        own = truth.of(truth.tanks.get(name))
        return bool(own.outlet_coefficient or own.pumped_out_lph)
    table = truth.actuators.get(name)
    return bool(table and table.into) if key == "into" else truth.of(table).max_flow_lph is not None


def _alone(view: Rig, truth: SimulationSettings, **filled_in: float | None) -> TankModel:
    """The plant of a tank or an actuator by itself. `filled_in` are the figures that the view may lack."""
    lacking = {key: value for key, value in filled_in.items() if getattr(truth, key) is None}
    return view.model_copy(update={"simulation": truth.model_copy(update=lacking)}).plant_model()


def _true_vessel(rig: NetworkRig, vessel: Vessel) -> Vessel:
    shared, section = rig.file.simulation, rig.file.tanks[vessel.name]
    truth, closed = shared.of(shared.tanks.get(vessel.name)), section.outlet_into == NO_OUTLET
    outlet = 1.0 if closed else section.outlet()
    alone = _alone(rig.view(vessel.name), truth, outlet_coefficient=outlet, max_flow_lph=1.0, dead_time_s=0.0)
    terms = {name: getattr(alone, name) for name in ("shape", "outlet_coefficient", *VESSEL_TERMS)}
    if closed:
        terms |= {"outlet_coefficient": 0.0, "pumped_out_lph": vessel.pumped_out_lph}
    return replace(vessel, **terms)


def _true_feed(rig: NetworkRig, feed: Feed) -> Feed:
    shared = rig.file.simulation
    own = shared.actuators.get(feed.name)
    figures = {"outlet_coefficient": 1.0, "max_flow_lph": feed.max_flow_lph, "dead_time_s": feed.dead_time_s}
    alone = _alone(rig.view(actuator=feed.name), shared.of(own), **figures)
    terms = {name: getattr(alone, name) for name in ("max_flow_lph", "dead_time_s", "curve", *FEED_TERMS)}
    if own is not None and own.into is not None:
        if not (total := sum(own.into.values())):
            raise InputError(
                f"{rig.source}: simulation.actuators.{feed.name}.into has no share above zero. Give one."
            )
        terms["shares"] = tuple(own.into.get(tank, 0.0) / total for tank in rig.file.tanks)
    return replace(feed, **terms)
