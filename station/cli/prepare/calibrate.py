"""tank-station calibrate"""

import math
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from station.cli.common import (
    JsonFlag,
    OwnPlantOption,
    SimFlag,
    SpeedOption,
    emit,
    parse_numbers,
    parse_speed,
    progress_bar,
    say,
)
from station.cli.reading import (
    DecimalOption,
    InputUnitOption,
    OutputUnitOption,
    SensorHeightOption,
    SeparatorOption,
)
from station.errors import Cancelled, InputError, RigFault
from station.host.paths import home_folder
from station.host.terminal import can_ask

if TYPE_CHECKING:
    from calibration import Fit, FitMethod
    from station.client import Station
    from station.setup import Calibration, Quantity

_LEVEL_HELP = """\
Close the outlet and bring the water to a level. Measure it up from the floor, and type it in cm.
Five levels from nearly empty to nearly full are good; two are enough for a line. Or type:
  fill SECONDS [OUTPUT]   let water in, at 30 % output unless you give one
  drop N                  forget point N
  reset                   clear a trip
  done                    fit the points"""
_FLOW_HELP = """\
Open the outlet. Type an opening or speed in %, or press Enter for the one shown, and water runs for a while.
{how} Or type:
  drop N   forget point N
  reset    clear a trip
  done     fit the points"""


def command(
    rig: Annotated[str, typer.Argument(metavar="RIG", help="The rig file.")],
    quantity: Annotated[str, typer.Argument(metavar="[level|flow]", help="What to calibrate.")] = "level",
    points: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Read the points from a file, and leave the rig alone."),
    ] = None,
    input: Annotated[
        str | None, typer.Option(metavar="C", help="The points' column of the signal or the drive.")
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="C", help="Their column of the level or the flow.")
    ] = None,
    input_unit: InputUnitOption = None,
    output_unit: OutputUnitOption = None,
    sensor_height: SensorHeightOption = None,
    decimal: DecimalOption = None,
    separator: SeparatorOption = None,
    fit: Annotated[
        str | None, typer.Option(metavar="line|curve|table", help="Default: line for level, table for flow.")
    ] = None,
    drives: Annotated[
        str | None, typer.Option(metavar="PCT,PCT,...", help="Flow: the openings or speeds to measure.")
    ] = None,
    hold: Annotated[float | None, typer.Option(metavar="S", help="Flow: how long each one runs.")] = None,
    save: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save to this rig file, not to RIG.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the fit, and save nothing.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Run the water and save without asking.")] = False,
    sim: SimFlag = False,
    own_plant: OwnPlantOption = None,
    speed: SpeedOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate the level or the flow, guided or from a file of points, and save it in the rig file."""
    from station.rig import PRESETS, load_rig
    from station.rig.edit import own_file
    from station.setup import Calibration

    sim = sim or own_plant is not None
    job = Calibration(load_rig(rig), cast("Quantity", quantity))
    if fit not in (None, "line", "curve", "table"):
        raise InputError(f"--fit takes line, curve or table, not {fit!r}.")
    if (drives is not None or hold is not None) and (points or quantity != "flow"):
        raise InputError("--drives and --hold are for a flow calibration without --points.")
    if not (save or dry_run or own_file(job.rig, simulated=sim and not points)):
        why = f"{rig} is a preset" if rig in PRESETS else "A simulated calibration is not the real rig's"
        raise InputError(f"{why}. Add --save FILE to keep the result in another file, or --dry-run.")
    method, kept = cast("FitMethod | None", fit), None
    choices: dict[str, Any] = {
        "input": input,
        "output": output,
        "input_unit": input_unit,
        "output_unit": output_unit,
    }
    choices |= {"sensor_height_cm": sensor_height, "decimal": decimal, "separator": separator}
    if not points and any(each is not None for each in choices.values()):
        raise InputError("The options for columns, units and the sensor's height need --points FILE.")
    if points:
        _read_points(job, points, choices)
        try:
            fitted = job.fit(method)
        except InputError as error:
            raise InputError(f"{points}: {error}") from None
    else:
        from station.client import Station

        planned = None if drives is None else parse_numbers(drives, "--drives")
        factor = parse_speed(speed)
        # At speed 0 the simulation runs flat out while it is waited for, and stands still at a prompt.
        factor = 0 if factor == math.inf else factor
        with Station.start(job.rig, sim=sim, own_plant=own_plant, speed=factor) as station:
            guide = _Guide(job, station, method)
            fitted, kept = (
                guide.level() if quantity == "level" else guide.flow(planned, hold, yes),
                guide.kept,
            )
    warnings, target = job.warnings(fitted), None if dry_run else save or rig
    lines = [_table(job, fitted), *(f"Warning: {warning}" for warning in warnings)]
    if target and not (points or yes):
        say("\n".join(lines))
        lines = []
        target = target if _ask(f"Save it in {target}? (yes/no)", "yes").startswith("y") else None
    backup = f"{target}.bak" if target and Path(target).exists() else None
    if target:
        job.save(target, fitted)
    lines.append(f"Saved in {target}." if target else "Nothing was saved.")
    lines += [f"The file as it was is {backup}."] if backup else []
    result = {
        "quantity": quantity,
        "fit": fitted.method,
        "points": fitted.points,
        "curve": fitted.curve,
        "residuals": fitted.residuals,
        "rms_residual": fitted.rms_residual,
        "worst_residual": fitted.worst_residual,
        "warnings": warnings,
        "saved": target,
        "backup": backup,
        "points_file": kept and str(kept),
    }
    emit(result, "\n".join(lines), as_json)


def _read_points(job: "Calibration", path: Path, choices: dict[str, Any]) -> None:
    from station.logs.converting import NeedsHeight

    try:
        job.read_points(path, **choices)
    except NeedsHeight:
        if not can_ask():
            raise
        answer = _ask("If these are distances, the sensor's height above the floor in cm; if levels, 0")
        choices["sensor_height_cm"] = _number(answer, "cm")
        job.read_points(path, **choices)


def _table(job: "Calibration", fit: "Fit") -> str:
    x_unit, y_unit = job.units
    lines = [f"{'point':>5} {x_unit:>9} {y_unit:>9} {'residual':>9}"]
    for number, ((x, y), residual) in enumerate(zip(fit.points, fit.residuals, strict=True), 1):
        shown = "-" if math.isnan(residual) else f"{round(residual, 3) + 0.0:+.3f}"
        lines.append(f"{number:5} {x:9.3f} {y:9.2f} {shown:>9}")
    if not math.isnan(fit.worst_residual):
        against = "each point's neighbours" if fit.method == "table" else f"the fitted {fit.method}"
        lines.append(
            f"Against {against}: RMS {fit.rms_residual:.3f}, worst {fit.worst_residual:.3f} {y_unit}."
        )
    return "\n".join(lines)


def _ask(question: str, default: str = "") -> str:
    print(f"{question} [{default}]: " if default else f"{question}: ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() or default
    except EOFError:
        raise InputError(
            "The input ended, and nothing was saved. A script can use --points or --yes."
        ) from None
    except KeyboardInterrupt:
        raise Cancelled("Stopped. The rig file is as it was.") from None


def _number(word: str, unit: str = "") -> float:
    try:
        number = float(word.removesuffix(unit.lower()).replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e8:
        raise InputError(f"{word!r} is not a number{f' of {unit}' if unit else ''}.")
    return number


class _Guide:
    """The dialogue. A step that is refused is explained and asked again, and every point is kept on disk."""

    def __init__(self, job: "Calibration", station: "Station", method: "FitMethod | None") -> None:
        self._job, self._station, self._method = job, station, method
        self.kept = home_folder() / "calibrations" / f"{job.quantity}-{datetime.now():%Y%m%d-%H%M%S}.csv"
        say(f"{'SIMULATED' if station.simulated else 'LIVE'}. The points are kept in {self.kept}.")

    def level(self) -> "Fit":
        from station.setup import expect_closed_outlet, fill, read_level_ma

        def step(answer: str) -> None:
            word, *numbers = answer.split()
            with progress_bar() as progress:
                if word == "fill":
                    if len(numbers) not in (1, 2):
                        raise InputError("Type it like this: fill 10, or fill 10 50 for 50 % output.")
                    fill(self._station, _number([*numbers, "30"][1]), _number(numbers[0]), progress)
                    return
                level_cm = _number(answer, "cm")
                current_ma = round(read_level_ma(self._station, progress=progress), 4)
            self._add(current_ma, level_cm)

        expect_closed_outlet(self._station)
        say(_LEVEL_HELP)
        if self._station.status().own_plant is not None:
            say("The station cannot close the outlet of your own plant. Use a class whose outlet is closed.")
        return self._converse("Level in cm", lambda: "", step)

    def flow(self, planned: list[float] | None, hold_s: float | None, unattended: bool) -> "Fit":
        from station.setup import drive_range_pct, run_inflow

        lowest, highest = drive_range_pct(self._job.rig)
        shares = (0.1, 0.2, 0.4, 0.6, 0.8)
        waiting = planned or [*(round(lowest + (highest - lowest) * share) for share in shares), highest]

        def step(answer: str, station: "Station" = self._station) -> None:
            drive_pct = _number(answer, "%")
            waiting[:] = [each for each in waiting if each != drive_pct]
            with progress_bar() as progress:
                flow_lph = run_inflow(station, drive_pct, hold_s, progress)
            while flow_lph is None:
                reading = _ask(f"The flow at {drive_pct:g} % was, in L/h")
                try:
                    flow_lph = _number(reading, "L/h")
                except InputError as error:
                    say(str(error))
            self._add(drive_pct, round(flow_lph, 2))

        if unattended:
            with self._station.lease("A flow calibration") as held:  # a stop between two runs ends it too
                while waiting:
                    step(str(waiting[0]), held)
            return self._job.fit(self._method)
        metered = self._job.rig.flow_meter is not None
        how = "The flow meter is read." if metered else "Read the rotameter just before it stops."
        say(_FLOW_HELP.format(how=how))
        return self._converse("Run at", lambda: str(waiting[0]) if waiting else "done", step)

    def _converse(self, question: str, default: Callable[[], str], step: Callable[[str], None]) -> "Fit":
        points, stops = self._job.points, self._station.status().stops
        while True:
            answer = _ask(question, default())
            try:
                if answer == "resume":
                    stops = self._station.status().stops
                elif answer == "done":
                    return self._job.fit(self._method)
                elif answer.startswith("drop"):
                    number = _number(answer.removeprefix("drop").strip())
                    if number not in range(1, len(points) + 1):
                        raise InputError(f"There is no point {number:g}.")
                    del points[int(number) - 1]
                    self._job.write_points(self.kept)
                    say("\n".join(map(self._line, range(len(points)))))
                elif answer == "reset":
                    self._station.reset_trip()
                elif answer and self._station.status().stops != stops:  # it may have been typed ahead
                    raise InputError("Somebody has stopped the inflow. Type resume to go on.")
                elif answer:
                    step(answer)
            except (InputError, RigFault) as error:
                say(str(error))

    def _add(self, x: float, y: float) -> None:
        self._job.points.append((x, y))
        say(self._line(len(self._job.points) - 1))
        self._job.write_points(self.kept)

    def _line(self, index: int) -> str:
        (x, y), (x_unit, y_unit) = self._job.points[index], self._job.units
        return f"Point {index + 1}: {x:g} {x_unit}, {y:g} {y_unit}"
