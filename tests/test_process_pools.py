"""A point that kills its worker is a failed run, and no other point is."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from interpolet._running.function import Function

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
FORK = multiprocessing.get_context("fork")
POINTS = np.arange(12.0)[:, None]
FATAL = [3, 4, 10]


class OtherPool(ProcessPoolExecutor):
    """One that cannot be made again."""


def crashing(x):
    if np.isin(x, FATAL).any():
        os.kill(os.getpid(), signal.SIGKILL)
    return x[..., 0] + float(os.environ.get("OFFSET", 0))


def exiting(x):
    return sys.exit(3) if x[0] in FATAL else x[0]


def killed_once(x):
    if x[0] == 5 and not Path("killed").exists():
        Path("killed").touch()
        os._exit(1)
    return x[0]


def set_offset(offset):
    os.environ["OFFSET"] = offset


def results(f, pool, points=POINTS, **options):
    """By row; `None` for a failure."""
    function = Function(f, executor=pool, **{"vectorized": False} | options)
    pairs = [
        (row, None if outcome.failed else outcome.values[at, 0])
        for outcome in function.run(np.arange(len(points)), points)
        for at, row in enumerate(outcome.rows.tolist())
    ]
    assert len(pairs) == len(points)
    return dict(pairs)


@pytest.mark.parametrize(("workers", "vectorized", "count"), [(1, False, 12), (3, False, 12), (2, True, 130)])
def test_a_like_pool_takes_over_from_a_broken_one(workers, vectorized, count):
    points, before = np.arange(float(count))[:, None], set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, FORK, set_offset, ("100",)) as pool:
        found = results(crashing, pool, points, vectorized=vectorized)
        assert found == {row: None if row in FATAL else 100 + row for row in range(count)}
        assert results(crashing, pool, POINTS[:2]) == {0: 100, 1: 101}
    assert set(multiprocessing.active_children()) <= before


def test_a_point_that_exits_fails():
    with ProcessPoolExecutor(1, FORK) as pool:
        assert results(exiting, pool) == {row: None if row in FATAL else row for row in range(12)}


def test_a_death_that_does_not_recur_fails_no_point(here):
    with ProcessPoolExecutor(2, FORK) as pool:
        assert results(killed_once, pool) == {row: row for row in range(12)}


def test_workers_that_cannot_start_fail_no_point(here):
    with ProcessPoolExecutor(2, FORK, os._exit, (1,)) as pool, pytest.raises(BrokenExecutor):
        ip.fit(exiting, [(0, 1)], budget=4, vectorized=False, executor=pool, failures="fill", store="s.db")
    assert ip.Study("s.db").counts() == {"finished": 0, "pending": 4, "failed": 0}


def test_another_pool_blames_only_a_point_that_ran_alone():
    for workers, expected in ((None, []), (1, [3])):
        failed = []
        with OtherPool(1, FORK) as pool, pytest.raises(BrokenExecutor):  # noqa: PT012
            function = Function(crashing, vectorized=False, executor=pool, workers=workers)
            for outcome in function.run(np.arange(12), POINTS):
                failed += outcome.rows.tolist() * outcome.failed
        assert failed == expected
