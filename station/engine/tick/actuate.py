"""The last part of a tick: a write to each actuator, and what each of them confirmed."""

import math
from collections.abc import Mapping
from operator import attrgetter

from calibration import FlowCurve, TankModel, flow_path
from drivers.instruments import Instruments
from drivers.link import Link
from station.rig.schema import Rig, terms_of

_UNCONFIRMED = attrgetter("unconfirmed")


class Actuate:
    """Undoes the element's curve, takes up its backlash, kicks a pump and pulses a relay on the way."""

    def __init__(
        self, rig: Rig, instruments: Instruments, links: Mapping[str, Link], holding_pct: float
    ) -> None:
        self.curve: FlowCurve = instruments.inflow.curve
        self._period_s, self._own_terms = rig.loop.period_s, terms_of(rig)
        self.use_terms(None)
        self.applied_pct = holding_pct
        """The most output that may be in force: a write that was not confirmed may have landed, or not.

        That of an on-off element is 0 or 100.
        """
        self._wired, self._links = instruments, links
        self._driving = [link for link in links.values() if link.device.outputs]
        self._stem = flow_path.at_rest(100 * self.curve.drive(holding_pct / 100), holding_pct, 0.0, 1.0)

    def use_terms(self, model: TankModel | None) -> None:
        """With no model, those of the rig file."""
        self._backlash_pct, self._start_pct, cycle_s = (
            getattr(model, name) if model else self._own_terms[name]
            for name in ("backlash_pct", "start_pct", "cycle_s")
        )
        self._cycle_s = cycle_s or self._own_terms["cycle_s"]

    def change_curve(self, curve: FlowCurve) -> None:
        self.applied_pct = 100 * curve.flow(self.curve.drive(self.applied_pct / 100))
        self.curve = curve

    def write(self, output_pct: float, *, running: bool, kicks: bool = True) -> tuple[float, float]:
        """Set the output, and return its current in mA and its raw value, or NaN if that is not confirmed.

        No output is always no drive. A ramp that looks for a pump's start wants no `kicks`.
        """
        inflow, drive = self._wired.inflow, self.curve.drive(output_pct / 100.0)
        if self._backlash_pct:
            drive = flow_path.lead(self._stem, 100 * drive, self._backlash_pct) / 100
        if self._start_pct:  # with no kicks too, so that a pump which runs is not taken to stand
            stall_pct = 100 * self.curve.drive(1e-12)
            kicked_pct = flow_path.kick(self._stem, 100 * drive, stall_pct, self._start_pct, self._period_s)
            drive = kicked_pct / 100 if kicks else drive
        if self._cycle_s:
            output_pct = flow_path.pulse(self._stem, output_pct, self._cycle_s, self._period_s)
            drive = output_pct / 100
        current_ma = inflow.current_for_drive(drive)
        writes = self._wired.writes(current_ma, pump_on=running and (drive > 0.0 or not inflow.is_pump))
        for name, values in writes.items():
            self._links[name].write(values)
        if not self.confirmed:
            self.applied_pct = max(output_pct, self.applied_pct)
            return current_ma, math.nan
        self.applied_pct = output_pct
        return current_ma, writes[inflow.device][inflow.channel.address]

    @property
    def confirmed(self) -> bool:
        """Whether every actuator is known to be as it was last told."""
        return not any(map(_UNCONFIRMED, self._driving))

    @property
    def problem(self) -> str | None:
        """Why an actuator cannot be driven, if one cannot."""
        for link in self._driving:
            if link.down or link.unconfirmed:
                return f"[devices.{link.name}] {link.down or next(iter(link.unconfirmed.values()))}"
        return None
