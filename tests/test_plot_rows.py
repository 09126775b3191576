"""Pictures of series and maps. Known functions stand in for the models of very many rows."""

import interpolet as ip
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from interpolet._inputs.inputs import Input
from interpolet._surrogate import pictures

LINE = np.linspace(0, 1, 401)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


@pytest.mark.parametrize("cycles", [40_000, 2**18 - 1])
def test_a_fast_season_fills_its_ribbon(cycles):
    def season(x):
        return np.sin(2 * np.pi * cycles * x)

    trace = pictures.trace(LINE, np.linspace(0, 1, 10**6), season, lambda x: np.full(len(x), 0.1))
    assert len(trace.x) < 5000
    assert trace.x[[0, -1]].tolist() == [0, 1]
    assert trace.high == pytest.approx(1.2, abs=0.05)
    assert trace.low == pytest.approx(-1.2, abs=0.05)


def test_the_band_opens_in_a_narrow_gap():
    def std(x):
        return np.maximum(1 - np.abs(x - 0.3) / 5e-5, 0)

    rows = np.linspace(0, 1, 10**5)
    trace = pictures.trace(LINE, rows[std(rows) == 0], np.zeros_like, std)
    assert trace.high.max() == pytest.approx(2, abs=0.2)
    assert trace.band_x[trace.high > 0.1] == pytest.approx(0.3, abs=1e-3)


def test_thinning_keeps_an_outlier(rng):
    y = rng.normal(size=10**6)
    y[123_456] = 50
    shown = pictures.visible(np.linspace(0, 1, len(y)), y)
    assert 123_456 in shown
    assert len(shown) < 50_000


def test_only_the_gaps_of_a_raster_are_empty():
    rows = np.indices((30, 3000)).reshape(2, -1).T / [29, 2999]
    (_, edges), is_empty = pictures.empty_cells([Input("x", 0, 1)] * 2, rows[np.abs(rows[:, 1] - 0.5) > 0.1])
    assert (is_empty == ((edges[:-1] > 0.4) & (edges[1:] < 0.6))).all()


def test_a_series_has_its_rows_its_seasons_and_a_date_axis(ax):
    dates = pd.date_range("2021-03-01", periods=3000, freq="h", tz="Etc/GMT-6")
    ip.plot.slice(ip.fit_table({"t": dates}, np.sin(np.arange(3000) * np.pi / 6)), ax=ax)
    (x, y), (times, _) = (line.get_data() for line in ax.lines)
    start = np.datetime64("2021-02-28T18:00")
    assert y == pytest.approx(np.sin((x - start) / np.timedelta64(1, "h") * np.pi / 6), abs=0.01)
    assert np.sum(np.diff(np.sign(y)) < 0) in (250, 251)
    assert times[-1] == start + np.timedelta64(2999, "h")
    assert ax.get_xlabel() == "t [Etc/GMT-6]"
    assert "Apr" in ax.xaxis.get_major_formatter().format_ticks(ax.get_xticks())


def test_a_map_of_many_rows_has_no_dots(ax):
    hours, depths = np.arange(70), np.linspace(0, 1, 60)
    model = ip.fit_table({"age": hours.astype("m8[h]"), "depth": depths}, np.add.outer(hours, depths))
    (mesh,) = ip.plot.contour(model, ax=ax).collections
    assert np.asarray(mesh.get_array())[[0, -1], [0, -1]] == pytest.approx([0, 70], abs=1e-6)
    assert ax.get_xlabel() == "age [h]"
    assert ax.get_xlim() == pytest.approx((0, 69), abs=0.5)


def test_a_legend_calls_data_rows_and_not_runs(ax):
    x = np.linspace(0, 1, 9)
    ip.plot.slice(ip.fit_data(x[:, None], x**2, kernel=ip.Matern(1.5), noise=0), ax=ax)
    ip.plot.slice(ip.fit(lambda x: x[:, 0] ** 2, [(0, 1)], level=2), ax=ax)
    assert [line.get_label() for line in ax.lines] == ["prediction", "rows", "prediction", "runs"]
