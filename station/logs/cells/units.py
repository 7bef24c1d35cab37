"""The unit of a column of readings, wherever the file states it."""

import re
from itertools import pairwise

from calibration.units import unit_named
from station.logs.cells.columns import Column
from station.logs.cells.words import bare, bracketed, role_of, unit_of, words_of

_DISTANCE = frozenset(
    (
        "distance",
        "dist",
        "ullage",
        "gap",
        "headspace",
        "freeboard",
        "abstand",
        "entfernung",
        "distanz",
        "distancia",
    )
)
_FROM_BELOW = frozenset(("bottom", "floor", "base", "outlet", "boden", "fondo"))
_SURE = frozenset((
    "cm", "mm", "inch", "inches", "ft", "metres", "meters", "ma", "lph", "lpm", "gpm", "kpa", "mbar", "psi",
    "pct", "percent", "litres", "liters", "rpm", "hz", "kg", "degc",
))  # fmt: skip
_ECHOES = frozenset(
    ("ultrasonic", "ultrasound", "ultraschall", "sonar", "echo", "range", "tof", "lidar", "d")
)
_NAMES_A_UNIT = ("pwm", "adc", "dac", "raw", "counts", "volts", "voltage", "ma")
_NO_UNIT = re.compile(
    r"(?i).*[\s#].*|[a-z_-]*\d+|-*|[a-e]|pv|op|[cs]v|sp|filt\w*|meas\w*|act\w*|avg|mean|scaled|level|pump|valve"
)


def reading_unit(column: Column) -> str:
    """As it is written. It is empty if there is none, and need not be one that `unit_named` knows."""
    title = re.sub(r"^\[[^\]]*\](?=\w)", "", column.title)  # a tag's provider, as in [default]Level
    stated = [column.decoded.unit, column.unit if column.unit != unit_of(column.title) else ""]
    stated = [text for text in (*stated, *bracketed(title)) if text]
    inner = [word for text in stated for word in _endings(f"x {text}")]
    words = words_of(title)
    named = [word for word in _NAMES_A_UNIT if word in words]
    if "pwm" in named:  # whose counts are not the device's
        stated = [text for text in stated if (unit_named(text) or ("",))[0] != "counts"]
        inner = []
    for text in (*stated, *inner, *named[:1] * ("counts" in words), *_endings(bare(title))):
        if unit_named(text):
            return text
    if unit := _among(title):
        return unit
    if "%" in title:
        return "%"
    return next((text for text in stated if not _NO_UNIT.fullmatch(text)), named[0] if named else "")


def _among(title: str) -> str:
    """A word that can only be a unit, wherever it stands, as in level_cm_avg or Level (cm above outlet)."""
    words = [word for word in words_of(title.replace("3", "")) if word != "per"]
    pairs = [f"{a}/{b}" for a, b in pairwise(words) if a in ("l", "ml", "gal")]
    flows = re.findall(r"c?m[3³][/_ ](?:h|s|min)\b", title.replace("_", "/").lower())
    return next(
        iter([each for each in (*flows, *pairs) if unit_named(each)] + [w for w in words if w in _SURE]), ""
    )


def _endings(title: str) -> list[str]:
    """What could be a unit at the end of level_cm, Flow L/min, flow_l_min, h/mm or LevelMM."""
    words = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[A-Za-z]+$)", " ", title))
    words = [word for word in words if word.lower() != "per"]
    found = ["/".join(words[-2:])] if len(words) > 1 else []
    if len(words) > 1:
        last = words[-1].lower()
        is_length = role_of(" ".join(words[:-1])) == "output"
        is_tag = last == "mv" and words[-1] != "mV"  # the manipulated variable
        if not is_tag and last not in ("drive", "meter") and (last not in ("in", "m") or is_length):
            found.append(words[-1])
    elif words and words[0].lower() not in ("drive", "v", "m", "l", "in", "mv", "count"):
        glued = re.fullmatch(r"(?i)(?:level|height|dist|distance|h)(cm|mm)", words[0])
        found.append(glued[1] if glued else words[0])
    return found


def is_distance(title: str) -> bool:
    """Whether a heading is of the distance down to the water, which falls as the level rises."""
    words = set(words_of(re.sub(r"(?i)[cm]m\b", "", title)))
    from_above = "from" in words and bool(words & {"top", "sensor", "brim", "rim", "lid"})
    down = "to" in words and bool(words & {"water", "surface", "liquid"})
    return from_above or down or bool(words & _DISTANCE and not words & _FROM_BELOW)


def may_be_distance(title: str, *, is_likely: bool) -> bool:
    """Whether a heading that names no level has an echo's words, or any if a distance `is_likely`."""
    words = {word for word in words_of(title) if word == "d" or not unit_named(word)}
    return role_of(title) != "output" and bool(words & _ECHOES or (words and is_likely))


def names_a_drive(title: str) -> bool:
    """Whether a heading in % is of the signal to the valve or pump, and not of a share of the flow."""
    words = set(words_of(title))
    return not words & {"flow", "inflow", "zufluss"} and bool(
        words & {"valve", "pump", "opening", "speed", "duty", "pwm", "drive", "position", "op", "co", "mv"}
        or any(
            word.startswith(("ventil", "pumpe", "stell", "valvula", "bomba", "vanne", "pompe"))
            for word in words
        )
    )
