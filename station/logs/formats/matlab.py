"""MAT files up to version 7: vectors, matrices with channels as rows or columns, and structures of them."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from station.logs.cells.columns import (
    Column,
    Contents,
    Unreadable,
    array_column,
    check_columns,
    check_rows,
)
from station.logs.cells.hints import Hints
from station.logs.cells.words import unit_of
from station.logs.formats.mat_check import check_mat

_STRUCTURAL = ("signals", "values", "data", "Data")


def read(path: Path, _: Hints) -> Contents:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if file.read(10) == b"MATLAB 7.3":
            raise Unreadable("it is a version 7.3 MAT file. In MATLAB, save it again with save(..., '-v7').")
        file.seek(0)
        if 0 not in file.read(4):  # version 4 starts with zeros, and SciPy reads it safely
            check_mat(path.read_bytes())
        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    contents = Contents([])
    for name, value in variables.items():
        if not name.startswith("__"):
            contents.columns += _columns(name, name, value, contents.scalars)
    if not contents.columns:
        raise Unreadable(
            "it has no vectors or matrices of numbers. Tables, timeseries and iddata are MATLAB's own "
            "objects: save their columns as plain vectors, or use writetable."
        )
    check_columns(len(contents.columns))
    if len(contents.columns) > 1 and max(column.rows for column in contents.columns) >= 10:
        contents.columns = [column for column in contents.columns if column.rows >= 10]  # not coefficients
    # Samples that belong together are as many, and in one structure if each has a time.
    times = [column for column in contents.columns if column.title.lower() == "time"]
    for column in contents.columns:
        owner = column.name.partition(".")[0] if len(times) > 1 else ""
        column.group = f"{owner} {column.rows}"
    return contents


def _columns(name: str, title: str, value: object, scalars: dict[str, float]) -> Iterator[Column]:
    if isinstance(value, dict):
        label = value.get("label")  # of a signal in Simulink's structure with time
        for field, inner in value.items():
            own = field if field not in _STRUCTURAL else label if isinstance(label, str) and label else title
            if field != "dimensions":
                yield from _columns(f"{name}.{field}", own, inner, scalars)
    elif isinstance(value, list) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    ):
        for number, inner in enumerate(value[:200], 1):
            yield from _columns(f"{name}({number})", title, inner, scalars)
    elif isinstance(value, int | float):
        scalars[title] = value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        check_rows(max(value.shape))
        if value.ndim == 1:
            yield array_column(name, value, title=title, unit=unit_of(title))
        elif value.ndim == 2:
            as_rows = value.shape[1] > value.shape[0]
            check_columns(min(value.shape))
            for number, channel in enumerate(value if as_rows else value.T, 1):
                index = f"({number},:)" if as_rows else f"(:,{number})"
                yield array_column(name + index, channel, title="")
