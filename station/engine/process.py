"""Makes a whole process the engine's: signals end the run safely, and nothing else holds up a tick."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from station.engine.engine import Engine

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_SWITCH_S = 0.0001  # the longest that a due tick waits for another thread; Python's own is 5 ms


@contextmanager
def dedicated_to(engine: Engine) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def stop(number: int, _: object) -> None:
        engine.stop("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)

    # Under nohup the hang-up is ignored, and stays so.
    wanted = [
        n for n in numbers if n != getattr(signal, "SIGHUP", None) or signal.getsignal(n) != signal.SIG_IGN
    ]
    before = {number: signal.signal(number, stop) for number in wanted}
    switch_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()  # a full collection over the imported libraries takes longer than a tick
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(switch_s)
        for number, handler in before.items():
            signal.signal(number, handler)
