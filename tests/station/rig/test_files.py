import os
import stat
from pathlib import Path

import numpy as np
import pytest

from station.control import PredictiveSettings
from station.errors import InputError
from station.rig import RigFileError, edit_rig, load_rig, parse_rig, save_rig_text, update_rig_file
from tests.station.rig.samples import RIG_FILE, TEXT, retyped
from tests.support import needs


@pytest.fixture
def path(tmp_path):
    (tmp_path / "rig.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "rig.toml"


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line]


def test_the_format_1_fixture_keeps_its_meaning():
    rig = load_rig(RIG_FILE)
    model, device = rig.model(), rig.devices["io"]
    assert (rig.name, rig.text, rig.always_simulated) == ("Spherical tank, bench 2", TEXT, False)
    assert (model.shape.height_cm, model.outlet_coefficient, model.max_flow_lph) == (30, 59.2, 1450)
    assert (model.dead_time_s, model.range_cm) == (17.85, (0, 30))
    assert (device.driver, device.host, device.port, device.unit) == ("modbus-tcp", "127.0.0.1", 5020, 1)
    assert (rig.controller.type, rig.controller.kp, rig.controller.ki) == ("pid", 1.3, 0.018)
    assert (rig.loop.period_s, rig.safety.high_trip_pct) == (0.1, 95)
    assert rig.instruments().shut_writes() == {"io": {"holding:0": 4000}}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("\ufeff", "utf-8"),
        ("\ufeff", "utf-16-le"),
        ("\ufeff", "utf-16-be"),
        ("", "utf-16-le"),
        ("", "utf-16-be"),
        ("", "cp1252"),
    ],
)
def test_every_way_that_notepad_saves(path, mark, encoding, newline):
    text = mark + retyped(("bench 2", "Prüfstand 2")).replace("\n", newline)
    path.write_bytes(text.encode(encoding, errors="replace"))
    rig = load_rig(path)
    assert (rig.name, rig.tank.dead_time_s) == ("Spherical tank, Prüfstand 2", 17.85)
    assert update_rig_file(path, {"loop.period_s": 0.2}).name == load_rig(path).name == rig.name


def test_text_pasted_from_a_web_page(path):
    path.write_text(TEXT.replace(" ", "\xa0"), encoding="utf-8")
    assert load_rig(path).text == TEXT


def test_what_is_not_a_rig_file_is_named(path):
    with pytest.raises(InputError, match=r"Did you mean spherical\?"):
        load_rig("sferical")
    with pytest.raises(InputError, match="cannot read it"):
        load_rig(path.parent)
    for content, words in [
        (b"", "is missing"),
        (bytes(range(256)), "not valid TOML"),
        (b"#" * 2**21, "1 MB"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            load_rig(path)


def test_an_edit_keeps_every_comment_and_the_old_file(path):
    changes = {"tank.outlet_coefficient": 61.5, "level.calibration": [(4, 0), (12, 14), (20, 30)]}
    update_rig_file(path, changes)
    rig = load_rig(path)
    assert (rig.tank.outlet_coefficient, rig.level.calibration) == (61.5, ((4, 0), (12, 14), (20, 30)))
    assert comments(rig.text) == comments(TEXT)
    assert Path(f"{path}.bak").read_text(encoding="utf-8") == TEXT
    assert sorted(each.name for each in path.parent.iterdir()) == ["rig.toml", "rig.toml.bak"]


def test_edits_add_replace_and_remove():
    changes = {
        "controller": {"type": "lqr-pi", "q": np.array([0.0003, 3]), "r": np.float64(1)},
        "simulation.seed": np.int64(7),
        "level.converter": {"at_4ma": 0, "at_20ma": 4095},
        "tank.dead_time_s": None,
        "run_line.run_value": None,
    }
    rig = edit_rig(parse_rig(TEXT), changes)
    assert (rig.controller.q, rig.simulation.seed, rig.level.converter.at_20ma) == ((0.0003, 3), 7, 4095)
    assert rig.tank.dead_time_s is rig.run_line is None
    assert "# lqr-pi, scheduled, predictive" in rig.text


def test_either_way_of_giving_the_outlet_replaces_the_other():
    by_bore = edit_rig(parse_rig(TEXT), {"tank.outlet_diameter_cm": 1.5})
    assert by_bore.tank.outlet_coefficient is None
    assert edit_rig(by_bore, {"tank.outlet_coefficient": 60}).tank.outlet() == 60


def test_a_wrong_edit_leaves_the_file_alone(path):
    with pytest.raises(RigFileError, match=r"loop\.period_s"):
        update_rig_file(path, {"loop.period_s": -1})
    assert [each.read_text(encoding="utf-8") for each in path.parent.iterdir()] == [TEXT]


def test_a_full_disk_leaves_the_file_alone(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        update_rig_file(path, {"loop.period_s": 0.2})
    assert [each.read_text(encoding="utf-8") for each in path.parent.iterdir()] == [TEXT]


def test_places_that_cannot_be_saved_to(path):
    path.chmod(0o444)
    places = {path: "read-only", "spherical": "is a preset", path.parent / "no" / "rig.toml": "cannot save"}
    for place, words in places.items():
        with pytest.raises(InputError, match=words):
            save_rig_text(place, TEXT)


@needs.posix
def test_saving_through_a_link_keeps_the_link_and_the_mode(path):
    path.chmod(0o640)
    (link := path.with_name("link.toml")).symlink_to(path)
    update_rig_file(link, {"loop.period_s": 0.2})
    assert link.is_symlink()
    assert (load_rig(path).loop.period_s, stat.S_IMODE(path.stat().st_mode)) == (0.2, 0o640)


def test_a_new_file_starts_from_its_base(tmp_path):
    update_rig_file(tmp_path / "new.toml", {"controller.kp": 2}, base=load_rig("hopper"))
    rig = load_rig(tmp_path / "new.toml")
    assert (rig.tank.shape, rig.controller.kp) == ("hopper", 2)


def test_the_text_follows_changes_made_with_model_copy():
    rig = load_rig("spherical")
    level = rig.level.model_copy(update={"converter": rig.level.converter.model_copy(update={"at_4ma": 0})})
    changed = rig.model_copy(update={"level": level, "name": "Mine", "controller": PredictiveSettings()})
    assert parse_rig(changed.text).model_dump() == changed.model_dump() != rig.model_dump()
    assert changed.text.startswith(rig.text[:80]) and edit_rig(changed, {}).name == "Mine"
    assert parse_rig(rig.model_copy(update={"controller": None}).text).controller is None
