"""The engine as a client starts it: orders as one JSON line in, and the station's address or an error out."""

import json
import os
import threading
from dataclasses import asdict

from drivers.base import DeviceError
from station.engine.engine import Engine, Start
from station.engine.run import run
from station.errors import InputError, StationError
from station.host.processes import take_standard_input
from station.rig import parse_rig


def _main() -> None:
    owner = take_standard_input()
    orders = json.loads(owner.readline())
    # A user's own code may print, and the client may be gone, so standard output is the log from here.
    reply_to = os.dup(1)
    os.dup2(2, 1)

    def reply(message: object) -> None:
        os.write(reply_to, json.dumps(message).encode() + b"\n")

    def watch_owner() -> None:
        while owner.read(4096):
            pass
        if not engine.outlives_owner:
            engine.stop("the program that started the station ended")

    try:
        engine = Engine(parse_rig(orders["rig_text"], orders["rig_source"]), Start(**orders["start"]))
        engine.outlives_owner = orders["outlive"]
        threading.Thread(target=watch_owner, name="owner", daemon=True).start()
        run(engine, ready=lambda live: reply(asdict(live)), finished=lambda: None)
    except (StationError, DeviceError) as error:
        reply({"error": str(error), "bad_input": isinstance(error, InputError)})


if __name__ == "__main__":
    _main()
