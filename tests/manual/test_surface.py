"""What programs may rely on. Add new lines to surface.txt; a released line never goes."""

import importlib
import inspect
import re
from pathlib import Path

import typer

from station.cli.main import build_app
from tests.support import FIXTURES

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def surface():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"tank-station {name}"
        yield from (
            f"tank-station {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        )
    listed = re.findall(
        r"^\| (`.*?) \|", PAGE.read_text("utf-8").partition("## The public modules")[2], re.MULTILINE
    )
    for module in map(importlib.import_module, re.findall(r"`(.*?)`", " ".join(listed))):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}"
            if inspect.isfunction(value):
                yield from (
                    f"{module.__name__}.{name}({each})" for each in inspect.signature(value).parameters
                )


def test_the_public_surface_is_the_listed_one():
    assert set(surface()) == set((FIXTURES / "surface.txt").read_text("utf-8").splitlines())
