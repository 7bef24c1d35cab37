"""Reading anyone's logs."""

from station.logs.log import Log

__all__ = ["Log"]
