"""The guardian's work once the engine is gone: it shuts each device's outputs, until that is confirmed."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from drivers.backoff import WatchdogBackoff
from drivers.base import Device
from drivers.clock import Clock
from drivers.readback import ReadBack
from station.errors import RigFault
from station.host.locks import DeviceLocks
from station.rig import Rig

_RETRY_S = 0.25
_LOCK_POLL_S = 0.05  # an engine that has just been killed lets go within moments
_KEEP_TRYING_S = 600.0


def output_locks(rig: Rig, device: str) -> set[str]:
    """The names that are locked by whoever drives this device's outputs.

    A station holds them beside its devices' locks. The guardian needs only these, so a neighbour that uses
    another module, or another channel of this one, does not keep it waiting.
    """
    resource, channels = rig.devices[device].resource(), rig.instruments().channels()[device]
    return {f"{channel.address} of {resource}" for channel in channels if channel.output}


def keep_shutting(
    rig: Rig,
    devices: Mapping[str, Device],
    clock: Clock = time.monotonic,
    sleep: Callable[[float], object] = time.sleep,
) -> bool:
    """Whether every output confirmed "shut" before time was up. No device waits for another."""
    with ThreadPoolExecutor(len(devices)) as side_by_side:
        return all([*side_by_side.map(lambda name: _shut(rig, name, devices[name], clock, sleep), devices)])


def _shut(rig: Rig, name: str, device: Device, clock: Clock, sleep: Callable[[float], object]) -> bool:
    watchdog_s, locks = rig.devices[name].armed_watchdog_s(), output_locks(rig, name)
    backoff = WatchdogBackoff(watchdog_s, device.outputs)
    read_back = ReadBack(device, clock, watchdog_s, strict=True)
    # Once it has failed to answer, it may have restarted, and the guardian arms no watchdog.
    still_armed = watchdog_s is not None and backoff.opens_on_restart
    deadline_s = clock() + _KEEP_TRYING_S
    while clock() < deadline_s:
        wait_s = _LOCK_POLL_S
        # While another station drives these outputs, wait: it may fail to start, or end without shutting.
        with suppress(RigFault), DeviceLocks(locks, wait_s=0.0), closing(device):
            with suppress(Exception):  # even a driver's bug must not end the attempts
                if not read_back.confirm_shut(device.shut(), sleep):
                    return True
            still_armed = still_armed and _answers(device)
            wait_s = backoff.silence_s(clock(), answers=still_armed) or _RETRY_S
        sleep(wait_s)
    return False


def _answers(device: Device) -> bool:
    with suppress(Exception):
        device.close()
        device.open(passive=True)
        return True
    return False
