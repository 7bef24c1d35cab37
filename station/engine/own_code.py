"""Loads a user's own class from a Python file, and puts its errors into words."""

import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from station.errors import InputError


class OwnCode:
    """The class that "FILE.py:CLASS" names, made with no arguments. Raises InputError if that fails.

    `role` is what the class is for, such as "controller". `methods` are those that it must have, each with
    its arguments.
    """

    def __init__(self, spec: str, role: str, methods: Mapping[str, str]) -> None:
        self.path, _, self.name = spec.rpartition(":")
        if not self.name or not Path(self.path).is_file():
            raise InputError(f"{spec}: give a {role} as FILE.py:CLASS, naming a file that exists.")
        wanted = " and ".join(f"{method}(self, {arguments})" for method, arguments in methods.items())
        remedy = f"A {role} is a class that is made with no arguments{wanted and f', and has {wanted}'}."
        # The file may import its neighbours. They come last, so that none can replace a module of ours.
        if (folder := str(Path(self.path).resolve().parent)) not in sys.path:
            sys.path.append(folder)
        try:
            names = runpy.run_path(self.path, run_name=f"own_{role}")
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.describe(error, 'loading the file')} Correct the file.") from None
        if self.name not in names:
            raise InputError(f"{self.path}: there is no class {self.name} in it. {remedy}")
        try:
            self.instance: Any = names[self.name]()
            missing = [method for method in methods if not callable(getattr(self.instance, method, None))]
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.describe(error, f'{self.name}()')} {remedy}") from None
        if missing:
            raise InputError(f"{self.path}: {self.name} has no method {missing[0]}. {remedy}")

    def describe(self, error: BaseException, action: str) -> str:
        """A sentence that names the file, the last of its lines that ran, and the error."""
        lines = [
            line
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_code.co_filename == self.path
        ]
        if isinstance(error, SyntaxError) and error.filename == self.path and error.lineno:
            lines.append(error.lineno)
        place = f"{self.path}, line {lines[-1]}" if lines else self.path
        words = traceback.format_exception_only(error)[-1].strip().rstrip(".")
        return f"{place}: {action} raised {words:.300}."
