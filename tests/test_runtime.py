"""Threads, processes, signals, memory and instruction sets."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import interpolet as ip
import numpy as np
import pytest
from interpolet import _core
from interpolet._base import machine as _machine

pytestmark = pytest.mark.slow
X = np.random.default_rng(0).random((3000, 3))


def results():
    rng = np.random.default_rng(1)
    grid, K = ip.SparseGrid([(0, 1)] * 3, 10), ip.compress(ip.Matern(0.7), 13, tol=1e-3)
    model = ip.Surrogate(
        grid, rng.random(len(grid)), kernel=[ip.Matern(0.7), ip.Matern(2.5), ip.Anchored(ip.Matern(2))]
    )
    line = ip.Surrogate(ip.SparseGrid([(0, 1)], 17), rng.random(2**17 + 1), kernel=ip.Matern(0.7))
    parts = [model(X), line(X[:, 0]), model.variance(), K.interpolant(rng.random(K.shape[0]))(X[:, 0])]
    nodes, rough = [np.linspace(0, 1, 9) ** 1.5] * 3, ip.Matern(1.5, 0.3)
    others = (
        ip.Surrogate(own := ip.SparseGrid([(0, 1)] * 3, 5), rng.random((len(own), 11)), kernel=rough),
        ip.Surrogate(own := ip.TensorGrid([(0, 1)] * 3, 3), rng.random(own.shape), kernel=rough),
        ip.fit_table(nodes, np.sin(sum(np.meshgrid(*nodes)))),
        ip.fit_data(X[:200], rng.random(200), bounds=[(0, 1)] * 3, kernel=rough, noise=0),
    )
    parts += [member(X[200:]) for own in others for member in (own, own.gradient, own.std)]
    wide = ip.Surrogate(own := ip.SparseGrid([(0, 1)] * 9, 5), rng.random(len(own)), kernel=rough)
    adaptive = ip.fit(
        lambda x: np.exp(x @ [0.3, 1.1, 2.3]),
        [(0, 1)] * 3,
        budget=200,
        design="grid",
        kernel=ip.Anchored(rough),
    )
    parts += [wide(X.repeat(3, axis=1)), adaptive.std(X)]
    return np.concatenate([np.ravel(part) for part in parts])


def test_results_do_not_depend_on_the_thread_count():
    found = []
    try:
        for count in (1, 3):
            ip.set_num_threads(count)
            assert ip.get_num_threads() == count
            found.append(results())
    finally:
        ip.set_num_threads(None)
    assert np.array_equal(*found)


def test_every_instruction_set_agrees_with_the_scalar_one(python, root, tmp_path):
    program = "import numpy, test_runtime as t; numpy.save(t._core.simd()[0], t.results())"
    for name in _core.simd()[1]:
        python(program, INTERPOLET_SIMD=name, PYTHONPATH=str(root / "tests"))
        assert np.load(tmp_path / f"{name}.npy") == pytest.approx(np.load(tmp_path / "scalar.npy"), abs=1e-9)


@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_a_model_works_from_threads_and_child_processes(kind):
    model = ip.fit(lambda x: np.sin(x.sum(axis=1)), [(0, 1)] * 3, level=8)
    expected = model(X)
    with (
        ThreadPoolExecutor(4)
        if kind == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context(kind)) as pool
    ):
        assert all(np.array_equal(found, expected) for found in pool.map(model, [X] * 4, timeout=100))


def test_ctrl_c_interrupts_and_leaves_the_model_usable(python):
    # Uninterrupted, the call would take hours. The timer also shows that the GIL is released.
    program = """
        import os, signal, threading
        import numpy as np
        import interpolet as ip

        grid, x = ip.SparseGrid([(0, 1)] * 14, 8), np.full((3_000_000, 14), 0.3)
        model = ip.Surrogate(grid, np.ones(len(grid)), kernel=ip.Matern(1.5))
        before = model(x[0])
        for member in (model, model.gradient):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                member(x)
            except KeyboardInterrupt:
                print(model(x[0]) == before)
    """
    assert python(program).split() == ["True", "True"]


@pytest.mark.parametrize(
    "call",
    [
        lambda f: ip.fit(f, [(0, 1)] * 20, level=15),
        lambda f: ip.fit(f, [(0, 1)] * 1000, level=26),
        lambda f: ip.fit(f, [(0, 1)] * 2, budget=10**12),
        lambda f: ip.TensorGrid([(0, 1)] * 4, 12).points,
        lambda f: ip.compress(ip.Matern(0.5), 22, compression=ip.Compression(np.inf, np.inf, 0)),
    ],
)
def test_what_cannot_fit_is_refused_first(call):
    with pytest.raises(MemoryError, match=r"points needs about [\d,]+ bytes"):
        call(lambda x: pytest.fail("f was called"))


def test_an_address_space_limit_counts(python):
    program = """
        import resource
        import interpolet as ip

        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        for call in (
            lambda: ip.fit(print, [(0, 1)] * 12, level=11),
            lambda: ip.compress(ip.Matern(0.5), 21),
            lambda: ip.fit(lambda x: x[:, :1].repeat(100_000, axis=1), [(0, 1)] * 2, budget=1000),
        ):
            try:
                call()
            except MemoryError:
                print("refused")
        print(len(ip.fit(lambda x: x.sum(axis=1), [(0, 1)] * 1000, level=1).grid))
    """
    assert python(program, OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="2").split() == [
        "refused",
        "refused",
        "refused",
        "2001",
    ]


@pytest.mark.parametrize("system", ["linux", "darwin", "win32"])
def test_free_memory_counts_on_every_system(system, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=100_000_000))
    monkeypatch.setattr(_machine, "sys", SimpleNamespace(platform=system))
    _machine.require_memory(99_000_000, "this")
    with pytest.raises(MemoryError, match="only 100,000,000 bytes"):
        _machine.require_memory(101_000_000, "that")


def test_container_limits_count(tmp_path):
    (inner := tmp_path / "jobs" / "mine").mkdir(parents=True)
    for folder, limit in ((inner, "max"), (inner.parent, "1000")):
        (folder / "memory.max").write_text(limit)
        (folder / "memory.current").write_text("300")
    assert list(_machine.container_limits("0::/jobs/mine", tmp_path)) == [700]
    (inner.parent / "memory.stat").write_text("anon 50\nactive_file 200\ninactive_file 50\n")
    assert list(_machine.container_limits("0::/jobs/mine", tmp_path)) == [950]


def test_nothing_optional_is_imported_or_needed(python):
    program = """
        import sys
        import interpolet as ip
        from interpolet._cli import demo, main

        print([name for name in ("matplotlib", "distributed", "dask", "pandas") if name in sys.modules])
        sys.modules["matplotlib"], sys.stderr = None, sys.stdout
        demo._BUDGET = 20
        main(["demo"])
    """
    printed = python(program)
    assert printed.startswith("[]")
    assert "RMS error" in printed
    assert "Report: " in printed
