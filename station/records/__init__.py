"""Recorded runs: one SQLite file each."""

from station.records.export import export_record
from station.records.reader import Record, list_records
from station.records.schema import RECORD_FORMAT, Event, ExperimentSpan, Sample

__all__ = ["RECORD_FORMAT", "Event", "ExperimentSpan", "Record", "Sample", "export_record", "list_records"]
