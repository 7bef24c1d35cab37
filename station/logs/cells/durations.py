"""Spans of time as programs write them: pandas' 0 days 00:01:05, a PLC's T#1m5s, or 1m 5s."""

import re

_DAYS = re.compile(r"(\d{1,5}) days?,? (\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_PARTS = re.compile(
    r"(?i)(?P<mark>L?T(?:IME)?#|PT)?(?:(\d{1,5})d[_ ]?)?(?:(\d{1,7})h[_ ]?)?(?:(\d{1,9})m(?:in)?(?!s)[_ ]?)?"
    r"(?:(\d{1,12}(?:\.\d+)?)s[_ ]?)?(?:(\d{1,15}(?:\.\d+)?)ms)?"
)
_SECONDS = (86400, 3600, 60, 1, 0.001)


def duration_s(cell: str) -> float | None:
    """None also for a bare 5m, which may be a length."""
    if found := _DAYS.fullmatch(cell):
        parts = found.groups()
    elif (found := _PARTS.fullmatch(cell)) and sum(map(bool, found.groups())) > 1:
        parts = found.groups()[1:]
    else:
        return None
    return sum(float(part or 0) * seconds for part, seconds in zip(parts, _SECONDS, strict=False))
