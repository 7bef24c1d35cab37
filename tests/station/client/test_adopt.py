import json
import math
from dataclasses import replace

import pytest

from station.cli.operate import adopt
from station.client import Station
from station.errors import InputError
from station.rig import edit_rig, load_rig, parse_rig
from station.rig.model_keys import with_figures
from station.setup import rig_text, save_model
from tests.support import cli

QUIET = {"simulation.noise_pct": 0, "simulation.adc_bits": 0}
CURVE = {"inflow.calibration": [[0, 0], [60, 500], [100, 1450]]}


def test_a_new_full_flow_scales_the_curve_and_leaves_the_valve_where_it_is(reported):
    with Station.start(edit_rig(load_rig("spherical"), QUIET | CURVE), speed=0) as station:
        before = station.wait(5)
        reported["suggested_model"] = {"max_flow_lph": 1160}
        model = station.adopt_model()
        after = station.wait(0.1)
        assert (model.max_flow_lph, model.outlet_coefficient) == (1160, before.model["outlet_coefficient"])
        assert after.inflow_calibration == ((0, 0), (60, 400), (100, 1160))
        assert (after.mode, after.controller) == ("auto", before.controller)
        assert after.sample.output_ma == pytest.approx(before.sample.output_ma, abs=1e-3)
        with pytest.raises(InputError, match="no new figure"):
            station.adopt_model()


def test_the_predictive_controller_takes_the_new_outlet_without_a_bump(reported):
    rig = edit_rig(load_rig("spherical"), QUIET | {"controller": {"type": "predictive"}})
    outlet = 1.2 * rig.model().outlet_coefficient
    with Station.start(rig, speed=0) as station:
        station.set_leak(20)
        before = station.wait(600)
        reported["suggested_model"] = {"outlet_coefficient": outlet}
        station.adopt_model()
        outputs = [sample.output_pct for sample in station.stream(60)]
        terms = station.status().terms
    assert outputs == pytest.approx([before.output_pct] * 600, abs=0.05)
    holding_pct = 100 * outlet * math.sqrt(15) / (1450 / 3.6)  # half level is 15 cm
    assert before.terms["load"] == pytest.approx(holding_pct / 1.2 - holding_pct, abs=0.05)
    assert (terms["balance"], terms["load"]) == pytest.approx((holding_pct, 0), abs=0.05)


def test_the_command_adopts_and_saves_and_refuses_what_it_cannot_do(reported, tmp_path, capsys):
    path = tmp_path / "mine.toml"
    with Station.start("spherical", speed=0) as station:
        assert "no new figure to adopt" in cli("adopt", status=2).stderr
        reported["suggested_model"] = {"outlet_coefficient": 71}
        with pytest.raises(InputError, match="folder is missing"):
            adopt.command(save=tmp_path / "absent" / "mine.toml")
        adopt.command(save=path, as_json=True)
        assert station.model().outlet_coefficient == load_rig(path).model().outlet_coefficient == 71
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert result.keys() == {"model", "previous_model", "saved"}
    assert (result["model"]["outlet_coefficient"], result["saved"]) == (71, str(path))
    assert f"from {result['previous_model']['outlet_coefficient']:.5g} to 71 cm³/s" in printed.err


@pytest.mark.parametrize("figures", [{"outlet_coefficient": 71}, {"max_flow_lph": 1160}])
@pytest.mark.parametrize(
    "more", [{}, CURVE | {"inflow.max_flow_lph": None}, {"simulation.max_flow_lph": 1300}]
)
def test_saving_keeps_the_comments_the_other_figure_and_the_plant(tmp_path, figures, more):
    old = edit_rig(load_rig("spherical"), {"tank.outlet_diameter_cm": 1.3} | more)
    path = tmp_path / "mine.toml"
    path.write_text(f"# Bench 2\n{old.text}", encoding="utf-8")
    save_model(path, with_figures(old.model(), figures))
    new = load_rig(path)
    assert new.text.startswith("# Bench 2\n")
    outlet = math.pi * 1.3**2 / 4 * math.sqrt(2 * 981)
    expected = {"outlet_coefficient": outlet, "max_flow_lph": 1450} | figures
    assert {name: getattr(new.model(), name) for name in expected} == pytest.approx(expected, rel=1e-3)
    assert new.tank.outlet_diameter_cm == (None if "outlet_coefficient" in figures else 1.3)
    was, now = old.plant_model(), new.plant_model()
    assert replace(now, shape=was.shape, curve=was.curve) == was
    assert now.curve.flow(0.4) == pytest.approx(was.curve.flow(0.4))


def test_a_real_rig_that_describes_no_plant_gets_none(tmp_path):
    figures = {"tank.outlet_coefficient": 50, "tank.dead_time_s": 2, "inflow.max_flow_lph": 1400}
    rig = edit_rig(parse_rig(rig_text("nidaqmx")), figures | {"simulation": None})
    saved = save_model(tmp_path / "new.toml", replace(rig.model(), outlet_coefficient=60), rig)
    assert saved.text == rig.text.replace("outlet_coefficient = 50", "outlet_coefficient = 60.0")
