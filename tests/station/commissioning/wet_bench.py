"""A small, flawed tank behind Modbus TCP, in real time. It imports nothing of ours.

A cone with a long drain hose, fed through a worn equal-percentage valve in a narrow pipe. The level is the
state, stepped by Euler's method, and the valve's lag comes before its lost motion.
"""

import math
import random
import socketserver
import struct
import threading
import time
from collections import deque

STEP_S, HEIGHT_CM, RADIUS_CM = 0.005, 30.0, 9.0
DROP_CM, EXPONENT, LAG_S, PIPE_S, BACKLASH, TIME_CONSTANT_S = 9.0, 0.65, 0.4, 0.7, 0.04, 8.0
MID_CM3_S = math.pi * (RADIUS_CM / 2) ** 2 * (15 + DROP_CM) / (EXPONENT * TIME_CONSTANT_S)
RIG = """
format = 1
[tank]
shape = "cone"
diameter_cm = 18
height_cm = 30
[devices.io]
driver = "modbus-tcp"
host = "127.0.0.1"
port = {port}
timeout_s = 2
[level]
device = "io"
channel = "input:0"
converter = {{ at_4ma = 4000, at_20ma = 20000 }}
range_cm = [0, 30]
[inflow]
device = "io"
channel = "holding:0"
converter = {{ at_4ma = 4000, at_20ma = 20000 }}
action = "air-to-open"
[loop]
period_s = 0.05
[safety]
stall_s = 10
signal_timeout_s = 10
"""


def outflow(level_cm):
    return MID_CM3_S * ((level_cm + DROP_CM) / (15 + DROP_CM)) ** EXPONENT


def inflow(opening):
    trim = (30**opening - 1) / 29
    return 1.5 * outflow(HEIGHT_CM) * trim / math.sqrt(0.45 + 0.55 * trim**2)


class WetBench(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Session)
        self.rig_text = RIG.format(port=self.server_address[1])
        self.level_cm = self.peak_cm = self.travel = self.signal = self._diaphragm = self._plug = 0.0
        self._pipe = deque([0.0] * round(PIPE_S / STEP_S))
        self._began, self._steps = time.monotonic(), 0
        self._dice, self._lock = random.Random(1), threading.Lock()
        self._readings = 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def answer(self, function, data):
        with self._lock:
            while self._steps * STEP_S < time.monotonic() - self._began:
                self._step()
            if function in (3, 4):
                counts = self._counts() if function == 4 else round(4000 + 16000 * self.signal)
                return struct.pack(">BBH", function, 2, counts)
            signal = (struct.unpack(">H", data[-2:])[0] - 4000) / 16000
            self.travel, self.signal = self.travel + abs(signal - self.signal), signal
            return bytes([function]) + data[:4]

    def _counts(self):
        self._readings += 1
        if self._readings % 700 == 0:  # an echo from the rim
            return 4000 + 160 * 97
        wave = 0.004 * math.sin(8.3 * self._steps * STEP_S) * (self.level_cm > 1)
        return round(4000 + 16000 * (self.level_cm / HEIGHT_CM + wave + self._dice.gauss(0, 0.002)))

    def _step(self):
        self._steps += 1
        self._diaphragm += (self.signal - self._diaphragm) * STEP_S / LAG_S
        slack = min(BACKLASH / 2, self._diaphragm)
        self._plug = min(max(self._plug, self._diaphragm - slack), self._diaphragm + slack)
        self._pipe.append(inflow(self._plug) * (1 + 0.01 * math.sin(self._steps * STEP_S / 6)))
        area = math.pi * (RADIUS_CM * max(self.level_cm, 1.5) / HEIGHT_CM) ** 2
        rise = (self._pipe.popleft() - outflow(self.level_cm)) / area * STEP_S
        self.level_cm = min(max(self.level_cm + rise, 0.0), HEIGHT_CM)
        self.peak_cm = max(self.peak_cm, self.level_cm)


class _Session(socketserver.StreamRequestHandler):
    def handle(self):
        while len(head := self.rfile.read(8)) == 8:
            number, _, length, unit, function = struct.unpack(">HHHBB", head)
            reply = self.server.answer(function, self.rfile.read(length - 2))
            self.wfile.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
