"""What the user says of a file that could be read in two ways."""

import re
from dataclasses import dataclass

from station.errors import InputError
from station.logs.cells.words import seconds_in

SEPARATORS = {",": ",", ";": ";", "|": "|", "tab": "\t", "space": " "}
DATE_ORDERS = ("dmy", "mdy", "ymd")
CLOCK_UNITS = ("hh:mm", "mm:ss")


@dataclass(frozen=True, slots=True)
class Hints:
    decimal: str | None = None
    separator: str | None = None
    date_order: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        for flag, given, allowed in (
            ("--decimal", self.decimal, (".", ",")),
            ("--separator", self.separator, tuple(SEPARATORS)),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if given not in (None, *allowed):
                raise InputError(f"{flag} takes {' or '.join(map(repr, allowed))}, not {given!r}.")
        if self.time_unit not in (None, *CLOCK_UNITS) and not self.tick_s:
            raise InputError(
                "--time-unit takes ns, us, ms, s, min, h or d; a multiple such as 10ms; or hh:mm or mm:ss. "
                f"It is {self.time_unit!r}."
            )

    @property
    def tick_s(self) -> float | None:
        """The seconds in one unit of a time that is a number."""
        found = re.fullmatch(r"(\d{0,9}[.,]?\d{1,9})? ?([^\W\d_]+)", (self.time_unit or "").strip())
        seconds = seconds_in(found[2]) if found else None
        return seconds * float((found[1] or "1").replace(",", ".")) if found and seconds else None
