import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from calibration import Cone, Cylinder, Hemisphere, Hopper, Sphere, TableShape

PI = math.pi
# Each shape with its radius at a height, straight from its drawing.
DRAWINGS = {
    "sphere": (Sphere(30), lambda h: math.sqrt(15**2 - (h - 15) ** 2)),
    "hemisphere": (Hemisphere(40), lambda h: math.sqrt(20**2 - (20 - h) ** 2)),
    "cylinder": (Cylinder(10, 50), lambda h: 5),
    "cone": (Cone(30, 60), lambda h: h / 4),
    "hopper": (Hopper(30, 100, 60), lambda h: min(h / 4, 15)),
    "table": (TableShape([(0, 0), (10, 1), (30, 9)]), lambda h: math.sqrt((100 if h < 10 else 400) / PI)),
}
each_shape = pytest.mark.parametrize("name", DRAWINGS)
sizes = st.floats(0.1, 10_000)
shapes = st.one_of(
    st.builds(Sphere, sizes),
    st.builds(Hemisphere, sizes),
    st.builds(Cylinder, sizes, sizes),
    st.builds(Cone, sizes, sizes),
    st.builds(lambda d, h, share: Hopper(d, h, h * share), sizes, sizes, st.floats(0.01, 1)),
    st.builds(lambda h, v: TableShape([(0, 0), (h, v), (3 * h, 2 * v)]), sizes, sizes),
)


@pytest.mark.parametrize(
    ("name", "height_cm", "capacity_cm3"),
    [
        ("sphere", 30, 4 / 3 * PI * 15**3),
        ("hemisphere", 20, 2 / 3 * PI * 20**3),
        ("cylinder", 50, PI * 25 * 50),
        ("cone", 60, PI * 225 * 60 / 3),
        ("hopper", 100, PI * 225 * (60 / 3 + 40)),
        ("table", 30, 9000),
    ],
)
def test_capacity_by_the_schoolbook(name, height_cm, capacity_cm3):
    shape = DRAWINGS[name][0]
    assert (shape.height_cm, shape.capacity_cm3) == pytest.approx((height_cm, capacity_cm3))


@each_shape
@pytest.mark.parametrize("share", [0.001, 0.2, 0.5, 0.77, 0.999])
def test_area_volume_and_level_agree_with_the_drawing(name, share):
    shape, radius = DRAWINGS[name]
    level = share * shape.height_cm
    kinks = [h for h in (10, 60) if h < level]
    volume = quad(lambda h: PI * radius(h) ** 2, 0, level, points=kinks or None)[0]
    assert shape.area_cm2(level) == pytest.approx(PI * radius(level) ** 2)
    assert shape.volume_cm3(level) == pytest.approx(volume)
    assert shape.level_cm(volume) == pytest.approx(level)


@each_shape
def test_outside_the_tank_is_empty_or_full(name):
    shape = DRAWINGS[name][0]
    assert shape.volume_cm3(-1) == shape.level_cm(-1) == 0
    assert shape.volume_cm3(math.inf) == shape.capacity_cm3
    assert shape.level_cm(math.inf) == shape.height_cm
    assert shape.area_cm2(-1) == shape.area_cm2(0) >= 0
    assert shape.area_cm2(1e9) == shape.area_cm2(shape.height_cm) >= 0


@given(shapes, st.floats(1e-12, 1))
def test_level_undoes_volume(shape, share):
    level = share * shape.height_cm
    assert shape.level_cm(shape.volume_cm3(level)) == pytest.approx(level, rel=1e-7, abs=0)


@given(shapes, st.floats(0, 0.99), st.floats(0.001, 0.01))
def test_volume_rises_with_level(shape, share, step):
    assert shape.volume_cm3(share * shape.height_cm) < shape.volume_cm3((share + step) * shape.height_cm)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sphere(0), "height"),
        (lambda: Sphere(math.nan), "height"),
        (lambda: Cylinder(10, math.inf), "height"),
        (lambda: Hopper(30, 50, 60), "cone_height_cm"),
        (lambda: TableShape([(1, 0), (2, 1)]), "start at"),
        (lambda: TableShape([(0, 0), (2, -1)]), "must rise"),
        (lambda: TableShape([(0, 0), (1, 2), (2, 2)]), "not monotonic"),
    ],
)
def test_impossible_tanks_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
