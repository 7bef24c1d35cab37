"""A comparison's table, plot and report."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from station.comparing.figure import comparison_figure, exhibit_of
from station.comparing.result import HEADINGS, Comparison
from station.errors import InputError
from station.figures import check_figure_name, save_figure
from station.host.files import check_writable
from station.report import markup
from station.report.page import check_report_name
from station.tables import Cell, check_table_name, save_table

_PAGE_HEADINGS = ("", "Overshoot", "Peak", "Settling", "ISE", "IAE", "ITAE", "Travel")


@dataclass(frozen=True, slots=True)
class Files:
    table: Path | None = None
    plot: Path | None = None
    report: Path | None = None

    def check(self, others: Iterable[Path | None] = ()) -> None:
        """Raises InputError for a file that could not be written, or that is one of the `others`."""
        taken = {each.resolve() for each in others if each}
        checks = (check_table_name, check_figure_name, check_report_name)
        for path, check_name in zip((self.table, self.plot, self.report), checks, strict=True):
            if path is None:
                continue
            check_name(path)
            if path.resolve() in taken:
                raise InputError(f"{path}: that name is given for two files. Choose another.")
            check_writable(path)

    def save(self, comparison: Comparison) -> list[str]:
        """Returns why any file could not be written. With no rows, older files are left as they are."""
        failures = []
        for path, write in ((self.table, _table), (self.plot, _plot), (self.report, _report)):
            try:
                if path is not None and comparison.rows:
                    write(comparison, path)
            except InputError as error:
                failures.append(str(error))
        return failures


def _table(comparison: Comparison, path: Path) -> None:
    if path.suffix.lower() == ".tex":
        save_table(path, _PAGE_HEADINGS, _for_a_page(comparison))
        return
    rows = [
        [*row.cells(), *(round(float(row.measured.time_s[i]), 6) for i in (0, -1))]
        for row in comparison.table_rows()
    ]
    save_table(path, (*HEADINGS, "Start (s)", "End (s)"), rows)


def _for_a_page(comparison: Comparison) -> list[list[Cell]]:
    """The tests, remarks and gains have lines of their own, so that the table is narrow."""
    lines: list[list[Cell]] = [["", "%", "%", "s", "%²·s", "%·s", "%·s²", "%"]]
    for rows in comparison.by_window():
        lines.append([str(rows[0].window)])
        lines += [[row.contender.name, *row.cells()[3:-1]] for row in rows]
        lines += [[f"({row.contender.name}: {row.remarks})"] for row in rows if row.remarks]
    gains = {row.contender.name: row.gains for row in comparison.rows}
    lines += [[f"{name} = {words}"] for name, words in gains.items()]
    return lines


def _plot(comparison: Comparison, path: Path) -> None:
    save_figure(comparison_figure(comparison.by_window()), path)


def _report(comparison: Comparison, path: Path) -> None:
    exhibit = exhibit_of(comparison)
    parts = [
        markup.tag("p", exhibit.paragraphs[0]),
        *map(markup.warning, comparison.cautions()),
        markup.picture(comparison_figure(comparison.by_window()), "The responses, in one plot"),
        markup.table(exhibit.rows, exhibit.headings),
    ]
    try:
        path.write_text(markup.document(exhibit.title, parts), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another folder.") from None
