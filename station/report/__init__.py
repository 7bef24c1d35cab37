"""A recorded run as one self-contained web page."""

from station.report.page import write_report

__all__ = ["write_report"]
