"""Reading outputs back, because a device may acknowledge a write and then not carry the value."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol, cast, runtime_checkable

from drivers.base import Channel, Device, DeviceError
from drivers.clock import Clock
from drivers.values import opening

_EVERY_S = 0.5  # costs a slow line little, and is also how long a device may take to show a write
_SETTLE_S = 0.25  # several scans of a slow PLC, which may put its own value back
_ROUNDING = 1e-9  # of the span
_BEYOND_SHUT = 0.25  # of the span: from 4 mA to 0 mA
_DUE = attrgetter("due_s")


@runtime_checkable
class ReadsBack(Protocol):
    def read_back(self, address: str) -> float:
        """What the device says that an output carries now, in the units of `write`.

        Works after a passive `open` and after `shut`. Sets, clears and arms nothing, and raises only
        `DeviceError`.
        """


class Inexact:
    """A base for drivers whose `read_back` may differ from what was written on a healthy device."""

    read_back_error = 0.005
    """As a share of the span. A step of an 8-bit converter is 0.004."""

    def why_hidden(self, channel: Channel, raw: float, written: float) -> str | None:
        """Why `raw`, which is not what was written, says nothing about the output, if that is so."""
        return None


@dataclass(slots=True)
class _Output:
    channel: Channel
    written: float = math.nan
    """NaN until the device has acknowledged a write."""
    lowest: float = math.inf
    highest: float = -math.inf
    """The two span all that was written since the last read-back."""
    last_read: float = math.nan
    due_s: float = -math.inf
    shut_since_s: float | None = None
    wrong_until_s: float = -math.inf


class ReadBack:
    """Compares one device's outputs with what was written to them.

    A PLC puts its own value back a moment after a write. So an output is read just before the next write,
    and only such a reading clears a problem. The first "shut" is also read at once.

    With `strict`, the driver is not asked whether a wrong reading may be a write-only register's.
    """

    def __init__(
        self, device: Device, clock: Clock, watchdog_s: float | None, *, strict: bool = False
    ) -> None:
        self.problems: dict[str, str] = {}
        """Why each output is not confirmed, by address."""
        self.hidden: dict[str, str] = {}
        """The outputs that turned out not to show their values, and why."""
        self._device, self._clock, self._strict = device, clock, strict
        self._settle_s = min(_SETTLE_S, (watchdog_s or math.inf) / 2)
        self._error = device.read_back_error if isinstance(device, Inexact) else _ROUNDING
        self._outputs = {
            channel.address: _Output(channel)
            for channel in device.outputs
            if isinstance(device, ReadsBack) and channel.address not in device.unreadable
        }

    def probe(self, *, passive: bool = False) -> None:
        """On an open device, find the outputs that cannot be read at all. Those are never asked again."""
        for address in list(self._outputs):
            if self._failure(address, passive) and (why := self._failure(address, passive)):
                self.hidden[address] = why
                del self._outputs[address]

    def _failure(self, address: str, passive: bool) -> str | None:
        try:
            self._outputs[address].last_read = self._read(address)
        except DeviceError as error:
            self._device.close()
            self._device.open(passive=passive)
            return str(error)
        return None

    def before_write(self, *, shutting: bool) -> None:
        """Read each output that has a problem, and one more if it is due. A new "shut" waits for none."""
        now_s, one_more = self._clock(), True
        for output in sorted(self._outputs.values(), key=_DUE):
            if math.isnan(output.written) or (shutting and output.shut_since_s is None):
                continue
            if output.channel.address not in self.problems:
                if not one_more or now_s < output.due_s - 1e-9:
                    continue
                one_more = False
            self._check(output, now_s)

    def after_write(self, values: Mapping[str, float], refused: Collection[str], *, shutting: bool) -> None:
        for address, output in self._outputs.items():
            if address in refused:
                output.written, output.shut_since_s = math.nan, None
                continue
            value = values.get(address, output.written)
            if math.isnan(output.written):
                output.due_s = self._clock() + _EVERY_S
            output.written = value
            output.lowest, output.highest = min(output.lowest, value), max(output.highest, value)
            if not shutting:
                output.shut_since_s = None
            elif output.shut_since_s is None:
                output.shut_since_s = output.due_s = self._clock()
                if address not in self.problems and (problem := self._problem(output)):
                    self.problems[address] = problem

    def forget(self) -> None:
        """The device was lost, so what it was told counts no longer."""
        for output in self._outputs.values():
            output.written, output.shut_since_s = math.nan, None

    def confirm_shut(self, unconfirmed: Mapping[str, str], wait: Callable[[float], object]) -> dict[str, str]:
        """After the last write of the safe values: add each output that does not stay at its own."""
        acknowledged = [output for address, output in self._outputs.items() if address not in unconfirmed]
        if acknowledged:
            wait(self._settle_s)
        for output in acknowledged:
            output.written, output.shut_since_s = output.channel.safe_value, self._clock()
            self.problems.pop(output.channel.address, None)
            if problem := self._problem(output):
                self.problems[output.channel.address] = problem
        self.forget()
        return {**self.problems, **unconfirmed}

    def _check(self, output: _Output, now_s: float) -> None:
        """An output that was overwritten must read right for a whole interval: a PLC may miss a tick."""
        address, problem = output.channel.address, self._problem(output)
        output.due_s, output.lowest, output.highest = now_s + _EVERY_S, output.written, output.written
        if problem:
            self.problems[address] = problem
            just_shut = output.shut_since_s is not None and now_s < output.shut_since_s + _EVERY_S
            if not just_shut and not math.isnan(output.last_read):
                output.wrong_until_s = now_s + _EVERY_S
        elif now_s >= output.wrong_until_s - 1e-9:
            self.problems.pop(address, None)

    def _problem(self, output: _Output) -> str | None:
        channel, device = output.channel, self._device
        before, output.last_read = output.last_read, math.nan
        try:
            raw = output.last_read = self._read(channel.address)
        except DeviceError as error:
            return str(error)
        if self._is_shut(channel, raw) if output.shut_since_s is not None else self._follows(output, before):
            if raw:
                self.hidden.pop(channel.address, None)
            return None
        may_hide = isinstance(device, Inexact) and not self._strict
        if may_hide and (why := cast("Inexact", device).why_hidden(channel, raw, output.written)):
            self.hidden[channel.address] = why
            return None
        self.hidden.pop(channel.address, None)
        return (
            f"{channel.address} reads back as {raw:g}, but {output.written:g} was written. Check that the "
            "device is under remote control, and that no PLC or other program sets this output."
        )

    def _is_shut(self, channel: Channel, raw: float) -> bool:
        return -_BEYOND_SHUT - self._error <= opening(channel, raw) <= self._error

    def _follows(self, output: _Output, before: float) -> bool:
        """Whether it shows a recent write, or is on its way to the last one at a limited rate."""
        span, raw = output.channel.span, output.last_read
        slack = 0.0 if span is None else self._error * abs(span[1] - span[0])
        if output.lowest - slack <= raw <= output.highest + slack:
            return True
        return span is not None and abs(output.written - raw) < abs(output.written - before) - slack

    def _read(self, address: str) -> float:
        return cast("ReadsBack", self._device).read_back(address)
