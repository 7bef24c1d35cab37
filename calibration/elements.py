"""Valve and pump curves: drive (opening or speed) ↔ flow, both as fractions from 0 to 1."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from calibration.curves import Curve


class FlowCurve(Protocol):
    """No drive gives no flow, and no flow asks for no drive."""

    def flow(self, drive: float) -> float: ...

    def drive(self, flow: float) -> float: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Linear:
    def flow(self, drive: float) -> float:
        return drive

    def drive(self, flow: float) -> float:
        return flow


@dataclass(frozen=True, slots=True)
class EqualPercentage:
    """flow = (R^drive − 1) / (R − 1): the equal-percentage law, shifted so that the valve seats."""

    rangeability: float = 50.0

    def flow(self, drive: float) -> float:
        return (math.pow(self.rangeability, drive) - 1) / (self.rangeability - 1)

    def drive(self, flow: float) -> float:
        return math.log1p(flow * (self.rangeability - 1)) / math.log1p(self.rangeability - 1)


@dataclass(frozen=True, slots=True)
class QuickOpening:
    """flow = √drive."""

    def flow(self, drive: float) -> float:
        return math.sqrt(drive)

    def drive(self, flow: float) -> float:
        return flow * flow


@dataclass(frozen=True, slots=True)
class PumpCurve:
    """No flow up to the dead zone, then a straight line to full flow."""

    dead_zone: float = 0.0

    def flow(self, drive: float) -> float:
        return max(drive - self.dead_zone, 0.0) / (1 - self.dead_zone)

    def drive(self, flow: float) -> float:
        return self.dead_zone + flow * (1 - self.dead_zone) if flow > 0 else 0.0


class MeasuredFlow:
    """Any element, from (drive in %, flow in L/h) points. Full flow is the curve's value at 100 % drive."""

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        ordered = sorted(map(tuple, points))
        self.points = tuple((float(drive_pct), float(flow_lph)) for drive_pct, flow_lph in ordered)
        while len(ordered) > 2 and ordered[0][0] >= 0 and ordered[0][1] == ordered[1][1] == 0:
            del ordered[0]  # of the points in a dead zone, only the last shapes the curve
        measured = Curve(ordered)
        first_pct, first_lph = measured.points[0]
        if not measured.rising or first_pct < 0 or first_lph < 0 or measured.points[-1][0] > 100:
            raise ValueError("the flow must rise with the drive, and the drive must lie within 0 to 100 %")
        if first_pct == 0 and first_lph > 0:
            raise ValueError(
                "water flows at 0 % drive, so the inflow cannot be shut; adjust the valve's zero"
            )
        self._curve = Curve([(0, 0), *measured.points]) if first_lph > 0 else measured
        self.max_flow_lph = self._curve.y_at(100.0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredFlow) and other.points == self.points

    def __hash__(self) -> int:
        return hash(self.points)

    def flow(self, drive: float) -> float:
        return max(self._curve.y_at(100 * drive), 0.0) / self.max_flow_lph

    def drive(self, flow: float) -> float:
        return min(self._curve.x_at(flow * self.max_flow_lph) / 100, 1.0) if flow > 0 else 0.0
