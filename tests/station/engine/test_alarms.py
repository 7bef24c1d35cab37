from station.engine.tick.alarms import AlarmList, LimitAlarms
from station.ipc.status import Mode
from station.rig import edit_rig, load_rig
from tests.station.engine.harness import Rehearsal

LIMITS = {"safety.high_alarm_pct": 80, "safety.low_alarm_pct": 20, "safety.deviation_alarm_pct": 5}


def play(*moments):
    """Feed (time, level, error) and return the alarm list."""
    alarms = AlarmList(lambda kind, text: None)
    limits = LimitAlarms(edit_rig(load_rig("spherical"), LIMITS), alarms)
    for now, level, error in moments:
        limits.update(now, level, error, 0.0)
    return alarms


def test_an_alarm_waits_for_its_delay():
    assert not play((0, 81, 0), (1.9, 81, 0), (2, 79.9, 0), (3, 81, 0), (4.9, 81, 0)).listed
    assert list(play((0, 81, 0), (2, 81, 0)).listed) == ["high"]
    assert list(play((0, 19, -6), (2, 19, -6)).listed) == ["low", "deviation"]


def test_an_alarm_clears_only_past_its_hysteresis_and_never_on_a_bad_reading():
    assert play((0, 81, 0), (2, 81, 0), (3, 79.1, 0), (4, float("nan"), 0)).is_active("high")
    assert not play((0, 81, 0), (2, 81, 0), (3, 79, 0)).is_active("high")
    assert play((0, 19, 0), (2, 19, 0), (3, 20.9, 0)).is_active("low")


def test_an_alarm_is_listed_until_both_over_and_acknowledged():
    over = play((0, 81, 0), (2, 81, 0), (3, 50, 0))
    assert "high" in over.listed
    over.acknowledge("high")
    assert not over.listed
    standing = play((0, 81, 0), (2, 81, 0))
    standing.acknowledge("high")
    assert standing.listed["high"].acknowledged
    standing.clear(3, "high")
    assert not standing.listed


def test_the_flow_meter_shows_a_valve_that_does_not_shut():
    meter = {"device": "io", "channel": "ai1", "converter": "1-5V", "range_lph": [0, 2000]}
    for stuck in (False, True):
        rig = Rehearsal(changes={"flow_meter": meter})
        assert abs(rig.loop.sample.flow_lph - 59.2 * 15**0.5 * 3.6) < 5
        rig.bench.set_fault("stuck-valve", stuck)
        rig.loop.set_mode(Mode.OFF)
        rig.run(30)
        assert rig.loop.alarms.is_active("valve-passing") == stuck


def test_an_alarm_that_swings_between_two_wordings_logs_each_once():
    logged = []
    alarms = AlarmList(lambda _, text: logged.append(text))
    for text in ["in first", "in second"] * 3:
        alarms.reword(0.0, "limited", text, "Wait.")
    assert logged == ["in first", "in second"] and alarms.listed["limited"].text == "in second"
