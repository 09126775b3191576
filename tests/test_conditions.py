"""Conditions against Python's own reading of them, and the region that they leave."""

import interpolet as ip
import numpy as np
import pytest
from interpolet._answers.condition_parser import parsed
from interpolet._answers.region import Region
from interpolet._inputs.box import Box

BOX = Box(
    {
        "a": (-1, 1),
        "lambda": (-1, 1),
        "flow rate": (0, 2),
        "metal": ip.Choice(["steel", "cast iron"]),
        "bore": ip.Choice([8, 12, 10]),
        "width": (0, 1),
    }
)
OUTPUTS = ("gain", "temp[0.5]")


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("gain >= 0.3", lambda a, b, gain, **_: gain >= 0.3),
        ("-0.5 < a <= lambda", lambda a, b, **_: -0.5 < a <= b),
        ("a - lambda - 1e-1 > -gain / 2 * 3", lambda a, b, gain, **_: a - b - 1e-1 > -gain / 2 * 3),
        ("-a**2 > -2^-2^.5", lambda a, **_: -(a**2) > -(2 ** -(2**0.5))),
        ("a > 0 or lambda > 0 and gain > 0", lambda a, b, gain, **_: a > 0 or (b > 0 and gain > 0)),
        ("(a > 0 or lambda > 0) and (gain) > 0", lambda a, b, gain, **_: (a > 0 or b > 0) and gain > 0),
        (
            ["abs(gain - a) < 0.5", "`flow rate` ≥ 1"],
            lambda a, gain, flow, **_: abs(gain - a) < 0.5 and flow >= 1,
        ),
        ("abs(gain) > min(a, lambda, 0.2)", lambda a, b, gain, **_: abs(gain) > min(a, b, 0.2)),
        ("max(a, gain) + 1 < 1.5", lambda a, gain, **_: max(a, gain) < 0.5),
        ("0.1 < max(a, temp[0.5]) < 0.6", lambda a, temp, **_: 0.1 < max(a, temp) < 0.6),
        ("metal == 'cast iron' or gain < 0", lambda metal, gain, **_: metal == 1 or gain < 0),
        ('"Steel" != metal', lambda metal, **_: metal != 0),
        ("bore >= 10 and bore * a < 5", lambda bore, a, **_: bore > 0 and [8, 12, 10][int(bore)] * a < 5),
        ("bore == 12", lambda bore, **_: bore == 1),
        ("a ** 0.5 < 2", lambda a, **_: a >= 0),
    ],
)
def test_a_condition_holds_where_python_says(rng, where, expected):
    points, values = BOX.from_unit(rng.random((200, 6))), rng.uniform(-1, 1, (200, 2))
    names = ("a", "b", "flow", "metal", "bore", "width", "gain", "temp")
    truth = [expected(**dict(zip(names, row, strict=True))) for row in np.c_[points, values].tolist()]
    assert 0 < sum(truth) < 200
    assert parsed(where, BOX, OUTPUTS).holds(points, values).tolist() == truth


@pytest.mark.parametrize(
    ("relation", "holds"), [("<", 0), ("<=", 1), (">", 0), (">=", 1), ("==", 1), ("!=", 0)]
)
def test_equal_sides(relation, holds):
    assert parsed(f"gain {relation} 3", BOX, OUTPUTS).holds(np.zeros((1, 6)), np.array([[3.0, 0]])) == holds


def test_dates_are_quoted():
    box = Box({"day": (np.datetime64("2021-01-01"), np.datetime64("2021-12-31"))})
    days = (np.array(["2021-02-28", "2021-03-01"], "M8[D]") - np.datetime64("1970-01-01")).astype(float)
    assert parsed("day >= '2021-03-01'", box, ()).holds(days[:, None], np.empty((2, 0))).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("where", "place", "cause"),
    [
        ("a < 1 and gian >= 60", 11, "no input or output is named 'gian'; the nearest is 'gain'"),
        ("gain = 60", 6, "write == to compare"),
        ("gain >= ", 9, "expected a number or a name, found the end"),
        ("(gain > 1", 10, r"expected '\)'"),
        ("gain + 1", 1, "no comparison"),
        ("", 1, "found the end"),
        ("flow rate > 1", 6, "backticks"),
        ("a > 0 && gain > 0", 7, "write and"),
        ("metal == 'stell'", 10, "no label 'stell'; the nearest is 'steel'"),
        ("metal == steel", 10, "a label goes in quotes"),
        ("metal > 0", 1, "this is a choice"),
        ("'gain' > 0", 1, "a label in quotes"),
        ("2 a > 1", 3, "expected an operator"),
        ("1 < 2", 1, "names no input and no output"),
        ("abs(a, gain) < 2", 1, "abs takes one"),
        ("open('made', 'w') > 0", 1, "there is no function 'open'"),
        ("a.real > 0", 2, "no meaning here"),
        ("(" * 50 + "a > 0" + ")" * 50, 41, "nested too deeply"),
        ("a" + "+a" * 300 + ">0", 401, "too long"),
        (" or ".join(f"a > {i} and gain > {i}" for i in range(11)), 1, "too many alternatives"),
    ],
)
def test_a_bad_condition_is_refused_at_its_place(where, place, cause):
    with pytest.raises(ValueError, match=f"at character {place}: .*{cause}"):
        parsed(where, BOX, OUTPUTS)


def test_before_the_outputs_are_known_only_a_slip_is_refused():
    assert parsed("bandwidth > 1 and width2 < 1", BOX, None).outputs == [0]
    with pytest.raises(ValueError, match="the nearest is 'width'; if it is an output, pass outputs"):
        parsed("widht > 1", BOX, None)


@pytest.mark.parametrize(
    ("bounds", "where", "holds"),
    [
        ([(0, 1)] * 3, "x0 + x1 + x2 == 1", lambda x: np.abs(x.sum(axis=1) - 1) < 1e-9),
        ([(0, 1)] * 8, "x0 + x1 + x2 + x3 + x4 + x5 + x6 + x7 <= 0.5", lambda x: x.sum(axis=1) <= 0.5),
        (
            [(-2, 2), ip.Log(0.01, 10)],
            ["x0**2 + x1**2 == 1", "x0 > x1"],
            lambda x: (np.abs(np.hypot(*x.T) - 1) < 1e-7) & (x[:, 0] > x[:, 1]),
        ),
        ([ip.Integer(0, 99)] * 3, "x0 + x1 + x2 == 100", lambda x: x.sum(axis=1) == 100),
        ([ip.Integer(1, 9), (0, 1)], "x0 * x1 == 2", lambda x: np.abs(x.prod(axis=1) - 2) < 1e-8),
    ],
)
def test_points_are_moved_into_the_region(rng, bounds, where, holds):
    box = Box(bounds)
    points = box.from_unit(Region(box, parsed(where, box, ())).entered(rng.random((200, box.dim))))
    assert holds(points).all()
    assert box.contains(points).all()
    assert len(np.unique(points, axis=0)) > (5 if "x0 * x1" in where else 30)


@pytest.mark.parametrize("where", ["a + width > 2.5", "metal == 'steel' and metal != 'steel'"])
def test_an_empty_region_is_refused(where):
    with pytest.raises(ValueError, match="no point within the bounds"):
        Region(BOX, parsed(where, BOX, ()))
