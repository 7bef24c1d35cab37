"""Finding the sections of the manual that contain some words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_HEADING = re.compile(r"#+ (.+)")
_LINK = re.compile(r"!?\[([^\]]*)\]\([^)]*\)")
_PARTS = ("safety.md", "glossary.md", "tutorials", "tasks", "wiring", "reference", "labs")
"""The order of the results: what to do comes before how it works."""


class Section(NamedTuple):
    page: str
    """Its path in the manual."""
    title: str
    """The page's first heading."""
    heading: str
    lines: list[str]

    def best_line(self, words: str) -> str:
        """The first line with the most of the words."""
        wanted = words.casefold().split()
        return max(self.lines, key=lambda line: sum(each in line.casefold() for each in wanted), default="")


def search(folder: Path, words: str) -> list[Section]:
    """The sections that contain all the words. Those whose heading has them all come first."""
    wanted = words.casefold().split()

    def has_all(text: str) -> bool:
        return all(each in text.casefold() for each in wanted)

    def order(section: Section) -> tuple[bool, int]:
        part = section.page.partition("/")[0]
        is_first = part == _PARTS[0] or has_all(section.heading)
        return not is_first, _PARTS.index(part) if part in _PARTS else len(_PARTS)

    found = (each for each in _sections(folder) if has_all(" ".join((each.heading, *each.lines))))
    return sorted(found, key=order)


def _sections(folder: Path) -> Iterator[Section]:
    for path in sorted(folder.rglob("*.md")):
        sections: list[Section] = []
        in_code = False
        with suppress(OSError):
            for line in path.read_text("utf-8").splitlines():
                plain = _LINK.sub(r"\1", line).replace("`", "").replace("*", "").strip(" |")
                if line.lstrip().startswith("```"):
                    in_code = not in_code
                elif not in_code and (heading := _HEADING.fullmatch(plain)):
                    title = sections[0].title if sections else heading[1]
                    sections.append(Section(path.relative_to(folder).as_posix(), title, heading[1], []))
                elif sections and plain:
                    sections[-1].lines.append(plain)
        yield from sections
