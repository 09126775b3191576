"""The report's rough answers and long lists. test_page.py has the report in a browser."""

import interpolet as ip
import numpy as np
import pytest
from interpolet._cli import report
from interpolet._cli.report_sampling import RoughSurrogate
from interpolet._fitting.model import FittedModel


@pytest.fixture(scope="module")
def product():
    x = np.random.default_rng(0).random((80, 3))
    return ip.fit_data(x, x[:, 0] * x[:, 1] + x[:, 2], bounds=[(0, 1)] * 3)


def test_rough_moments_are_close_and_take_few_predictions(product, monkeypatch):
    counts, mean = [], FittedModel.mean
    monkeypatch.setattr(FittedModel, "mean", lambda model, x: counts.append(len(x)) or mean(model, x))
    rough = RoughSurrogate(product)
    # The variance is 19/144, of which the product's factors have 3 each, their pair 1, and the last input 12.
    assert (rough.mean(), rough.variance()) == pytest.approx((0.75, 19 / 144), abs=3e-4)
    assert rough.sobol().total_order == pytest.approx(np.array([4, 4, 12]) / 19, abs=1e-3)
    assert rough.interactions()[0, 1] == pytest.approx(1 / 19, abs=1e-3)
    assert sum(counts) < 100_000


def test_the_lists_of_many_inputs_are_folded():
    grid = ip.SparseGrid({f"t{axis}": (0, 1) for axis in range(13)}, 1)
    page = report.page(ip.Surrogate(grid, grid.points.sum(axis=1)), "many")
    assert page.count("<summary>At these inputs</summary><p>t0 = ") == 2
    assert "<summary>The distributions of all 13</summary>" in page


def test_rough_quantiles_are_close(product):
    levels, spread = [0.01, 0.5, 0.99], np.sqrt(19 / 144)
    assert RoughSurrogate(product).quantile(levels) == pytest.approx(
        product.quantile(levels), abs=0.02 * spread
    )
