"""What a column's heading says: its unit, and its part in a test."""

import re
import unicodedata
from typing import Literal

from calibration.units import unit_named

Role = Literal["time", "count", "setpoint", "input", "output", "either", "meter", "other", "unknown"]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME_UNITS = {
    1e-9: "ns nanosecond nanoseconds nanos",
    1e-6: "us μs usec usecs μsec micro microsecond microseconds micros",
    1e-3: "ms msec msecs milli millis millisec millisecs millisecond milliseconds millisekunden мс",
    1.0: "s sec secs second seconds sek sekunden seg segundos secondes secondi с сек 秒",
    60.0: "min mins minute minutes minuten minutos minuti мин 分",
    3600.0: "h hr hrs hour hours std stunden horas heures ч",
    86400.0: "d day days tage dias jours",
}
_SECONDS = {word: seconds for seconds, words in _TIME_UNITS.items() for word in words.split()}
_OTHER_UNITS = _set("a k c f °c °f degc rpm hz")
_TIME = _set(
    "time timestamp stamp datetime date elapsed tout epoch zeit zeitstempel uhrzeit tiempo temps tempo "
    "tijd tid czas cas aika hora время 时间 時間 時刻"
)
_GLUED_TIMES = {word + unit for word in ("time", "timestamp", "zeit") for unit in _SECONDS if len(unit) > 1}
_COUNT = _set("index idx sample samples n no nr k i row scan count id number tick unnamed")
_SETPOINT = _set("setpoint sp set sv ref reference r target sollwert consigne consigna referencia")
_INPUT = _set(
    "input u mv op co valve pump inflow inlet qin heater actuator demand drive pwm controller manipulated "
    "excitation eingang stellgrosse stellwert ventil pumpe zufluss entrada valvula bomba entree vanne pompe"
)
_OUTPUT = _set(
    "level y pv h height lt distance dist ullage abstand distancia temperature temp measurement response "
    "istwert fullstand pegel hohe nivel altura niveau hauteur livello temperatur temperatura уровень 液位"
)
_BARE_INPUT = _set("input eingang entrada entree")
_CONTROLLER = _set("pid lic lc regler")
_EITHER = _set("output out cv ausgang salida saida sortie")
_OTHER = _set("outlet outflow drain error alarm status quality mode ambient disturbance load")
# ISA 5.1: what is measured, then a transmitter or a valve. PV and LI mean other things unless numbered so.
_TAG = re.compile(
    r"(?i:(?<![a-z])(?!pv)([flpt])(d?i?t|[ie]|c?v|[yz])[-_ ]?\d\d)|^(?!PV)([FLP])(I?T|C?V)(?![A-Za-z])"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_STATEMENT = re.compile(
    r"(?i)(?<![a-z])(?P<other>(?:sampl\w+|dead|delay|cycle|scan|total|run|step|rise|settling|start|end)[ _])?"
    r"(?P<time>time ?stamps?|times?|zeit|elapsed|horizontal|t|x)"
    r"(?P<link>(?:[\s_:=,;|(\[/\"-]+(?:axis|column|values|units?|einheit|is|are|given|logged|in)(?![a-z])){0,4}"
    r"[\s_:=,;|(\[/\"]+)(?P<unit>[^\W\d_]+)"
)


def bare(title: str) -> str:
    """A heading without what it has in brackets."""
    return _BRACKETS.sub(" ", title).strip()


def bracketed(title: str) -> list[str]:
    return [text.strip() for text in _BRACKETS.findall(title)]


def words_of(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", title)
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", plain.casefold())


def seconds_in(unit: str) -> float | None:
    """How many seconds a unit of time is."""
    return next((_SECONDS[word] for word in words_of(unit) if word in _SECONDS), None)


def is_unit(cell: str) -> bool:
    word = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
    compound = re.fullmatch(r"\w{1,3}/\w{1,3}|-+|[hmsdy:/. -]{5,}", word)
    return bool(
        unit_named(word) or word in _OTHER_UNITS or word in _SECONDS or compound or _BRACKETS.fullmatch(cell)
    )


def has_unit(line: str) -> bool:
    """Whether a line names a unit of a reading, other than %."""
    return any((unit_named(word) or ("%",))[0] != "%" for word in words_of(line))


def stated_time_unit(line: str) -> str:
    """The unit in words such as "times are in ms", "X units: ms" or "time (ms)", but not a sample time's."""
    for found in _STATEMENT.finditer(line):
        link, unit = found["link"].lower(), found["unit"]
        explicit = re.search(r"unit|einheit|\bin\b|[(\[/]", link)
        plain = explicit or (len(unit) > 1 and not re.search(r"[,;\t|]", link) and len(found["time"]) > 1)
        if plain and seconds_in(unit) and not found["other"]:
            return unit
    return ""


def unit_of(title: str) -> str:
    """The unit in a heading such as Time (ms), t/min or time_s."""
    brackets = bracketed(title)
    words = words_of(re.sub(r"(?i)of[\W_]*day|day[\W_]*(?=time)", "", bare(title)))
    brackets += re.findall(r"(?<![a-zA-Z\d.])(?:0\.\d+|10+) ?m?s\b", title)  # as in time_100ms
    ending = [word for word in words[1:] if word in _SECONDS or word == "m"]
    alone = [word for word in words[:1] if word in _SECONDS and word not in ("h", "d")]
    joined = re.findall(r"^(?:timestamp|elapsed|uptime|time|zeit|t)(?:in)?(\w{2,})$", "".join(words))
    joined = [word for word in joined if word in _SECONDS]
    timely = [text for text in brackets if seconds_in(text)]
    plain = [text for text in timely if len(words_of(text)) == 1]  # and not a remark, such as "from millis"
    divided = re.findall(r"(?i)(?:millis|micros|ms|s)(?:\(\))? ?[/*] ?\d[\d.e-]*", title)
    return next(iter(plain + divided * (not ending) + ending + timely + alone + joined + brackets), "")


def is_bare_input(title: str) -> bool:
    """Whether it says no more than "input", which a controller calls its measurement."""
    return bool((found := set(words_of(title)) & _INPUT) and found <= _BARE_INPUT)


def tag_role(title: str) -> Role | None:
    if not (found := _TAG.search(bare(title))):
        return None
    letters = "".join(found.groups("")).lower()
    return "input" if letters[-1] in "vyz" else "output" if letters[0] == "l" else "meter"


def role_of(title: str) -> Role:
    """A tag's path, as in Level_PID.Setpoint, goes by its last part if that says enough."""
    title = re.sub(r"(?<![A-Za-z])l?r(?=[A-Z][a-zà-ü])", "", title)  # a PLC's type, as in rLevel
    if (tagged := tag_role(title)) and _role(title) not in ("time", "setpoint", "other"):
        return tagged
    last = re.split(r"[./\\]", bare(title))[-1]
    is_part = 1 < len(last) < len(bare(title)) and not is_unit(last) and not is_bare_input(last)
    return role if is_part and (role := _role(last)) in ("setpoint", "input", "output") else _role(title)


def _role(title: str) -> Role:
    words = words_of(bare(title))
    found = set(words)
    if found & _TIME or words in (["x", "value"], ["x", "axis"]) or "".join(words) in _GLUED_TIMES:
        return "time"
    if found & _SETPOINT or any(word.startswith("soll") for word in words):
        return "setpoint"
    if found & _OTHER:
        return "other"
    if words and words[-1] in ("pv", "op", "co"):  # a historian's tag, as in LIC101.PV
        return "output" if words[-1] == "pv" else "input"
    if words and all(word in _SECONDS for word in words) and words[0] not in ("h", "d"):
        return "time"
    if re.search("process(value|variable)|scaledinput", "".join(words)):
        return "output"
    named = {word for i, word in enumerate(words) if i == 0 or word not in ("h", "mv")}  # l/h, mV
    if words[:1] == ["t"]:
        return "unknown"
    if any(word.startswith("stell") for word in words) or (found & _CONTROLLER and found & _EITHER):
        return "input"
    if "level" in found and found & _EITHER and not named & _INPUT:
        return "output"
    if bool(named & _INPUT) != bool(named & _OUTPUT):
        return "input" if named & _INPUT else "output"
    if found & _EITHER:
        return "either"
    if re.search(r"\b(ist|(level|height|distance)[cm]m\b)", " ".join(words)):
        return "output"
    return "count" if title.strip() == "#" or (found and found <= _COUNT) else "unknown"
