from contextlib import ExitStack

import pytest

from drivers.clock import ManualClock
from station.emulation import Emulation
from tests.drivers.rigs import make_devices, make_rig


@pytest.fixture
def clock():
    return ManualClock()


@pytest.fixture
def emulate(clock):
    """Serves a rig, steady at exactly half level, and gives its emulation and then each device, closed."""
    with ExitStack() as stack:

        def start(driver, action="air-to-open", **options):
            exact = {"initial_level_pct": 50, "noise_pct": 0, "adc_bits": 0}
            rig = make_rig(driver, action, simulation=exact, **options)
            emulation = stack.enter_context(Emulation(rig, clock=clock))
            devices = make_devices(emulation.rig).values()
            for device in devices:
                stack.callback(device.close)
            return emulation, *devices

        yield start
