"""A file's columns, and the choice of a test from them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral

import numpy as np

from calibration.units import unit_named
from station.errors import InputError
from station.logs.causality import follows, is_backwards
from station.logs.cells.columns import Column, Contents, Unreadable, array_column
from station.logs.cells.timing import NEWEST_FIRST, Axis, read_axis
from station.logs.cells.units import is_distance, reading_unit
from station.logs.cells.words import bare, is_bare_input, role_of, tag_role, words_of
from station.logs.converting import INPUT_UNITS, LEVEL_UNITS, below_sensor, check_height
from station.logs.guess import guess_drain, guess_signals, is_controlled, setpoint_in, time_for
from station.logs.log import Log
from station.logs.loops import experiment_flags, whole_column
from station.logs.samples import STEP_ADVICE, Channels, make_log, with_step

NO_INPUT = "none"
_TAGGED = (("input", "output"), ("input", "meter"))
_SAMPLE_TIME_NAMES = ("ts", "dt", "sampletime", "samplingtime", "period", "deltat")


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Turn what is wrong with a log into an error that names its file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Unreadable as error:
        raise InputError(f"{source}: {error}") from None


class Table:
    """The columns of a log file, from `read_table`."""

    def __init__(self, source: str, contents: Contents) -> None:
        self.source = source
        self._contents = contents
        self._columns = contents.columns
        uses = Counter(column.name for column in self._columns)
        for number, column in enumerate(self._columns, 1):
            if uses[column.name] > 1:
                column.name = f"{column.name} (column {number})"
        self.names: tuple[str, ...] = tuple(column.name for column in self._columns)
        """No two are the same. A column with no heading is `column N`."""
        self.rows: int = max(column.rows for column in self._columns)
        # Our own columns are known by name, however a spreadsheet has respelled them.
        named = {re.sub(r"\W+", "_", c.name.lower()).strip("_"): c for c in self._columns}
        self._own = named if {"output_pct", "level_pct"} <= named.keys() else {}

    def guess(self) -> tuple[str | None, str | None, str | None]:
        """The names of the time, the input and the output. None where a guess would not be safe."""
        with naming(self.source):
            input, output = self._signals(None, None, None)
            time, level = (None, None) if input else guess_drain(self._columns, None, output)
            time = time or self._time_for(output := level or output)
        return (time.name if time else None, input.name if input else None, output.name if output else None)

    def log(
        self,
        *,
        time: str | int | None = None,
        input: str | int | None = None,
        output: str | int | None = None,
        sample_time_s: float | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        input_unit: str | None = None,
        output_unit: str | None = None,
        sensor_height_cm: float | None = None,
        may_be_drain: bool = False,
        step: Sequence[float] | None = None,
    ) -> Log:
        """The test in these columns, each a name or a number from 1. Those left out are guessed.

        The units override the file's. With `sensor_height_cm` the output is a distance, and becomes a level.
        A drain test has the input "none"; with `may_be_drain`, so has a file with a level alone.
        `step` stands in for an input that was not logged: from, to, and perhaps its time in s.
        """
        check_units(input_unit, output_unit)
        check_height(sensor_height_cm)
        with naming(self.source):
            _check_options(time, sample_time_s, start_s, end_s)
            t, y = self._find(time, "--time"), self._find(output, "--output")
            if step is not None and input not in (None, NO_INPUT):
                raise Unreadable("give --input or --step, not both.")
            drained = step is not None or (input == NO_INPUT and NO_INPUT not in self.names)
            u, y = self._signals(t, None if drained else self._find(input, "--input"), y)
            if drained or (u is None and may_be_drain):
                clock, level = guess_drain(self._columns, t, y)
                if (level := level or (y if drained else None)) is not None:
                    t, y = clock if sample_time_s is None else None, level
                    u = array_column(NO_INPUT, np.zeros(y.rows), title="", unit="%", group=y.group)
            if u is None or y is None:
                raise Unreadable(self._request(u, y, t is None and sample_time_s is None))
            for column in (u, y):
                if column.kind != "number":
                    held = {"empty": "no values", "text": "text"}.get(column.kind, "dates or times")
                    raise Unreadable(f"{column.name} holds {held}, not readings. {self._listing()}")
            if u is y or t in (u, y):
                twice = u if u in (y, t) else y
                raise Unreadable(f"{twice.name} is chosen twice. {self._listing()}")
            log = make_log(
                self.source, self._contents, self._channels(t, u, y, sample_time_s), start_s, end_s
            )
            cautions = self._cautions(u, y, chosen=input is not None or output is not None)
            output_unit = output_unit or reading_unit(y)
            is_length = (unit_named(output_unit) or ("cm",))[0] in ("cm", "%")
            log = replace(
                log, input_unit=input_unit or reading_unit(u), output_unit=output_unit,
                is_distance=is_length and is_distance(y.title) and sensor_height_cm != 0,
                warnings=(*cautions, *log.warnings),
                input_is_flow=input_unit == "%" or u is self._own.get("output_pct") or u not in self._columns,
                closed_loop=log.closed_loop or (not self._own and is_controlled(self._columns, u, y)),
            )  # fmt: skip
            log = log if step is None else with_step(log, step, input_unit)
        return below_sensor(log, sensor_height_cm) if sensor_height_cm else log

    def _cautions(self, u: Column, y: Column, *, chosen: bool) -> list[str]:
        """Where the headings and the readings disagree about which column moves which."""
        if self._own or u not in self._columns or (tag_role(u.title), tag_role(y.title)) in _TAGGED:
            return []
        if is_backwards(u, y) or follows(setpoint_in(self._columns), u, y):
            seems = (
                f"{u.name} behaves like the measurement, and {y.name} like the valve or pump that moves it"
            )
            if chosen or not is_backwards(u, y):
                return [f"{seems}. Check --input and --output."]
            raise Unreadable(
                f"{seems}, but their headings say the opposite. Give --input and --output. {self._listing()}"
            )
        if not chosen and is_bare_input(y.title) and role_of(y.title) == "input":
            return [
                f"By its behaviour {y.name} is the measurement and {u.name} the valve, as a controller "
                "names them."
            ]
        return []

    def _signals(
        self, time: Column | None, input: Column | None, output: Column | None
    ) -> tuple[Column | None, Column | None]:
        if self._own:
            return input or self._own["output_pct"], output or self._own["level_pct"]
        return guess_signals(self._columns, time, input, output)

    def _time_for(self, column: Column | None) -> Column | None:
        return self._own.get("time_s") or time_for(column, self._columns)

    def _channels(self, time: Column | None, u: Column, y: Column, sample_time_s: float | None) -> Channels:
        usual = self._time_for(y)
        usual = None if usual in (u, y) else usual
        input_axis = None
        if sample_time_s is not None:
            _check_lengths(u, y)
            axis = _even_axis(y.rows, sample_time_s, usual)
        else:
            time = time or usual
            if time is None:
                raise Unreadable(self._request(u, y, lacks_time=True))
            _check_lengths(time, y)
            axis = _named_axis(time, self._contents)
            own = self._time_for(u) if time is usual and u in self._columns else None
            if (
                own
                and own not in (time, u, y)
                and not np.array_equal(own.values, time.values, equal_nan=True)
            ):
                _check_lengths(own, u)
                if own.rows == 1:
                    raise Unreadable(f"{u.name} has one value, so it never moves. {STEP_ADVICE}")
                input_axis = _named_axis(own, self._contents)
            else:
                _check_lengths(u, y)
        is_plain = u is self._own.get("output_pct")
        sent_ma = whole_column(self._own, "output_ma", self.rows) if is_plain else None
        return Channels(axis, u, y, input_axis, *experiment_flags(self._own, y, self.rows), sent_ma)

    def _find(self, choice: str | int | None, option: str) -> Column | None:
        if choice is None:
            return None
        text = str(choice).strip()
        if not isinstance(choice, Integral) and text in self.names:
            return self._columns[self.names.index(text)]
        if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self._columns):
            return self._columns[int(text) - 1]
        for spellings in (lambda c: (c.name, c.title), lambda c: (bare(c.name), bare(c.title))):
            found = [c for c in self._columns if text and text.casefold() in map(str.casefold, spellings(c))]
            if len(found) == 1:
                return found[0]
            if found:
                raise Unreadable(f"{option} {text!r} could be more than one column. {self._listing()}")
        raise Unreadable(f"there is no column {text!r} for {option}. {self._listing()}")

    def _listing(self) -> str:
        shown = [f"{number} {name[:60]!r}" for number, name in enumerate(self.names[:60], 1)]
        more = f" and {len(self.names) - 60} more" if len(self.names) > 60 else ""
        return f"Choose by name or number from: {', '.join(shown)}{more}."

    def _request(self, input: Column | None, output: Column | None, lacks_time: bool) -> str:
        if input is None and (level := guess_drain(self._columns, None, output)[1]):
            return (
                f"it has {level.name} and no input. {STEP_ADVICE} If it is a drain test, give --rig for the "
                f"outflow curve. If a column was missed, give --input or --separator. {self._listing()}"
            )
        if sum(column.kind == "number" for column in self._columns) < 2:
            return (
                "it has fewer than two columns of numbers, and a test needs an input and an output. "
                f"If its columns were separated wrongly, give --separator. {self._listing()}"
            )
        parts = []
        if unknown := [role for role, column in (("input", input), ("output", output)) if column is None]:
            parts.append(
                f"it is not clear which column is the plant's {' and which its '.join(unknown)}. "
                f"Give {' and '.join(f'--{role}' for role in unknown)}."
            )
            parts += ["If it was not logged, give --step FROM,TO."] * (input is None and output is not None)
        if lacks_time and self._time_for(output) in (None, *filter(None, (input, output))):
            parts.append(
                f"{'No' if parts else 'no'} column is clearly the time. Give --time, or the seconds between "
                f"samples with --sample-time{self._sample_time_hint()}."
            )
        return " ".join([*parts, self._listing()])

    def _sample_time_hint(self) -> str:
        for name, value in self._contents.scalars.items():
            if "".join(words_of(name)) in _SAMPLE_TIME_NAMES:
                return f" (its {name} is {value:g})"
        for column in self._columns:
            if column.kind == "number" and "".join(words_of(bare(column.title))) in _SAMPLE_TIME_NAMES:
                return f" (its {column.name} is {column.values[0]:g})"
        return ""


def columns_of(table: Table) -> list[Column]:
    """For the station's other readers of tables."""
    return table._columns


def find_column(table: Table, choice: str | int | None, option: str) -> Column | None:
    return table._find(choice, option)


def listing(table: Table) -> str:
    return table._listing()


def check_units(input_unit: str | None, output_unit: str | None) -> None:
    for flag, given, usual in (
        ("--input-unit", input_unit, INPUT_UNITS),
        ("--output-unit", output_unit, LEVEL_UNITS),
    ):
        if given is not None and unit_named(given) is None:
            raise InputError(f"{flag} takes a unit such as {', '.join(usual)}, not {given!r}.")


def _check_options(
    time: str | int | None, sample_time_s: float | None, start_s: float | None, end_s: float | None
) -> None:
    if sample_time_s is not None and not 1e-9 <= sample_time_s <= 1e9:
        raise Unreadable(f"--sample-time takes a number of seconds above zero, not {sample_time_s:g}.")
    if sample_time_s is not None and time is not None:
        raise Unreadable("give --time or --sample-time, not both.")
    if any(limit is not None and math.isnan(limit) for limit in (start_s, end_s)):
        raise Unreadable("--start and --end take a number of seconds.")
    if start_s is not None and end_s is not None and start_s >= end_s:
        raise Unreadable(f"--start ({start_s:g} s) must come before --end ({end_s:g} s).")


def _check_lengths(one: Column, other: Column) -> None:
    if one.rows != other.rows:
        raise Unreadable(
            f"{one.name} has {one.rows:,} samples but {other.name} has {other.rows:,}. "
            "Choose columns that were logged together."
        )


def _named_axis(time: Column, contents: Contents) -> Axis:
    axis = read_axis(time, contents)
    return axis._replace(description=f"{time.name} ({axis.description})")


def _even_axis(count: int, sample_time_s: float, unused: Column | None) -> Axis:
    """A time column that is set aside still says which way the rows run."""
    rows = np.arange(count)
    description = f"every {sample_time_s:g} s" + (f", in place of {unused.name}" if unused else "")
    try:
        steps = np.diff(unused.values) if unused else np.empty(0)
    except Unreadable:
        steps = np.empty(0)
    axis = Axis(rows, rows.astype(np.float64) * sample_time_s, False, description)
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    return axis._replace(rows=rows[::-1], notes=(NEWEST_FIRST,)) if newest_first else axis
