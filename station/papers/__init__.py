"""The five papers, rerun. Only their printed values are stored."""

import importlib

from station.errors import InputError
from station.papers.findings import Finding, Rerun

__all__ = ["PAPERS", "Finding", "Rerun", "rerun"]

_MODULES = {
    "hemispherical": "hemispherical",
    "lqr": "lqr_sphere",
    "sphere": "sphere_rig",
    "hopper": "hopper",
    "cylinder": "cylinder",
}
PAPERS = tuple(_MODULES)


def rerun(paper: str) -> Rerun:
    """Compute one of `PAPERS` afresh."""
    if paper not in _MODULES:
        raise InputError(f"The papers are {', '.join(PAPERS)}, not {paper!r}.")
    result: Rerun = importlib.import_module(f"{__name__}.{_MODULES[paper]}").rerun()
    return result
