"""What threads, Dask and terminals do not promise."""

import gc
import os
import pty
import shutil
import subprocess
import sys
import time
import weakref
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import interpolet as ip
import numpy as np
import pytest
from distributed import Client, KilledWorker, LocalCluster

SQUARE = [(0, 1)] * 2


@pytest.fixture
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=5, **options) as cluster, Client(cluster) as client:
        yield client.get_executor(pure=False)


def test_cancelled_runs_end_the_fit_and_stay_pending(here):
    def f(x):
        time.sleep(0.3)
        pool.shutdown(wait=False, cancel_futures=True)
        return x.sum()

    with ThreadPoolExecutor(1) as pool, pytest.raises(CancelledError):
        ip.fit(f, SQUARE, budget=6, vectorized=False, executor=pool, failures="fill", store="s.db")
    assert ip.Study("s.db").counts() == {"finished": 1, "pending": 5, "failed": 0}


@pytest.mark.slow
def test_runs_under_way_on_dask_are_kept_when_another_fails(dask, here):
    def f(x):
        time.sleep(0.3 if (x == 0.5).all() else 1)
        return 1 / float(np.abs(x - 0.5).sum())

    with pytest.raises(ip.SimulationError):
        ip.fit(f, SQUARE, level=1, vectorized=False, executor=dask, store="s.db")
    assert ip.Study("s.db").counts() == {"finished": 4, "pending": 0, "failed": 1}


def test_only_the_point_that_kills_a_worker_fails():
    """As on Dask, whose own restarts depend on timing: the death is held against a bystander too."""
    blamed = []

    def f(x):
        if x.tolist() == [0, 0.5] or (x.tolist() == [1, 0.5] and not blamed):
            blamed.extend([x] * (x.tolist() == [1, 0.5]))
            raise KilledWorker("f", SimpleNamespace(address="here"), 3)
        return x.sum()

    with pytest.warns(RuntimeWarning, match="1 runs failed"), ThreadPoolExecutor(5) as pool:
        model = ip.fit(f, SQUARE, level=2, vectorized=False, failures="fill", executor=pool)
    assert len(blamed) == 1
    assert model.failed.tolist() == [[0, 0.5]]


def test_a_campaign_keeps_its_runs_when_f_copies_its_folder(here):
    def f(x):
        shutil.copytree("case", "copy", dirs_exist_ok=True)
        other = "import interpolet as ip; ip.fit(lambda x: 1 / 0, [(0, 1)] * 2, budget=3, store='case/s.db')"
        stolen.append(subprocess.run([sys.executable, "-c", other], capture_output=True, text=True).stderr)
        return x.sum(axis=1)

    stolen = []
    Path("case").mkdir()
    Path("case/s.db-run-0123456789abcdef").touch()
    ip.fit(f, SQUARE, budget=3, store="case/s.db")
    assert "ZeroDivisionError" not in stolen[0]
    assert [path.name for path in Path("case").iterdir()] == ["s.db"]


def test_a_model_whose_kernel_is_its_owner_s_method_is_freed():
    class Owner:
        def __init__(self):
            grid = ip.SparseGrid(SQUARE, 3)
            self.model = ip.Surrogate(grid, grid.points[:, 0], kernel=ip.Kernel(self.kernel, nu=0.5))

        def kernel(self, x, y):
            return np.exp(-abs(x - y))

    owner = weakref.ref(Owner())
    gc.collect()
    assert owner() is None


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.03, 0.045, 0.06])
def test_a_program_may_end_while_a_daemon_thread_predicts(seconds):
    program = f"""if True:
        import threading, time, numpy as np, interpolet as ip
        model = ip.fit(lambda x: np.sin(x.sum(axis=1)), [(0, 1)] * 8, level=5, kernel=ip.Matern(1.5))
        threading.Thread(target=model.gradient, args=(np.full((900_000, 8), 0.3),), daemon=True).start()
        time.sleep({seconds})
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_the_progress_bar_leaves_standard_error_alone():
    program = """if True:
        import sys, interpolet as ip
        def f(x):
            print("[/data/mesh]", end="", file=sys.stderr, flush=True)
            return x[:, 0]
        print(len(ip.fit(f, [(0, 1)], budget=3, progress=True).runs.points))
    """
    ours, theirs = pty.openpty()
    printed = subprocess.check_output([sys.executable, "-c", program], stderr=theirs, text=True)
    os.close(ours)
    os.close(theirs)
    assert printed == "3\n"
