"""Dates and times of day as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache
from math import nan

import numpy as np

from station.logs.cells.columns import Decoded, Floats, Unreadable, counted, quoted
from station.logs.cells.hints import Hints
from station.logs.cells.numbers import cells_of, is_missing

_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    rf"(?:{_WORD},? )??(?:\d{{1,4}}[-/.年] ?\d\d?[-/.月] ?\d{{1,4}}[.日]?"
    rf"|\d{{1,4}}(?:[-/ ]|\. ?)?{_WORD}[-/, ]{{0,2}}\d{{2,4}}|{_WORD} \d\d?,? \d{{4}})"
)
_STAMP = re.compile(
    rf"'?(?:({_DATE})(?:[T_]|,? +|$))?"
    r"(?:(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d{1,20}))? ?([AaPp]\.? ?[Mm]\.?)?"
    r" ?(Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|[A-Z]{3,4})?)?"
)
_MONTHS = (
    "jan ene gen|feb fév fev|mar mär mrz|apr abr avr|may mai mag mei|jun juin giu|jul juil lug|"
    "aug ago aoû|sep set|oct okt out ott|nov|dec dez dic déc"
)
_MONTH = {word: number for number, words in enumerate(_MONTHS.split("|"), 1) for word in words.split()}
_ZONE_H = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "BST": 1, "EET": 2, "EEST": 3}
_ZONE_H |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_DAY_S = 86400.0
_EPOCH = date(1970, 1, 1)


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell is a stamp with a date, and with a time of day."""
    match = _STAMP.fullmatch(_spaced(cell)) if len(cell) < 80 else None
    return (bool(match[1]), bool(match[2])) if match else (False, False)


def _spaced(text: str) -> str:
    return text.replace("\u202f", " ").replace("\u00a0", " ")


def read_stamps(blocks: Sequence[str], name: str, place: Callable[[int], str], hints: Hints) -> Decoded:
    """Seconds since 1970, or since the first midnight if there are no dates."""
    dates: dict[str, int] = {"": 0}
    table = np.concatenate([_fields(block, dates) for block in blocks])
    which, clock_s, short = table[:, 0].astype(int), table[:, 1], table[:, 2]

    def where(row: int) -> str:
        return f"{quoted(next(c for i, c in enumerate(cells_of(blocks)) if i == row))} at {place(row)}"

    if len(dates) > 1:
        seconds = _with_dates(list(dates), which, clock_s, hints.date_order, name, where)
    else:
        if short.any():
            said = hints.time_unit or name.lower()
            in_minutes = (short == 2).any() or re.search(r"(?<!h:)\bm+:s|min:s", said)
            if not in_minutes and not re.search(r"h:m", said):
                raise Unreadable(
                    f"in {name}, {where(int(short.argmax()))} could be hours and minutes, or minutes and "
                    "seconds. Give --time-unit hh:mm or --time-unit mm:ss."
                )
            clock_s = np.where(short == 1, clock_s / 60, clock_s) if in_minutes else clock_s
            seconds = _unwrapped(clock_s, 3600.0 if in_minutes else _DAY_S)
        else:
            seconds = _unwrapped(clock_s, _DAY_S)
    lost = np.isnan(seconds)
    odd = (
        [i for i, cell in enumerate(cells_of(blocks)) if lost[i] and not is_missing(cell)]
        if lost.any()
        else []
    )
    if odd:
        return Decoded(
            seconds, "s", (f"{name} has {counted(len(odd), 'cell')} with no time, first {where(odd[0])}.",)
        )
    return Decoded(seconds, "s")


def _fields(block: str, dates: dict[str, int]) -> Floats:
    """For each cell: its date's number, its time of day, and 1 for a bare a:b or 2 for a:b.c."""
    if (alike := _fields_alike(block, dates)) is not None:
        return alike
    rows: list[float] = []
    for cell in _spaced(block).split("\n"):
        match = _STAMP.fullmatch(cell.strip()) if len(cell) < 80 else None
        day, hour, minute, second, fraction, half, zone = match.groups("") if match else ("",) * 7
        which = dates.setdefault(day, len(dates))
        if not hour:
            rows += (which, 0.0 if day else nan, 0)
        elif not second and fraction and not day:
            rows += (which, int(hour) * 60 + float(f"{minute}.{fraction}"), 2)
        else:
            hours = int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour)
            minutes, seconds = int(minute), float(f"{second or 0}.{fraction}")
            clock_s = hours * 3600 + minutes * 60 + seconds - (_offset_s(zone) if zone else 0)
            rows += (which, clock_s if minutes < 60 and seconds < 61 else nan, not (second or half or day))
    return np.array(rows, dtype=float).reshape(-1, 3)


def _fields_alike(block: str, dates: dict[str, int]) -> Floats | None:
    """The quick way, for full times of day whose cells differ only in their digits."""
    first, count = block.partition("\n")[0], block.count("\n") + 1
    match = _STAMP.fullmatch(first) if len(first) < 80 and block.isascii() else None
    if not (match and match[4]) or len(block) + 1 != count * (len(first) + 1):
        return None
    letters = np.frombuffer(f"{block}\n".encode(), np.uint8).reshape(count, -1)
    digits = letters - np.uint8(48)
    varies, free = (letters != letters[0]).any(axis=0), np.asarray((digits < 10).all(axis=0))
    free[slice(*match.span(7))] = False
    if (varies & ~free).any():
        return None

    def number(group: int) -> Floats:
        part = digits[:, slice(*match.span(group))]
        return np.asarray(part @ 10.0 ** np.arange(part.shape[1])[::-1])

    hours = number(2) % 12 + 12 * (match[6][0] in "Pp") if match[6] else number(2)
    minutes, seconds = number(3), number(4) + number(5) / 10.0 ** len(match[5] or "")
    clock_s = 3600 * hours + 60 * minutes + seconds - (_offset_s(match[7]) if match[7] else 0)
    days = letters[:, slice(*match.span(1))]
    starts = np.flatnonzero(np.append(True, (days[1:] != days[:-1]).any(axis=1)))
    which = [dates.setdefault(days[row].tobytes().decode(), len(dates)) for row in starts]
    clock_s = np.where((minutes < 60) & (seconds < 61), clock_s, nan)
    return np.column_stack([np.repeat(which, np.diff(starts, append=count)), clock_s, np.zeros(count)])


@cache
def _offset_s(zone: str) -> int:
    if match := re.search(r"([-+])(\d\d):?(\d\d)?", zone):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return _ZONE_H.get(zone, 0) * 3600


def _unwrapped(seconds: Floats, period_s: float) -> Floats:
    """Carry a clock on past midnight, or a 12-hour clock past one o'clock."""
    known = np.isfinite(seconds)
    values = seconds[known]
    if not len(values) or values.max() >= period_s + 1:
        return seconds
    if period_s == _DAY_S and values.min() >= 3600 and values.max() < 13 * 3600:
        period_s /= 2
    steps = np.diff(values, prepend=values[0])
    turns = np.where(np.abs(steps) > 0.9 * period_s, -np.sign(steps), 0)
    seconds[known] = values + period_s * np.cumsum(turns)
    return seconds


def _with_dates(
    dates: list[str],
    which: np.ndarray,
    clock_s: Floats,
    given: str | None,
    name: str,
    where: Callable[[int], str],
) -> Floats:
    """The order of day and month is the one that makes real dates, and of those the one with no leap."""
    dotted = all("." in text for text in dates[1:])
    orders = (given,) if given else ("dmy",) if dotted else ("dmy", "mdy", "ymd")
    days = [np.array([_day(text, order) for text in dates])[which] for order in orders]
    most = max(np.isfinite(day).sum() for day in days)
    if most == 0:
        raise Unreadable(
            f"in {name}, {where(int((which > 0).argmax()))} is not a date. Check --date-order, or save "
            "dates as 2024-03-31."
        )
    readings = [day * _DAY_S + clock_s for day in days if np.isfinite(day).sum() == most]
    steps = [np.diff(reading[np.isfinite(reading)]) for reading in readings]
    leaps = [np.abs(step).max(initial=0) for step in steps]
    best = int(np.argmin(leaps))
    if leaps[best] > 2 * _DAY_S and any(not np.allclose(step, steps[best]) for step in steps):
        raise Unreadable(
            f"in {name}, {where(int(which.argmax()))} could have the day or the month first. "
            "Give --date-order dmy, mdy or ymd."
        )
    seconds: Floats = readings[best]
    return seconds


def _day(text: str, order: str) -> float:
    parts = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text.lower())
    if len(parts) == 2 and words:
        parts.insert(1, str(_MONTH.get(words[-1][:4], _MONTH.get(words[-1][:3], 0))))
        order = "dmy"
    if len(parts) != 3:
        return nan
    field = dict(zip("ymd" if len(parts[0]) == 4 else order, map(int, parts), strict=True))
    try:
        return (date(field["y"] + 2000 * (field["y"] < 100), field["m"], field["d"]) - _EPOCH).days
    except ValueError:
        return nan
