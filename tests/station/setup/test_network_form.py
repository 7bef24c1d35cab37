"""Describing several tanks through the form's edits alone."""

import random

import pytest

from station.errors import InputError
from station.rig import load_rig, parse_rig, read_rig_text
from station.setup import network_edits as edits
from station.setup import rig_text
from station.setup.form import PARTS, with_table
from station.setup.network_form import PLUMBING, lacking_tables, part_of, tables_in


def _keys(text):
    tables = (each for part in (*PARTS, PLUMBING) for each in tables_in(text, part).values())
    return {key.place: key for keys in tables for key in keys}


def test_a_second_tank_keeps_the_first_as_it_was_with_its_comments():
    text = rig_text("modbus-tcp")
    grown = edits.with_pipe(edits.with_tank(text, "side"))
    with pytest.raises(InputError, match=r"a mistake:\n.*tanks.side.level.channel: is missing"):
        parse_rig(grown)
    old, new = (
        parse_rig(text),
        parse_rig(edits.with_value(grown, ("tanks", "side", "level", "channel"), "input:1")),
    )
    for table in ("tank", "level", "inflow", "controller", "safety", "devices"):
        assert getattr(new, table) == getattr(old, table)
    assert new.file.loops == {"tank1": "valve1"} and new.file.pipes[0].between == ("tank1", "side")
    assert all(line in grown for line in text.splitlines() if line.startswith("#"))


def test_a_flow_meter_is_not_lost_on_the_way_to_several_tanks():
    with pytest.raises(InputError, match=r"has no \[flow_meter\]. Remove it first"):
        edits.with_tank(with_table(rig_text("simulated"), "flow_meter"))


def test_what_is_removed_leaves_nothing_that_refers_to_it():
    three = parse_rig(edits.with_value(read_rig_text("three-tanks"), ("tanks", "tank3"), None)).file
    assert (list(three.tanks), three.pipes) == (["tank1", "tank2"], [])
    text = edits.with_value(read_rig_text("quadruple"), ("tanks", "tank2"), None)
    four = parse_rig(text).file
    assert (four.tanks["tank4"].outlet_into, four.actuators["pump2"].into) == ("sump", "tank3")
    assert list(four.simulation.tanks) == ["tank1"]
    three = parse_rig(edits.with_value(read_rig_text("three-tanks"), ("actuators", "pump1"), None)).file
    assert three.loops == {"tank2": "pump2"} and three.tanks["tank1"].controller is None


def test_a_new_driver_gives_each_transmitter_and_pump_its_own_channel():
    file = parse_rig(
        edits.with_value(read_rig_text("quadruple"), ("devices", "io", "driver"), "modbus-tcp")
    ).file
    assert [tank.level.channel for tank in file.tanks.values()] == [f"input:{n}" for n in range(4)]
    assert [each.channel for each in file.actuators.values()] == ["holding:0", "holding:1"]


@pytest.mark.parametrize(
    ("rig", "name", "refusal"),
    [("quadruple", "", "at most 4"), ("two-spheres", "Valve", "taken"), ("two-spheres", "a.b", "A to Z")],
)
def test_a_tank_that_cannot_be_added_is_refused(rig, name, refusal):
    with pytest.raises(InputError, match=refusal):
        edits.with_tank(load_rig(rig).text, name)


def test_each_key_is_in_the_part_that_its_mistake_leads_to():
    text = read_rig_text("three-tanks")
    for part in (*PARTS, PLUMBING):
        assert {part_of(place) for place in tables_in(text, part) if place} == {part}


def edit_at_random(seed, steps):
    """Each choice must show in the form afterwards, whatever the layout of the text has become."""
    chance = random.Random(seed)
    text = read_rig_text(chance.choice(["spherical", "two-in-series", "three-tanks", "quadruple"]))
    for _ in range(steps):
        keys = _keys(text)
        key = chance.choice([each for each in keys.values() if each.kind in ("choice", "shares")])
        owners = sorted({place[:2] for place in keys if place[0] in ("tanks", "actuators", "pipes")})
        options = [(edits.with_tank, text)]
        if owners:
            options += [(edits.with_actuator, text), (edits.with_pipe, text)]
            options += [(edits.with_value, text, chance.choice(owners), None)]
            options += [(edits.with_wiring, text, place) for place in lacking_tables(text)[:1]]
            options += [(edits.with_value, text, key.place, chance.choice(key.choices))] * 2
        edit, *arguments = chance.choice(options)
        try:
            text = edit(*arguments)
        except InputError:
            continue
        after = _keys(text)
        if arguments[1:2] == [key.place]:
            assert after[key.place].value == arguments[2]
        elif edit is not edits.with_value and owners:
            assert all(after[place].value == each.value for place, each in keys.items())


@pytest.mark.parametrize("seed", range(3))
def test_edits_in_any_order_leave_a_file_that_has_a_form(seed):
    edit_at_random(seed, 12)


@pytest.mark.parametrize(("inflow", "name"), [("pump", "pump"), ("air-to-open", "valve")])
def test_a_new_rigs_actuator_is_named_for_what_it_is(inflow, name):
    assert parse_rig(rig_text("modbus-tcp", "two-spheres", inflow=inflow)).file.loops == {"second": name}
