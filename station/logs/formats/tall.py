"""A historian's list, with a row for each value, as a time and a value column for each tag."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from station.logs.cells.columns import Contents, check_columns, counted
from station.logs.cells.numbers import cells_of
from station.logs.cells.words import role_of, words_of
from station.logs.formats.gather import BATCH_ROWS, Cells, usual_kind

# Headings in plain letters, the likeliest first.
_TAG = words_of(
    "tag tagname tagpath varname variablename variablenname field path name point pointname item variable "
    "channel signal sensor topic metric key tagid measurement"
)
_VALUE = words_of("value val varvalue tagvalue realvalue floatvalue wert variablenwert intvalue")
_QUALITY = words_of("quality validity valid qualitycode dataintegrity statuscode status qualitat gultigkeit")
_UNIT = words_of("unit units engunits engunit uom einheit")
_BAD = re.compile(r"(?i)bad|err|fail|stale|invalid|false|uncertain|not.?conn|schlecht")


def by_tag(table: Cells) -> Contents | None:
    plain = ["".join(words_of(title)) for title in table.titles]
    if "entityid" in plain:  # Home Assistant's
        plain = [{"entityid": "tag", "state": "value"}.get(word, word) for word in plain]
    kinds = [usual_kind(sample) for sample in table.samples]
    tags, values, qualities, units = (
        [plain.index(word) for word in words if word in plain] for words in (_TAG, _VALUE, _QUALITY, _UNIT)
    )
    texts = [i for i, kind in enumerate(kinds) if kind == "text" and i not in (*qualities, *units, *values)]
    tags = tags or texts[:1] * (len(texts) == 1 and len(set(cells_of(table.blocks[texts[0]]))) > 1)
    times = [
        i
        for i, title in enumerate(table.titles)
        if role_of(title) == "time" or kinds[i] in ("stamp", "clock")
    ]
    times = [i for i in times if len(set(table.samples[i])) > 1 and kinds[i] != "date"] or times
    if not values and len(plain) == 3 and tags and times:
        values = [i for i in range(3) if i not in (tags[0], *times) and kinds[i] == "number"]
    if not (tags and values and times):
        return None
    time = min(times, key=lambda i: (kinds[i] == "number", role_of(table.titles[i]) != "time"))
    cells = {
        i: list(cells_of(table.blocks[i])) for i in {time, *tags, *texts, *values, *qualities[:1], *units[:1]}
    }
    readings = cells[values[0]]
    for other in values[1:]:  # whole numbers may have a column of their own
        readings = [
            a if a.lower() not in ("", "null") else b for a, b in zip(readings, cells[other], strict=True)
        ]
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(_names(cells, tags, texts, cells[time])):
        rows_of.setdefault(name, []).append(row)
    rows_of = {name: rows for name, rows in rows_of.items() if name and not name.startswith("$RT_")}
    if not any(word in plain for word in _TAG) and len(rows_of) > len(readings) / 4:
        return None
    check_columns(2 * len(rows_of))
    contents = Contents([], ["Each tag of the list was read as a column."])
    if qualities:
        codes = cells[qualities[0]]
        is_bad = _judge(Counter(codes), plain[qualities[0]])
        bad = {code for code in set(codes) if is_bad(code)}
        if rows := [row for each in rows_of.values() for row in each if codes[row] in bad]:
            readings = ["" if code in bad else cell for cell, code in zip(readings, codes, strict=True)]
            contents.warnings.append(
                f"{table.titles[qualities[0]]} marks {counted(len(rows), 'value')} as bad, first at "
                f"{table.dialect.line_word} {table.lines[min(rows)]}. They were not used."
            )
    for name, rows in rows_of.items():
        unit, lines = (
            cells[units[0]][rows[0]] if units else table.units[values[0]],
            table.lines[np.array(rows)],
        )
        title = table.titles[time]
        pair = (
            table.column(
                f"{name} {title}".strip(),
                title or "time",
                table.units[time],
                _blocks(cells[time], rows),
                lines,
            ),
            table.column(
                name, name, unit or _in_brackets(table.titles[values[0]]), _blocks(readings, rows), lines
            ),
        )
        for column in pair:
            column.group = name
        contents.columns += pair
    return contents


def _in_brackets(title: str) -> str:
    return "".join(re.findall(r"[(\[].*", title))


def _blocks(cells: Sequence[str], rows: list[int]) -> list[str]:
    return [
        "\n".join([cells[row] for row in rows[i : i + BATCH_ROWS]]) for i in range(0, len(rows), BATCH_ROWS)
    ]


def _names(cells: dict[int, list[str]], tags: list[int], texts: list[int], times: list[str]) -> list[str]:
    """The tag alone, unless other columns tell apart rows that have one tag and one time."""
    varying = [i for i in dict.fromkeys((*tags, *texts)) if 1 < len(set(cells[i])) <= 1000]
    tag = next((i for i in tags if i in varying), tags[0])
    names = cells[tag]
    for other in (i for i in varying if i != tag):
        longer = [f"{a} {b}".strip() for a, b in zip(cells[other], names, strict=True)]
        if len(set(zip(longer, times, strict=True))) > 1.25 * len(set(zip(names, times, strict=True))):
            names = longer
    return names


def _judge(codes: Counter[str], heading: str) -> Callable[[str], bool]:
    """OPC's good codes are 128 to 255, and a validity is good unless 0. Or else the usual one is."""
    numbers = Counter({code: count for code, count in codes.items() if code.isdecimal() and len(code) < 12})

    def is_bad(code: str) -> bool:
        if code not in numbers:
            return bool(_BAD.search(code))
        if any(128 <= int(each) < 256 for each in numbers):
            return not 128 <= int(code) < 256
        return (
            int(code) == 0 if heading.startswith(("valid", "gult")) else code != numbers.most_common(1)[0][0]
        )

    return is_bad
