"""What Tune's table shows of each candidate, and how Tune and Bench word a review."""

import math

from station.console.tune.plants import Offer
from station.setup.controllers import Basis
from station.tuning import Review
from station.tuning.candidates import Candidate
from station.tuning.policy import describe_ranges
from station.tuning.wording import describe_controller, figure

HEADINGS = (
    "Tuning", "Settings", "Overshoot\n(%)", "Settling\n(s)", "Step IAE\n(%·s)", "Load IAE\n(%·s)",
    "Gain\nmargin", "Phase\nmargin", "Ms", "Robust at\nlevels",
)  # fmt: skip


def cells(candidate: Candidate) -> tuple[str, ...]:
    return (
        candidate.name,
        describe_controller(candidate.table),
        *_figures(candidate),
        _sound(candidate.review),
    )


def verdict(found: Review, basis: Basis, offer: Offer) -> str:
    reference = "the rig's tank" if basis.is_the_rigs else "the chosen model"
    if basis.is_the_rigs and offer.origin is not None:
        reference += f" (the figures at the chosen level are those of {offer.short_name})"
    said = " ".join((*found.objections, found.verdict))
    return f"{'▲ ' * bool(found.objections)}Checked on {reference}: {said}"


def _figures(candidate: Candidate) -> tuple[str, ...]:
    if candidate.trial is None:
        return ("–",) * 7
    step, load, settling_s = candidate.trial
    if not (at := load.margins).stable:
        return "▲ unstable", *["–"] * 6
    return (
        figure(round(step.measures.overshoot_pct, 1)),
        "not settled" if math.isnan(settling_s) else figure(settling_s, digits=3),
        figure(step.measures.iae),
        figure(load.measures.iae),
        figure(at.gain_margin, digits=3),
        figure(at.phase_margin_deg, "°", 3),
        figure(at.max_sensitivity, digits=3),
    )


def _sound(found: Review | None) -> str:
    if found is None:
        return "unknown"
    if found.sound_pct:
        return "▲ " * bool(found.objections) + describe_ranges(found.sound_pct)
    return "▲ none" if found.objections else "the model's"
