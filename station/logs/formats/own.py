"""Our own records, as the columns that `export` writes."""

import tomllib
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from station.logs.cells.columns import Column, Contents, Decoded, Unreadable, check_rows, finite
from station.records.export import export_chunks, export_columns, opened
from station.records.schema import TEXT_COLUMNS


def read_record(path: Path) -> Contents:
    with opened(path) as record:
        rows, names, units = record.sample_count, export_columns(record), {"time_s": "s", **record.signals}
        estimates = _estimates(record.rig_text)
    check_rows(rows)
    if not rows:
        raise Unreadable("this record has no samples. Choose another run.")
    return Contents(
        [
            Column(
                name,
                "text" if name in TEXT_COLUMNS else "number",
                rows,
                partial(_load, path, name, rows),
                name,
                units.get(name, ""),
                is_estimate=name in estimates,
            )
            for name in names
        ]
    )


def _estimates(rig_text: str) -> list[str]:
    """The columns of the tanks that have no transmitter."""
    with suppress(ValueError, TypeError, AttributeError):
        tanks = tomllib.loads(rig_text.removeprefix("\ufeff")).get("tanks", {})
        return [f"{name}_level_pct" for name, keys in tanks.items() if "level" not in keys]
    return []


def _load(path: Path, name: str, rows: int) -> Decoded:
    """The first `rows` only, since the run may still be going on."""
    with opened(path) as record:
        values = np.concatenate(
            [np.empty(0), *(chunk[name] for chunk in export_chunks(record, [name], rows))]
        )
    if len(values) != rows:
        raise Unreadable("the record is damaged, or was replaced while it was being read. Open it again.")
    return Decoded(finite(values))
