"""From a log to a judged model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from station.errors import InputError
from station.identification import trust
from station.identification.linear import fit_fopdt, fit_sopdt
from station.identification.plumbing.findings import findings
from station.identification.reaction_curve import fit_two_point
from station.identification.regions import fit_regions
from station.identification.results import Estimate, Fit, KnownTank
from station.identification.samples import Samples, checked_samples, fit_pct, rms
from station.logs.log import Log
from station.progress import Progress, no_progress

MODELS = ("fopdt", "two-point", "sopdt", "regions", "tank")

_METHODS = {"fopdt": fit_fopdt, "two-point": fit_two_point, "sopdt": fit_sopdt, "regions": fit_regions}
_USUAL_SIMULATIONS = 150


def identify(
    log: Log,
    model: str = "fopdt",
    *,
    tank: KnownTank | None = None,
    input_before: float | None = None,
    validation: Log | None = None,
    progress: Progress = no_progress,
) -> Fit:
    """Fit one of `MODELS` to a log.

    `tank` gives the "tank" model a rig's geometry; the log is then in % of full flow and % of the range.
    `input_before` is the input that held until the log began. `validation` is a second log, on which the
    model is run with only its initial state fitted afresh.
    """
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    samples = checked_samples(log, input_before)
    _require_a_move(samples, log)
    other = None
    if validation is not None:
        other = checked_samples(validation, None)
        if len(other.hold_input) == 1:
            other = checked_samples(validation, input_before)
    simulations = count()

    def tick() -> None:
        done = next(simulations)
        progress(done / (done + _USUAL_SIMULATIONS), f"Fitting the {model} model")

    estimate = _estimate(samples, model, tank, tick)
    samples = samples if estimate.output is None else replace(samples, output=estimate.output)
    warnings = [*log.warnings, *estimate.warnings]
    if model != "regions" and estimate.plumbing is None:  # a rig's model needs no steady state
        warnings += trust.step_warnings(samples, estimate, every_step=model == "two-point").values()
    warnings += trust.fit_warnings(samples, estimate, model, log.closed_loop)
    validation_fit_pct = validation_rmse = None
    if validation is not None and other is not None:
        predicted = estimate.predict(other)
        validation_fit_pct, validation_rmse = fit_pct(other.output, predicted), rms(other.output - predicted)
        warnings += [f"In the validation log: {warning}" for warning in validation.warnings]
        warnings += trust.validation_warnings(other, predicted)
    progress(1.0, f"Fitted the {model} model")
    fit = fit_from(model, samples, estimate, warnings, tank)
    return replace(fit, validation_fit_pct=validation_fit_pct, validation_rmse=validation_rmse)


def fit_from(
    model: str, samples: Samples, estimate: Estimate, warnings: Sequence[str], known: KnownTank | None
) -> Fit:
    output = samples.output if estimate.output is None else estimate.output
    tank, plumbing, resolved = estimate.tank, estimate.plumbing, not estimate.unresolved
    return Fit(
        model,
        *estimate.fopdt,
        fit_pct=fit_pct(output, estimate.predicted),
        rmse=rms(output - estimate.predicted),
        validation_fit_pct=None,
        warnings=tuple(warnings),
        parameters=estimate.parameters,
        intervals=estimate.intervals,
        predicted=estimate.predicted,
        regions=estimate.regions,
        tank=tank,
        unresolved=estimate.unresolved,
        plumbing=plumbing,
        findings=findings(tank, plumbing, known.is_pump) if tank and plumbing and known and resolved else (),
    )


def _estimate(samples: Samples, model: str, known: KnownTank | None, tick: Callable[[], None]) -> Estimate:
    if model != "tank":
        return _METHODS[model](samples, tick)
    # Numba takes a while to load.
    from station.identification.plumbing.fit import RigFit
    from station.identification.tank import fit_plain_tank

    if known is None:
        return fit_plain_tank(samples, tick)
    fit = RigFit(samples, known, tick)
    fit.conclude()
    return fit.estimate()


def _require_a_move(samples: Samples, log: Log) -> None:
    if np.ptp(samples.hold_input) <= 1e-12 * abs(samples.input_before) + 1e-30:
        raise InputError(
            f"{log.source}: the input ({log.input_name}) never moves from {samples.input_before:g}, so the "
            "gain cannot be known. If it was stepped as the log began, give its earlier value with "
            "--input-before; otherwise check --input, --start and --end."
        )
    if np.count_nonzero(samples.time_s > samples.first_move_s) < 4:
        raise InputError(
            f"{log.source}: the input ({log.input_name}) moves only in the last few samples, so the response "
            "is not in the log. Log for longer, or check --end. If it was also stepped as the log began, "
            "give its earlier value with --input-before."
        )
