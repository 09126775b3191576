"""What a release stored and offered still works. frozen.py wrote the files, with that release."""

import json
import pickle
import shutil
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from frozen import BOUNDS, X, answers, f, parameters, public_members

FOLDER = Path(__file__).with_name("samples") / "release-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
MODELS = ["adaptive", "outputs", "failed", "tensor", "sparse"]


def thawed(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_answers(model, name):
    found = answers(model)
    for member, expected in EXPECTED[name].items():
        # Another kind of processor rounds otherwise, within the models' tol.
        size = np.abs(expected).max(initial=0)
        assert np.array(found[member]) == pytest.approx(np.array(expected), abs=1e-8 * size), member


@pytest.mark.parametrize("name", MODELS)
def test_models_give_the_released_answers(name, tmp_path):
    model = ip.load(FOLDER / f"{name}.model")
    assert_answers(model, name)
    model.save(tmp_path / "again")
    assert_answers(ip.load(tmp_path / "again"), name)


@pytest.mark.parametrize("name", [*MODELS, "callable"])
def test_pickled_models_give_the_released_answers(name):
    assert_answers(thawed(name), name)


def test_a_released_model_can_be_refined():
    model = thawed("outputs").refine(f, budget=120)
    assert model.output_names == ("lift", "drag")
    assert model(X) == pytest.approx(f(X), abs=1e-3)


def test_pickled_settings_are_equal_to_new_ones():
    assert thawed("Log") == ip.Log(10, 1000)
    assert thawed("Matern") == ip.Matern(1.5, 0.3)
    assert thawed("Anchored") == ip.Anchored(ip.Matern(2.5), 2, free_mean=True)
    assert thawed("Compression") == ip.Compression(first_band=3)
    assert thawed("Kernel")(0.2, 0.7) == 1.2


@pytest.mark.parametrize(
    ("name", "model"), [("SparseGrid", "sparse"), ("TensorGrid", "tensor"), ("AdaptiveGrid", "failed")]
)
def test_pickled_grids_can_be_fitted(name, model):
    grid, stored = thawed(name), thawed(model)
    assert (type(grid), grid.bounds, grid.levels) == (getattr(ip, name), BOUNDS, stored.grid.levels)
    assert grid.points.tolist() == EXPECTED[model]["points"]
    again = ip.Surrogate(pickle.loads(pickle.dumps(grid)), stored.values, kernel=stored.kernels)
    assert again(X) == pytest.approx(np.array(EXPECTED[model]["values"]), abs=1e-7)


def test_a_pickled_combination_evaluates():
    assert thawed("Combination")(X) == pytest.approx(np.array(EXPECTED["Combination"]), abs=1e-7)


def test_pickled_results_and_errors_keep_their_fields():
    assert thawed("Sobol").total_order.tolist() == EXPECTED["adaptive"]["sobol"][1]
    assert thawed("Solution").coefficients.shape == (5,)
    assert thawed("Batch").ids.tolist() == [41, 42, 43]
    assert thawed("Failure").point[0] in (1.5, 3)
    assert isinstance(thawed("PrecisionError"), ip.PrecisionError)
    assert thawed("SimulationError").point.tolist() == [1, 10]
    assert np.array_equal(thawed("SimulationError").points, X)


def test_a_released_study_opens_whole_and_goes_on(tmp_path, monkeypatch):
    shutil.copy(FOLDER / "study.db", tmp_path)
    monkeypatch.chdir(tmp_path)
    study = thawed("Study")
    assert (study.bounds, study.outputs) == (BOUNDS, ("lift", "drag"))
    assert study.counts() == EXPECTED["counts"]
    assert_answers(study.model(), "study")
    assert np.array_equal(study.pending().points, thawed("Batch").points)
    for ids, points in (study.pending(), study.retry(), study.ask(7)):
        study.tell(ids, f(points))
    assert study.counts() == {"finished": 50, "pending": 0, "failed": 0}


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_released_calls_stay_valid(release):
    members = dict(public_members())
    for name, released in json.loads((FOLDER.with_name(release) / "signatures.json").read_text()).items():
        current = parameters(members[name])
        if released is None:
            continue
        # A parameter that was required may have gained a default.
        required = {own for own, _, default in released if default is None}
        current = [[own, kind, None if own in required else default] for own, kind, default in current]
        positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
        assert current[: len(positional)] == positional, name
        assert all(parameter in current for parameter in released), name
        assert all(parameter[2] is not None for parameter in current if parameter not in released), name
