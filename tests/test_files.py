"""Model and study files: round trips, released samples and damage."""

import contextlib
import pickle
import re
import shutil
import sqlite3
import struct
import zlib
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

SAMPLES = Path(__file__).with_name("samples")
BOUNDS = {"speed": (1, 3), "Re": ip.Log(10, 1000)}
X = np.random.default_rng(0).uniform([1, 10], [3, 1000], (40, 2))


def f(x):
    return np.c_[np.sin(x[:, 0]) * np.log(x[:, 1]), x[:, 0] ** 2]


def brownian(x, y):
    return 1 + np.minimum(x, y)


def assert_identical(a, b):
    assert np.array_equal(a(X), b(X))
    assert np.array_equal(a.std(X), b.std(X))
    assert np.array_equal(a.values, b.values)
    assert np.array_equal(a.grid.points, b.grid.points)
    assert a.kernels == b.kernels


@pytest.mark.parametrize("kept", [1 << 23, 0])
@pytest.mark.parametrize(
    "make",
    [
        lambda: ip.fit(f, BOUNDS, budget=150),
        lambda: ip.fit(f, BOUNDS, level=9, kernel=ip.Matern(0.8)),
        lambda: ip.Surrogate(grid := ip.TensorGrid(BOUNDS, [2, 3]), f(grid.points)[:, 0]),
        lambda: ip.Surrogate(grid := ip.SparseGrid(BOUNDS, 5, weights=[1, 1.5]), f(grid.points)),
    ],
)
@pytest.mark.slow
def test_round_trips_are_bit_identical(make, kept, tmp_path, monkeypatch):
    # With `kept` at zero, a model behaves as a very large one.
    monkeypatch.setattr("interpolet._fitting.engines._KEPT_VALUES", kept)
    (model := make()).save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert_identical(ip.load(tmp_path / "model"), model)
    assert_identical(pickle.loads(pickle.dumps(model)), model)
    assert model.values.reshape(len(model.grid), -1)[:, 0] == pytest.approx(
        f(model.grid.points)[:, 0], abs=1e-8
    )


def test_a_callable_kernel_must_be_given_again(tmp_path):
    model = ip.fit(f, BOUNDS, level=3, kernel=(kernel := ip.Kernel(brownian, nu=0.5)))
    model.save(path := tmp_path / "model")
    with pytest.raises(ValueError, match="kernel="):
        ip.load(path)
    with pytest.raises(ValueError, match="differs"):
        ip.load(path, kernel=ip.Kernel(lambda x, y: 2 * brownian(x, y), nu=0.5))
    assert_identical(ip.load(path, kernel=kernel), model)
    assert_identical(pickle.loads(pickle.dumps(model)), model)
    with pytest.raises(pickle.PicklingError, match="top level"):
        pickle.dumps(ip.fit(f, BOUNDS, level=1, kernel=ip.Kernel(lambda x, y: brownian(x, y), nu=0.5)))


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        ip.fit(f, BOUNDS, level=1).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["adaptive-1.model", "coefficients-1.model"])
def test_the_sample_models_load(name):
    model = ip.load(SAMPLES / name)
    assert model.grid.bounds == BOUNDS
    assert model(model.grid.points) == pytest.approx(f(model.grid.points), abs=1e-8)
    assert model(X) == pytest.approx(f(X), abs=2e-3)


def test_the_sample_study_opens(tmp_path):
    study = ip.Study(shutil.copy(SAMPLES / "study-1.db", tmp_path), bounds=BOUNDS, outputs=["lift", "drag"])
    assert study.counts() == {"finished": 57, "pending": 2, "failed": 1}
    assert study.failures()[0].id == 58
    model = study.model()
    assert model.values == pytest.approx(f(model.grid.points), rel=1e-14)
    ids, points = study.pending()
    study.tell(ids, f(points))
    assert study.ask(2).ids.tolist() == [61, 62]


def test_foreign_truncated_and_newer_files_say_which(tmp_path):
    model, study = ((SAMPLES / name).read_bytes() for name in ("adaptive-1.model", "study-1.db"))
    with contextlib.closing(sqlite3.connect(other := tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE runs (id)")
    for reader, content, message in [
        (ip.load, b"", "not an interpolet model"),
        (ip.load, pickle.dumps([1]), "not an interpolet model"),
        (ip.load, study, "Study"),
        (ip.load, model[:-9], "truncated"),
        (ip.load, model[:8] + b"\x09" + model[9:], "newer"),
        (ip.load, model[:-20] + b"x" + model[-19:], "damaged"),
        (ip.Study, model, "not an interpolet study"),
        (ip.Study, other.read_bytes(), "not an interpolet study"),
        (ip.Study, study[:-100], "truncated"),
        (ip.Study, study[:63] + b"\x09" + study[64:], "newer"),
    ]:
        (path := tmp_path / "file").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            reader(path)
        assert path.read_bytes() == content


def mutations(name):
    content = (SAMPLES / name).read_bytes()
    edits = st.lists(st.tuples(st.integers(0, len(content) - 1), st.integers(0, 255)), min_size=1, max_size=4)
    return edits.map(lambda changes: bytes(dict(changes).get(i, byte) for i, byte in enumerate(content)))


@settings(max_examples=150)
@given(mutations("adaptive-1.model"))
def test_a_damaged_model_never_loads_wrong(tmp_path, content):
    (path := tmp_path / "file").write_bytes(content)
    with contextlib.suppress(ValueError):
        ip.load(path)
        assert content == (SAMPLES / "adaptive-1.model").read_bytes()


JSON = st.sampled_from(
    [
        "null",
        "-1",
        "0",
        "1e999",
        "NaN",
        "99999999999999999999",
        "[]",
        "{}",
        '"x"',
        "[[1]]",
        "true",
        "2.5",
        "27",
    ]
)


@settings(max_examples=300)
@given(st.sampled_from(["adaptive-1.model", "coefficients-1.model"]), st.integers(0, 200), JSON)
def test_a_forged_header_is_refused_or_usable(tmp_path, name, which, value):
    content = (SAMPLES / name).read_bytes()
    length = struct.unpack_from("<Q", content, 12)[0]
    header = content[20 : 20 + length].decode()
    leaves = list(re.finditer(r'"[^"]*"(?=[,\]}])|-?\d[\d.e+-]*|true|false|null', header))
    leaf = leaves[which % len(leaves)]
    text = (header[: leaf.start()] + value + header[leaf.end() :]).encode()
    forged = content[:12] + struct.pack("<Q", len(text)) + text + content[20 + length : -4]
    (path := tmp_path / "file").write_bytes(forged + struct.pack("<I", zlib.crc32(forged)))
    with contextlib.suppress(ValueError, ip.PrecisionError):
        model = ip.load(path)
        assert np.isfinite(model(model.grid.points[:3])).all()


@settings(max_examples=200)
@given(mutations("study-1.db"))
@pytest.mark.slow
def test_a_damaged_study_never_gives_wrong_runs(tmp_path, content):
    (path := tmp_path / "file").write_bytes(content)
    with contextlib.suppress(ValueError):
        study = ip.Study(path)
        model = study.model(kernel=ip.Matern(1.5))
        assert study.counts() == {"finished": 57, "pending": 2, "failed": 1}
        assert model.values == pytest.approx(f(model.grid.points), rel=1e-14)
