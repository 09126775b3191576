"""What is exported gives the model's own values and gradients, in a runtime that is not ours."""

import json
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import array_api_strict
import fmpy
import interpolet as ip
import numpy as np
import pytest
import test_posterior as contract
from exportable import NAMES, STRICT, Compiled, assert_match, model_of, points_for
from fmpy.validation import validate_fmu
from interpolet._cli import main
from interpolet._expansion import size
from interpolet._scattered.hyperparameters import ProcessHyperparameters, Sum, Term

pytestmark = [pytest.mark.filterwarnings("ignore:.*runs failed"), pytest.mark.usefixtures("here")]

HOSTILE = ["a*/ b /*", 'q"""\\', "<x>&amp;??/", "two\nlines é\u2028"]
# One for each form of expansion.
FORMS = ["two terms", "field", "series", "six inputs", "fine levels", "rows and any smoothness", "monotone"]


def predictor(model):
    model.export("exported.py")
    return runpy.run_path("exported.py")["predict"]


def hostile_model():
    x, label = contract.ROWS[:12], np.arange(12) % 2
    bounds = {HOSTILE[0]: (0, 1), HOSTILE[1]: ip.Choice(HOSTILE[2:]), "ribs": ip.Integer(1, 3)}
    rows = np.c_[x[:, 0], label, 1 + np.arange(12) % 3]
    outputs = {HOSTILE[2]: np.sin(3 * x[:, 0]) + label, HOSTILE[3]: x[:, 0] ** 2 * rows[:, 2]}
    return ip.fit_data(rows, outputs, bounds=bounds, noise=0.01), rows


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_c_and_python_give_the_values_and_c_the_gradients(name):
    model = model_of(name)
    x = points_for(model)
    model.export(source := Path("wing.c").absolute())
    compiled, values, inner = Compiled(source, flags=["-O1"]), model(x), x[:-2]
    assert_match(compiled.at(x, values[0].size), values)
    assert_match(predictor(model)(x), values)
    # The corners are nodes, where a rough kernel's slope is singular. At ν = ½ the model gives none.
    if name != "fine level":
        gradients = model.gradient(inner)
        assert_match(compiled.at(inner, gradients[0].size, "_gradient"), gradients)


def test_a_sum_that_cancels_differs_by_its_own_rounding():
    long = ProcessHyperparameters(Sum((0.0, 0.0), (Term(np.inf, 1.0, (9.0, 9.0)),)), 0.0)
    model = contract.conditioned(long)
    x = points_for(model)[:-2]
    rounding = np.abs(model(x * (1 - 1e-14)) - model(x)).max()
    assert 1e-7 < np.abs(predictor(model)(x) - model(x)).max() < 3 * rounding


@pytest.mark.slow
def test_jax_differentiates_the_python_file():
    """In a process of its own, since JAX's threads would not survive the forks of other tests."""
    models = [model_of(name) for name in ("logarithmic", "sparse factor", "spline", "sparse grid")]
    for at, model in enumerate(models):
        model.export(f"model_{at}.py")
    script = f"""
import jax, runpy
jax.config.update("jax_enable_x64", True)
x, files = jax.numpy.array({contract.X.tolist()}), [runpy.run_path(f"model_{{at}}.py") for at in range(4)]
print([jax.jit(jax.vmap(jax.grad(file["predict"])))(x).tolist() for file in files])"""
    by_jax = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    for model, gradients in zip(models, by_jax, strict=True):
        assert_match(gradients, model.gradient(contract.X))


@pytest.mark.parametrize("name", FORMS)
def test_the_python_file_keeps_to_the_array_api(name):
    model = model_of(name)
    x = points_for(model, 10)
    assert_match(np.from_dlpack(predictor(model)(array_api_strict.asarray(x))), model(x))


def test_a_field_has_the_gradient_of_its_values():
    model, step = model_of("field"), 1e-6
    x = 0.1 + 0.8 * contract.X
    differences = [(model(x + step * way) - model(x - step * way)) / (2 * step) for way in np.eye(2)]
    assert_match(model.gradient(x), np.transpose(differences), 1e-5)


def test_outside_the_limits_there_is_no_value():
    model, rows = hostile_model()
    model.export(source := Path("wing.c").absolute())
    compiled, predict = Compiled(source), predictor(model)
    for status, x in [(1, [1.01, 0, 1]), (1, [np.nan, 0, 1]), (2, [0.5, 2, 1]), (3, [0.5, 0, 1.5])]:
        for ending in ("", "_gradient"):
            returned, written = compiled.call(x, 6, ending)
            assert returned == status
            assert np.isnan(written).all()
        assert np.isnan(predict([x, rows[0]])).tolist() == [[True, True], [False, False]]


def test_names_stay_text():
    model, rows = hostile_model()
    model.export(source := Path("2 * wings.c").absolute())
    assert_match(Compiled(source, "model_2_wings").at(rows, 2), model(rows))
    subprocess.run([*STRICT, "-fsyntax-only", "-x", "c", source.with_suffix(".h")], check=True)
    comments = [line.partition(" is ")[2] for line in source.with_suffix(".h").read_text().split("\n")]
    assert [json.loads(text) for text in comments if text.endswith('"') and ":" not in text] == HOSTILE[2:]

    model.export("exported.py")
    module = runpy.run_path("exported.py")
    assert (list(module["INPUTS"]), list(module["OUTPUTS"])) == ([*HOSTILE[:2], "ribs"], HOSTILE[2:])


def test_the_c_has_no_state_and_allocates_nothing():
    model_of("field").export("wing.c")
    subprocess.run([*STRICT, "-c", "wing.c"], check=True)
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["nm", "wing.o"], text=True).splitlines()
    ]
    assert {name.lstrip("_") for kind, name in symbols if kind == "T"} == {"wing", "wing_gradient"}
    assert not [name for kind, name in symbols if kind in "bBdDC" or "alloc" in name]


def simulated(path, rows, kind):
    """Each row is held for a second, and read in the middle of it."""
    variables = fmpy.read_model_description(path).modelVariables
    inputs = [(item.name, float if item.type == "Real" else int) for item in variables[: rows.shape[1]]]
    steps = [(at + end, *row) for at, row in enumerate(rows) for end in (0, 1)]
    table = np.array(steps, [("time", float), *inputs])
    result = fmpy.simulate_fmu(
        path, fmi_type=kind, solver="Euler", input=table, stop_time=len(rows), output_interval=0.25
    )
    return np.array([list(row)[1:] for row in result if abs(row[0] % 1 - 0.5) < 1e-9])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_the_fmu_is_valid_and_simulates(kind):
    for model, rows in (hostile_model(), (model_of("smooth grid"), contract.X)):
        model.export("wing.fmu")
        assert validate_fmu("wing.fmu") == []
        assert_match(simulated("wing.fmu", rows, kind), model(rows))


def test_the_fmu_has_names_ranges_and_derivatives():
    model, rows = hostile_model()
    model.export("wing.fmu")
    description = fmpy.read_model_description("wing.fmu")
    variables = description.modelVariables
    assert [item.name for item in variables[:4]] == [*HOSTILE[:2], "ribs", HOSTILE[2]]
    assert [(float(item.min), float(item.max)) for item in variables[:3]] == [(0, 1), (0, 1), (1, 3)]

    messages = []
    unit = fmpy.instantiate_fmu(
        fmpy.extract("wing.fmu", Path("unpacked").absolute()),
        description,
        logger=lambda *parts: messages.append(parts[-1]),
    )
    unit.setReal([0], rows[3, :1])
    unit.setInteger([1, 2], rows[3, 1:].astype(int))
    assert unit.getDirectionalDerivative([3, 4], [0], [2]) == pytest.approx(2 * model.gradient(rows[3])[:, 0])
    unit.setReal([0], [1.5])
    with pytest.raises(Exception, match="fmi2GetReal"):
        unit.getReal([3])
    assert b"outside its range" in messages[0]


def test_an_fmu_without_a_compiler_can_be_built_later(monkeypatch):
    model = model_of("smooth grid")
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        with pytest.warns(UserWarning, match="no C compiler"):
            model.export("wing.fmu")
    assert zipfile.ZipFile("wing.fmu").namelist() == ["modelDescription.xml", "sources/wing.c"]
    assert validate_fmu("wing.fmu") == []
    source = zipfile.ZipFile("wing.fmu").extract("sources/wing.c")
    for flags, name in ([], "fmi2DoStep"), (["-DFMI2_FUNCTION_PREFIX"], "wing_fmi2DoStep"):
        assert hasattr(Compiled(Path(source).rename(f"{name}.c").absolute(), flags=flags).library, name)
        source = f"{name}.c"


@pytest.mark.parametrize("suffix", [".c", ".py", ".fmu"])
def test_what_cannot_be_exported_leaves_no_file(suffix, monkeypatch):
    Path(f"old{suffix}").write_text("kept")
    with pytest.raises(ValueError, match="its kernel is a Python function"):
        contract.model_of("callable on a grid").export(f"old{suffix}")
    monkeypatch.setattr(size, "MOST_NUMBERS", 100)
    with pytest.raises(ValueError, match=r"too large to export.*the limit is 100"):
        model_of("learnt").export(f"new{suffix}")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {f"old{suffix}": "kept"}


def test_only_its_own_header_is_replaced():
    model = model_of("learnt")
    for _ in range(2):
        model.export("ours.c")
    Path("theirs.h").write_text("int wing(void);")
    with pytest.raises(FileExistsError, match=r"theirs\.h would be overwritten"):
        model.export("theirs.c")
    with pytest.raises(ValueError, match=r"end the name in \.c, \.py"):
        model.export("wing.f90")
    assert {path.name for path in Path().iterdir()} == {"ours.c", "ours.h", "theirs.h"}


def test_the_command_takes_a_study_or_a_model():
    model = ip.fit(contract.f, contract.SQUARE, budget=15, store="wing.db")
    model.save("wing.model")
    for source in ("wing.db", "wing.model"):
        assert main(["export", source, "-o", "wing.py"]) == main(["export", source, "-o", "runs.csv"]) == 0
        assert_match(runpy.run_path("wing.py")["predict"](contract.X), model(contract.X))
        assert len(Path("runs.csv").read_text().splitlines()) == 1 + len(model.runs[0])
