"""A DCON module, with the host watchdog of the I-7000 series."""

import re

from drivers.addresses import DCON_MODULES
from drivers.settings import DconSettings
from sim_backend.emulators.servers import Responder
from sim_backend.emulators.terminals import Terminals, clamp

__all__ = ["DconResponder"]


class DconResponder(Responder):
    """Starts as from the factory: watchdog off, and safe and power-on values of zero.

    Outputs span 0 to 20 mA, or ±10 V where the rig's converter needs that. Bad syntax gets no reply.
    """

    def __init__(self, settings: DconSettings, terminals: Terminals) -> None:
        self._settings, self._terminals = settings, terminals
        self._module = module = DCON_MODULES[settings.model]
        self._id = f"{settings.address:02X}"
        self._buffer = b""
        names = [f"ao{n}" for n in range(module.ao)] + [f"do{n}" for n in range(module.do)]
        self._outputs = {name: terminals.read(name) for name in names}
        self.safe_values = dict.fromkeys(names, 0.0)
        self.power_on_values = dict.fromkeys(names, 0.0)
        bipolar = any(c.output and c.span and min(c.span) < 0 for c in terminals.channels.values())
        self.output_range = (-10.0, 10.0) if bipolar else (0.0, 20.0)
        self.data_format = 0
        self.tripped = self.armed = False
        self._tenths = 0xFF
        self._fed_s = 0.0

    def poll(self) -> bytes:
        if self.armed and self._terminals.clock() > self._fed_s + self._tenths / 10:
            self.tripped, self.armed = True, False
            for name, raw in self.safe_values.items():
                self._set(name, raw, by_host=False)
        return b""

    def feed(self, received: bytes) -> bytes:
        self.poll()
        if self._terminals.silent:
            return b""
        *lines, rest = (self._buffer + received).split(b"\r")
        self._buffer = rest[-64:]
        replies = [self._answer(command) for line in lines if (command := self._command(line))]
        return b"".join(self._sealed(reply.encode()) + b"\r" for reply in replies if reply)

    def _sealed(self, text: bytes) -> bytes:
        return text + b"%02X" % (sum(text) & 0xFF) if self._settings.checksum else text

    def _command(self, line: bytes) -> str:
        found = re.search(rb"[$#~@][0-9A-Z*+.-]+\Z", line)
        text = found[0][: -2 if self._settings.checksum else None] if found else b""
        return text.decode() if found and self._sealed(text) == found[0] else ""

    def _answer(self, command: str) -> str | None:
        lead, address, body = command[0], command[1:3], command[3:]
        if command == "~**":
            self._fed_s = self._terminals.clock()
        if address != self._id:
            return None
        if lead == "#":
            return self._measure(body) if self._module.ai else self._output(body)
        if lead == "@":
            return None if body or not self._module.di else self._lines()
        data = self._setting(body) if lead == "$" else self._watchdog(body)
        return None if data is None else f"!{self._id}{data}"

    def _measure(self, body: str) -> str | None:
        if not re.fullmatch("[0-9]" if self._module.ai > 1 else "", body):
            return None
        if int(body or 0) >= self._module.ai:
            return f"?{self._id}"
        value = clamp(self._terminals.read(f"ai{body or 0}"), -9999.9, 9999.9)
        return next(f">{text}" for places in (3, 2, 1) if len(text := f"{value:+07.{places}f}") == 7)

    def _lines(self) -> str:
        outputs = sum(bool(self._outputs[f"do{n}"]) << n for n in range(self._module.do))
        inputs = sum(bool(self._terminals.read(f"di{n}")) << n for n in range(self._module.di))
        return f">{outputs:02X}{inputs:02X}"

    def _output(self, body: str) -> str | None:
        module = self._module
        analog = f"({'[0-9]' * (module.ao > 1)})({'[+-]' * module.signed}[0-9][0-9][.][0-9][0-9][0-9])"
        match = re.fullmatch(analog if module.ao else "1([0-7])0([01])", body)
        if match is None:
            return None
        name, asked = f"{'ao' if module.ao else 'do'}{match[1] or 0}", float(match[2])
        if name not in self._outputs:
            return f"?{self._id}"
        if self.tripped:
            return "!"
        self._set(name, clamp(asked, *self.output_range))
        return ">" if self._outputs[name] == asked else f"?{self._id}"

    def _set(self, name: str, raw: float, *, by_host: bool = True) -> None:
        self._outputs[name] = raw
        self._terminals.write(name, raw, by_host=by_host)

    def _setting(self, body: str) -> str | None:
        if body == "2":
            kind = "0D" if self._module.ai else "30" if self._module.ao else "40"
            return f"{kind}06{self.data_format | 0x40 * self._settings.checksum:02X}"
        if body == "M":
            return self._settings.model.partition("-")[2]
        return self._store(self.power_on_values, body[1:]) if body.startswith("4") else None

    def _store(self, values: dict[str, float], number: str) -> str | None:
        name = f"ao{number or 0}"
        if name not in self._outputs or bool(number) != (self._module.ao > 1):
            return None
        values[name] = self._outputs[name]
        return ""

    def _watchdog(self, body: str) -> str | None:
        if self._settings.model.startswith("ADAM"):
            return None
        if body == "0":
            return f"{0x04 * self.tripped | 0x80 * self.armed:02X}"
        if body == "2":
            return f"{self.armed:d}{self._tenths:02X}"
        if body == "1":
            self.tripped = False
        elif match := re.fullmatch("3([01])(?!00)([0-9A-F]{2})", body):
            self.armed, self._tenths, self._fed_s = (
                match[1] == "1",
                int(match[2], 16),
                self._terminals.clock(),
            )
        elif body in ("5S", "5P") and self._module.do:
            (self.safe_values if body == "5S" else self.power_on_values).update(self._outputs)
        else:
            return self._store(self.safe_values, body[1:]) if body.startswith("5") else None
        return ""
