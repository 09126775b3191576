"""Results in Python that are dicts of curves."""

import interpolet as ip
import numpy as np
import pytest
from interpolet._base import labels

T = np.linspace(0, 2, 30)
BOUNDS = {"rate": (0.5, 2), "start": (1, 3)}
NAMES = ("biomass[0]", "biomass[1]", "biomass[2]", "sugar[0]", "sugar[1]", "yield")


def short(x):
    rate, start = x[..., :1], x[..., 1:]
    return {"biomass": rate * [1, 2, 3], "sugar": start * [4, 5], "yield": x.sum(axis=-1)}


@pytest.mark.parametrize("one_run", [False, True])
@pytest.mark.parametrize(
    "outputs", [None, ["biomass", "sugar", "yield"], NAMES, [*NAMES[:3], "sugar", "yield"]]
)
def test_curves_lie_side_by_side(one_run, outputs):
    x = np.array([1.0, 2.0] if one_run else [[1.0, 2.0]])
    values, names = labels.results("f", short(x), outputs, one_run=one_run)
    assert (tuple(names), values.ndim) == (NAMES, x.ndim)
    assert values.ravel().tolist() == [1, 2, 3, 8, 10, 3]


def test_a_curve_keeps_its_length_unless_the_run_failed():
    with pytest.raises(ValueError, match=r"f\['sugar'\] must have 2 values a run, got 3"):
        labels.results("f", {"biomass": [1, 2, 3], "sugar": [1, 2, 3], "yield": 1}, NAMES, one_run=True)
    values, _ = labels.results("f", {"biomass": np.nan, "sugar": [1, 2], "yield": 3}, NAMES, one_run=True)
    assert values == pytest.approx([np.nan] * 3 + [1, 2, 3], nan_ok=True)
    with pytest.raises(ValueError, match="one number or one curve a run"):
        labels.results("f", {"a": np.ones((4, 3)), "b": np.ones(3)}, None, one_run=False)


def test_released_fields_keep_their_shape(here):
    assert labels.results("f", {"a": np.ones((5, 3))}, None, one_run=False)[1] is None
    model = ip.fit(lambda x: {"a": x * [1, 2, 3], "b": x * [4, 5, 6]}, [(0, 1)], level=2, vectorized=False)
    model.save("field.model")
    assert ip.load("field.model")(0.5) == pytest.approx(np.array([[0.5, 2], [1, 2.5], [1.5, 3]]), abs=1e-3)
    assert model.output_names[:3] == ("a[0]", "b[0]", "a[1]")


@pytest.mark.parametrize("outputs", [None, ["biomass", "sugar", "yield"]])
def test_a_study_is_told_curves(here, outputs):
    study = ip.Study("s.db", bounds=BOUNDS, outputs=outputs)
    ids, points = study.ask(3)
    study.tell(ids[:2], short(points[:2]))
    study.tell(ids[2], short(points[2]))
    assert ip.Study("s.db", outputs=outputs).outputs == NAMES
    assert study.table()["sugar[1]"].tolist() == (5 * points[:, 1]).tolist()


def test_a_number_cannot_become_a_curve(here):
    study = ip.Study("s.db", bounds=BOUNDS, outputs=["a", "b"])
    ids, _ = study.ask(2)
    study.tell(ids[0], {"a": 1, "b": 2})
    with pytest.raises(ValueError, match=r"have 2 output\(s\) each; got 3"):
        study.tell(ids[1], {"a": [1, 2], "b": 2})
    assert study.outputs == ("a", "b")


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_fit_of_named_curves_resumes(here, vectorized):
    options = {"outputs": ["biomass", "sugar", "yield"], "store": "s.db", "vectorized": vectorized}
    ip.fit(short, BOUNDS, budget=5, noise=[0, 0, 0], **options)
    model = ip.fit(short, BOUNDS, budget=10, **options)
    assert model.output_names == NAMES
    assert model([1, 2]) == pytest.approx([1, 2, 3, 8, 10, 3], rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("outputs", "vectorized"), [(None, True), (["biomass", "sugar", "yield"], False)])
def test_each_measured_curve_has_its_own_noise(rng, outputs, vectorized):
    def f(x):
        rate, start = x[..., :1], x[..., 1:]
        return {
            "biomass": start * np.exp(rate * T / 2),
            "sugar": start - rate * T[:20],
            "yield": x.sum(axis=-1),
        }

    true, errors = (
        f(np.array([1.2, 2.0])),
        {"biomass": rng.normal(0, 0.2, 30), "sugar": rng.normal(0, 0.02, 20)},
    )
    measured = {name: true[name] + error for name, error in errors.items()}
    fit = ip.calibrate(f, BOUNDS, measured, budget=14, outputs=outputs, vectorized=vectorized)
    assert fit.x == pytest.approx([1.2, 2], abs=0.03)
    assert fit.noise[:2] == pytest.approx([error.std() for error in errors.values()], rel=0.2)
