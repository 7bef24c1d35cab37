"""A MAT file's variables as dicts, lists, arrays, floats and text. As a program, it prints them pickled."""

import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from station.logs.cells.columns import Unreadable, check_bytes, check_rows
from station.logs.formats.mat_check import check_mat


def load_without_objects(path: Path) -> dict[str, Any] | None:
    """None for a file that SciPy cannot read whole."""
    from scipy.io import loadmat

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if (head := file.read(128))[124:] == b"\0\2IM":  # version 7.3
            return None
        if 0 not in head[:4]:  # version 4 starts with zeros, and SciPy reads it safely
            check_mat(path.read_bytes())
            if head[116:124].strip(b"\0 "):  # where the objects are
                return None
        file.seek(0)
        return {name: _plain(value, set()) for name, value in loadmat(file).items() if name[:2] != "__"}


def _load_with_objects(path: Path) -> dict[str, Any]:
    import h5py
    from matio import load_from_mat

    if h5py.is_hdf5(path):
        items: list[Any] = []
        with h5py.File(path) as file:
            file.visititems(lambda _, item: items.append(item) if isinstance(item, h5py.Dataset) else None)
            check_bytes(sum(item.nbytes for item in items), "it unpacks to")
            check_rows(max((size for item in items for size in item.shape or ()), default=0))
    return {name: _plain(value, set()) for name, value in load_from_mat(path).items() if name[:2] != "__"}


def _plain(value: Any, seen: set[int]) -> Any:
    """None for what is empty or of no use. Objects may point at each other, so each is `seen` only once."""
    if isinstance(fields := getattr(value, "properties", None), dict) and id(value) not in seen:
        seen.add(id(value))
        found = {name.rstrip("_"): _plain(inner, seen) for name, inner in fields.items()}
        return found["any"] if isinstance(found.get("any"), dict) else found  # what a class chose to save
    if hasattr(value, "reset_index"):  # a table, or a timetable with its times as the index
        table = value.reset_index(drop=value.index.dtype.kind not in "mM")
        return {str(name): _plain(column.to_numpy(), seen) for name, column in table.items()}
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    items: list[Any]
    if names := value.dtype.names:
        items = [{name.rstrip("_"): _plain(item[name], seen) for name in names} for item in value.flat[:200]]
    elif value.dtype.kind in "OUT":
        items = [item if isinstance(item, str) else _plain(item, seen) for item in value.flat[:200].tolist()]
    elif value.dtype.kind in "biufmM":
        value = value.astype("m8[us]") / np.timedelta64(1, "s") if value.dtype.kind == "m" else value
        numbers = value.squeeze()
        return numbers if numbers.ndim else float(numbers.astype(float))
    else:
        return None
    return items[0] if len(items) == 1 else items


if __name__ == "__main__":
    try:
        result: object = _load_with_objects(Path(sys.argv[1]))
    except Exception as error:
        result = error if isinstance(error, Unreadable) else ValueError(str(error))
    pickle.dump(result, sys.stdout.buffer)
