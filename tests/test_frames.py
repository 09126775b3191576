"""Labelled data, in any order and from any library, is read as it is meant or refused."""

import collections
import contextlib
import itertools
import warnings

import interpolet as ip
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from interpolet._base.frames import check_same_rows
from interpolet._base.labels import results
from interpolet._inputs.box import Box
from interpolet.sklearn import Regressor

# It learns nothing, and so is quick.
PLAIN = {"kernel": ip.Matern(1.5), "noise": 0}
NAMES = {"text": (["a", "b", "c"], ["u", "v"]), "numbers": ([450, 550, 650], [7, 9])}
STUDIES = itertools.count()
X = np.random.default_rng(0).random((8, 3))


def truth(x):
    return np.c_[x @ [1, 10, 100], np.prod(x, axis=1)]


def as_text(frame):
    return {str(label): frame[label].to_numpy() for label in frame}


def as_array(frame):
    return xr.DataArray(frame.rename(columns=str), dims=("row", "column"))


# The first ones keep the rows' labels.
KINDS = {
    "pandas": lambda frame: frame,
    "series": lambda frame: {str(label): frame[label] for label in frame},
    "dataset": lambda frame: frame.rename(columns=str).to_xarray(),
    "array": as_array,
    "variables": lambda frame: frame.rename(columns=str).to_xarray().to_array(),
    "dict": as_text,
    "polars": lambda frame: pl.DataFrame(as_text(frame)),
    "lazy": lambda frame: pl.LazyFrame(as_text(frame)),
    "arrow": lambda frame: pa.table(as_text(frame)),
    "batch": lambda frame: pa.record_batch(as_text(frame)),
    "records": lambda frame: frame.rename(columns=str).to_dict("records"),
    "structured": lambda frame: frame.rename(columns=str).to_records(index=False),
}
WITH_ROW_LABELS = list(KINDS)[:5]


def runs_of(model):
    points, values = model.runs
    return pd.DataFrame(np.c_[points, values], columns=[*model.grid.names, *model.output_names])


def through_fit_data(x, y, inputs, outputs):
    return runs_of(ip.fit_data(x, y, **PLAIN))


def through_bounds(x, y, inputs, outputs):
    return runs_of(ip.fit_data(x, y, bounds=dict.fromkeys(inputs, (0, 1)), **PLAIN))


def through_the_regressor(x, y, inputs, outputs):
    regressor = Regressor(**PLAIN).fit(x, y)
    assert regressor.predict(x) == pytest.approx(regressor.model_(x))
    return runs_of(regressor.model_)


def through_add(x, y, inputs, outputs):
    study = ip.Study(f"{next(STUDIES)}.db", bounds=dict.fromkeys(inputs, (0, 1)), outputs=outputs)
    study.add(x, y)
    return pd.DataFrame(study.table())


@pytest.mark.parametrize("entry", [through_fit_data, through_bounds, through_the_regressor, through_add])
@pytest.mark.parametrize("names", NAMES)
def test_shuffled_data_gives_the_same_runs_or_a_refusal(entry, names, here, rng):
    x, y = pd.DataFrame(X, columns=NAMES[names][0]), pd.DataFrame(truth(X), columns=NAMES[names][1])
    inputs, outputs = [*map(str, x)], [*map(str, y)]
    for kind in ["pandas", "polars", "arrow", "array"] if entry is through_the_regressor else KINDS:
        rows, others = rng.permutation(8), rng.permutation(8)
        shuffled = KINDS[kind](x.iloc[rows, rng.permutation(3)])
        with warnings.catch_warnings(action="ignore", category=ip.DataWarning):
            runs = entry(shuffled, KINDS[kind](y.iloc[rows, ::-1]), inputs, outputs)
        assert runs[inputs + outputs].to_numpy() == pytest.approx(np.c_[X, truth(X)][rows], abs=1e-6), kind
        if kind in WITH_ROW_LABELS:
            with pytest.raises(ValueError, match="different orders"):
                entry(shuffled, KINDS[rng.choice(WITH_ROW_LABELS)](y.iloc[others]), inputs, outputs)


@pytest.mark.parametrize("names", NAMES)
def test_shuffled_queries_give_the_same_answers(names, rng):
    x = pd.DataFrame(X, columns=NAMES[names][0])
    model, regressor = ip.fit_data(x, truth(X), **PLAIN), Regressor(**PLAIN).fit(x, truth(X))
    for kind, make in KINDS.items():
        rows = rng.permutation(8)
        query = make(x.iloc[rows, np.roll(range(3), rng.integers(1, 3))])
        assert model(query) == pytest.approx(truth(X[rows]), abs=1e-6), kind
        for answer in (model.std, model.gradient, model.covariance, model.risk):
            assert np.array_equal(answer(query), answer(X[rows])), kind
        with contextlib.suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            assert regressor.predict(query) == pytest.approx(truth(X[rows]), abs=1e-6), kind
    for row in (x.iloc[3, ::-1], as_array(x)[3, ::-1], KINDS["structured"](x.iloc[:, ::-1])[3]):
        assert model(row) == pytest.approx(truth(X)[3], abs=1e-6)
    with pytest.raises(ValueError, match="different orders"):
        model(KINDS["series"](x) | {model.grid.names[0]: x.iloc[::-1, 0]})


@pytest.mark.parametrize("names", NAMES)
def test_shuffled_results_reach_their_runs_and_outputs(names, here, rng):
    outputs = [*map(str, NAMES[names][1])]
    for kind, make in KINDS.items():
        study = ip.Study(f"{kind}.db", bounds=dict.fromkeys("abc", (0, 1)), outputs=outputs)
        ids, points = study.ask(6)
        y = pd.DataFrame(truth(points), columns=NAMES[names][1]).assign(id=ids)
        study.tell(ids, make(y.iloc[rng.permutation(6), rng.permutation(3)]))
        assert np.array_equal(pd.DataFrame(study.table())[outputs], truth(points)), kind

        def f(x, make=make):
            return make(pd.DataFrame(truth(x), columns=NAMES[names][1]).iloc[:, ::-1])

        model = ip.fit(f, [(0, 1)] * 3, level=1, outputs=outputs, kernel=PLAIN["kernel"])
        assert np.array_equal(model.values, truth(model.grid.points)), kind


def test_tell_goes_by_an_index_of_ids_and_refuses_other_signs_of_disorder(here):
    study = ip.Study("s.db", bounds={"a": (0, 1)}, outputs=["y"])
    ids, points = study.ask(4)
    table = pd.DataFrame({"id": ids, "a": points[:, 0].round(6), "y": [10.0, 20, 30, 40]})
    for runs, values, cause in (
        (table.id, table.y[::-1], "different orders"),
        (ids, pd.Series(table.y.values, ids)[::-1], "ids as its row labels"),
        (ids, pl.DataFrame(as_text(table[["a", "y"]][::-1])), "inputs of run 4 in row 0"),
        (ids[:2], table[1:3], "id 3, which is not among"),
        (ids, table[:3], "no row with the id 4"),
    ):
        with pytest.raises(ValueError, match=cause):
            study.tell(runs, values)
    study.tell(ids, table.set_index("id").y[::-1])
    study.tell(ids, table[["a", "y"]])
    assert study.table()["y"].tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize("nodes", [([0.0, 1, 2], [0.0, 1, 2]), ([1.0, 2, 4], [30.0, 20, 10, 5])])
def test_a_shuffled_table_gives_the_same_cells(nodes, rng):
    axes, cells = dict(zip("xy", nodes, strict=True)), np.add.outer(nodes[0], 100 * np.array(nodes[1]))
    array = xr.DataArray(cells, axes).isel({name: rng.permutation(len(axes[name])) for name in axes})
    wide, long = array.to_pandas(), array.T.to_series().sample(frac=1, random_state=rng)
    tables = [array, array.T, wide, wide.T, wide.T.rename_axis(index=None).loc[nodes[1]], long]
    tables += [array.rename(x="p", y="q"), pl.DataFrame(as_text(wide.loc[nodes[0]]))]
    for place, table in enumerate(tables):
        assert ip.fit_table(axes, table).values.tolist() == cells.ravel().tolist(), place


def test_a_table_s_noise_goes_by_its_labels_too(rng):
    array = xr.DataArray(rng.random((4, 4)), {"x": np.arange(4.0), "y": np.arange(4.0)})
    axes, noise = {name: array[name] for name in "xy"}, array**2
    models = [ip.fit_table(axes, array, noise=std, kernel=PLAIN["kernel"]) for std in (noise.values, noise.T)]
    assert models[0]([1.5, 0.5]) == models[1]([1.5, 0.5])


def test_stated_noise_goes_by_name():
    def f(x):
        return {"u": x[:, 0], "v": x[:, 0] ** 2}

    options = {"budget": 6, "noise": pd.Series({"v": 0.2, "u": 0.1}), "kernel": PLAIN["kernel"]}
    assert ip.fit(f, [(0, 1)], outputs=["u", "v"], **options).noise == pytest.approx([0.1, 0.2])
    with pytest.raises(ValueError, match="pass outputs too"):
        ip.fit(f, [(0, 1)], **options)
    noise = pl.DataFrame({"v": [0.2] * 8, "u": [0.1] * 8})
    assert ip.fit_data(X, f(X) | {"u": X.sum(axis=1)}, **PLAIN | {"noise": noise}).noise == pytest.approx(
        [0.1, 0.2]
    )


@pytest.mark.parametrize(
    ("first", "second", "agree"),
    [
        ([0, 1, 2], [2, 1, 0], False),
        (["p", "q", "q"], ["q", "q", "p"], False),
        ([0, 2, 3, 4], [0, 1, 2, 4], False),  # each has lost another row
        ([7, 2, 1], [0, 1, 2], True),  # a sample, and a new series
        ([1, 2, 3], [2, 3, 4], True),  # a lag
        (["p", "q"], [5, 6], True),
    ],
)
def test_row_labels_that_pair_otherwise_are_refused(first, second, agree):
    with contextlib.nullcontext() if agree else pytest.raises(ValueError, match="x and y have the same row"):
        check_same_rows({"x": pd.Series(0, first), "y": pd.Series(0, second)})


@pytest.mark.parametrize(
    ("labels", "cells", "indices"),
    [
        (["1", "2", "4"], [4, 1, 2], [2, 0, 1]),
        (["0.5", "1e1", "many"], [10.0, 0.5], [1, 0]),
        (["True", "False"], [False, True], [1, 0]),
        ([4, 2, 1], [1, 2], [2, 1]),
        (["tin", "lead"], [1, 0], [1, 0]),
        (["1", "2", "4"], [0], None),
        (["1", "01"], [1], None),
    ],
)
def test_a_number_in_a_table_is_the_label_that_spells_it(labels, cells, indices):
    for bounds in ({"n": ip.Choice(labels)}, [ip.Choice(labels)]):
        with contextlib.nullcontext() if indices else pytest.raises(ValueError, match="unknown label"):
            assert Box(bounds).points_in(pd.DataFrame({"n": cells}))[0].tolist() == indices


def test_columns_that_are_only_counted_go_by_position_unless_they_are_shuffled():
    frame = pd.DataFrame([[0.1, 0.2]])
    for box in (Box([(0, 1)] * 2), Box({"450": (0, 1), "550": (0, 1)})):
        assert box.points_in(frame)[0].tolist() == [[0.1, 0.2]]
    assert results("y", frame, None, one_run=False)[1] is None
    with pytest.raises(ValueError, match="by number or by position"):
        Box([(0, 1)] * 2).points_in(frame[[1, 0]])
    with pytest.raises(ValueError, match="by number or by position"):
        results("y", frame[[1, 0]], ["u", "v"], one_run=False)


def test_names_may_be_a_tuple_s_fields_or_an_index():
    box, frame = Box({"a": (0, 1), "b": (0, 1)}), pd.DataFrame({"b": [0.2], "a": [0.1]})
    twice = pd.concat([frame, pd.DataFrame([[1, 2]], columns=["z", "z"])], axis=1)
    for x in (collections.namedtuple("Row", "b a")(0.2, 0.1), frame.set_index("b"), twice):
        assert box.points_in(x)[0].ravel().tolist() == [0.1, 0.2]


@pytest.mark.parametrize("names", [("dtype", "name"), ("type", "coords"), ("columns", "dims")])
def test_a_column_may_be_called_as_an_attribute_is(names):
    box, frame = Box(dict.fromkeys(names, (0, 1))), pd.DataFrame(X[:, :2], columns=names)
    assert np.array_equal(box.points_in(frame)[0], X[:, :2])
    assert np.array_equal(box.points_in(frame.iloc[0])[0], X[0, :2])


def test_the_regressor_takes_labels():
    x = pl.DataFrame({"t": X[:, 0], "metal": ["tin", "lead"] * 4}, schema_overrides={"metal": pl.Categorical})
    regressor = Regressor(**PLAIN).fit(x, X[:, 1])
    assert regressor.model_.bounds["metal"] == ip.Choice(["lead", "tin"])
    assert regressor.predict(x) == pytest.approx(X[:, 1], abs=1e-6)


@pytest.mark.parametrize("stored", [np.float32, np.float64])
@pytest.mark.parametrize("asked", [np.float32, np.float64])
@pytest.mark.parametrize("nodes", [[0.1, 0.3, 0.5, 0.7], [-0.1, 0.0, 0.1, 0.2]])
def test_an_edge_is_inside_in_either_precision(nodes, stored, asked, here):
    ip.fit_table({"depth": stored(nodes)}, [1.0, 2, 3, 4]).save("m")
    model, ends = ip.load("m"), asked(nodes[::3])
    for x in (ends, {"depth": ends}, pa.table({"depth": ends})):
        assert model(x) == pytest.approx([1, 4], abs=1e-6)
    with pytest.raises(ValueError, match="outside"):
        model(ends + asked(1e-5))
    for x in (stored(nodes), {"depth": stored(nodes)}):
        assert ip.fit_data(x, [1, 2, 3, 5], bounds={"depth": nodes[::3]}, **PLAIN).grid.size == 4
