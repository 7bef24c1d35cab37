"""Tuning a flow loop from what the meter showed in the proof, and keeping it only if it does better."""

import math
from typing import NamedTuple

import numpy as np

from station.commissioning.design import Design
from station.commissioning.proof import ProofStep, load_iae, prove
from station.commissioning.runner import Runner
from station.control import FlowLoopSettings
from station.errors import InputError
from station.identification import Fit
from station.identification.fitting import fit_from
from station.identification.linear import fit_fopdt
from station.identification.outliers import find_outliers, without
from station.identification.samples import checked_samples
from station.logs import Log
from station.tuning.wording import figure

_LEAST_FIT_PCT = 70.0
_GAINS = (0.7, 1.4)  # metered flow over the model's
_NOISE_TRAVEL_PCT = 50.0  # that the proportional term may cost in a time constant of the tank
_MOST_KP = 1.0
_TRIAL_SCALES = 6.2  # the time constants that the two loads take
_WORTH_IT = 0.9  # of the load's IAE


class Verdict(NamedTuple):
    kept: FlowLoopSettings | None
    proof: tuple[ProofStep, ...]
    finding: str


def try_flow_loop(runner: Runner, design: Design, proof: tuple[ProofStep, ...], since_s: float) -> Verdict:
    """`proof` is that without a flow loop, which began at `since_s`."""
    if runner.left_s < _TRIAL_SCALES * design.scale_s + runner.station.status().time_s - since_s:
        return Verdict(None, proof, "No flow loop is used: no time was left to test one.")
    try:
        settings = _tuned(runner, design, since_s)
    except InputError as error:
        return Verdict(None, proof, f"No flow loop is used: {error}")
    runner.stage(0.86, 0.89, "Trying a load")
    before = load_iae(runner, design)
    runner.station.set_flow_loop(settings)
    runner.stage(0.89, 0.92, "Trying a load with a flow loop")
    after = load_iae(runner, design)
    said = f"at kp {settings.kp:g} and ki {settings.ki:g}, a 10 % fall in flow "
    said += f"gives an IAE of {figure(after)} with the flow loop and {figure(before)} without it"
    if after < _WORTH_IT * before:
        runner.stage(0.92, 1, "Proving the flow loop")
        second = prove(runner, design)
        total, rival = (load + _iae(steps) for load, steps in ((after, second), (before, proof)))
        said += f". The whole proof test gives {figure(total)} and {figure(rival)}"
        problems = [step.problem for step in second if step.problem]
        problems += [each.text for each in runner.station.status().alarms if each.name == "flow-loop"]
        if not problems and (total < rival or not all(step.passed for step in proof)):
            return Verdict(settings, second, f"A flow loop is kept: {said}.")
        said += f"; with it {problems[0][0].lower()}{problems[0][1:].rstrip('.')}" if problems else ""
    runner.station.set_flow_loop(None)
    rule = "it must reduce the error after a load by 10 % and improve the proof test"
    return Verdict(None, proof, f"A flow loop is not kept, as {rule}: {said}.")


def _iae(proof: tuple[ProofStep, ...]) -> float:
    return float(np.nan_to_num(sum(step.measured.iae for step in proof), nan=math.inf, posinf=math.inf))


def _response(log: Log) -> Fit:
    """A flow follows its valve so closely that `identify` could take the pair for a controller."""
    samples = checked_samples(log, None)
    samples = without(samples, find_outliers(samples, lambda: None))
    return fit_from("fopdt", samples, fit_fopdt(samples, lambda: None), (), None)


def _tuned(runner: Runner, design: Design, since_s: float) -> FlowLoopSettings:
    """SIMC, with kp lowered where noise would wear the valve, and ki limited to keep the damping."""
    model, period_s, meter = design.tank.model, design.tank.period_s, runner.rig.flow_meter
    assert meter is not None
    with runner.station.open_record() as record:
        time_s, output_pct, flow_lph = record.arrays(("time_s", "output_pct", "flow_lph"), since_s).values()
    good = np.isfinite(flow_lph)
    if good.mean() < 0.9:
        raise InputError("the flow meter could not be read for much of the proof. Check its wiring.")
    low_pct, high_pct = (100 * each / model.max_flow_lph for each in meter.range_lph)
    flow_pct, asked_pct = 100 * flow_lph[good] / model.max_flow_lph, np.clip(output_pct, low_pct, high_pct)
    fit = _response(Log(time_s[good], asked_pct[good], flow_pct)) if np.ptp(flow_pct) > 5 else None
    if fit is None or fit.fit_pct < _LEAST_FIT_PCT:
        raise InputError("the flow meter does not follow the output. Check that it is on the inflow.")
    gain, lag_s, late_s = fit.gain, fit.time_constant_s, fit.dead_time_s + period_s
    if not _GAINS[0] < gain < _GAINS[1]:
        raise InputError(
            f"the flow meter shows {gain:.2f} times the flow that fills the tank. Check flow_meter.range_lph."
        )
    noise_pct = 1.05 * float(np.median(np.abs(np.diff(flow_pct))))  # of Gaussian noise, its deviation
    closing_s = max(3 * late_s, lag_s / 2, 5 * period_s) + late_s
    travel_pct = 1.13 * noise_pct * design.scale_s / period_s  # at a kp of 1
    kp = min(lag_s / closing_s, _MOST_KP, _NOISE_TRAVEL_PCT / max(travel_pct, 1e-9))
    ki = min(1 / closing_s, (1 + kp) ** 2 / (2.5 * (lag_s + late_s)))
    figures = {
        "kp": kp / gain,
        "ki": ki / gain,
        "lag_s": lag_s + fit.dead_time_s,
        "deadband_pct": model.stiction_pct / 2,
    }
    return FlowLoopSettings(**{key: round(float(f"{value:.2g}"), 4) for key, value in figures.items()})
