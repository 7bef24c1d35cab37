"""tank-station commission"""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import (
    JsonFlag,
    OwnPlantOption,
    RigArgument,
    SimFlag,
    SpeedOption,
    ask_first,
    emit,
    parse_speed,
    progress_bar,
    say,
    table,
)
from station.cli.law_help import TO_COMMISSION
from station.cli.running import RecordOption, recording_line
from station.errors import Cancelled
from station.host.files import check_writable


def command(
    rig: RigArgument,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="C",
            help=f"{TO_COMMISSION}; the first by default. For several tanks, lqr-pi (the default) or pi.",
        ),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="RIG_FILE", help="Save the result here, and leave RIG as it is.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write the report; beside the record by default."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Move water on a real rig without asking.")] = False,
    ramp: Annotated[
        float,
        typer.Option(metavar="PCT/S", help="How fast the inflow first opens. Lower it for a long delay."),
    ] = 0.6,
    trust_level: Annotated[
        bool,
        typer.Option(
            "--trust-level",
            help="Accept an empty reading that a broken wire would also give. Check the transmitter first.",
        ),
    ] = False,
    record: RecordOption = None,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: SpeedOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure the rig, tune a controller, prove it, and write the report and the rig file."""
    from station.client import Station
    from station.commissioning import commission
    from station.commissioning.network.result import file_like
    from station.commissioning.procedure import caution_for, check_ramp, check_request
    from station.commissioning.proof import proof_rows
    from station.report.page import check_report_name
    from station.rig import load_rig
    from station.rig.edit import check_saveable, own_file
    from station.rig.network_rig import NetworkRig

    loaded, factor = load_rig(rig), parse_speed(speed)
    sim = sim or own_plant is not None
    check_request(loaded, controller)
    check_ramp(ramp)
    check_report_name(report or "report.html")
    wanted = save or own_file(loaded, simulated=sim)
    if wanted is not None:
        check_saveable(wanted)
        if isinstance(loaded, NetworkRig):
            file_like(wanted, loaded)
    if report is not None:
        check_writable(report)
    if not (sim or loaded.always_simulated or yes):
        ask_first(caution_for(loaded), f"{rig} is a real rig, and commissioning moves water.")
    # At speed 0 the simulation runs flat out during experiments, and waits for the fits.
    factor = 0 if factor == math.inf else factor
    with Station.start(loaded, sim=sim, own_plant=own_plant, speed=factor, record=record) as station:
        say(recording_line(station.simulated, station.record_path))
        try:
            with progress_bar() as progress:
                result = commission(station, controller, progress, ramp_pct_s=ramp, trust_level=trust_level)
        except KeyboardInterrupt:
            raise Cancelled(f"Commissioning was stopped. Its data are in {station.record_path}.") from None
        station.shutdown(f"commissioning {'passed' if result.passed else 'did not pass'}")
    target = wanted if wanted and result.passed else result.beside_record(".toml")
    result.save(target)
    page = result.write_report(report)
    described = result.describe()
    lines = [
        described,
        table(proof_rows(result.proof), right=False),
        *(f"Warning: {warning}" for warning in result.warnings if warning not in described),
        *(
            []
            if result.passed
            else ["The new controller failed its proof test, so RIG is unchanged. See the report."]
        ),
        f"Rig file: {target}\nReport: {page}\nRecord: {result.record}",
    ]
    summary = {**result.to_dict(), "rig_file": str(target), "report": str(page), "trip": None}
    emit(summary, "\n".join(lines), as_json)
    sys.exit(0 if result.passed else 3)
