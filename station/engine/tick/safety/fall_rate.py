"""A level that falls faster than the tank can drain is a wire that has broken, perhaps behind a filter."""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise

from calibration.tank_model import EMPTY_PCT
from drivers.instruments import Level
from station.engine.tick.safety.fades import FadeCheck
from station.rig import Rig

_QUICKEST_DRAIN_S = 2.5  # of a full tank, where nothing better is known
_OUTLET_DOUBT = 3.0
_LEAST_DROP_PCT, _USUAL_JUMPS = 6.0, 6.0
_SETTLED_S = 0.5
_RISEN_PCT = 3.0
_READINGS, _LIVE_CHANGES = 30, 8


class FallRateCheck:
    """Follows the least water that the tank can hold, by the readings that were believed.

    On a converter whose zero is an empty tank, a fall to zero that cannot be real marks the wire as `broken`
    until the reading comes back.
    """

    def __init__(self, rig: Rig, holding_pct: float) -> None:
        self.broken = False
        self._shape = rig.tank.geometry()
        self._cm_per_pct = (rig.level.range_cm[1] - rig.level.range_cm[0]) / 100
        self._hides_breaks = not rig.level.converter.build().shows_broken_wire
        self._fastest_cm3_s = self._shape.capacity_cm3 / _QUICKEST_DRAIN_S
        self._outlet_known = False
        if (outflow := rig.tank.outflow()) is not None:
            self.use_outlet(outflow)
        self._floor_cm3 = self._seen_cm3 = self._now_s = 0.0
        self._lowest_pct, self._fell_s = math.inf, 0.0  # of a fall that cannot be real
        self._believed_pct = math.inf
        self._fade = FadeCheck(holding_pct)
        self._while_broken: deque[float] = deque(maxlen=_READINGS)
        self._was_still = False

    def use_outlet(self, outflow_cm3_s: Callable[[float], float]) -> None:
        """Where a broken wire shows by itself, a drain valve thrown open should not be taken for one."""
        least_cm3_s = 0.0 if self._hides_breaks else self._shape.capacity_cm3 / _QUICKEST_DRAIN_S
        self._fastest_cm3_s = max(_OUTLET_DOUBT * outflow_cm3_s(self._shape.height_cm), least_cm3_s)
        self._outlet_known = True

    def is_possible(self, now_s: float, level: Level, usual_jump_pct: float, applied_pct: float) -> bool:
        """Whether the tank can have drained to this reading. One that stops falling is taken at its word."""
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        self._floor_cm3 -= self._fastest_cm3_s * elapsed_s
        self._seen_cm3 = self._shape.volume_cm3(level.cm)
        if not (possible := self._seen_cm3 >= self._floor_cm3):
            slack_cm = max(_LEAST_DROP_PCT, _USUAL_JUMPS * usual_jump_pct) * self._cm_per_pct
            possible = self._shape.volume_cm3(level.cm + slack_cm) >= self._floor_cm3
        fades = self._hides_breaks and self._fade.fades(
            now_s,
            min(level.pct, self._believed_pct + _RISEN_PCT),
            applied_pct,
            any_shape=not self._outlet_known,
        )
        plunging = fades or not possible or math.isfinite(self._lowest_pct)
        if plunging and level.pct < self._lowest_pct:
            self._lowest_pct, self._fell_s = level.pct, now_s
        zero = self._hides_breaks and level.pct <= EMPTY_PCT
        if not self.broken and ((fades and possible) or (zero and plunging)):
            # A lost supply can fade too, so then any sign of life will do for a reset.
            self.broken, self._was_still = True, fades and possible
            self._while_broken.clear()
        if zero:
            self._lowest_pct = math.inf
            if self.broken:
                self._while_broken.append(level.raw)
                self._was_still |= self._while_broken.count(level.raw) == _READINGS
            return possible
        if plunging and now_s - self._fell_s >= _SETTLED_S - 1e-9:
            self._lowest_pct, self._floor_cm3, possible = math.inf, 0.0, True
        elif level.pct > self._lowest_pct + _RISEN_PCT:
            self._lowest_pct = math.inf
        if possible and math.isinf(self._lowest_pct):
            self.broken = False
        return possible

    def believe(self, level: Level) -> None:
        """The one that was last judged."""
        self._believed_pct = level.pct
        if self._seen_cm3 > self._floor_cm3:
            self._floor_cm3 = self._seen_cm3

    @property
    def seems_mended(self) -> bool:
        """Whether a reading that was dead has a live transmitter's noise again, though the tank is dry."""
        jumps = [after - before for before, after in pairwise(self._while_broken) if after != before]
        turns = sum(one * other < 0 for one, other in pairwise(jumps))
        return self._was_still and turns >= _LIVE_CHANGES

    def reset(self) -> None:
        self.broken, self._floor_cm3 = False, 0.0
