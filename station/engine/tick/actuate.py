"""The last part of a tick: one write to each device, and what each of them confirmed."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter

from calibration import FlowCurve, TankModel, flow_path
from calibration.network import Feed
from drivers.instruments import InflowElement, RunLine
from drivers.link import Link
from station.rig.schema import Rig, terms_of

_UNCONFIRMED = attrgetter("unconfirmed")


class Actuator:
    """Undoes the element's curve, takes up its backlash, kicks a pump and pulses a relay on the way."""

    def __init__(
        self,
        rig: Rig,
        element: InflowElement,
        line: RunLine | None,
        holding_pct: float,
        safe_pct: float = 0.0,
    ) -> None:
        """`safe_pct` is its opening after a stop. Only that of an outlet valve is above zero."""
        self.element, self.line, self.safe_drive = element, line, safe_pct / 100
        self.curve: FlowCurve = element.curve
        self._period_s, self._own_terms = rig.loop.period_s, terms_of(rig)
        self.use_terms(None)
        self.applied_pct = self.sent_pct = holding_pct
        """The most output that may be in force: a write that was not confirmed may have landed, or not.
        And the output of the last write. Those of an on-off element are 0 or 100.
        """
        self.drive, self.current_ma, self.raw, self.is_running = 0.0, math.nan, math.nan, False
        self._stem = flow_path.at_rest(100 * self.curve.drive(holding_pct / 100), holding_pct, 0.0, 1.0)

    def use_terms(self, model: TankModel | Feed | None) -> None:
        """With no model, those of the rig file."""
        self._backlash_pct, self._start_pct, cycle_s = (
            getattr(model, name) if model else self._own_terms[name]
            for name in ("backlash_pct", "start_pct", "cycle_s")
        )
        self._cycle_s = cycle_s or self._own_terms["cycle_s"]

    def change_curve(self, curve: FlowCurve) -> None:
        self.applied_pct = 100 * curve.flow(self.curve.drive(self.applied_pct / 100))
        self.curve = curve

    @property
    def safe_output_pct(self) -> float:
        return 100 * self.curve.flow(self.safe_drive) if self.safe_drive else 0.0

    def set(self, output_pct: float, *, running: bool, kicks: bool = True) -> None:
        """Work out the next write. No output is always no drive, and one that is not `running` is safe.

        A ramp that looks for a pump's start wants no `kicks`.
        """
        drive = self.curve.drive(output_pct / 100.0)
        if self._backlash_pct:
            drive = flow_path.backlash_inverse(self._stem, 100 * drive, self._backlash_pct) / 100
        if self._start_pct:  # with no kicks too, so that a pump which runs is not taken to stand
            stall_pct = 100 * self.curve.drive(1e-12)
            kicked_pct = flow_path.kick(self._stem, 100 * drive, stall_pct, self._start_pct, self._period_s)
            drive = kicked_pct / 100 if kicks else drive
        if self._cycle_s:
            output_pct = flow_path.pulse(self._stem, output_pct, self._cycle_s, self._period_s)
            drive = output_pct / 100
        if self.safe_drive and not running:
            drive, output_pct = self.safe_drive, self.safe_output_pct
        self.sent_pct, self.drive, self.current_ma = output_pct, drive, self.element.current_for_drive(drive)
        self.raw = self.element.converter.raw(self.current_ma)
        self.is_running = running and (drive > 0.0 or not self.element.is_pump)


class Actuate:
    """`common_line` runs while any of `supplied` does."""

    def __init__(
        self,
        actuators: Sequence[Actuator],
        links: Mapping[str, Link],
        common_line: RunLine | None = None,
        supplied: Sequence[Actuator] = (),
    ) -> None:
        self._actuators, self._links = actuators, links
        self._lines = [(each.line, [each]) for each in actuators if each.line]
        self._lines += [(common_line, list(supplied))] if common_line else []
        self._driving = [link for link in links.values() if link.device.outputs]

    def write(self) -> None:
        """Send what the actuators were last `set` to."""
        writes: dict[str, dict[str, float]] = {}
        for each in self._actuators:
            writes.setdefault(each.element.device, {})[each.element.channel.address] = each.raw
        for line, users in self._lines:
            pump_on = any(each.is_running for each in users)
            raw = line.run_value if pump_on else line.channel.safe_value
            writes.setdefault(line.device, {})[line.channel.address] = raw
        for name, values in writes.items():
            self._links[name].write(values)
        confirmed = self.confirmed
        for each in self._actuators:
            each.applied_pct = each.sent_pct if confirmed else max(each.sent_pct, each.applied_pct)

    @property
    def confirmed(self) -> bool:
        """Whether every actuator is known to be as it was last told."""
        return not any(map(_UNCONFIRMED, self._driving))

    @property
    def problem(self) -> str | None:
        """Why an actuator cannot be driven, if one cannot."""
        for link in self._driving:
            if link.down or link.unconfirmed:
                return f"Device {link.name} failed. {link.down or next(iter(link.unconfirmed.values()))}"
        return None
