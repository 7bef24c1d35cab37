"""Numbers as people type them: with a point or a comma, and perhaps an exponent."""

import math
import re

from station.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")


def parse_number(typed: str, unit: str = "") -> float:
    """The unit may follow it."""
    bare = typed.strip().removesuffix(unit).strip().replace("−", "-")
    if _NUMBER.fullmatch(bare) and math.isfinite(value := float(bare.replace(",", "."))):
        return value
    raise InputError(f"“{typed.strip()[:30]}” is not a number. Type one like 45.5, 45,5 or 5e-3.")


def parse_list(typed: str) -> tuple[float, ...]:
    """Semicolons or spaces part the numbers, and a comma within one is its decimal mark.

    Only where there are neither does every comma part them.
    """
    bare = typed.strip()
    words = re.split(r"\s*;\s*|,?\s+" if re.search(r"[;\s]", bare) else ",", bare)
    return tuple(parse_number(word) for word in words if word)


def number_text(value: float) -> str:
    return f"{value + 0.0:.10g}"
