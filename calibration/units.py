"""The units that people write, and what each is in ours."""

_LPH = {
    "l/h": 1.0, "lph": 1.0, "l/min": 60.0, "lpm": 60.0, "l/s": 3600.0, "ml/min": 0.06, "ml/s": 3.6,
    "cm3/s": 3.6, "m3/h": 1000.0,
}  # fmt: skip


def lph_in(unit: str) -> float | None:
    """The L/h in one of this unit, or None if it is no unit of flow."""
    return _LPH.get(unit.lower().replace(" ", "").replace("³", "3"))
