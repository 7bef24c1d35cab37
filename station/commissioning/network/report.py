"""The report of a commissioning of several tanks."""

from pathlib import Path

from station.commissioning.proof import proof_rows
from station.commissioning.result import Commissioning
from station.errors import InputError
from station.identification.network.log import NetworkLog
from station.identification.network.plots import network_fit_figure
from station.identification.network.result import NetworkFit
from station.records import Record
from station.report import analysis, network
from station.report.loops import loops_of
from station.report.markup import bullets, document, picture, table, tag, warning
from station.report.page import check_report_name
from station.rig.network_rig import NetworkRig
from station.tuning.network import NetworkTuning

_MOST_EVENTS = 2000


def write_network_report(
    path: Path,
    result: Commissioning,
    rig: NetworkRig,
    log: NetworkLog,
    fit: NetworkFit,
    tuning: NetworkTuning,
) -> None:
    """Write the page: findings, rig, trends, model, controller, proof and events."""
    check_report_name(path)
    headings, *proof = proof_rows(result.proof)
    with Record(result.record) as run:
        events = run.events()
        spells = {loop: list(analysis.closed_loop_spells(run, loop)) for loop in loops_of(rig)}
        trends = network.trends(run, rig, events, spells)
        summary = [
            ("Commissioning", "passed" if result.passed else "FELL SHORT"),
            ("Plant", "SIMULATED" if run.simulated else "LIVE, the real rig"),
            ("Started", run.started_at.replace("T", " ")),
            ("Length", f"{run.duration_s:.1f} s, {run.sample_count} samples"),
            ("Record", run.path.name),
        ]
    # Each output that commissioning sets is an action, and the trends show those.
    told = [(f"{each.time_s:.1f} s", each.kind, each.text) for each in events if each.kind != "action"]
    parts = [
        table(summary),
        tag("h2", "Findings"),
        bullets(result.findings),
        *map(warning, result.warnings),
        *network.rig_section(rig),
        tag("h2", "Trends"),
        picture(trends, "Levels, setpoints and outputs over the whole run"),
        tag("h2", "Model"),
        tag("pre", fit.describe()),
        picture(network_fit_figure(log, fit), "The model over the data"),
        tag("h2", "Controller"),
        tag("pre", tuning.describe()),
        tag("h2", "Proof"),
        table(proof, headings),
        tag("p", "Each IAE is the sum over all the loops."),
        tag("h2", "Events"),
        table(told[:_MOST_EVENTS], ("At", "Kind", "Event")),
        tag("p", "An XLSX export of the record also lists every action."),
    ]
    try:
        path.write_text(document(rig.name, parts), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another folder.") from None
