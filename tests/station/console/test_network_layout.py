"""The mimic's geometry, which needs no window."""

from itertools import combinations, pairwise

import pytest

from station.console.network.layout import Box, lay_out
from station.console.network.routing import Link
from station.rig import load_rig
from station.rig.load import NETWORK_PRESETS
from tests.station.console.plumbings import ODD, rig_with


def _file(name):
    return (rig_with(**ODD[name]) if name in ODD else load_rig(name)).file


def _lines(points):
    """Each straight run of a pipe as a thin box."""
    return [
        Box(min(x0, x1) - 1, min(y0, y1) - 1, max(x0, x1) + 1, max(y0, y1) + 1)
        for (x0, y0), (x1, y1) in pairwise(points)
    ]


def check_layout(file):
    layout = lay_out(file)
    parts = [*layout.bodies.values(), *layout.captions.values()]
    assert layout.bodies.keys() == {*file.tanks, *file.actuators}
    assert not any(one.overlap(other) for one, other in combinations(parts, 2))
    whole = Box(0, 0, layout.width, layout.height)
    assert all(each.overlap(whole) == pytest.approx(each.overlap(each)) for each in parts)
    for link, points in layout.pipes.items():
        assert all(x0 == x1 or y0 == y1 for (x0, y0), (x1, y1) in pairwise(points))
        others = [body for name, body in layout.bodies.items() if name not in link[1:]]
        assert not any(line.overlap(each) for line in _lines(points) for each in others), link
        source, target = layout.bodies[link.source], layout.bodies.get(link.target, layout.sump)
        (x0, y0), (x1, y1) = points[0], points[-1]
        assert source.left < x0 < source.right and source.top < y0 < source.bottom
        assert target.left - 12 < x1 < target.right + 12 and target.top - 2 < y1 < target.bottom
        if link.kind == "outlet":
            assert source.bottom < target.top
        elif link.kind == "pipe":
            assert source.bottom == target.bottom
    for one, other in combinations(layout.pipes, 2):
        if not {*one[1:]} & {*other[1:]}:  # they may cross, but not run along each other
            lines = _lines(layout.pipes[one]), _lines(layout.pipes[other])
            assert all(a.overlap(b) < 4.01 for a in lines[0] for b in lines[1]), (one, other)
    return layout


@pytest.mark.parametrize("name", [*NETWORK_PRESETS, *ODD])
def test_every_pipe_joins_its_own_ends_and_nothing_is_hidden(name):
    layout = check_layout(_file(name))
    labels = list(layout.flow_labels.values())
    assert not any(one.overlap(other) for one, other in combinations([*labels, *layout.bodies.values()], 2))


def test_the_quadruple_tank_is_drawn_as_in_johanssons_figure():
    layout = lay_out(_file("quadruple"))
    one, two, three, four = (layout.bodies[f"tank{n}"] for n in (1, 2, 3, 4))
    assert (three.middle[0], four.middle[0]) == pytest.approx((one.middle[0], two.middle[0]))
    assert one.right < two.left and three.top == four.top and one.top == two.top > three.bottom
    pumped = {link[1:] for link in layout.pipes if link.kind == "delivery"}
    assert pumped == {("pump1", "tank1"), ("pump1", "tank4"), ("pump2", "tank2"), ("pump2", "tank3")}
    assert (one.right - one.left) / (one.bottom - one.top) == pytest.approx(5.9708 / 20)


def test_the_middle_one_of_three_tanks_stands_between_the_others():
    layout = lay_out(_file("three-tanks"))
    assert sorted(["tank1", "tank2", "tank3"], key=layout.bodies.get) == ["tank1", "tank3", "tank2"]
    assert [link for link in layout.pipes if link.kind == "outlet"] == [Link("outlet", "tank2", "sump")]
