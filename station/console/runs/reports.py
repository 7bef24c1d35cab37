"""Writing a run's report, and showing it in the user's browser."""

from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices

from station.console.parts.notices import tell
from station.console.session.jobs import Job


def report_on(record: Path, job: Job, page: Path | None = None) -> None:
    """Write a run's report, by default beside its record, and open it."""
    target = page or record.with_suffix(".html")

    def work(_: object) -> None:
        from station.report import write_report

        write_report(record, target)

    def done(_: object) -> None:
        tell(f"Wrote {target}.")
        show_page(target)

    job.start("Writing the report", work, done)


def show_page(page: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(page.absolute()))
