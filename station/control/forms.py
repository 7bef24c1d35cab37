"""The ways in which people and other controllers write the same PID gains."""

import math
from typing import NamedTuple, Self


class StandardForm(NamedTuple):
    """Kc (1 + 1 / (Ti s) + Td s). With no integral action, Ti is infinite."""

    kc: float
    ti_s: float = math.inf
    td_s: float = 0.0

    @classmethod
    def of(cls, kp: float, ki: float, kd: float) -> Self:
        """Gains with no kp have no standard form: then Ti and Td are NaN, unless their term is absent too."""
        return cls(
            kp,
            (kp / ki if kp else math.nan) if ki else math.inf,
            (kd / kp if kp else math.nan) if kd else 0.0,
        )

    @property
    def proportional_band_pct(self) -> float:
        """The error that moves the output over its whole range."""
        return 100 / self.kc if self.kc else math.inf

    def gains(self) -> tuple[float, float, float]:
        return self.kc, self.kc / self.ti_s, self.kc * self.td_s
