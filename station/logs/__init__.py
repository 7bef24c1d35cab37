"""Reading anyone's logs."""

from station.logs.log import Log
from station.logs.read import read_log, read_table
from station.logs.table import Table

__all__ = ["Log", "Table", "read_log", "read_table"]
