import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.errors import InputError
from station.rig import RigFileError, edit_rig, load_rig, parse_rig
from tests.station.rig.samples import TEXT, mistakes, retyped

CONVERTER = "{ at_4ma = 4000, at_20ma = 20000 }"
RANGE = "range_cm = [0, 30]"
FLOW = "max_flow_lph = 1450"


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("diameter_cm", "diamter_cm", "tank.diamter_cm", "did you mean diameter_cm?"),
        ("range_cm", "Range_cm", "level.Range_cm", "did you mean range_cm?"),
        ("[safety]", "[saftey]", "saftey", "did you mean safety?"),
        ("port =", "prot =", "devices.io.prot", "did you mean port?"),
        ("ki =", "kii =", "controller.kii", "did you mean ki?"),
        ("at_4ma", "at_4mA", "level.converter.at_4mA", "did you mean at_4ma?"),
        ('"sphere"', '"Sphere"', "tank.shape", "did you mean sphere?"),
        ('"modbus-tcp"', '"modbus_tcp"', "devices.io.driver", "did you mean modbus-tcp?"),
        ('"pid"', '"PID"', "controller.type", "did you mean pid?"),
        ('device = "io"', 'device = "IO"', "level.device", "did you mean io?"),
        ("period_s = 0.1", "high_trip_pct = 80", "loop.high_trip_pct", "belongs under [safety]"),
        ("period_s = 0.1", 'host = "a"', "loop.host", "belongs under [devices.NAME]"),
        ("format = 1", "", "format", "is missing"),
        (RANGE, "", "level.range_cm", "is missing ([level at 0 %"),
        ('driver = "modbus-tcp"', "", "devices.io.driver", "is missing"),
        ("= 30", "= -30", "tank.diameter_cm", "in cm"),
        ("= 30", "= nan", "tank.diameter_cm", "finite"),
        ("= 30", "= inf", "tank.diameter_cm", "finite"),
        ("= 30", '= "30 cm"', "tank.diameter_cm", "no unit"),
        ("= 30", "= 30\nheight_cm = 30", "tank", "takes no height_cm"),
        ('"sphere"', '"cylinder"', "tank", "needs height_cm"),
        ("= 30", "= 30\noutlet_diameter_cm = 1", "tank", "not both"),
        ("[0, 30]", "[30, 0]", "level.range_cm", "[low, high]"),
        ("[0, 30]", "[0, 5e-324]", "level.range_cm", "[low, high]"),
        ("[0, 30]", "[0, 1e308]", "level.range_cm", "less than"),
        ("[0, 30]", "[0]", "level.range_cm", "too few"),
        ("[0, 30]", "[0, 1, 2]", "level.range_cm", "fewer"),
        ("[0, 30]", "30", "level.range_cm", "list in [ ]"),
        (CONVERTER, '"1-6V"', "level.converter", '"1-5V"'),
        ("20000", "4000", "level.converter", "must differ"),
        (RANGE, f"{RANGE}\ncalibration = [[4, 0], [12, 20], [20, 19]]", "level.calibration", "not monotonic"),
        (RANGE, f"{RANGE}\ncalibration = [[0, 4], [30, 20]]", "level.calibration", "current first"),
        (FLOW, "calibration = [[0, 9], [100, 99]]", "inflow.calibration", "cannot be shut"),
        ('action = "air-to-open"', "", "inflow", "cannot be shut"),
        (FLOW, "dead_zone_pct = 10", "inflow", "for a pump"),
        ("period_s = 0.1", "output_min_pct = 60\noutput_max_pct = 50", "loop", "must be below"),
        ("[0, 30]", "[0, 40]", "safety.high_trip_pct", "at 38 cm, is not below the tank's brim at 30 cm"),
        ("[0, 30]", "[-30, 0]", "safety.high_trip_pct", "not above the tank's bottom"),
        (RANGE, f"{RANGE}\nmounting_offset_cm = 15", "safety.high_trip_pct", "27.2 mA"),
        ("= 30", "= true", "tank.diameter_cm", "cannot be true or false"),
        ("[0, 30]", "[false, 30]", "level.range_cm", "cannot be true or false"),
        ("unit = 1", "unit = true", "devices.io.unit", "cannot be true or false"),
        ("kp = 1.3", "kp = true", "controller.kp", "cannot be true or false"),
        ("format = 1", "format = true", "format", "cannot be true or false"),
        ("= 95", "= true", "safety.high_trip_pct", "cannot be true or false"),
        ("period_s = 0.1", "perod_s = true", "loop.perod_s", "did you mean period_s?"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(old, new, key, words):
    assert words in mistakes(retyped((old, new)))[key]


def test_a_misspelt_key_is_one_mistake():
    assert list(mistakes(retyped(("range_cm", "rang_cm")))) == ["level.rang_cm"]


def test_all_mistakes_come_at_once_in_the_files_order_with_their_lines():
    text = retyped(
        ("= 17.85", "= -1"),
        ('device = "io"', 'device = "card"'),
        ('transmitter = "dp"', 'transmiter = "dp"'),
        ("[0, 30]", "[0, 40]"),
        ('"holding:0"', '"ao0"'),
        ("= 1450", "= 0"),
        ("kp = 1.3", "kp = true"),
        extra="alarm_delay_s = -1",
    )
    with pytest.raises(RigFileError, match=r"bench\.toml has 8 mistakes:\n  line 8, tank") as caught:
        parse_rig(text, "bench.toml")
    assert [mistake[:2] for mistake in caught.value.mistakes] == [
        (8, "tank.dead_time_s"),
        (17, "level.device"),
        (20, "level.transmiter"),
        (25, "inflow.channel"),
        (29, "inflow.max_flow_lph"),
        (36, "controller.kp"),
        (40, "safety.high_trip_pct"),
        (42, "safety.alarm_delay_s"),
    ]


def test_a_default_that_stands_in_for_a_misspelt_key_raises_no_false_alarm():
    text = retyped(("[0, 30]", "[0, 40]"), ("high_trip_pct = 95", "hi_trip_pct = 70"))
    assert list(mistakes(text)) == ["safety.hi_trip_pct"]


def test_a_channel_has_one_use():
    meter = '[flow_meter]\ndevice = "io"\nchannel = "input:0"\nconverter = "4-20mA"\nrange_lph = [0, 9]'
    assert "[level] uses this channel too" in mistakes(retyped(extra=meter))["flow_meter.channel"]


def test_real_and_simulated_devices_do_not_mix():
    assert "cannot mix" in mistakes(retyped(extra='[devices.b]\ndriver = "simulated"'))["devices.io"]


def test_a_watchdog_must_outlast_two_ticks():
    module = '[devices.b]\ndriver = "dcon"\nport = "COM3"\nmodel = "I-7024"\nwatchdog_s = 1'
    assert "two ticks" in mistakes(retyped(("period_s = 0.1", "period_s = 0.6"), extra=module))["devices.b"]


@pytest.mark.parametrize(("name", "span"), [("1-5V", (1, 5)), ("0–10 v", (0, 10)), ("4-20 mA", (4, 20))])
def test_converters_by_name(name, span):
    converter = edit_rig(load_rig("hopper"), {"level.converter": name}).level.converter
    assert (converter.at_4ma, converter.at_20ma) == span


def test_a_rig_that_nobody_has_identified_loads_and_says_what_it_lacks():
    unknown = [("outlet_coefficient = 59.2", ""), (FLOW, "")]
    rig = parse_rig(re.sub(r"\[controller\][^[]*", "", retyped(*unknown)), "new.toml")
    assert rig.model() is rig.controller is None
    with pytest.raises(
        InputError, match=r"new.toml: tuning needs tank.outlet_coefficient, inflow.max_flow_lph\."
    ):
        rig.require_model("tuning")


def test_the_simulated_truth_may_differ_from_the_model():
    rig = parse_rig(retyped(extra="[simulation]\noutlet_coefficient = 50"))
    assert (rig.model().outlet_coefficient, rig.plant_model().outlet_coefficient) == (59.2, 50)
    assert rig.plant_model().dead_time_s == 17.85


def test_a_newer_format_is_refused_before_its_keys_are_judged():
    with pytest.raises(InputError, match=r"has format 3.*Upgrade"):
        parse_rig(retyped(("format = 1", "format = 3\nfuture = 1")))


@pytest.mark.parametrize("value", ["17,85", "17.85 s", "“1”", "9" * 5000, "[" * 5000], ids=range(5))
def test_broken_toml_gets_advice(value):
    with pytest.raises(InputError, match=r"not valid TOML.*decimal point"):
        parse_rig(retyped(("17.85", value)))


ODD_VALUES = [
    "0",
    "-1",
    "1e308",
    "1e-308",
    "nan",
    "true",
    '""',
    '"x"',
    "[]",
    "[[]]",
    "{}",
    "[{}]",
    "1979-05-27",
]


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, 39), st.sampled_from([None, *ODD_VALUES]), min_size=1, max_size=3))
def test_any_damage_gives_a_usable_rig_or_a_clear_error(damage):
    lines = TEXT.splitlines()
    for number, value in damage.items():
        key = lines[number].partition("=")[0].strip("[] ") or "stray"
        lines[number] = "" if value is None else f"{key} = {value}"
    try:
        rig = parse_rig("\n".join(lines), "rig.toml")
    except InputError as error:
        assert str(error).startswith("rig.toml ")
    else:
        assert rig.instruments().shut_writes()


@pytest.mark.parametrize("value", [r"\\.\COM10", r"C:\Users\lab"])
def test_a_backslash_in_double_quotes_is_explained(value):
    with pytest.raises(InputError, match="single quotes"):
        parse_rig(f'format = 1\nname = "{value}"\n')
