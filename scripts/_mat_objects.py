"""A test saved as MATLAB's objects. They are written with mat-io, and MATLAB has not read them."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_EMPTY = np.empty((0, 0))


def _object(kind: str, /, **properties: Any) -> Any:
    def as_array(value: Any) -> Any:
        return np.array([value] if isinstance(value, str) else [[value]]) if np.isscalar(value) else value

    return MatlabOpaque({name: as_array(value) for name, value in properties.items()}, kind)


def series(name: str, time_s: _Array, values: _Array, *, even: bool = False, unit: str = "seconds") -> Any:
    """MATLAB keeps even times as a start and a step."""
    clock = _object(
        "tsdata.timemetadata", Units=unit, Length=float(len(time_s)), Start_=float(time_s[0]),
        Increment_=time_s[1] - time_s[0] if even else np.nan, Time_=_EMPTY if even else time_s[:, None],
    )  # fmt: skip
    about = _object("tsdata.datametadata", Units="%")
    return _object("timeseries", Name=name, TimeInfo=clock, DataInfo=about, Data_=values[:, None])


def _struct(**fields: Any) -> Any:
    made = np.empty((1, 1), dtype=[(name, object) for name in fields])
    for name, value in fields.items():
        made[name][0, 0] = value
    return made


def timeseries(t: _Array, u: _Array, y: _Array) -> dict[str, Any]:
    return {"a": series("pump", t, u), "b": series("level", t, y, even=True)}


def simulation_output(t: _Array, u: _Array, y: _Array) -> dict[str, Any]:
    data = _struct(tout=t[:, None], valve=series("unnamed", t, u), level=series("", t, y))
    return {"out": _object("Simulink.SimulationOutput", Data=data, Metadata=_struct(Steps=t[:, None]))}


def logged_signals(t: _Array, u: _Array, y: _Array) -> dict[str, Any]:
    elements = np.empty((1, 2), dtype=object)
    for i, (name, values) in enumerate((("pump", u), ("level", y))):
        signal = series(name, t, values, even=True)
        elements[0, i] = _object("Simulink.SimulationData.Signal", Name=name, PortIndex=1.0, Values=signal)
    storage = _object("Simulink.SimulationData.Storage.RamDatasetStorage", Elements=elements)
    logsout = _object("Simulink.SimulationData.Dataset", Name="logsout", Storage_=storage)
    return {"out": _object("Simulink.SimulationOutput", Data=_struct(logsout=logsout))}


def table(t: _Array, u: _Array, y: _Array) -> dict[str, Any]:
    return {"run": pd.DataFrame({"time": t, "pump": u, "level": y})}


def timetable(t: _Array, u: _Array, y: _Array) -> dict[str, Any]:
    return {"run": pd.DataFrame({"pump": u, "level": y}, index=pd.to_timedelta(t, "s").rename("Time"))}


OBJECTS: dict[str, Callable[[_Array, _Array, _Array], dict[str, Any]]] = {
    each.__name__: each for each in (timeseries, simulation_output, logged_signals, table, timetable)
}


def save_objects(path: Path, variables: dict[str, Any], version: str) -> Path:
    with warnings.catch_warnings(action="ignore"):
        save_to_mat(path, variables, version=version)
    return path
