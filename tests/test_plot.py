from itertools import pairwise

import interpolet as ip
import matplotlib.pyplot as plt
import numpy as np
import pytest
from interpolet._inputs.inputs import Input
from interpolet._inputs.ticks import label_input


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


@pytest.mark.parametrize("width", [2.2, 3.3, 7])
@pytest.mark.parametrize("ends", [(3e-13, 1e-11), (1.1e6, 1.5e6), (2e-5, 1.5e-3), (1000001, 1000002), (1, 9)])
def test_labels_of_a_logarithmic_input_are_distinct_and_apart(ends, width, ax):
    ax.figure.set_size_inches(width, 2)
    ax.plot(ends, [0, 1])
    label_input(ax, "x", Input("x", *ends, log=True))
    ax.figure.canvas.draw()
    labels = ax.get_xticklabels()
    assert len(labels) > 1
    assert [float(label.get_text()) for label in labels] == pytest.approx(ax.get_xticks(), rel=1e-12, abs=0)
    assert all(left.x1 < right.x0 for left, right in pairwise(label.get_window_extent() for label in labels))


def test_the_legend_of_failed_runs_leaves_room_for_a_title(ax):
    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(
            lambda x: np.where(x[:, 0] > 0.8, np.nan, x.sum(axis=1)), [(0, 1)] * 2, level=3, failures="fill"
        )
    ip.plot.contour(model, ax=ax).figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 <= ax.bbox.y1
