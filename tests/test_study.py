"""Studies from Python, and executors."""

import contextlib
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from interpolet._study.store import opened

BOUNDS = {"a": (0, 1), "b": ip.Log(1, 10)}
X = np.random.default_rng(0).uniform([0, 1], [1, 10], (50, 2))


def f(x):
    return np.sin(3 * x[..., 0]) * np.sqrt(x[..., 1])


@pytest.fixture
def study(tmp_path):
    return ip.Study(tmp_path / "study.db", bounds=BOUNDS, outputs=["y"], design="grid")


def test_ask_gives_new_points_while_others_are_pending(study):
    batches = [study.ask(count) for count in (1, 7, 300, 2)]
    points = np.concatenate([batch.points for batch in batches])
    assert len(np.unique(points, axis=0)) == 310
    assert np.array_equal(study.pending().points, points)


def test_partial_results_in_any_order(study, rng):
    ids, points = study.ask(60)
    told = rng.permutation(60)[:45]
    for _ in range(2):
        study.tell(ids[told], f(points[told]))
    assert study.counts() == {"finished": 45, "pending": 15, "failed": 0}
    model = study.model()
    assert len(model.grid) + len(model.checks.points) == 45
    assert model(model.grid.points) == pytest.approx(f(model.grid.points))
    study.tell(ids, f(points))
    assert study.model()(X) == pytest.approx(f(X), abs=1e-2)


def test_an_open_store_sees_every_change_to_runs_that_it_has_read(study, tmp_path):
    study.tell(study.ask(6).ids[:2], [1.0, 2.0])
    with opened(tmp_path / "study.db") as store:

        def results():
            return store.history().values[:, 0].tolist()

        assert results()[:2] == [1, 2]
        store.history().values[0] = 9
        store.replace(np.array([2]), np.array([[3.0]]))
        assert results()[:2] == [1, 3]
        study.tell([1], [4.0], replace=True)
        assert results()[:2] == [4, 3]
        with contextlib.suppress(KeyboardInterrupt), store.transaction():
            store.replace(np.array([1]), np.array([[5.0]]))
            assert results()[:2] == [5, 3]
            raise KeyboardInterrupt
        assert results()[:2] == [4, 3]
        study.ask(2)
        assert len(results()) == 8


def test_tell_is_all_or_nothing(study):
    study.ask(4)
    study.tell([1], [5.0])
    for ids, values, message in (
        ([2, 9], [1, 1], "unknown id 9"),
        ([2, 1], [1, 6], "conflicts"),
        ([2, 2], [1, 2], "conflicts"),
    ):
        with pytest.raises(ValueError, match=message):
            study.tell(ids, values)
    assert study.counts()["finished"] == 1


def test_failed_runs_can_be_retried(study):
    ids, points = study.ask(9)
    study.tell(ids, np.where(ids == 4, np.nan, f(points)))
    assert [failure.id for failure in study.failures()] == [4]
    assert np.isfinite(study.model()(X)).all()
    ids, points = study.retry()
    study.tell(ids, f(points))
    assert study.counts() == {"finished": 9, "pending": 0, "failed": 0}


def test_other_bounds_are_refused(study):
    with pytest.raises(ValueError, match="differ"):
        ip.Study(study.path, bounds=BOUNDS | {"a": (0, 2)})
    with pytest.raises(ValueError, match="differ"):
        ip.fit(f, BOUNDS | {"b": (1, 10)}, budget=10, store=study.path)


@pytest.mark.parametrize("options", [{"budget": 80}, {"level": 4}])
@pytest.mark.slow
def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path, options):
    calls = []

    def interrupted(x):
        calls.append(tuple(x))
        if len(calls) == 30:
            raise KeyboardInterrupt
        return f(x)

    with pytest.raises(KeyboardInterrupt):
        ip.fit(interrupted, BOUNDS, vectorized=False, store=tmp_path / "s", **options)
    model = ip.fit(interrupted, BOUNDS, vectorized=False, store=tmp_path / "s", **options)
    assert len(calls) - 1 == len(set(calls)) == len(model.grid)
    assert np.array_equal(model(X), ip.fit(f, BOUNDS, vectorized=False, **options)(X))
    assert ip.Study(tmp_path / "s").model()(X) == pytest.approx(model(X))


def work(path):
    study = ip.Study(path)
    for _ in range(5):
        ids, points = study.ask(4)
        study.tell(ids, f(points))


@pytest.mark.slow
def test_several_processes_at_once(study):
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(work, [study.path] * 3))
    assert len(np.unique(study.model().runs.points, axis=0)) == 60


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(tmp_path):
    marker = tmp_path / "killed"

    def dying(x):
        if x[0] == 0.125 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sin(3 * x[0]) * np.sqrt(x[1])

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        model = ip.fit(
            dying, BOUNDS, budget=80, design="grid", vectorized=False, executor=client.get_executor()
        )
        grid, kernel = ip.SparseGrid(BOUNDS, 8), ip.Matern(1.2)
        total = ip.combination_technique(grid, f(grid.points), kernel=kernel, executor=client.get_executor())
    assert marker.exists()
    assert np.array_equal(model(X), ip.fit(dying, BOUNDS, budget=80, design="grid", vectorized=False)(X))
    assert np.array_equal(total(X), ip.combination_technique(grid, f(grid.points), kernel=kernel)(X))


@pytest.mark.slow
def test_outputs_in_frames_are_matched_by_name(tmp_path):
    def frame(x):
        return pd.DataFrame({"lift": f(x), "drag": 100 + f(x)})

    study = ip.Study(tmp_path / "s", bounds=BOUNDS, outputs=["drag", "lift"])
    ids, points = study.ask(9)
    study.tell(ids, frame(points))
    assert study.model().values[:, 1] == pytest.approx(f(points))
    for options in ({"level": 2}, {"budget": 20}):
        model = ip.fit(frame, BOUNDS, **options).refine(lambda x: frame(x)[["drag", "lift"]], budget=40)
        assert model.output_names == ("lift", "drag")
        assert model.values[:, 0] == pytest.approx(f(model.grid.points))


def test_refine_refuses_a_store_with_other_results(tmp_path):
    ip.fit(f, BOUNDS, budget=20, store=tmp_path / "s")
    with pytest.raises(ValueError, match="other results"):
        ip.fit(lambda x: 1 + f(x), BOUNDS, budget=10).refine(f, budget=30, store=tmp_path / "s")


def test_a_level_with_points_pending_elsewhere_warns(study):
    study.ask(3)
    with pytest.warns(RuntimeWarning, match="lacks 3"):
        ip.fit(f, BOUNDS, level=3, store=study.path)
