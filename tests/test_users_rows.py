"""Models of rows with groups, wild values, uneven noise, few levels, many decades or many outputs."""

import itertools
import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._fitting.engines import fit
from interpolet._fitting.noise import NORMAL_DISPERSION, NoiseProfile, _tail_factors
from interpolet._fitting.suspects import doubtful, standing_apart
from interpolet._grids.free import ScatteredSet
from interpolet._inputs.box import Box
from interpolet._posterior.interface import Selection, Settings
from interpolet._posterior.observations import Observations
from interpolet._posterior.transforms import Transform
from interpolet._scattered.hyperparameters import ProcessHyperparameters, Sum, Term
from interpolet._scattered.sites import Sample, Sites
from interpolet._vecchia.engine import _has_spikes
from interpolet.sklearn import Regressor
from scipy import stats
from shell import interpolet


def wave(x):
    return 5 + np.sin(3 * x[:, 0]) + x[:, 1] ** 2


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def covered(model, x, truth, **options):
    return np.mean(np.abs(model(x) - truth) <= 2 * model.std(x, **options))


@pytest.fixture
def new(rng):
    return rng.uniform(0.1, 0.9, (400, 2))


def test_wild_values_are_named_worst_first_and_do_not_bend_the_model(rng, new, tmp_path):
    y = wave(x := rng.random((60, 2))) + rng.normal(0, 0.01, 60)
    y[[7, 30, 41]] *= [10, 1000, -1]
    with pytest.warns(ip.DataWarning, match="rows 30, 7 and 41|rows 41, 30 and 7"):
        model = ip.fit_data(x, y)
    assert rms(model(new) - wave(new)) < 0.01
    assert np.array_equal(model.values, y)
    model.save(tmp_path / "m")
    for copy in (ip.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert sorted(copy.suspects) == [7, 30, 41]
        assert np.array_equal(copy(new), model(new))


def test_exact_values_are_kept_but_still_named(rng):
    y = wave(x := rng.random((60, 2)))
    y[5] += 30
    model = ip.fit_data(x, y, noise=0)
    assert model(x[5]) == pytest.approx(y[5], abs=1e-2)
    assert model.suspects[0] == 5


def test_large_scores_that_lie_together_are_a_feature(rng):
    unit, scores = np.linspace(0, 1, 100)[:, None], rng.normal(size=(100, 1))
    scores[[40, 41, 42]] = 30
    assert not standing_apart(scores, doubtful(scores), unit).any()
    apart = rng.normal(size=(100, 1))
    apart[[10, 50, 90]] = 30
    assert np.flatnonzero(standing_apart(apart, doubtful(apart), unit)).tolist() == [10, 50, 90]


def test_a_profile_follows_the_one_feature_that_matters(rng):
    features = rng.random((2000, 5))
    variances = np.exp(6 * np.abs(features[:, 3] - 0.5))
    profile = NoiseProfile.of(features, variances * rng.normal(size=2000) ** 2, NORMAL_DISPERSION)
    assert [at for at, _ in profile.lines] == [3]
    assert rms(np.log(profile.at(features) * variances.mean() / variances)) < 0.25
    assert not NoiseProfile.of(features, rng.normal(size=2000) ** 2, NORMAL_DISPERSION).lines


def test_only_heavy_tails_are_weighted_down(rng):
    assert _tail_factors(rng.normal(size=1000) ** 2) is None
    factors = _tail_factors(squares := rng.standard_t(2, 1000) ** 2)
    assert factors[squares.argmax()] > 20 * np.median(factors)


@pytest.mark.parametrize("is_stated", [False, True])
def test_the_bar_of_a_new_measurement_follows_the_noise(is_stated, rng):
    x = rng.random((250, 1))
    noise = 0.01 * np.exp(4 * x[:, 0])
    model = ip.fit_data(
        x, np.sin(3 * x[:, 0]) + noise * rng.normal(size=250), noise=noise if is_stated else None
    )
    assert model.std([0.1, 0.9], noise=True) == pytest.approx(0.01 * np.exp([0.4, 3.6]), rel=0.3)


@pytest.mark.slow
def test_the_estimate_of_rows_in_groups_holds_for_new_groups(rng):
    def f(x):
        return np.exp(-2 * x[:, 0] * x[:, 1]) * np.sin((2 + 5 * x[:, 2]) * x[:, 0])

    x = np.c_[np.tile(np.linspace(0, 1, 12), 9), np.repeat(rng.random((9, 2)), 12, axis=0)]
    model, new = ip.fit_data(x, f(x)), x.min(axis=0) + np.ptp(x, axis=0) * rng.random((500, 3))
    assert model.error_estimate > rms(model(new) - f(new)) / 2
    assert covered(model, new, f(new)) > 0.9


def test_the_offsets_of_stated_groups_count_as_error(rng):
    x, batches = rng.random((60, 2)), np.repeat(np.arange(6), 10)
    offsets = np.array([-3, -2, -1, 1, 2, 3]) / 10
    model = ip.fit_data(x, wave(x) + offsets[batches] + rng.normal(0, 0.01, 60), groups=batches)
    assert model.error_estimate == pytest.approx(rms(offsets), rel=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_five_rows_give_wide_bars(seed):
    rng = np.random.default_rng(seed)
    x, new = rng.random((5, 3)), rng.random((200, 3))
    model = ip.fit_data(x, x @ [1, 2, 3] + x[:, 0] ** 2, bounds=[(0, 1)] * 3)
    assert covered(model, new, new @ [1, 2, 3] + new[:, 0] ** 2) > 0.5


def test_bars_hold_just_outside_the_rows(rng):
    model = ip.fit_data(x := rng.random((60, 2)), np.log(0.2 + x[:, 0]) * (1 + x[:, 1]))
    new = x.min(axis=0) + np.ptp(x, axis=0) * rng.uniform([-0.09, 0], [0, 1], (200, 2))
    assert covered(model, new, np.log(0.2 + new[:, 0]) * (1 + new[:, 1])) > 0.9


def test_a_rare_label_is_named_and_has_wide_bars(rng, new):
    x, kind = rng.random((50, 2)), np.array(["steel"] * 49 + ["tin"])
    with pytest.warns(ip.DataWarning, match="only row 49 with 'tin'"):
        model = ip.fit_data({"a": x[:, 0], "b": x[:, 1], "kind": kind}, wave(x) + (kind == "tin") * x[:, 0])
    assert covered(model, {"a": new[:, 0], "b": new[:, 1], "kind": "tin"}, wave(new) + new[:, 0]) > 0.9
    assert model.std({"a": 0.5, "b": 0.5, "kind": "steel"}) < 0.01


def test_three_levels_show_a_parabola_and_two_a_plane(rng, new):
    three, two = (
        np.array(list(itertools.product(np.linspace(0, 1, count), repeat=dim)))
        for count, dim in ((3, 2), (2, 3))
    )
    assert ip.fit_data(three, -np.sum((three - 0.7) ** 2, axis=1)).maximize().x == pytest.approx(
        [0.7] * 2, abs=0.05
    )
    assert ip.fit_data(two, two @ [9, -6, 3] + rng.normal(0, 0.3, 8)).error_estimate < 9


def test_a_sweep_over_ten_decades_is_fitted_in_its_logarithm():
    x, between = np.logspace(-4, 6, 33), np.logspace(-3.9, 5.9, 50)
    assert rms(ip.fit_data(x, np.sin(np.log10(x)))(between) - np.sin(np.log10(between))) < 1e-2


@pytest.mark.slow
def test_each_of_many_different_outputs_gets_its_kernel(rng):
    x, new = rng.random((40, 14)), rng.uniform(0.2, 0.8, (100, 14))
    model = ip.fit_data(x, np.sin(3 * x[:, np.arange(28) % 14]))
    assert np.abs(model(new) - np.sin(3 * new[:, np.arange(28) % 14])).max() < 0.05


def test_outputs_with_a_few_holes_share_a_matrix_and_lose_nothing(rng, new):
    x, y = rng.random((50, 2)), rng.normal(size=(50, 12))
    y[np.arange(12), np.arange(12)] = y[20, :5] = np.nan
    hyper = ProcessHyperparameters(Sum((0.0, 0.0), (Term(1.5, 1.0, (0.3, 0.5)),)), 0.01)
    points = ScatteredSet(Box([(0, 1)] * 2), x)
    shared = fit(Observations.of(points, y), Settings(), Selection.shared(hyper, 12))
    [group] = shared.groups
    for output in (0, 11):
        alone = fit(Observations.of(points, y[:, output]), Settings(), Selection.shared(hyper, 1))
        assert shared.mean(new)[:, output] == pytest.approx(alone.mean(new)[:, 0], abs=1e-7)
        assert group.posterior.std(new)[:, output] == pytest.approx(
            alone.groups[0].posterior.std(new)[:, 0], rel=1e-6
        )
        assert shared.log_likelihood()[output] == pytest.approx(alone.log_likelihood()[0], rel=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_failures_widen_the_bars_where_runs_fail_and_count_in_the_estimate(rng):
    model = ip.fit(
        lambda x: np.where(x[:, 1] > 0.7, np.nan, np.exp(9 * x[:, 0])),
        [(0, 1)] * 2,
        budget=50,
        failures="fill",
    )
    x = rng.random((1000, 2))
    shares = model.std(x) / np.exp(9 * x[:, 0])
    assert shares[x[:, 1] < 0.5].max() < 0.01 < np.median(shares[x[:, 1] > 0.9])
    assert model.error_estimate == pytest.approx(rms(model.std(x)), rel=0.5)


@pytest.mark.slow
def test_noise_among_whole_numbers_is_warned_of(rng):
    with pytest.warns(ip.DataWarning, match="pass noise="):
        ip.fit(lambda x: x.sum(axis=1) + rng.normal(0, 0.5, len(x)), [ip.Integer(1, 7)] * 2, budget=49)


def test_a_weight_counts_as_that_many_measurements(rng):
    x = np.tile(np.linspace(0, 1, 15), 2)[:, None]
    y = x[:, 0] + np.repeat([0.0, 0.1], 15)
    fitted = Regressor().fit(x, y, sample_weight=np.repeat([1, 3], 15))
    assert fitted.predict([[0.5]]) == pytest.approx(0.575, abs=0.005)
    with pytest.raises(ValueError, match="not be negative"):
        Regressor().fit(x, y, sample_weight=-np.ones(30))


def test_a_new_value_of_a_constant_column_is_warned_of(rng):
    fitted = Regressor().fit(np.c_[x := rng.random(12), np.full(12, 20)], x**2)
    with pytest.warns(ip.DataWarning, match="fixed at 20"):
        fitted.predict([[0.5, 21]])


def test_the_shell_takes_columns_of_groups_and_noise_and_names_lines(here, rng):
    loads = rng.random(24)
    rows = [
        f"bar {row // 3},{load},{0.01 + row / 1000},{2 * load if row != 4 else -9999}"
        for row, load in enumerate(loads)
    ]
    (here / "t.csv").write_text("\n".join(["bar,load,sd,strain", *rows]))
    done = interpolet("fit", "t.csv", "--output", "strain", "--group", "bar", "--noise", "sd", "-o", "m")
    assert "line 6: -9999 in 'strain'" in done.stderr
    model = ip.load("m")
    assert (list(model.bounds), model.suspects.tolist()) == (["load"], [4])
    assert model.noise == pytest.approx(rms(np.delete(0.01 + np.arange(24) / 1000, 4)), rel=0.05)


def test_runs_on_the_same_inputs_differ_by_their_offsets(rng):
    t, runs, offsets = np.tile(np.linspace(0, 1, 12), 4), np.arange(48) // 12, np.array([0.5, -0.1, 0.6, 0.3])
    model = ip.fit_data(t, np.sin(3 * t) + offsets[runs] + rng.normal(0, 0.01, 48), groups=runs)
    assert model.error_estimate == pytest.approx(offsets.std(ddof=1) * np.sqrt(1 + 1 / 4), rel=0.1)


def test_the_few_values_beside_a_plateau_are_kept(rng):
    sums = (x := rng.random((30, 4)))[:, :2].sum(axis=1)
    model = ip.fit_data(x, y := np.maximum(sums - np.sort(sums)[-3], 0))
    assert not len(model.suspects)
    assert model.error_estimate > y.std() / 10


@pytest.mark.parametrize(("unit", "copies"), [(1e-100, []), (1, [7])])
def test_a_wild_value_is_found_in_any_unit_and_beside_its_copy(unit, copies, rng):
    y = wave(x := rng.random((30, 4))) * unit
    y[7] *= 10
    with pytest.warns(ip.DataWarning):
        assert ip.fit_data(np.r_[x, x[copies]], np.r_[y, y[copies]]).suspects[0] == 7


def test_one_light_row_does_not_hide_the_noise(rng):
    y = wave(x := rng.random((60, 2))) + rng.normal(0, 0.3, 60)
    assert Regressor().fit(x, y, np.r_[1e-3, np.ones(59)]).model_.noise == pytest.approx(0.3, rel=0.4)


def test_an_error_counts_the_rows_that_were_left_out():
    x = np.r_[-9999, 1.0:12, 5]
    with pytest.warns(ip.DataWarning), pytest.raises(ValueError, match="rows 5 and 12"):
        ip.fit_data(x, np.arange(13.0), noise=0)


def test_three_levels_allow_for_the_cubic_that_they_cannot_show(new):
    def f(x):
        return x[:, 0] + x[:, 1] + (x[:, 0] - 0.5) ** 3 / 2

    model = ip.fit_data(x := np.array(list(itertools.product([0, 0.5, 1], repeat=2))), f(x))
    assert model.error_estimate > rms(model(new) - f(new)) / 3


def test_only_a_spike_has_a_large_field_judged_by_folds(rng):
    y = np.sin(9 * (x := rng.random((5000, 2)))).sum(axis=1, keepdims=True)
    assert not _has_spikes(Sample.of(Sites.distinct(x), y, None, Transform.IDENTITY))
    y[7] += 3
    assert _has_spikes(Sample.of(Sites.distinct(x), y, None, Transform.IDENTITY))


@pytest.mark.parametrize(
    ("levels", "f"), [(5, lambda x: 2 * x[:, 0]), (6, lambda x: np.sin(2 * x[:, 0] + x[:, 2]))]
)
def test_an_input_without_effect_does_not_spoil_a_factorial_design(rng, levels, f):
    x = np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * 3), axis=-1).reshape(-1, 3)
    model, queries = ip.fit_data(x, f(x)), rng.random((200, 3))
    errors = np.abs(model(queries) - f(queries))
    assert errors.max() < 1e-3
    assert np.mean(errors < 2 * model.std(queries)) > 0.8


def test_among_a_million_rows_chance_alone_raises_no_doubt():
    scores = stats.norm.ppf((np.arange(1_000_000) + 0.5) / 1e6)[:, None]
    scores[[0, 1]] = [[5.5], [9]]
    assert np.flatnonzero(doubtful(scores)).tolist() == [1]


@pytest.mark.slow
def test_an_exact_plane_has_no_wild_value():
    covariance = [[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]]
    x = np.random.default_rng(3).multivariate_normal([0, 0, 0], covariance, 200) * [1, 2, 0.5]
    assert ip.fit_data(x, x @ [1, 1, -1]).suspects.tolist() == []
