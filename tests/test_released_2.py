"""What the release ff43307 stored still gives its answers. frozen_2.py wrote the files, with that release."""

import json
import pickle
import shutil
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from format_2 import BOUNDS, MIXED, f
from frozen import X
from frozen_2 import STUDIES, answers, growth, study_answers

FOLDER = Path(__file__).with_name("samples") / "release-2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
MODELS = sorted(path.stem for path in FOLDER.glob("*.model"))
# Error bars are small differences of ill-conditioned sums, which another processor rounds otherwise.
BARS = ("std", "noisy_std", "error_estimate", "amplitude", "log_likelihood")


def with_slow(names, slow):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name == slow)) for name in names]


def thawed(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_answers(answer, expected, members=None, slack=1e-7):
    size = np.abs(expected["values"]).max()
    for member in members or expected:
        wanted = np.array(expected[member], float)
        largest = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        tolerances = {"rel": 1e-3, "abs": slack * size} if member in BARS else {"abs": slack * largest}
        assert np.array(answer[member]) == pytest.approx(wanted, nan_ok=True, **tolerances), member


def read_released(name):
    """The header of a released file, and its arrays of doubles."""
    content = (FOLDER / f"{name}.model").read_bytes()
    offset = 20 + int.from_bytes(content[12:20], "little")
    header, arrays = json.loads(content[20:offset]), {}
    for key, shape in header["arrays"]:
        kind = "<i4" if key.endswith(("positions", "failed")) else "<f8"
        arrays[key] = np.frombuffer(content, kind, np.prod(shape), offset).reshape(shape)
        offset += arrays[key].nbytes
    return header, arrays


def with_jacobian(name):
    """The released answers. Its log-likelihood of an output on a logarithmic scale was that of ln |y|."""
    header, arrays = read_released(name)
    learnt, likelihood = header.get("learnt", {}), np.array(EXPECTED[name]["log_likelihood"])
    for output, place in enumerate(learnt.get("recipe_of", ())):
        values = arrays["values"].reshape(len(arrays["values"]), -1)
        if place >= 0 and (hyper := learnt["recipes"][place])["scale"] != "plain":
            # A grid's likelihood is that of the rows on the grid.
            rows = np.all(arrays["lattice"] >= 0, axis=1) if "kernels" in hyper else slice(None)
            likelihood.flat[output] -= np.log(np.abs(values[rows, output])).sum()
    return EXPECTED[name] | {"log_likelihood": likelihood}


@pytest.mark.parametrize("name", with_slow(MODELS, "local"))
def test_models_pickles_and_kernels_give_the_released_answers(name, tmp_path):
    model = ip.load(FOLDER / f"{name}.model")
    expected = with_jacobian(name)
    assert_answers(answers(model), expected, slack=1e-6)
    model.save(tmp_path / "again")
    assert_answers(answers(ip.load(tmp_path / "again")), expected, slack=1e-6)
    if (FOLDER / f"{name}.pickle").exists():
        assert_answers(answers(thawed(name)), expected, slack=1e-6)

    kernels = thawed(f"{name}.kernels")
    assert isinstance(kernels, tuple)
    assert kernels == model.kernels
    rebuilt = ip.Surrogate(model.grid, model.values, kernel=kernels)
    assert_answers(answers(rebuilt), expected, ("values", "std", "error_estimate", "checks"), slack=1e-6)


@pytest.mark.parametrize("name", with_slow(STUDIES, "warped"))
def test_studies_open_whole_and_go_on(name, tmp_path):
    answer, expected = study_answers(FOLDER / f"{name}.db"), EXPECTED["studies"][name]
    assert (answer["counts"], answer["pending"]) == (expected["counts"], expected["pending"])
    if "model" in expected:
        # A study's model is tuned anew, and another processor's rounding can lead that to another optimum.
        new, old = answer["model"], expected["model"]
        bars = np.maximum(old["error_estimate"], np.hypot(new["std"], old["std"]))
        assert np.all(np.abs(np.subtract(new["values"], old["values"])) <= bars)
        # Only today's estimate counts the region where runs fail.
        ratios = np.divide(new["error_estimate"], old["error_estimate"])
        # The edited study has one wrong result, which no longer inflates the estimate.
        assert name == "edited" or np.all(ratios > 0.5)
        assert answer["counts"]["failed"] or np.all(ratios < 1.3)
    if name != "edited":
        assert np.array(answer["next"]) == pytest.approx(np.array(expected["next"]), rel=1e-12)

    study = ip.Study(shutil.copy(FOLDER / f"{name}.db", tmp_path))
    ids, points = study.ask(12)
    study.tell(ids, (growth if name == "warped" else f)(points))
    assert study.counts()["finished"] == expected["counts"]["finished"] + 12


def test_pickled_settings_are_equal_to_new_ones():
    assert thawed("Log") == ip.Log(10, 1000)
    assert (thawed("Integer"), thawed("Choice")) == (MIXED["bolts"], MIXED["metal"])
    assert thawed("Matern") == ip.Matern(1.5, 0.3)
    assert thawed("Anchored") == ip.Anchored(ip.Matern(2.5), 2, free_mean=True)
    assert thawed("Compression") == ip.Compression(first_band=3)
    assert thawed("Kernel")(0.2, 0.7) == 1.2
    # A third of the histogram lies below one.
    assert thawed("Distribution").ppf(1 / 3) == pytest.approx(1, abs=0.01)
    assert ip.SparseGrid([thawed("Distribution")], 1).points.tolist() == [[1], [0], [2]]


@pytest.mark.parametrize(
    ("grid", "model"),
    [
        ("SparseGrid", "sparse"),
        ("TensorGrid", "tensor"),
        ("AdaptiveGrid", "level-with-holes"),
        ("ScatteredGrid", "mixed"),
        ("TableGrid", "table"),
    ],
)
def test_pickled_grids_can_be_fitted(grid, model):
    stored = thawed(model)
    rebuilt = ip.Surrogate(thawed(grid), stored.values, kernel=stored.kernels)
    assert_answers(answers(rebuilt), EXPECTED[model], ("values", "std"), slack=1e-6)


def test_pickled_predictors_evaluate():
    assert thawed("Combination")(X) == pytest.approx(np.array(EXPECTED["Combination"]), abs=1e-7)
    assert thawed("callable")(X) == pytest.approx(np.array(EXPECTED["callable"]), abs=1e-7)
    assert thawed("Regressor").predict(X) == pytest.approx(np.array(EXPECTED["Regressor"]), abs=1e-6)


def test_pickled_results_and_errors_keep_their_fields(tmp_path, monkeypatch):
    assert thawed("Sobol").total_order.shape == (2, 2)
    assert thawed("Solution").coefficients.shape == (5,)
    assert thawed("Batch").ids.tolist() == [1, 2, 3, 4]
    assert thawed("Failure").point[0] > 2.7
    assert np.array_equal(thawed("Runs").values, thawed("rows").values)
    assert np.array_equal(thawed("Checks").std, thawed("rows").checks.std, equal_nan=True)
    assert thawed("Optimum").value == pytest.approx(np.sin(3) * np.log(10), abs=0.02)
    assert 0 < thawed("Probability").low < thawed("Probability").value < thawed("Probability").high < 1
    assert isinstance(thawed("PrecisionError"), ip.PrecisionError)
    assert np.array_equal(thawed("SimulationError").points, X)
    shutil.copy(FOLDER / "scattered.db", tmp_path / "study.db")
    monkeypatch.chdir(tmp_path)
    assert thawed("Study").bounds == BOUNDS
