"""From a test on one loop of several tanks to a saved controller."""

import pytest

from station.console.demo import first_step_pct
from station.console.network.controllers import Controllers
from station.rig import edit_rig, load_rig
from station.rig.load import NETWORK_PRESETS

approx = pytest.approx


@pytest.mark.parametrize("name", NETWORK_PRESETS)
def test_a_preset_opens_with_a_step_of_its_first_loop_alone(name):
    rig = load_rig(name)
    first = next(iter(rig.file.loops))
    assert first_step_pct(rig) == {
        first: approx(rig.file.simulation.tanks[first].initial_level_pct + 5, abs=0.5)
    }


@pytest.mark.slow
def test_the_second_loop_is_stepped_overlaid_and_fitted_and_a_tuning_is_applied_undone_and_saved(
    open_console, tmp_path
):
    rig = edit_rig(load_rig("quadruple"), {"loop.period_s": 1})
    user = open_console(rig)
    window, station, pages = user.window, user.station, user.window.several
    test = user.go_to(pages.experiment)
    test.loop.choose("tank2")
    test.form.fields["hold"].set_value(150)
    user.click(test.start)
    user.message("The test has ended")
    assert [bool(loop.experiment) for loop in station.status().loops.values()] == [False, True]

    overlay = user.go_to(window.runs).overlay
    user.until(lambda: len(overlay.plots.legend.items) == 4)
    overlay.tank.choose("tank2")
    user.until(overlay.steps.count)
    assert overlay.steps.item(0).text().startswith("Output 30 to 34 %")

    identify = user.go_to(pages.identify)
    user.click(identify.this_run)
    user.click(identify.fit_button)
    user.until(lambda: identify.fit)
    assert identify.fit.model.feeds[1].shares[1] == approx(0.6, abs=0.03)  # Johansson's γ₂
    user.click(identify.linearise)
    assert "Relative gains" in user.until(identify.linear.toPlainText)

    tune, paper = user.go_to(pages.tune), Controllers.of_file(rig)
    tune.form.method.choose("lqr")
    user.click(tune.add)
    user.until(tune.table.rowCount)
    (_, _, pi_iae, *_), (_, _, lqr_iae, _, _, settles) = tune.table.rows()
    assert float(lqr_iae) < float(pi_iae) and settles == "yes"
    for undone in (True, False):
        user.click(tune.apply)
        user.answer("Apply anyway")  # the preset does not state its noise
        user.until(lambda: pages.applier.unsaved)
        assert [loop.controller["q"] for loop in station.status().loops.values()] == [[0.03, 60]] * 2
        if undone:
            user.click(tune.undo)
            user.until(lambda: pages.applier.in_use.value == paper)
    pages.applier.save_to(tmp_path / "tuned.toml")
    user.message("Saved the controllers")
    saved = load_rig(tmp_path / "tuned.toml")
    assert saved.file.controller.q == (0.03, 60) and not Controllers.of_file(saved).own
    assert not pages.applier.unsaved

    for tank in rig.file.loops:
        station.tank(tank).set_controller({"kp": 500, "ki": 500})
    user.until(lambda: (now := pages.applier.in_use.value) and now.own.get("tank2", {}).get("kp"))
    pages.applier.save_to(tmp_path / "wild.toml")
    user.message("do not hold the setpoints")
    assert not (tmp_path / "wild.toml").exists()
