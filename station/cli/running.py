"""What the commands that drive a rig share: their options, their progress lines and their ending."""

import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.common import emit, own_prints_aside, parse_speed, progress_bar, say
from station.errors import InputError

if TYPE_CHECKING:
    from station.engine.foreground import RunResult
    from station.experiments import Plan
    from station.ipc.status import Status
    from station.rig import Rig

RecordOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Record here instead of in the runs folder. Never overwritten."),
]
HoldOption = Annotated[
    float | None, typer.Option(metavar="S", help="Hold each step this long, not until steady.")
]
LimitOption = Annotated[float, typer.Option(metavar="S", help="Give up after this long, keeping the data.")]
PidOption = Annotated[
    int | None, typer.Option(help="The engine's process id, if several stations are running.")
]
TankOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="With several tanks, the loop to test; else the first.")
]
OtherOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=PCT", help="With several tanks, hold another actuator at this output."),
]
DAY_S = 86_400.0


def parse_by_name(given: list[str] | None, option: str) -> float | dict[str, float] | None:
    """An option that takes one number for all the loops, or NAME=PCT once for each."""
    figures = {}
    for text in given or ():
        name, _, number = text.rpartition("=")
        try:
            figures[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"{option} takes a number, or NAME=PCT, not {text!r}.") from None
    if "" not in figures:
        return figures or None
    if len(figures) > 1:
        raise InputError(f"{option} has a number with no name beside others that have one. Name them all.")
    return figures[""]


def _level_text(level_pct: float) -> str:
    return "unknown" if math.isnan(level_pct) else f"{level_pct:z.1f} %"


def _several_line(status: "Status") -> str:
    from station.ipc.status import describe_confirmation

    tanks = {name: f"{name} {_level_text(level_pct)}" for name, level_pct in status.levels_pct.items()}
    for name, loop in status.loops.items():
        tanks[name] += (
            f" (auto, setpoint {loop.setpoint_pct:g} %)" if loop.mode == "auto" else f" ({loop.mode})"
        )
    outputs = ", ".join(f"{name} {output_pct:.1f} %" for name, output_pct in status.outputs_pct.items())
    confirmed = describe_confirmation(status)
    return f"{status.time_s:8.1f} s  {', '.join(tanks.values())};  {outputs}{confirmed}"


def status_line(status: "Status") -> str:
    from station.ipc.status import describe_confirmation, describe_limit

    if status.loops:
        return _several_line(status)
    level = "bad" if status.sample.quality == "bad" else f"{status.level_pct:z5.1f} %"
    setpoint = f"  setpoint {status.setpoint_pct:g} %" if status.mode == "auto" else ""
    output = f"{status.output_pct:5.1f} %{describe_confirmation(status)}"
    if limit := describe_limit(status):
        output += f" ({limit})"
    return f"{status.time_s:8.1f} s  {status.mode}  level {level}  output {output}{setpoint}"


def recording_line(simulated: bool, record: Path | str) -> str:
    return f"{'SIMULATED' if simulated else 'LIVE'}, recording to {record}. Ctrl-C stops."


def alarm_teller() -> Callable[["Status"], None]:
    """A watcher that says where the record is, and then each new alarm once."""
    told: set[object] = set()

    def tell(status: "Status") -> None:
        if not told:
            told.add(status.record)
            say(recording_line(status.simulated, status.record))
            for warning in status.warnings:
                say(f"Warning: {warning}")
        for alarm in status.alarms:
            if (alarm.name, alarm.since_s) not in told:
                told.add((alarm.name, alarm.since_s))
                say(f"Alarm at {alarm.since_s:.1f} s: {alarm.text}")

    return tell


def run_plan(
    rig: "Rig",
    plan: "Plan",
    sim: bool,
    own_plant: str | None,
    speed: str | None,
    record: Path | None,
    tank: str | None,
    other: list[str] | None,
) -> "RunResult":
    from station.engine.foreground import run_rig

    if isinstance(others_pct := parse_by_name(other, "--other"), float):
        raise InputError(f"--other takes an actuator's name too, as in pump2={others_pct:g}.")
    tell = alarm_teller()
    with progress_bar() as progress, own_prints_aside(own_plant is not None):

        def watch(status: "Status") -> None:
            tell(status)
            if status.experiment is not None:
                level_pct = status.levels_pct.get(tank or "", status.level_pct)
                progress(status.experiment.progress, f"{status.experiment.text}; level {level_pct:.1f} %")

        return run_rig(
            rig,
            sim=sim,
            own_plant=own_plant,
            speed=parse_speed(speed),
            record=record,
            plan=plan,
            watch=watch,
            tank=tank,
            output_pct=others_pct,
        )


def finish(
    result: "RunResult", as_json: bool, more: Mapping[str, object] | None = None, advice: str = ""
) -> None:
    """Print how a run ended, and exit with status 3 if something went wrong."""
    from station.ipc.status import ONLY_SENT

    status = result.status
    summary = {
        "record": status.record,
        "samples": status.samples,
        "level_pct": status.level_pct,
        "missed_ticks": status.missed_ticks,
        "trip": status.trip,
        "duration_s": status.time_s,
        "end_reason": result.end_reason,
        "problem": result.problem,
        "shut_confirmed": result.shut_confirmed,
        **({"spilt_l": status.spilt_l} if status.simulated and status.own_plant is None else {}),
        **({"outcome": status.experiment.outcome} if status.experiment else {}),
        **({"levels_pct": status.levels_pct} if status.loops else {}),
        **(more or {}),
    }
    level = (
        "a bad level signal" if status.sample.quality == "bad" else f"the level at {status.level_pct:z.1f} %"
    )
    if status.loops:
        level = ", ".join(f"{name} at {_level_text(each)}" for name, each in status.levels_pct.items())
    lines = [
        f"Ended after {status.time_s:.1f} s with {level}: {result.end_reason}.",
        f"{status.samples} samples, {status.missed_ticks} missed ticks. Record: {status.record}",
    ]
    if result.only_sent:
        lines.append(ONLY_SENT)
    emit(summary, "\n".join([*lines, advice] if advice and not result.problem else lines), as_json)
    if result.problem:
        say(result.problem)
        sys.exit(3)
