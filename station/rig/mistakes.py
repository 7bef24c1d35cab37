"""Validation errors, reworded for the person who typed the file."""

import difflib
import re
import typing
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

Place = tuple[str, ...]
_HEADER = re.compile(r"\s*\[+([^\[\]=,]+)\]+\s*(#.*)?$")
_TAGS = ("driver", "type")


def explain(error: ValidationError, root: object) -> list[tuple[Place, str]]:
    """Each mistake's place and remedy. `root` is the type that was validated."""
    return [_explain(details, root) for details in error.errors()]


def line_of(text: str, place: Place) -> int | None:
    """The line that sets a key in TOML text, or failing that the nearest table or key above it."""
    table: Place = ()
    best: tuple[int, int | None] = (0, None)
    for number, line in enumerate(text.splitlines(), 1):
        if header := _HEADER.match(line):
            here = table = _keys(header[1])
        elif "=" in line:
            here = table + _keys(line.partition("=")[0])
        else:
            continue
        if here == place[: len(here)] and len(here) > best[0]:
            best = (len(here), number)
    return best[1]


def _keys(dotted: str) -> Place:
    return tuple(part.strip(" \t\"'") for part in dotted.split("."))


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _tagged(model: type[BaseModel], tag: str) -> bool:
    fields = model.model_fields
    return any(key in fields and tag in typing.get_args(fields[key].annotation) for key in _TAGS)


def _walk(location: Sequence[int | str], root: object) -> tuple[Place, list[str], str | None]:
    """The place without pydantic's union tags, the keys allowed there, and what the key means."""
    place: list[str] = []
    keys: list[str] = []
    meaning = None
    annotation = root
    for part in map(str, location):
        models = list(_models(annotation))
        if typing.get_origin(annotation) is dict:
            annotation = typing.get_args(annotation)[1]
        elif len(models) > 1 and (chosen := [model for model in models if _tagged(model, part)]):
            annotation = chosen[0]
            continue
        elif models:
            field = models[0].model_fields.get(part)
            keys = list(models[0].model_fields)
            annotation, meaning = (field.annotation, field.description) if field else (None, None)
        elif part.isdigit():
            continue
        place.append(part)
    return tuple(place), keys, meaning


def _suggest(word: object, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


def _explain(details: ErrorDetails, root: object) -> tuple[Place, str]:
    place, keys, meaning = _walk(details["loc"], root)
    kind, context, given = details["type"], details.get("ctx", {}), details["input"]
    hint = f" ({meaning})" if meaning else ""
    if kind == "extra_forbidden":
        return place, f"unknown key; {_suggest(place[-1], keys)}"
    if kind == "missing":
        return place, f"{'has too few values' if isinstance(details['loc'][-1], int) else 'is missing'}{hint}"
    if kind == "union_tag_not_found":
        return (*place, context["discriminator"].strip("'")), "is missing"
    if kind == "union_tag_invalid":
        choices = re.findall("'(.*?)'", context["expected_tags"])
        remedy = f"{context['tag']!r} is unknown; {_suggest(context['tag'], choices)}"
        return (*place, context["discriminator"].strip("'")), remedy
    if kind == "literal_error" and (choices := re.findall("'(.*?)'", context["expected"])):
        return place, f"{given!r} is unknown; {_suggest(given, choices)}"
    if kind == "value_error":
        return place, str(context["error"])
    wanted = {"tuple_type": "should be a list in [ ]", "model_type": "should be a table"}.get(kind)
    return place, f"{wanted or details['msg'].removeprefix('Input ')}, not {given!r:.60}{hint}"
