"""Checking a rig's wiring without moving anything."""

import math
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from calibration import Converter, DpCell, psi_from_current
from drivers import Device, DeviceError, Quality, Reading
from drivers.clock import system_clock
from drivers.instruments import Level
from station.engine.locks import DeviceLocks
from station.engine.wiring import make_devices
from station.progress import Progress, no_progress
from station.rig import Rig
from station.setup.protections import Protection, protections

_READS = 20
_LONGEST_S = 3.0
_SPACING_S = 0.025


@dataclass(frozen=True, slots=True)
class DeviceCheck:
    """A round trip is one read of all the device's inputs. NaN if it has none, or failed."""

    name: str
    driver: str
    problem: str | None
    round_trip_s: float = math.nan
    worst_round_trip_s: float = math.nan


@dataclass(frozen=True, slots=True)
class Stage:
    """One value along a signal's chain. The inflow's are what would be written; the others are measured."""

    signal: str
    value: float
    unit: str


@dataclass(frozen=True, slots=True)
class CheckReport:
    """`problems` keep the rig from running. `warnings` and protections that it lacks do not."""

    simulated: bool
    devices: tuple[DeviceCheck, ...]
    chain: tuple[Stage, ...]
    level_quality: Quality | None
    noise_pct: float
    period_s: float
    tick_io_s: float
    """The reads of one tick, plus its writes, each taken to last as long as reading one input."""
    protections: tuple[Protection, ...]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems


def check_rig(rig: Rig, *, sim: bool = False, progress: Progress = no_progress) -> CheckReport:
    """Open every device passively and read it. Raises RigFault only if a station is using one."""
    simulated = sim or rig.always_simulated
    checks: list[DeviceCheck] = []
    scans: dict[str, list[dict[str, Reading]]] = {}
    with ExitStack() as held:
        if not simulated:
            held.enter_context(DeviceLocks(rig))
        devices, _ = make_devices(rig, system_clock, simulated)
        for name, device in devices.items():
            progress(len(checks) / len(devices), f"Reading [devices.{name}]")
            held.enter_context(closing(device))
            check, scans[name] = _probe(name, "simulated" if simulated else rig.devices[name].driver, device)
            checks.append(check)
    signals = _Signals(rig, scans)
    tick_io_s = _tick_io_s(devices, checks)
    problems = [f"[devices.{check.name}] {check.problem}" for check in checks if check.problem]
    problems += signals.problems
    warnings, period_s = signals.warnings, rig.loop.period_s
    if tick_io_s > period_s:
        problems.append(
            f"A tick's reads and writes take about {1000 * tick_io_s:.0f} ms, more than the period. "
            f"Raise loop.period_s to {2 * tick_io_s:.1g} or more, or speed up the link."
        )
    elif tick_io_s > period_s / 2:
        warnings.append(
            "Reads and writes take over half the period. Raise loop.period_s if ticks are missed."
        )
    warnings += [f"Nothing is wired to [devices.{name}]." for name in rig.devices if name not in devices]
    return CheckReport(
        simulated,
        tuple(checks),
        tuple(signals.chain),
        signals.level_quality,
        signals.noise_pct,
        period_s,
        tick_io_s,
        tuple(protections(rig)),
        tuple(problems),
        tuple(warnings),
    )


def _probe(name: str, driver: str, device: Device) -> tuple[DeviceCheck, list[dict[str, Reading]]]:
    scans: list[dict[str, Reading]] = []
    trips_s: list[float] = []
    try:
        device.open(passive=True)
        while device.inputs and len(scans) < _READS and (len(scans) < 3 or sum(trips_s) < _LONGEST_S):
            begun_s = system_clock()
            scans.append(device.read())
            trips_s.append(system_clock() - begun_s)
            if driver != "simulated":
                time.sleep(_SPACING_S)  # or a slow converter would repeat one sample, and show no noise
    except DeviceError as error:
        return DeviceCheck(name, driver, str(error)), []
    timing = (statistics.median(trips_s), max(trips_s)) if trips_s else ()
    return DeviceCheck(name, driver, None, *timing), scans


def _tick_io_s(devices: Mapping[str, Device], checks: Sequence[DeviceCheck]) -> float:
    timed = [check for check in checks if not math.isnan(check.round_trip_s)]
    one_s = max((check.round_trip_s / len(devices[check.name].inputs) for check in timed), default=math.nan)
    writes = sum(len(device.outputs) for device in devices.values())
    return sum(check.round_trip_s for check in timed) + writes * one_s


def raw_unit(converter: Converter) -> str:
    """A rig file does not say; the size of the span does."""
    top = max(abs(converter.at_4ma), abs(converter.at_20ma))
    return "V" if top <= 10 else "mA at the device" if top == 20 else "counts"


class _Signals:
    """The chain of every signal, and what is wrong with it."""

    def __init__(self, rig: Rig, scans: Mapping[str, list[dict[str, Reading]]]) -> None:
        self._rig, self._wired, self._scans = rig, rig.instruments(), scans
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.level_quality: Quality | None = None
        self.noise_pct = math.nan
        self.chain = [*self._level(), *self._float_switch(), *self._flow_meter(), *self._inflow()]

    def _level(self) -> Iterator[Stage]:
        transmitter = self._wired.level
        levels = [
            transmitter.level(scan[transmitter.channel.address]) for scan in self._scans[transmitter.device]
        ]
        if not levels:
            return
        bad = [level for level in levels if level.quality is Quality.BAD]
        level = bad[0] if bad else sorted(levels)[len(levels) // 2]
        self.level_quality = level.quality
        yield Stage("level", level.raw, raw_unit(transmitter.converter))
        yield Stage("level", level.current_ma, "mA")
        if bad:
            self.problems.append(
                f"The level signal is bad in {len(bad)} of {len(levels)} readings. {_cause(level)}"
            )
            return
        cell = self._rig.level.nominal_cell()
        if isinstance(cell, DpCell):
            yield Stage("level", cell.pressure_kpa(level.current_ma), "kPa")
        else:
            yield Stage("level", cell.capacitance_pf(level.current_ma), "pF")
        yield Stage("level", level.cm, "cm")
        yield Stage("level", level.pct, "%")
        self.noise_pct = statistics.stdev(each.pct for each in levels)
        self._judge(level)

    def _judge(self, level: Level) -> None:
        if level.pct >= self._rig.safety.high_trip_pct:
            self.problems.append(
                f"The level reads {level.pct:.1f} %, so the rig would trip at once. Drain the tank, or if "
                "it is not that full, correct [level] or calibrate it."
            )
        if level.quality is Quality.UNCERTAIN:
            self.warnings.append(
                "The level current is outside 3.8 to 20.5 mA. Check the transmitter's range."
            )
        if not self._wired.level.converter.shows_broken_wire and abs(level.current_ma - 4) < 0.16:
            self.warnings.append("The level reads empty, as a broken wire would. Add water and check again.")
        if self.noise_pct > 1:
            self.warnings.append(
                "The level is noisy or moving. Check the shield, the ground and the terminal mode."
            )

    def _float_switch(self) -> Iterator[Stage]:
        switch = self._wired.float_switch
        if switch is None or not self._scans[switch.device]:
            return
        reading = self._scans[switch.device][-1][switch.channel.address]
        if reading.quality is Quality.BAD:
            self.problems.append("The float switch cannot be read. Check its channel.")
            return
        yield Stage("float switch", reading.value, "(lifted)" if switch.is_high(reading) else "(down)")
        if switch.is_high(reading):
            self.problems.append(
                "The float switch reads lifted, so the rig would trip at once. If it is down, check its "
                "wire and float_switch.high_value."
            )

    def _flow_meter(self) -> Iterator[Stage]:
        meter = self._wired.flow_meter
        if meter is None or not self._scans[meter.device]:
            return
        reading = self._scans[meter.device][-1][meter.channel.address]
        yield Stage("flow meter", reading.value, raw_unit(meter.converter))
        yield Stage("flow meter", meter.converter.current_ma(reading.value), "mA")
        if math.isnan(meter.flow_lph(reading)):
            self.problems.append("The flow meter's signal is bad. Check its supply, wire and converter.")
        else:
            yield Stage("flow meter", meter.flow_lph(reading), "L/h")

    def _inflow(self) -> Iterator[Stage]:
        inflow = self._wired.inflow
        for signal, output_pct in (("inflow shut", 0.0), ("inflow full", 100.0)):
            current_ma = inflow.current_ma(output_pct)
            yield Stage(signal, output_pct, "%")
            yield Stage(signal, inflow.converter.raw(current_ma), raw_unit(inflow.converter))
            yield Stage(signal, current_ma, "mA")
            if not inflow.is_pump:
                yield Stage(signal, psi_from_current(current_ma), "psi")


def _cause(level: Level) -> str:
    if level.current_ma < 4:
        return "Look for a broken wire, no loop supply, the wrong channel, or the wrong level.converter."
    if level.current_ma > 20:
        return "Look for a short, a transmitter in fault, or the wrong level.converter."
    return "The device gives no usable number. Check the channel, data_type and word_order."
