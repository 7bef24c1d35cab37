"""The forms of log, each with its reader. To add one, write a module and give it a line here."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from textwrap import shorten
from typing import NamedTuple

from station.logs.cells.columns import Contents, Unreadable
from station.logs.cells.hints import Hints
from station.logs.formats import delimited, esp, json_text, labelled, lvm, monitor, plc, scopes
from station.logs.formats.text import Text, open_text


class _Binary(NamedTuple):
    kind: str
    module: str
    """Its `read` takes the path and the hints. Its library is slow to load, so it is imported late."""
    recognises: Callable[[bytes, Path], bool]


def _is_mat(magic: bytes, path: Path) -> bool:
    is_version_4 = path.suffix.lower() == ".mat" and b"\0\0" in magic[:4]
    return is_version_4 or magic[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


_BINARY_FORMS = (
    _Binary("a workbook", "sheets", lambda magic, _: magic.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))),
    _Binary("a TDMS file", "tdms", lambda magic, _: magic.startswith((b"TDSm", b"TDSh"))),
    _Binary("a MAT file", "matlab", _is_mat),
)
# Each gives None, having looked only at the head, for a text that is not of its form.
_TEXT_FORMS: tuple[Callable[[Text], Contents | None], ...] = (
    lvm.read,
    plc.read_logix,
    scopes.read_rigol,
    scopes.read_tektronix,
    plc.read_codesys,
    esp.read_esphome,
    json_text.read_document,
    lambda text: monitor.read(text, _read_text),
    json_text.read_lines,
    esp.read_idf,
    labelled.read,
)


def read_any(path: Path, magic: bytes, hints: Hints) -> Contents:
    for form in _BINARY_FORMS:
        if form.recognises(magic, path):
            return _read_binary(form, path, hints)
    if magic.startswith((b"\x1f\x8b", b"7z\xbc\xaf", b"\xfd7zXZ")):
        raise Unreadable("it is compressed. Unpack it first.")
    with open_text(path) as file:
        return _read_text(Text(file, hints))


def _read_text(text: Text) -> Contents:
    return next(filter(None, (read(text) for read in _TEXT_FORMS)), None) or delimited.read(text)


def _read_binary(form: _Binary, path: Path, hints: Hints) -> Contents:
    """The libraries fail on a damaged file with errors of any type."""
    read: Callable[[Path, Hints], Contents] = import_module(f"{__package__}.{form.module}").read
    try:
        return read(path, hints)
    except (Unreadable, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise Unreadable(
            f"it cannot be read as {form.kind} ({shorten(str(error), 100) or type(error).__name__}). It may "
            "be damaged, cut short or locked with a password: save it again, or as CSV."
        ) from None
