"""A Start-menu shortcut, through the shell's own interface: a locked-down PC may forbid PowerShell."""
# mypy: disable-error-code="attr-defined"

import ctypes
from pathlib import Path
from uuid import UUID

_SHELL_LINK = UUID("00021401-0000-0000-c000-000000000046").bytes_le
_I_SHELL_LINK = UUID("000214f9-0000-0000-c000-000000000046").bytes_le
_I_PERSIST_FILE = UUID("0000010b-0000-0000-c000-000000000046").bytes_le
# Places in those interfaces' tables of methods.
_QUERY, _SET_FOLDER, _SET_ARGUMENTS, _SET_PATH, _SAVE = 0, 9, 11, 20, 6
_PROGRAMS, _DOCUMENTS, _CREATE = 2, 5, 0x8000


def _folder(which: int) -> str:
    name = ctypes.create_unicode_buffer(260)
    ctypes.oledll.shell32.SHGetFolderPathW(None, which | _CREATE, None, 0, name)
    return name.value


def _call(interface: ctypes.c_void_p, method: int, *arguments: object) -> None:
    ctypes.WINFUNCTYPE(ctypes.HRESULT, *[ctypes.c_void_p] * len(arguments))(method, "method")(
        interface, *arguments
    )


def make_shortcut(name: str, program: Path, script: Path) -> None:
    """Raises OSError."""
    link, file = ctypes.c_void_p(), ctypes.c_void_p()
    ctypes.oledll.ole32.CoInitialize(None)
    ctypes.oledll.ole32.CoCreateInstance(_SHELL_LINK, None, 1, _I_SHELL_LINK, ctypes.byref(link))
    _call(link, _SET_PATH, str(program))
    _call(link, _SET_ARGUMENTS, f'"{script}"')
    _call(link, _SET_FOLDER, _folder(_DOCUMENTS))
    _call(link, _QUERY, _I_PERSIST_FILE, ctypes.byref(file))
    _call(file, _SAVE, str(Path(_folder(_PROGRAMS), f"{name}.lnk")), 1)
