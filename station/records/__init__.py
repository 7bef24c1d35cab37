"""Recorded runs: one SQLite file each."""

from station.records.reader import Record, list_records
from station.records.schema import RECORD_FORMAT, Event, ExperimentSpan, Sample

__all__ = ["RECORD_FORMAT", "Event", "ExperimentSpan", "Record", "Sample", "list_records"]
