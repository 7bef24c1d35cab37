import control
import numpy as np
import pytest

from station.control import PidSettings
from station.tuning import Fopdt
from station.tuning.preview import preview

approx = pytest.approx


def test_a_preview_agrees_with_python_control():
    found = preview(Fopdt(1.76, 92.45, 17.85), PidSettings(kp=1.3, ki=0.018), 50, 600)
    loop = (
        control.tf([1.3, 0.018], [1, 0]) * control.tf(1.76, [92.45, 1]) * control.tf(*control.pade(17.85, 10))
    )
    gain_margin, phase_margin_deg, turning_rad_s, _ = control.margin(loop)
    info = control.step_info(control.feedback(loop), T=np.linspace(0, 600, 3000), final_output=1)
    assert (found.margins.gain_margin, found.margins.phase_margin_deg) == approx(
        (gain_margin, phase_margin_deg), rel=0.01
    )
    assert found.phase_crossover_rad_s == approx(turning_rad_s, rel=0.03)
    assert found.loop[:250] == approx(loop(1j * found.rad_s[:250]), rel=0.01)
    measures = found.step.measures
    assert (measures.overshoot_pct, measures.settling_time_s) == approx(
        (info["Overshoot"], info["SettlingTime"]), rel=0.03
    )


def test_gains_in_each_form_move_the_plots_and_reach_the_station_only_when_applied(open_console):
    user = open_console()
    bench = user.go_to(user.window.bench)
    editor = bench.editor
    here, worst = user.until(lambda: bench.own[0] and bench.own)
    assert (editor.gains, here.level_pct, worst.level_pct) == ((1.3, 0.018, 0), 50, 90)  # the sphere's neck
    assert [row[0] for row in bench.table.rows()] == ["Yours", "Yours, worst", "In use", "In use, worst"]
    editor.form.setCurrentText("Proportional band, Ti, Td")
    assert [box.text() for box in editor.boxes] == ["76.9231", "72.2222", ""]
    for box, text in zip(editor.boxes, ("200", "1e2", "2,5"), strict=True):
        user.enter(box, text)
    assert editor.gains == approx((0.5, 0.005, 1.25))
    gentle = user.until(lambda: bench.own[0].margins.gain_margin > 5 and bench.own[0])
    editor.sliders[0].setValue(editor.sliders[0].value() - 30)  # half the band
    user.until(lambda: bench.own[0] is not gentle)
    assert bench.own[0].margins.gain_margin == approx(gentle.margins.gain_margin / 2, rel=0.02)
    assert editor.gains[0] / editor.gains[1] == approx(100)
    assert bench.plots.words[1].toPlainText() == f"Gain margin {bench.own[0].margins.gain_margin:.3g}"
    assert user.station.status().controller["kp"] == 1.3
    user.enter(editor.boxes[1], "1o0")
    user.click(bench.buttons.apply)
    user.message("is not a number")
    user.enter(editor.boxes[1], "100")
    user.click(bench.buttons.apply)
    user.message("Applied")
    assert user.station.status().controller["kp"] == editor.gains[0]
    user.until(lambda: bench.table.rows()[0][1:] == bench.table.rows()[2][1:])
