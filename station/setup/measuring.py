"""The measurements of a guided calibration, taken through a running station so that its interlocks apply.

Each that moves water holds a lease, so a stop ends it. `read_level_ma` consumes the station's samples: a
caller that polls too should hand over a `Station.attach` of its own. On a rig of several tanks, `tank` is as
in `Calibration`.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev

from calibration.level_range import cm_from_pct
from calibration.network import NetworkModel
from calibration.tank_model import CM3_S_PER_LPH, TankModel
from station.client import ExperimentStatus, Station
from station.errors import InputError, RigFault
from station.experiments import Hold
from station.progress import Progress, no_progress
from station.records import Sample
from station.rig import Rig, edit_rig, model_changes
from station.rig.network_rig import NetworkRig
from station.setup.calibration import Quantity, chosen_part
from station.setup.network_measuring import NetworkSteps, supply_named

_STEADY_MA = 0.03
_STEADY_FLOW = 0.02
_HEADROOM = 0.85  # of the trip's level: where a run is cut short
_DRAINED = 0.3
_NEARLY_FULL = 0.85  # of the trip level
_MOST_PULSES = 6  # of a fill; near the trip the guard would never let all of it in


def _several(station: Station, tank: str | None) -> NetworkSteps | None:
    return NetworkSteps(station, station.rig, tank) if isinstance(station.rig, NetworkRig) else None


def expect_closed_outlet(station: Station, tank: str | None = None) -> None:
    """Shut the inflow and set the model aside, since it expects a drain. Our simulator closes its outlet.

    The engine takes the model back if this client leaves or dies.
    """
    if steps := _several(station, tank):
        steps.close_outlets()
        return
    if station.status().output_pct:
        station.set_mode("off")
        station.wait((station.rig.tank.dead_time_s or 0.0) + station.rig.loop.period_s)
    station._lend_model("A level calibration")
    _set_simulated_leak(station, -100)


def expect_open_outlet(
    station: Station, model: TankModel | NetworkModel | None, tank: str | None = None
) -> None:
    """Undo `expect_closed_outlet`, given the model from before it."""
    station._return_model()
    station.set_model(model)
    if steps := _several(station, tank):
        steps.set_simulated_leaks(0)
    else:
        _set_simulated_leak(station, 0)


def _set_simulated_leak(station: Station, leak_pct: float) -> None:
    if station.simulated and station.status().own_plant is None:
        station.set_leak(leak_pct)


def simulated_reading(station: Station, quantity: Quantity, tank: str | None = None) -> float | None:
    """What a person would read on the rig: the ruler in cm, or in L/h the rotameter during the last run.

    None where our simulator has no such instrument, as on a real rig.
    """
    status, rig = station.status(), station.rig
    readings = status.rulers_cm if quantity == "level" else status.rotameters_lph
    if isinstance(rig, NetworkRig):
        return readings.get(chosen_part(rig, quantity, tank))
    return next(iter(readings.values()), None)


def read_level_ma(
    station: Station, seconds: float = 3.0, progress: Progress = no_progress, tank: str | None = None
) -> float:
    """The transmitter's mean current. InputError if the level is moving, RigFault if the signal is bad."""
    samples = list(
        _watch(station, max(seconds, 6 * station.rig.loop.period_s), progress, "Reading the level")
    )
    if steps := _several(station, tank):
        currents = steps.currents_ma(samples)
    else:
        currents = [math.nan if sample.quality == "bad" else sample.level_ma for sample in samples]
    if not currents or any(map(math.isnan, currents)):
        raise RigFault("The level signal is bad. `tank-station check` shows where.")
    if _drifts(currents, _STEADY_MA):
        raise InputError("The level is still moving. Close the outlet, let the water settle, and try again.")
    return fmean(currents)


def fill(
    station: Station,
    output_pct: float,
    seconds: float,
    progress: Progress = no_progress,
    tank: str | None = None,
) -> str | None:
    """Let water in for a while, then shut the inflow. Refuses what would trip a closed tank.

    Water that the guard's caution holds back follows in further pulses. If some never does, returns a
    sentence that says so.
    """
    if steps := _several(station, tank):
        missing_s = steps.fill(output_pct, seconds, progress)
    else:
        missing_s = _fill_one_tank(station, output_pct, seconds, progress)
    if missing_s < 2 * station.rig.loop.period_s:
        return None
    rig, status = station.rig, station.status()
    share = steps.fullest(status)[0] if steps else status.level_pct / rig.safety.high_trip_pct
    why = (
        "The level is near the trip level, so add no more water."
        if share > _NEARLY_FULL
        else "It is cautious with a closed outlet. Use fills of about 3 s, or pour the water in by hand."
    )
    return f"The overflow guard let in only {seconds - missing_s:.1f} of the {seconds:g} s. {why}"


def _fill_one_tank(station: Station, output_pct: float, seconds: float, progress: Progress) -> float:
    """Returns the seconds of water that were not let in."""
    rig, level_cm = station.rig, station.status().sample.level_cm
    shape, full_lph = rig.tank.geometry(), rig.inflow.full_flow_lph()
    if full_lph is not None and 0 < output_pct <= 100:
        trip_cm = cm_from_pct(rig.level.range_cm, rig.safety.high_trip_pct)
        room_cm3 = max(shape.volume_cm3(trip_cm) - shape.volume_cm3(level_cm), 0.0)
        room_s = room_cm3 / (full_lph * CM3_S_PER_LPH * output_pct / 100)
        if seconds > room_s:
            raise InputError(f"With the outlet closed there is room for only {room_s:.1f} s at that output.")
    with station.lease("Filling") as held:
        for _ in range(_MOST_PULSES):
            ended = _pulse(held, output_pct, seconds, 100.0, progress)
            if not ended.limited_s:
                return 0.0
            with held.open_record() as record:
                sent = record.arrays(("output_pct",), ended.start_s, ended.end_s)["output_pct"]
            seconds -= float(sent.sum()) * rig.loop.period_s / output_pct
            if seconds < 2 * rig.loop.period_s:
                break
    return seconds


def drive_range_pct(rig: Rig, tank: str | None = None) -> tuple[float, float]:
    """The openings or speeds that the rig's curve and output limit let the station ask for."""
    if isinstance(rig, NetworkRig):
        rig = rig.view(actuator=supply_named(rig, tank))
    curve = rig.inflow.build().curve
    return round(100 * curve.drive(1e-12), 4), round(100 * curve.drive(rig.loop.output_max_pct / 100), 4)


def run_inflow(
    station: Station,
    drive_pct: float,
    seconds: float | None = None,
    progress: Progress = no_progress,
    tank: str | None = None,
) -> float | None:
    """Let the tank drain, hold an opening or speed for a while, and shut the inflow.

    Returns the flow meter's steady reading in L/h, or None if the rig has no meter. The default time is
    15 s more than the dead time, or 20 s where that is unknown.
    """
    if station.rig.student is not None and station.rig.flow_meter is None:
        raise InputError(
            "A student's tank has no rotameter. To find its flow, shut the outlet and time the level's rise."
        )
    if steps := _several(station, tank):
        rig = steps.actuator_in_use()
    else:
        rig, model = station.rig, station.model()
        rig = edit_rig(rig, model_changes(model, rig)) if model else rig  # whose curve the engine undoes
    lowest, highest = drive_range_pct(rig)
    if not lowest < drive_pct <= highest:
        raise InputError(
            f"The opening or speed must be above {lowest:g} % and at most {highest:g} %, not {drive_pct:g}."
        )
    if seconds is None:
        seconds = 20.0 if rig.tank.dead_time_s is None else rig.tank.dead_time_s + 15
    output_pct = min(100 * rig.inflow.build().curve.flow(drive_pct / 100), rig.loop.output_max_pct)
    if steps:
        steps.run_inflow(output_pct, seconds, progress)
        return None
    with station.lease("A flow calibration") as held:
        _drain(held, progress)
        ended = _pulse(held, output_pct, seconds, _HEADROOM * rig.safety.high_trip_pct, progress)
    if ended.limited_s > seconds / 2:
        raise InputError(
            f"The guard held the output back for {ended.limited_s:.0f} s, so the opening or speed was too "
            "low. Open the outlet fully, or try a smaller value first, so that the guard can measure how "
            "the rig responds."
        )
    if rig.flow_meter is None:
        return None
    end_s = (ended.end_s or 0.0) - rig.loop.period_s / 2
    with station.open_record() as record:
        last = record.arrays(("flow_lph", "output_pct"), end_s - min(5.0, seconds / 3), end_s)
    flows = last["flow_lph"].tolist()
    if not all(map(math.isfinite, flows)):
        raise RigFault("The flow meter's signal is bad. `tank-station check` shows where.")
    low_lph, high_lph = rig.flow_meter.range_lph
    dry_lph = 0.005 * (high_lph - low_lph)
    ramping = len(flows) < 4 or last["output_pct"].min() < output_pct - 0.01
    if ramping or _drifts(flows, max(_STEADY_FLOW * fmean(flows), dry_lph)):
        raise InputError(f"The flow was not steady after {seconds:g} s. Run it for longer.")
    if fmean(flows) > high_lph:
        raise InputError(
            f"The flow at {drive_pct:g} % is beyond the meter's range. Use smaller openings or speeds."
        )
    return fmean(flows) if fmean(flows) > dry_lph else 0.0


def _watch(station: Station, seconds: float, progress: Progress, text: str) -> Iterator[Sample]:
    begun_s = station.status().time_s
    for sample in station.stream(seconds):
        progress(min((sample.time_s - begun_s) / seconds, 1.0), f"{text}; level {sample.level_pct:.1f} %")
        yield sample


def _drifts(values: Sequence[float], tolerance: float) -> bool:
    """Whether the second half differs from the first by more than the tolerance and the noise."""
    first, second = values[: len(values) // 2], values[len(values) // 2 :]
    noise = min(stdev(first), stdev(second)) * math.sqrt(2 / len(first))
    return abs(fmean(second) - fmean(first)) > max(tolerance, 4 * noise)


def _drain(station: Station, progress: Progress) -> None:
    low_pct = _DRAINED * station.rig.safety.high_trip_pct
    first = checked = station.status()
    if first.level_pct > low_pct:
        station.set_mode("off")
    while (now := station.status()).level_pct > low_pct:
        done = max(first.level_pct - now.level_pct, 0.0) / (first.level_pct - low_pct)
        progress(done, f"Draining to {low_pct:.0f} %; level {now.level_pct:.1f} %")
        if now.time_s - checked.time_s >= 120:
            if now.level_pct > checked.level_pct - 0.5:
                raise InputError("The tank is not draining. Open the outlet and try again.")
            checked = now
        station.wait(2)


def _pulse(
    station: Station, output_pct: float, seconds: float, limit_pct: float, progress: Progress
) -> ExperimentStatus:
    """Returns once the inflow is shut again and the water on its way has arrived."""
    if not 2 * station.rig.loop.period_s <= seconds <= 600:
        raise InputError(f"The inflow can run for two ticks up to 600 s, not {seconds:g} s.")
    station.set_mode("off")
    ended = station.run_experiment(
        Hold(output_pct=output_pct, hold_s=seconds, max_level_pct=limit_pct), progress
    )
    list(_watch(station, (station.rig.tank.dead_time_s or 0.0) + 1, progress, "The inflow is shut"))
    if ended.outcome == "level limit":
        raise InputError(f"The level passed {limit_pct:.0f} %. Open the outlet fully, or run for less time.")
    return ended
