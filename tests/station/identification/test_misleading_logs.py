"""Logs from which a plain fit would give a wrong model."""

import math
from collections import Counter

import numpy as np
import pytest
from _random_logs import draw_log, verdict
from bench_logs import answer_to
from nptdms import ChannelObject, TdmsWriter

from station.errors import InputError
from station.identification import identify
from station.logs import Log, read_log
from tests.support import cli, cli_json

PLANT = (2.4, 45.0, 11.0)


def level_at(time_s, step_s=30.0):
    """After a step of 10."""
    return 20 + 10 * PLANT[0] * (1 - math.exp(-max(time_s - step_s - PLANT[2], 0) / PLANT[1]))


def saved(folder, heading, rows):
    (path := folder / "log.csv").write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return path


def assert_right(fit):
    assert (fit.gain, fit.time_constant_s, fit.dead_time_s) == pytest.approx(PLANT, rel=0.01)


def in_auto(setpoints, loads, kp, ti_s):
    noise, pole = np.random.default_rng(1).normal(0, 0.02, len(setpoints)), math.exp(-1 / PLANT[1])
    inputs, levels, level, integral = [0.0] * int(PLANT[2]), [], 0.0, 0.0
    for setpoint, load, jitter in zip(setpoints, loads, noise, strict=True):
        levels.append(level + jitter)
        integral += (setpoint - levels[-1]) / ti_s
        inputs.append(kp * (setpoint - levels[-1] + integral))
        level = pole * level + (1 - pole) * PLANT[0] * (inputs[-1 - int(PLANT[2])] + load)
    return Log(np.arange(len(levels), dtype=float), np.array(inputs[int(PLANT[2]) :]), np.array(levels))


@pytest.mark.parametrize("ti_s", [math.inf, 40])
@pytest.mark.parametrize(("setpoint", "load"), [(8, 0), (0, 5)], ids=["start-up", "load"])
def test_a_loop_whose_setpoint_never_steps_is_refused(setpoint, load, ti_s):
    with pytest.raises(InputError, match="closed-loop"):
        identify(in_auto(np.full(500, setpoint), load * (np.arange(500) > 100), 0.6, ti_s))


def test_a_step_of_the_setpoint_gives_the_plant_and_a_warning():
    fit = identify(in_auto(8.0 * (np.arange(500) > 100), np.zeros(500), 0.6, 40))
    assert_right(fit)
    assert "closed-loop" in " ".join(fit.warnings)


@pytest.mark.parametrize("model", ["fopdt", "sopdt", "regions"])
def test_a_move_between_two_readings_keeps_the_dead_time(tmp_path, model):
    rows = [("pump", 0, 40), ("pump", 31, 50), *(("level", t, level_at(t, 31)) for t in range(0, 450, 10))]
    fit = identify(log := read_log(saved(tmp_path, "tag,time_s,value", rows)), model)
    assert_right(fit)
    assert len(fit.predicted) == len(log.time_s)


def test_a_log_of_the_level_alone_takes_its_step_from_the_user(tmp_path):
    path = saved(tmp_path, "time_s,level", ((t, level_at(t)) for t in range(400)))
    for column, before in ((None, None), ("none", None), ("none", 40)):
        with pytest.raises(InputError, match="--step 40,55"):
            identify(read_log(path, input=column), input_before=before)
    assert "--step" in cli("identify", path, "--rig", "spherical", status=2).stderr
    found = cli_json("identify", path, "--step", "40,50,30")
    assert [found[key] for key in ("gain", "time_constant_s", "dead_time_s")] == pytest.approx(
        PLANT, rel=0.01
    )
    assert identify(read_log(path, step=(40, 50))).dead_time_s == pytest.approx(30 + PLANT[2], rel=0.01)


@pytest.mark.parametrize("step", [(40,), (40, 40), (40, 50, 400), (40, math.nan), (1, 2, 3, 4)])
def test_a_step_that_cannot_be_is_refused(tmp_path, step):
    with pytest.raises(InputError, match=r"log\.csv: --step"):
        read_log(saved(tmp_path, "time_s,level", ((t, level_at(t)) for t in range(400))), step=step)


def test_a_step_that_is_given_too_late_is_named(tmp_path):
    path = saved(tmp_path, "time_s,level", ((t, level_at(t)) for t in range(400)))
    assert "about 19 s before the input" in " ".join(identify(read_log(path, step=(40, 50, 60))).warnings)


@pytest.mark.parametrize("lag_s", [4, 60])
def test_a_valve_that_moves_smoothly_in_manual_is_no_closed_loop(lag_s):
    time_s = np.arange(600.0)
    inputs = 50 - 10 * np.exp(-np.maximum(time_s - 50, 0) / lag_s)
    levels = sum(
        size / 10 * (np.array([level_at(t, at) for t in time_s]) - 20)
        for at, size in enumerate(np.diff(inputs), 1)
    )
    fit = identify(Log(time_s, inputs, levels + np.random.default_rng(0).normal(0, 0.03, 600)))
    assert_right(fit)
    assert not fit.warnings


@pytest.mark.parametrize("hold_s", [300, 1000, 4000])
@pytest.mark.parametrize("sizes", [(1, 1, -1, -1, -1, 1, 1, -1), (1,) * 10], ids=["up and down", "up"])
def test_a_staircase_with_long_holds_is_no_closed_loop(sizes, hold_s):
    """The level then mirrors the input, as it would under a P law."""
    time_s = np.arange(0, hold_s * len(sizes), 2.0)
    inputs, levels = np.full(len(time_s), 40.0), np.random.default_rng(2).normal(20, 0.1, len(time_s))
    for i, size in enumerate(sizes):
        inputs += 10 * size * (time_s >= (at_s := 20 + i * hold_s))
        levels += [size * (level_at(each, at_s) - 20) for each in time_s]
    assert_right(fit := identify(Log(time_s, inputs, levels)))
    assert not fit.warnings


@pytest.mark.parametrize("heading", ["t_u,u,t_y,y", "T1,pump,T2,level", "t_pump,pump,t_level,level"])
def test_each_signal_may_have_a_column_of_times(tmp_path, heading):
    rows = ((2 * i, 40 + 10 * (i >= 15), i, level_at(i)) for i in range(400))
    assert_right(identify(read_log(saved(tmp_path, heading, rows))))


def test_a_step_just_before_the_log_is_named():
    time_s = np.arange(600.0)
    moves = [(0, 1), *((at, 2 * (-1) ** (at // 60)) for at in range(60, 600, 60))]
    inputs = 40 + sum(10 * size * (time_s >= at) for at, size in moves)
    levels = sum(size * np.array([level_at(t, at) for t in time_s]) for at, size in moves)
    assert "stepped from about 40 " in " ".join(identify(Log(time_s, inputs, levels)).warnings)
    assert_right(fit := identify(Log(time_s, inputs, levels), input_before=40))
    assert not fit.warnings


@pytest.mark.parametrize(("heading", "scale"), [("millis", 1), ("micros", 1000), ("time (h)", 1)])
def test_a_time_that_suits_no_tank_is_named(tmp_path, heading, scale):
    rows = ((t * scale, 40 + 10 * (t >= 30), level_at(t)) for t in range(400))
    fit = identify(read_log(saved(tmp_path, f"{heading},pump,level", rows)))
    assert "--time-unit" in " ".join(fit.warnings)


def test_labviews_unset_step_is_named(tmp_path):
    channels = {"pump": [40.0 + 10 * (t >= 30) for t in range(0, 400, 2)]}
    channels["level"] = [level_at(t) for t in range(0, 400, 2)]
    with TdmsWriter(tmp_path / "log.tdms") as writer:
        timing = {"wf_increment": 1.0}
        writer.write_segment([ChannelObject("g", name, np.array(v), timing) for name, v in channels.items()])
    rows = "".join(f"{i}\t{u}\t{y}\n" for i, (u, y) in enumerate(zip(*channels.values(), strict=True)))
    (tmp_path / "log.lvm").write_text(f"LabVIEW Measurement\t\nX_Value\tpump\tlevel\n{rows}")
    for path in (tmp_path / "log.tdms", tmp_path / "log.lvm"):
        assert "--sample-time" in " ".join(identify(read_log(path)).warnings)
        assert_right(fit := identify(read_log(path, sample_time_s=2)))
        assert not fit.warnings


@pytest.mark.parametrize(
    ("transmitter", "valve"),
    [("FT101", "FV101"), ("LT-20", "LCV-20"), ("LIT_301", "FCV_301"), ("PT 12", "PCV 12"), ("LT", "LV")],
)
def test_instrument_tags_say_which_is_the_valve(tmp_path, transmitter, valve):
    rows = ((t, level_at(t), 40 + 10 * (t >= 30)) for t in range(400))
    assert_right(identify(read_log(saved(tmp_path, f"time_s,{transmitter},{valve}", rows))))


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_staircase_on_a_tank_that_is_not_linear_names_a_better_model(is_linear):
    inputs, levels = np.repeat([40.0, 50, 60, 70, 80], [100, 900, 900, 900, 900]), [16.0]
    for flow in inputs[:-1]:
        levels.append(levels[-1] + (flow - (2.5 * levels[-1] if is_linear else 10 * levels[-1] ** 0.5)) / 100)
    said = " ".join(identify(Log(np.arange(3700.0), inputs, np.array(levels))).warnings)
    assert ("the gain rises and the time constant rises" in said) != is_linear
    assert ("--model regions" in said) != is_linear


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_random_logs_give_the_truth_or_name_the_true_cause(tmp_path):
    draws = map(draw_log, range(9000, 9150))
    found = Counter(verdict(drawn, answer_to(drawn, tmp_path)) for drawn in draws)
    assert found["right"] + found["warned"] + found["refused"] >= 0.95 * found.total()
    assert found["right"] >= 0.55 * found.total()  # five in nine are open loops
    assert not found["wrong sign"]


@pytest.mark.parametrize("seed", [21053, 21343, 23811])
def test_a_level_that_only_mirrors_a_controllers_output_is_doubted(tmp_path, seed):
    """A PD law, read backwards, is a first-order lag that fits very well."""
    drawn = draw_log(seed)
    assert verdict(drawn, answer_to(drawn, tmp_path)) in ("warned", "refused")


def test_a_coarse_valve_in_auto_that_moves_only_four_times_is_doubted(tmp_path):
    drawn = draw_log(25670)
    assert verdict(drawn, answer_to(drawn, tmp_path)) in ("warned", "refused")


@pytest.mark.parametrize("sign", [1, -1], ids=["inflow", "outflow"])
def test_a_pd_loop_that_is_logged_at_uneven_times_is_doubted(sign):
    random, inputs, levels, load = np.random.default_rng(0), [0.0] * 5, [0.0, 0.0], 0.0
    for _ in range(1800):
        load += random.normal() - load / 200
        inputs.append(-1.5 * sign * (levels[-1] + 15 * (levels[-1] - levels[-2])))
        levels.append(levels[-1] + (2 * (sign * inputs[-6] + load) - levels[-1]) / 60)
    time_s = np.cumsum(random.uniform(0.3, 2.4, 1200))
    rows = time_s.astype(int)
    fit = identify(Log(time_s, np.array(inputs[5:])[rows], np.array(levels[1:])[rows]))
    assert "closed-loop" in (said := " ".join(fit.warnings))
    assert "the sign of the gain" in said
