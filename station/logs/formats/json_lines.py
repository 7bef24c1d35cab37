"""A JSON object on each line."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from station.logs.cells.columns import Contents, check_columns, counted
from station.logs.formats.gather import Dialect, batched, gather
from station.logs.formats.grid import contents_of
from station.logs.formats.layout import Row
from station.logs.formats.text import Text

_DECODE = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).raw_decode
_WORDS = {True: "true", False: "false", None: ""}


def read(text: Text) -> Contents | None:
    typical = text.typical()
    if 2 * sum(bool(_object(line)) for line in typical) <= len(typical):
        return None
    uses = Counter(key for line in text.head for key in _object(line))
    keys = [key for key, count in uses.items() if count > min(1, max(uses.values()) / 2) or len(uses) < 20]
    check_columns(len(keys))
    odd: list[int] = []

    def rows() -> Iterator[tuple[int, Row]]:
        for number, line in enumerate(text, 1):
            if found := _object(line):
                yield number, [found.get(key, "") for key in keys]
            elif "{" in line:
                odd.append(number)

    titles = [key.encode(errors="replace").decode() for key in keys]
    contents = contents_of(gather(batched(rows()), titles, (), Dialect(text.hints, decimal=".")))
    if odd:
        contents.warnings.append(f"Left out {counted(len(odd), 'line')} of broken JSON, first line {odd[0]}.")
    return contents


def _object(line: str) -> dict[str, str]:
    """What stands before or after it, such as an MQTT topic, is passed over."""
    try:
        found = _DECODE(line, line.index("{"))[0]
        return found if set(map(type, found.values())) == {str} else dict(_flat("", found))
    except (ValueError, RecursionError):
        return {}


def _flat(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flat(f"{name}.{key}" if name else str(key), inner)
    else:
        yield name, value if isinstance(value, str) else _WORDS[value]
