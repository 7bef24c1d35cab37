"""NI-DAQmx cards, on this PC or behind NI's gRPC device server."""

import socket
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import errors, stream_readers, stream_writers
from nidaqmx.constants import TerminalConfiguration

from drivers.base import Channel, Device, DeviceError, Reading
from drivers.clock import Clock
from drivers.settings import NiDaqmxSettings
from drivers.values import checked_values

__all__ = ["NiDaqmxDevice", "local_cards"]

_INSTALL = (
    "NI's driver is not installed. Install NI-DAQmx from ni.com, or with `python -m nidaqmx installdriver`. "
    "USB-600x cards need Windows; from another system, set `host` to a PC that runs NI's gRPC device server."
)
_UNPLUGGED = "the card is gone. Check its USB cable, or unplug it and plug it in again"
_REMEDIES = {
    -50103: "another program has the card. Close that program, or the test panel in NI MAX",
    -200077: "the card lacks that range or mode. Check output_range_v, input_range_v and terminal",
    -200170: "the card has no such channel. Check the channels in the rig file",
    -200220: "there is no card of that name. Plug it in; NI MAX and `tank-station check` list the names",
    -200284: "the card did not answer in time. Check its cable",
    -200561: "the card cannot give that voltage. Check the converter and output_range_v",
    **dict.fromkeys((-50405, -88705, -88708, -88709, -88710, -200045, -200324, -201003), _UNPLUGGED),
}
_TERMINALS = {
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
    "differential": TerminalConfiguration.DIFF,
}
_SETUP_TIMEOUT_S = 3.0  # creating and starting a task takes a card far longer than a sample does


@contextmanager
def _translated(label: str) -> Iterator[None]:
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
        raise DeviceError(_INSTALL) from error
    except errors.RpcError as error:
        raise DeviceError(
            f"{label}: the server does not answer. Check host and port, and that NI's gRPC server runs."
        ) from error
    except (errors.Error, OSError, ValueError) as error:
        code = getattr(error, "error_code", None)
        problem = _REMEDIES.get(code or 0) or str(error).strip().partition("\n")[0].rstrip(".")
        raise DeviceError(f"{label}: {problem}{f' (NI error {int(code)})' if code else ''}.") from error


def local_cards() -> list[tuple[str, str]]:
    """The name and type of each card on this PC."""
    cards = []
    with _translated("NI-DAQmx"):
        for card in nidaqmx.system.System.local().devices:
            try:
                cards.append((card.name, f"{card.product_type}, serial {card.serial_num:X}"))
            except errors.Error:
                cards.append((card.name, "does not answer; unplug it and plug it in again"))
    return cards


class NiDaqmxDevice(Device):
    """One task for all analogue inputs, since a card allows no more, and one for each other channel.

    Tasks are started once and sampled on demand. Any error ends them all, and `open` builds them anew.
    """

    def __init__(self, settings: NiDaqmxSettings, channels: Sequence[Channel], clock: Clock) -> None:
        super().__init__(channels)
        self._settings, self._clock = settings, clock
        self._label = f"NI card {settings.device}" + (
            f" at {settings.host}:{settings.port}" if settings.host else ""
        )
        self._analog = [channel.address for channel in self.inputs if channel.span is not None]
        self._tasks: list[Any] = []
        self._streams: dict[str, Any] | None = None
        self._server = None
        if settings.host is not None:
            from drivers.daqmx_server import ServerLink

            self._server = ServerLink(settings.host, settings.port)

    def open(self, *, passive: bool = False) -> None:
        self.close()
        if self._server:
            self._server.connect(max(self._settings.timeout_s, _SETUP_TIMEOUT_S))
        try:
            with _translated(self._label):
                self._streams = self._build(passive)
        except DeviceError:
            self.close()
            raise
        if self._server:
            self._server.deadline_s = self._settings.timeout_s

    def _build(self, passive: bool) -> dict[str, Any]:
        streams = {}
        for channel in () if passive else self.outputs:
            task = self._start([channel.address], self._add_output, passive)
            writer = (
                stream_writers.AnalogSingleChannelWriter
                if channel.span
                else stream_writers.DigitalSingleChannelWriter
            )
            streams[channel.address] = writer(task.out_stream, auto_start=False)
        if self._analog:
            task = self._start(self._analog, self._add_input, passive)
            streams["ai"] = stream_readers.AnalogMultiChannelReader(task.in_stream)
        for channel in self.inputs:
            if channel.span is None:
                task = self._start([channel.address], self._add_input, passive)
                streams[channel.address] = stream_readers.DigitalSingleChannelReader(task.in_stream)
        for stream in streams.values():
            stream.verify_array_shape = False  # it would cost a round trip on every sample
        return streams

    def _add_input(self, task: Any, address: str) -> None:
        settings = self._settings
        if address.startswith("port"):
            task.di_channels.add_di_chan(f"{settings.device}/{address}")
            return
        (low, high), terminal = settings.input_range_v, _TERMINALS[settings.terminal or "rse"]
        task.ai_channels.add_ai_voltage_chan(
            f"{settings.device}/{address}", terminal_config=terminal, min_val=low, max_val=high
        )

    def _add_output(self, task: Any, address: str) -> None:
        name, (low, high) = f"{self._settings.device}/{address}", self._settings.output_range_v
        if address.startswith("port"):
            task.do_channels.add_do_chan(name)
        else:
            task.ao_channels.add_ao_voltage_chan(name, min_val=low, max_val=high)

    def _start(self, addresses: list[str], add: Callable[[Any, str], None], passive: bool) -> Any:
        task = self._new_task(addresses[0])
        # A server keeps the tasks of a client that died, and they keep the card reserved. Names that
        # depend only on this PC and the channel let us find ours again, and no one else's.
        if self._server and (held := task.channel_names):
            if passive:  # it may be a running station's, so only borrow it
                self._tasks.pop()
                if held != [f"{self._settings.device}/{address}" for address in addresses]:
                    raise DeviceError(f"{self._label}: a station with other channels has the card. Stop it.")
                return task
            self._tasks.pop().close()
            task = self._new_task(addresses[0])
        for address in addresses:
            add(task, address)
        task.start()
        return task

    def _new_task(self, address: str) -> Any:
        if self._server is None:
            task = nidaqmx.Task()
        else:
            job = "ai" if address.startswith("ai") else address.replace("/", "-")
            pc = zlib.crc32(socket.gethostname().encode())
            name = f"tank-station-{pc:08x}-{self._settings.device.lower()}-{job}"
            task = nidaqmx.Task(name, grpc_options=self._server.options(name))
        self._tasks.append(task)
        return task

    def _stream(self, key: str) -> Any:
        if self._streams is None or key not in self._streams:
            raise DeviceError(f"{self._label}: it is not open for {key}.")
        return self._streams[key]

    def read(self) -> dict[str, Reading]:
        values, timeout_s = {}, self._settings.timeout_s
        with _translated(self._label):
            if self._analog:
                volts = np.full((len(self._analog), 1), np.nan)
                if self._stream("ai").read_many_sample(volts, 1, timeout_s) != 1:
                    raise DeviceError(f"{self._label}: it returned no sample. Check its cable.")
                values = dict(zip(self._analog, volts[:, 0].tolist(), strict=True))
            for channel in self.inputs:
                if channel.span is None:
                    values[channel.address] = float(
                        self._stream(channel.address).read_one_sample_one_line(timeout_s)
                    )
        return {address: Reading(value, self._clock()) for address, value in values.items()}

    def write(self, values: Mapping[str, float]) -> None:
        volts, timeout_s = self._settings.output_range_v, self._settings.timeout_s
        checked = checked_values(self._label, self.outputs, values, lambda channel: channel.span and volts)
        with _translated(self._label):
            for channel, value in checked:
                stream = self._stream(channel.address)
                if channel.span is None:
                    written = stream.write_one_sample_one_line(bool(value), timeout_s)
                else:
                    written = stream.write_many_sample(np.array([value], dtype=np.float64), timeout_s)
                if written != 1:
                    raise DeviceError(f"{self._label}: it did not confirm the write to {channel.address}.")

    def close(self) -> None:
        self._streams = None
        while self._tasks:
            with suppress(errors.Error, OSError, ValueError):
                self._tasks.pop().close()
        if self._server:
            self._server.close()
