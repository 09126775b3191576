import interpolet as ip
import matplotlib.pyplot as plt
import numpy as np
import pytest


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


@pytest.fixture(scope="module")
def model():
    return ip.fit(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1), "c": ip.Log(1, 9)}, budget=60)


@pytest.mark.parametrize("helper", ["slice", "contour", "grid", "convergence", "sobol"])
def test_helpers_draw_on_the_axes_they_return(helper, model, ax):
    assert getattr(ip.plot, helper)(model, ax=ax) is ax
    assert ax.has_data()


def test_a_slice_shows_the_function(model, ax):
    x, y = ip.plot.slice(model, "b", at=[0.25, 0, 2], ax=ax).lines[0].get_data()
    assert y == pytest.approx(0.25 + 2 * x, abs=1e-3)
    assert ax.get_xlabel() == "b"


def test_sobol_bars_are_ranked(model, ax):
    ip.plot.sobol(model, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a", "c"]
    assert [bar.get_width() for bar in ax.patches[:3]] == pytest.approx([0.8, 0.2, 0], abs=1e-3)


def test_the_pattern_shows_the_kept_entries(ax):
    K = ip.compress(ip.Matern(11 / 16), 7, order=4, compression=ip.Compression())
    assert np.ma.count(ip.plot.pattern(K, ax=ax).images[0].get_array()) == K.nnz
