"""A model may work in the caller's array, and is then the same model."""

import pickle

import interpolet as ip
import numpy as np
import pytest

GRID, KERNEL = ip.SparseGrid([(0, 1), (2, 3)], 9), ip.Anchored(ip.Matern(1.5))
X = np.random.default_rng(0).uniform((0, 2), (1, 3), (20, 2))


def values_on(grid):
    return np.c_[np.sin(5 * grid.points.prod(axis=1)) + 7, np.abs(grid.points[:, 0] - 0.3)].copy()


@pytest.mark.parametrize("kernel", [KERNEL, ip.Matern(0.7), None])
def test_it_is_the_same_model_and_the_array_is_locked(kernel, tmp_path):
    values, plain = values_on(GRID), ip.Surrogate(GRID, values_on(GRID), kernel=kernel)
    model = ip.Surrogate(GRID, values, kernel=kernel, overwrite_values=True)
    assert not np.allclose(values, values_on(GRID))
    with pytest.raises(ValueError, match="read-only"):
        values[0] = 0
    del values
    model.save(tmp_path / "m.model")
    for same in (model, ip.load(tmp_path / "m.model"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(same(X), plain(X))
        assert np.array_equal(same.std(X), plain.std(X))
        assert same.values == pytest.approx(values_on(GRID), abs=1e-12)


def test_what_is_not_the_caller_s_to_give_is_left_alone(tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "v.npy", "w+", float, (len(GRID), 2))
    mapped[:], locked = values_on(GRID), values_on(GRID)
    locked.flags.writeable = False
    part, singles = np.stack([values_on(GRID)] * 2)[0], values_on(GRID).astype(np.float32)
    for values in (mapped, locked, part, singles, np.asfortranarray(part)):
        before, was_writeable = values.copy(), values.flags.writeable
        model = ip.Surrogate(GRID, values, kernel=KERNEL, overwrite_values=True)
        assert np.array_equal(values, before)
        assert values.flags.writeable == was_writeable
        assert model(GRID.points[:50]) == pytest.approx(before[:50], abs=1e-9)


def test_a_fit_that_fails_gives_the_values_back():
    values = values_on(GRID)
    with pytest.raises(ip.PrecisionError, match="would miss tol"):
        ip.Surrogate(GRID, values, kernel=KERNEL, tol=1e-15, overwrite_values=True)
    assert values.flags.writeable
    assert values == pytest.approx(values_on(GRID), abs=1e-12)
    values[3, 1] = np.nan
    with pytest.raises(ValueError, match="finite"):
        ip.Surrogate(GRID, values, kernel=KERNEL, overwrite_values=True)
    assert values[:3] == pytest.approx(values_on(GRID)[:3], abs=1e-12)
