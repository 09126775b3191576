"""What one look at the rows finds, without any fit."""

import itertools
import warnings

import interpolet as ip
import numpy as np
import pytest
from interpolet._inputs.box import Box
from interpolet._inspection import cells, columns
from interpolet._inspection.spellings import distinct_labels
from interpolet._posterior.layout import Layout, lie_along_curves
from interpolet._surrogate.from_data import user_rows


def inspected(x, y, **options):
    rows = user_rows(x, y, options.get("box"), None, options.get("groups"))
    return rows.inspected(keeps_values=options.get("keeps_values", False))


def layout_of(x):
    return Layout.of(x, Box([(0, 1)] * x.shape[1]))


def are_same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


@pytest.mark.parametrize("place", [0, 20])
def test_a_row_of_totals_is_left_out_with_its_label(place, rng):
    table = np.insert(rows := rng.random((20, 3)), place, rows.sum(axis=0).round(2), axis=0)
    x = {
        "kind": np.insert(np.array(["steel", "brass"] * 10), place, "Total"),
        "a": table[:, 0],
        "b": table[:, 1],
    }
    with pytest.warns(ip.DataWarning, match=f"row {place} holds the totals"):
        found = inspected(x, table[:, 2])
    assert found.false.tolist() == [place]
    assert found.data.box.bounds["kind"] == ip.Choice(["brass", "steel"])
    assert found.data.box.bounds["a"] == (rows[:, 0].min(), rows[:, 0].max())
    assert np.array_equal(found.data.values[:, 0], rows[:, 2])


def test_a_doubling_series_has_no_total():
    assert not len(cells.total_rows(np.c_[2.0 ** np.arange(12), np.arange(12)]))


@pytest.mark.parametrize("code", [-9999, -999.25, 9999, -99.9, -1, 9.96921e36])
def test_placeholders_are_found(code, rng):
    column = rng.uniform(10, 20, 40)
    column[[3, 17]] = code
    assert np.flatnonzero(cells.placeholders(column)).tolist() == [3, 17]


@pytest.mark.parametrize("column", [np.arange(-1.0, 30), np.arange(100.0), np.tile(np.arange(-1.0, 12), 5)])
def test_ordinary_numbers_are_no_placeholders(column):
    assert not cells.placeholders(column).any()


def test_a_placeholder_is_a_gap_in_an_output_and_costs_its_row_in_an_input(rng):
    x, y = rng.random((30, 2)), rng.random((30, 2))
    x[4, 1], y[9, 0] = -9999, -999
    with pytest.warns(ip.DataWarning) as warned:
        found = inspected(x, y)
    assert [str(each.message)[:6] for each in warned] == ["row 4:", "row 9:"]
    assert found.false.tolist() == [4, 9]
    assert np.argwhere(np.isnan(found.data.values)).tolist() == [[8, 0]]


def test_slips_in_a_label_are_merged_but_two_common_spellings_are_not():
    with pytest.warns(ip.DataWarning, match="'Steel' as 'steel'"):
        assert distinct_labels("metal", ["steel"] * 9 + ["Steel", "steel ", "tin"]) == ["steel", "tin"]
    with pytest.warns(ip.DataWarning, match="count as different labels"):
        assert distinct_labels("gas", ["CO", "Co"] * 5) == ["CO", "Co"]


def test_dependent_columns_are_named(rng):
    x = rng.random((40, 4))
    assert columns.dependent_columns(np.c_[x, 1 - x[:, 0] - 2 * x[:, 2]]) == [[0, 2, 4]]
    with pytest.warns(ip.DataWarning, match="'celsius' and 'kelvin' depend on each other"):
        inspected({"celsius": x[:, 0], "load": x[:, 1], "kelvin": x[:, 0] + 273.15}, x[:, 3])


def test_the_output_among_the_inputs_is_named(rng):
    x = dict(zip("ab", rng.random((2, 30)), strict=True))
    with pytest.warns(ip.DataWarning, match="'b' is also the input 'b'"):
        inspected(x, {"b": x["b"]})


def test_truths_take_two_values_in_answers(rng):
    box = inspected({"load": rng.random(30), "coated": rng.random(30) < 0.5}, rng.random(30)).data.box
    assert box.drawn(np.array([[0.3, 0.3], [0.7, 0.7]])).tolist() == [[0.3, 0], [0.7, 1]]
    assert Box.from_json(box.to_json()).inputs == box.inputs


@pytest.mark.parametrize("seed", range(8))
def test_ordinary_rows_give_no_remark_and_no_groups(seed):
    rng = np.random.default_rng(seed)
    count, dim = rng.integers(8, 400), rng.integers(1, 7)
    normal = rng.normal(size=(count, dim))
    for x in (rng.random((count, dim)), normal + normal[:, :1], np.exp(normal), normal.round(1)):
        with warnings.catch_warnings(action="error"):
            data = inspected(x, rng.normal(size=count)).data
        assert Layout.of(np.unique(data.points.unit, axis=0), data.box).groups is None


@pytest.mark.parametrize("jitter", [0, 1e-4])
@pytest.mark.parametrize("is_regular", [True, False])
def test_the_time_steps_of_some_runs_are_groups_in_any_order(jitter, is_regular, rng):
    runs = rng.permutation(np.repeat(np.arange(12), 30))
    steps = np.argsort(np.argsort(runs, kind="stable")) % 30
    times = (steps + 0.5 * rng.random(360) * (not is_regular)) / 30
    settings = (
        np.array(list(itertools.product([0.1, 0.4, 0.7, 1], [0.1, 0.5, 0.9]))) - rng.random((12, 2)) / 20
    )
    x = np.c_[times, settings[runs] + jitter * rng.random((360, 2))]
    assert are_same_partition(layout_of(x).groups, runs)


def test_a_few_levels_among_free_inputs_are_a_sweep(rng):
    assert layout_of(np.c_[rng.random(90), np.tile([0, 0.4, 1], 30)]) == (None, [1], False)


def test_curves_are_told_from_clouds(rng):
    t = rng.random(200)
    assert lie_along_curves(np.c_[t, np.sin(7 * t)])
    assert not lie_along_curves(np.c_[t, t + 0.1 * rng.normal(size=200)])


def test_a_column_that_names_the_groups_is_no_input(rng):
    data = inspected({"load": rng.random(12), "bar": list("aabbccddeeff")}, rng.random(12), groups="bar").data
    assert (data.box.names, data.groups.tolist()) == (("load",), np.repeat(np.arange(6), 2).tolist())


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ("rod", "names the column 'rod'"),
        ([1, 2], "each of the 4 rows"),
        ([1] * 4, "at least 2"),
        ([1, None, 2, 2], "row 1"),
    ],
)
def test_bad_groups_are_refused(groups, cause):
    with pytest.raises(ValueError, match=cause):
        ip.fit_data({"load": [1, 2, 3, 4]}, [1, 3, 2, 4], groups=groups)


def test_sweeps_are_no_totals_and_no_placeholders():
    assert not len(cells.total_rows(np.outer(2.0 ** np.arange(10), [1, 3])))
    assert not cells.placeholders(np.logspace(24, 33, 10)).any()
    assert not cells.placeholders(np.r_[1.0:11, 20, 99]).any()


def test_a_column_of_groups_that_has_bounds_is_an_input(rng):
    x, box = {"bar": np.arange(12) // 3, "load": rng.random(12)}, Box({"bar": (0, 3), "load": (0, 1)})
    assert inspected(x, rng.random(12), groups="bar", box=box).data.box.names == ("bar", "load")
