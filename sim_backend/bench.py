"""The simulated plant with its instruments, seen from the terminals: volts and counts."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from calibration import Converter, TankModel
from calibration.bounds import clamp
from calibration.signals import MEASURING_HIGH_MA, MEASURING_LOW_MA
from drivers.clock import Clock
from drivers.instruments import Gauge, Instruments, Wired
from drivers.settings.simulation import SimulationSettings
from sim_backend.gauges import Meter, shown_by
from sim_backend.plant import Plant
from sim_backend.sensor import Sensor

FAULTS = {
    "broken-wire": "The level transmitter's loop is open, and the input reads zero.",
    "shorted": "The level transmitter's loop carries 22 mA.",
    "garbage": "The level input is not a number.",
    "frozen": "The level input repeats its last value.",
    "blocked-tapping": "The transmitter goes on seeing the same level, with its usual noise.",
    "input-silent": "The device with the level input does not answer.",
    "output-silent": "The device with the inflow output does not answer.",
    "replies-lost": "The device with the inflow output does as it is told, but its replies are lost.",
    "inflow-refused": "The device refuses writes to the inflow's output, and answers all else.",
    "run-line-refused": "The device refuses writes to the run line, and answers all else.",
    "writes-refused": "The device with the inflow output refuses every write, and answers reads.",
    "writes-ignored": "The device with the inflow output acknowledges every write, and ignores it.",
    "float-refused": "The device refuses to read the float switch.",
    "meter-refused": "The device refuses to read the flow meter.",
    "stuck-valve": "The valve stays where it is.",
    "no-supply": "No water reaches the valve or pump.",
    "meter-frozen": "The flow meter repeats its last value.",
    "meter-jammed": "The flow meter shows no flow, with its usual noise.",
    "signals-broken": "The loops of the rig's own signals are open, and their inputs read zero.",
    "false-echo": "The reading drops by 25 points and stays there, with its usual noise.",
    "clogging-tapping": "The transmitter follows the level more and more slowly, until it is blocked.",
}


class Bench:
    """Each call first brings the plant up to the clock's time. Not safe to share between threads."""

    def __init__(
        self, model: TankModel, instruments: Instruments, settings: SimulationSettings, clock: Clock
    ) -> None:
        self.plant = Plant(model, model.curve or instruments.inflow.curve, settings, clock())
        self.instruments = instruments
        self.clock = clock
        self.faults: set[str] = set()
        self._watchdog_s = settings.watchdog_s
        self._steps_per_ma = (2**settings.adc_bits - 1) / 16
        self._drops_out = settings.dropouts_per_hour > 0
        self._sensor = Sensor(self.plant, settings)
        self._shown_raw = self._level_raw()
        self._filter_s, self._filtered_raw = settings.input_filter_s, self._shown_raw
        self._filtered_s = self.plant.now_s
        self._written_s: dict[str, float] = {}
        self._running = self.plant.drive > 0 or instruments.run_line is None
        start = instruments.writes(
            instruments.inflow.current_for_drive(self.plant.drive), pump_on=self._running
        )
        self._outputs = {(name, key): raw for name, values in start.items() for key, raw in values.items()}
        readers: list[tuple[Wired, Callable[[], float]]] = [(instruments.level, self._read_level)]
        readers += [(gauge, partial(self._read_signal, gauge)) for gauge in instruments.signals.values()]
        if instruments.float_switch is not None:
            readers.append((instruments.float_switch, self._read_float))
        if (gauge := instruments.flow_meter) is not None:
            readers.append((gauge, partial(self._read_flow, gauge, Meter(gauge, self.plant, settings))))
        self._inputs = {(wired.device, wired.channel.address): reader for wired, reader in readers}
        self._update_supply()

    def read(self, device: str, address: str) -> float:
        """An input's raw value, or what an output was last set to."""
        self.advance()
        reader = self._inputs.get((device, address))
        return reader() if reader else self._outputs[device, address]

    def write(self, device: str, address: str, raw: float) -> None:
        self.advance()
        self._written_s[device] = self.plant.now_s
        self._set(device, address, raw)

    def hear(self, device: str) -> None:
        """Any request feeds the watchdog of a device that has been written to, as on many real ones."""
        if self._watchdog_s is not None:
            self.advance()
            if device in self._written_s:
                self._written_s[device] = self.plant.now_s

    def set_fault(self, name: str, active: bool = True) -> None:
        """Start or end one of `FAULTS`."""
        if name not in FAULTS:
            raise ValueError(f"there is no fault {name!r}; choose from {', '.join(FAULTS)}")
        self.advance()
        (self.faults.add if active else self.faults.discard)(name)
        self.plant.stuck = "stuck-valve" in self.faults
        self._update_supply()

    def is_silent(self, device: str) -> bool:
        return ("input-silent" in self.faults and device == self.instruments.level.device) or (
            "output-silent" in self.faults and device == self.instruments.inflow.device
        )

    def loses_replies(self, device: str) -> bool:
        return "replies-lost" in self.faults and device == self.instruments.inflow.device

    def refuses(self, device: str, address: str) -> bool:
        """Whether a device refuses to read this input, or to set this output."""
        wired = self.instruments
        line = [wired.run_line] if wired.run_line and wired.run_line.device == wired.inflow.device else []
        refused: dict[str, Sequence[Wired | None]] = {
            "inflow-refused": [wired.inflow],
            "run-line-refused": [wired.run_line],
            "writes-refused": [wired.inflow, *line],
            "float-refused": [wired.float_switch],
            "meter-refused": [wired.flow_meter],
        }
        return any(
            each is not None and (each.device, each.channel.address) == (device, address)
            for fault in self.faults
            for each in refused.get(fault, ())
        )

    def ignores(self, device: str, address: str) -> bool:
        """Whether a device acknowledges a write to this output, and leaves the output as it was."""
        return (
            "writes-ignored" in self.faults
            and device == self.instruments.inflow.device
            and (device, address) in self._outputs
        )

    def advance(self) -> None:
        """Bring the plant up to the clock's time."""
        if (now_s := self.clock()) <= self.plant.now_s:
            return
        if self._watchdog_s is not None:
            for device, written_s in list(self._written_s.items()):
                if now_s > written_s + self._watchdog_s:
                    self.plant.advance(written_s + self._watchdog_s)
                    del self._written_s[device]
                    for address, raw in self.instruments.shut_writes()[device].items():
                        self._set(device, address, raw)
        self.plant.advance(now_s)

    def _set(self, device: str, address: str, raw: float) -> None:
        self._outputs[device, address] = raw
        inflow, line = self.instruments.inflow, self.instruments.run_line
        if address == inflow.channel.address and device == inflow.device:
            self.plant.drive = inflow.drive(self._stepped(inflow.converter.current_ma(raw)))
        elif line is not None:
            self._running = raw == line.run_value
            self._update_supply()

    def _update_supply(self) -> None:
        self.plant.supplied = self._running and "no-supply" not in self.faults

    def _stepped(self, current_ma: float) -> float:
        steps = self._steps_per_ma
        return 4.0 + math.floor((current_ma - 4.0) * steps + 0.5) / steps if steps else current_ma

    def _raw(self, converter: Converter, current_ma: float) -> float:
        """What the input shows for a healthy transmitter, which saturates short of the failure bands."""
        raw = converter.raw(clamp(self._stepped(current_ma), MEASURING_LOW_MA, MEASURING_HIGH_MA))
        return 0.0 if raw < 0.0 <= converter.at_4ma else raw

    def _level_raw(self) -> float:
        level = self.instruments.level
        level_cm = self._sensor.level_cm(self.faults)
        return self._raw(level.converter, level.cell.current_ma(level_cm))

    def _read_level(self) -> float:
        raw = self._terminal_raw() if self.faults or self._drops_out else self._level_raw()
        if self._filter_s and not math.isnan(raw):
            elapsed_s, self._filtered_s = self.plant.now_s - self._filtered_s, self.plant.now_s
            self._filtered_raw = raw + (self._filtered_raw - raw) * math.exp(-elapsed_s / self._filter_s)
            converter = self.instruments.level.converter
            raw = converter.raw(self._stepped(converter.current_ma(self._filtered_raw)))
        if "frozen" not in self.faults:
            self._shown_raw = raw
        return self._shown_raw

    def _terminal_raw(self) -> float:
        faults = self.faults
        if "broken-wire" in faults or self._sensor.has_dropped_out():
            return 0.0
        if "shorted" in faults:
            return self.instruments.level.converter.raw(22.0)
        if "garbage" in faults:
            return math.nan
        return self._level_raw()

    def _read_float(self) -> float:
        switch = self.instruments.float_switch
        assert switch is not None
        low_cm, high_cm = self.instruments.level.range_cm
        lifted = self.plant.level_cm >= low_cm + (high_cm - low_cm) * switch.level_pct / 100
        return float(lifted == bool(switch.high_value))

    def _read_flow(self, gauge: Gauge, meter: Meter) -> float:
        flow_lph = meter.flow_lph(frozen="meter-frozen" in self.faults, jammed="meter-jammed" in self.faults)
        return self._raw(gauge.converter, gauge.current_ma(flow_lph))

    def _read_signal(self, gauge: Gauge) -> float:
        if "signals-broken" in self.faults:
            return 0.0
        return self._raw(gauge.converter, gauge.current_ma(shown_by(gauge, self.plant)))
