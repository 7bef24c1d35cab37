import time

import numpy as np
import pytest

from station.client import Station
from station.rig import load_rig
from tests.station.commissioning import wet_bench
from tests.support import cli_json

pytestmark = pytest.mark.slow


@pytest.mark.timeout(600)
def test_a_tank_that_shares_no_code_with_ours_is_commissioned_and_held_through_modbus(tmp_path):
    path = tmp_path / "rig.toml"
    with wet_bench.WetBench() as tank:
        path.write_text(tank.rig_text)
        result = cli_json("commission", path, "--yes", "--ramp", 1.5)
        assert result["passed"] and tank.signal == 0 and tank.peak_cm < 0.9 * wet_bench.HEIGHT_CM
        time.sleep(wet_bench.TIME_CONSTANT_S)  # the tank drains, so that a quick PC also starts from empty
        with Station.start(path, setpoint_pct=60) as station:
            station.wait(16)
            tank.travel = 0.0
            errors = [tank.level_cm / 0.3 - 60 for _ in station.stream(8)]
            assert station.status().trip is None and tank.travel < 0.7
    assert np.mean(np.abs(errors)) < 1
    assert result["backlash_pct"] == pytest.approx(100 * wet_bench.BACKLASH, abs=1.2)
    assert result["lag_first"] and any("backlash" in finding for finding in result["findings"])
    model = load_rig(path).model()
    for level_cm in (9, 15, 21):
        assert model.outflow_cm3_s(level_cm) == pytest.approx(wet_bench.outflow(level_cm), rel=0.1)
