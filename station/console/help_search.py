"""Finding the sections of the manual that contain some words."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_HEADING = re.compile(r"#+ (.+)")
_LINK = re.compile(r"!?\[([^\]]*)\]\([^)]*\)")
_PARTS = {"safety.md": 1.4, "tutorials": 1.2, "tasks": 1.2, "method": 0.8}
"""Factors on a section's score: what to do comes before how it works."""
_HEADING_BONUS, _STEM_LETTERS = 0.35, 6
_FILLERS = {"how", "what", "why", "do", "doe", "i", "my"}  # of a question; rare here, but they mean nothing


class Section(NamedTuple):
    page: str
    """Its path in the manual."""
    title: str
    """The page's first heading."""
    heading: str
    lines: list[str]

    def best_line(self, words: str) -> str:
        """The first line with the most of the words."""
        wanted = _stems(words)
        return max(self.lines, key=lambda line: len(wanted & _stems(line)), default="")


def search(folder: Path, words: str) -> list[Section]:
    """The sections with any of the words, the best first. A rare word counts for more than a common one."""
    wanted, sections = _stems(words), list(_sections(folder))
    found = [wanted & _stems(" ".join((each.title, each.heading, *each.lines))) for each in sections]
    counts = Counter(stem for stems in found for stem in stems)

    def weight(stems: set[str]) -> float:
        return sum(math.log(len(sections) / counts[stem]) for stem in sorted(stems))

    def score(section: Section, stems: set[str]) -> float:
        named = stems & _stems(f"{section.title} {section.heading}")
        return (weight(stems) + _HEADING_BONUS * weight(named)) * _PARTS.get(section.page.split("/")[0], 1.0)

    ranked = sorted(zip(sections, found, strict=True), key=lambda pair: -score(*pair))
    return [section for section, stems in ranked if stems]


def _stems(text: str) -> set[str]:
    """So that "calibrate" finds "calibration", and "trips" finds "trip"."""
    words = re.findall(r"\w+(?:-\w+)*", text.casefold())
    return {word if "-" in word else word.removesuffix("s")[:_STEM_LETTERS] for word in words} - _FILLERS


def _sections(folder: Path) -> Iterator[Section]:
    for path in sorted(folder.rglob("*.md")):
        sections: list[Section] = []
        in_code = False
        with suppress(OSError):
            for line in path.read_text("utf-8").splitlines():
                plain = _LINK.sub(r"\1", line).replace("`", "").replace("*", "")
                plain = re.sub(r"\s*\|[\s|]*", " · ", plain.strip(" |"))  # between a table's cells
                if line.lstrip().startswith("```"):
                    in_code = not in_code
                elif not in_code and (heading := _HEADING.fullmatch(plain)):
                    title = sections[0].title if sections else heading[1]
                    sections.append(Section(path.relative_to(folder).as_posix(), title, heading[1], []))
                elif sections and plain:
                    sections[-1].lines.append(plain)
        yield from sections
