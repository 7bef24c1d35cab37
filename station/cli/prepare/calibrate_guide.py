"""The dialogue of a guided calibration."""

import math
import sys
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING

from station.cli.common import (
    progress_bar,
    say,
)
from station.errors import Cancelled, InputError, RigFault
from station.host.paths import home_folder

if TYPE_CHECKING:
    from calibration import Fit, FitMethod
    from station.client import Station
    from station.setup import Calibration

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
_FOR_SCRIPTS = "A script can use --points or --yes."
_NO_METER = (
    "This rig has no flow meter, so someone must type each flow, even with --yes. "
    "Run the command in a terminal, or use --points FILE."
)


def ask(question: str, default: str = "", if_no_input: str = _FOR_SCRIPTS) -> str:
    print(f"{question} [{default}]: " if default else f"{question}: ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() or default
    except EOFError:
        raise InputError(f"The input ended, and nothing was saved. {if_no_input}") from None
    except KeyboardInterrupt:
        raise Cancelled("Stopped. The rig file is as it was.") from None


def number_in(word: str, unit: str = "") -> float:
    try:
        number = float(word.removesuffix(unit.lower()).replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e8:
        raise InputError(f"{word!r} is not a number{f' of {unit}' if unit else ''}.")
    return number


def _offered(reading: float | None) -> str:
    return "" if reading is None else f"{reading:g}"


class Guide:
    """The dialogue. A step that is refused is explained and asked again, and every point is kept on disk."""

    def __init__(self, job: "Calibration", station: "Station", method: "FitMethod | None") -> None:
        self._job, self._station, self._method = job, station, method
        self.kept = home_folder() / "calibrations" / f"{job.quantity}-{datetime.now():%Y%m%d-%H%M%S}.csv"
        say(f"{'SIMULATED' if station.simulated else 'LIVE'}. The points are kept in {self.kept}.")

    def level(self) -> "Fit":
        from station.setup import expect_closed_outlet, fill, read_level_ma
        from station.setup.measuring import simulated_reading

        tank = self._job.tank

        def step(answer: str) -> None:
            word, *numbers = answer.split()
            with progress_bar() as progress:
                if word == "fill":
                    if len(numbers) not in (1, 2):
                        raise InputError("Type it like this: fill 10, or fill 10 50 for 50 % output.")
                    output_pct, seconds = number_in([*numbers, "30"][1]), number_in(numbers[0])
                    if shortfall := fill(self._station, output_pct, seconds, progress, tank):
                        raise InputError(shortfall)  # which is shown after the progress bar has ended
                    return
                level_cm = number_in(answer, "cm")
                current_ma = read_level_ma(self._station, progress=progress, tank=tank)
            self._add(self._job._signal(current_ma), level_cm)

        expect_closed_outlet(self._station, tank)
        say(_LEVEL_HELP)
        if self._station.status().own_plant is not None:
            say("The station cannot close the outlet of your own plant. Use a class whose outlet is closed.")
        elif self._station.simulated:
            say("The simulator has closed its outlet. Its ruler's reading is in brackets: Enter takes it.")
        return self._converse(
            "Level in cm", lambda: _offered(simulated_reading(self._station, "level", tank)), step
        )

    def flow(self, planned: list[float] | None, hold_s: float | None, unattended: bool) -> "Fit":
        from station.setup import drive_range_pct, run_inflow
        from station.setup.measuring import simulated_reading

        lowest, highest = drive_range_pct(self._job.rig, self._job.tank)
        shares = (0.1, 0.2, 0.4, 0.6, 0.8)
        waiting = planned or [*(round(lowest + (highest - lowest) * share) for share in shares), highest]

        def step(answer: str, station: "Station" = self._station) -> None:
            drive_pct = number_in(answer, "%")
            waiting[:] = [each for each in waiting if each != drive_pct]
            with progress_bar() as progress:
                flow_lph = run_inflow(station, drive_pct, hold_s, progress, self._job.tank)
            while flow_lph is None:
                shown = _offered(simulated_reading(station, "flow", self._job.tank))
                reading = ask(f"The flow at {drive_pct:g} % was, in L/h", shown, _NO_METER)
                try:
                    flow_lph = number_in(reading, "L/h")
                except InputError as error:
                    say(str(error))
            self._add(drive_pct, round(flow_lph, 2))

        metered = self._job.rig.flow_meter is not None
        if unattended:
            if not metered:
                say("This rig has no flow meter. Read the rotameter during each run, and type the flow.")
            with self._station.lease("A flow calibration") as held:  # a stop between two runs ends it too
                while waiting:
                    step(str(waiting[0]), held)
            return self._job.fit(self._method)
        how = "The flow meter is read." if metered else "Read the rotameter just before it stops."
        if not metered and self._station.status().rotameters_lph:
            how = "The simulated rotameter's reading is then in brackets: Enter takes it."
        say(_FLOW_HELP.format(how=how))
        return self._converse("Run at", lambda: str(waiting[0]) if waiting else "done", step)

    def _converse(self, question: str, default: Callable[[], str], step: Callable[[str], None]) -> "Fit":
        points, stops = self._job.points, self._station.status().stops
        while True:
            answer = ask(question, default())
            try:
                if answer == "resume":
                    stops = self._station.status().stops
                elif answer == "done":
                    return self._job.fit(self._method)
                elif answer.startswith("drop"):
                    number = number_in(answer.removeprefix("drop").strip())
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
