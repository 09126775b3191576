"""Tuning one kernel, against a likelihood in NumPy and draws from a known process."""

import math

import numpy as np
import pytest
from interpolet._base import newton
from interpolet._posterior.transforms import Transform
from interpolet._scattered.hyperparameters import GAUSSIAN, Sum, Term
from interpolet._scattered.sites import Sample, Sites
from interpolet._scattered.tuning import Tuned, _Objective, tune

KERNELS = {
    "radial": Sum((0.3, -0.5), (Term(2.5, 1.0, (0.4, 0.7)),)),
    "rough": Sum((0.0, 0.2), (Term(0.5, 1.0, (0.8, 0.5)),)),
    "product": Sum((0.3, -0.5), (Term(1.5, 1.0, (0.4, 0.7), (0.3, 0.8)),)),
    "two terms": Sum((0.1, 0.4), (Term(GAUSSIAN, 1.0, (0.6, 0.9)), Term(1.5, 0.1, (0.2, 0.3), (0.6, 0.4)))),
}


def sample_of(x, y, noise=None):
    stated = None if noise is None else np.full((len(y), 1), noise)
    return Sample.of(Sites.distinct(x), y[:, None], stated, Transform.IDENTITY)


def matern(x, lengths):
    """The Matérn 5/2 correlations, as in Rasmussen and Williams (4.17)."""
    r = math.sqrt(5) * np.linalg.norm((x[:, None] - x) / lengths, axis=-1)
    return (1 + r + r**2 / 3) * np.exp(-r)


def draw(rng, count, lengths, noise):
    x = rng.random((count, len(lengths)))
    covariance = matern(x, lengths) + noise**2 * np.eye(count)
    return x, np.linalg.cholesky(covariance) @ rng.standard_normal(count)


def start_at(lengths, noise):
    return Tuned(Sum((0.0,) * len(lengths), (Term(2.5, 1.0, lengths),)), noise)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("noise", "stated"), [(0.0, None), (0.01, None), (0.01, 0.1)])
def test_the_gradient_is_the_difference_quotient(name, noise, stated, rng):
    groups = [sample_of(*draw(rng, count, (0.3, 0.6), 0.1), stated) for count in (25, 15)]
    objective = _Objective(Tuned(KERNELS[name], noise), groups)
    at, step = objective.start, 1e-4
    quotients = [
        (objective.evaluate(at + shift)[0] - objective.evaluate(at - shift)[0]) / (2 * step)
        for shift in step * np.eye(len(at))
    ]
    assert objective.evaluate(at).gradient / 40 == pytest.approx(np.divide(quotients, 40), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("stated", [None, 0.1])
def test_the_information_is_near_the_curvature_at_an_optimum(stated, rng):
    """They agree in the mean over draws, and so roughly on many rows."""
    groups = [sample_of(*draw(rng, 300, (0.15, 0.5), 0.1), stated) for _ in range(2)]
    objective = _Objective(tune(start_at((0.2, 0.4), 0.01), groups, 30), groups)
    at, step, moved = objective.start, 1e-4, [0, 1, 3, 4, 5]
    rows = [
        objective.evaluate(at + way).gradient - objective.evaluate(at - way).gradient
        for way in step * np.eye(6)
    ]
    exact = np.array(rows)[np.ix_(moved, moved)] / (2 * step)
    ratios = np.linalg.eigvals(
        np.linalg.solve(exact, objective.with_curvature(at).curvature[np.ix_(moved, moved)])
    )
    assert np.all((ratios.real > 0.6) & (ratios.real < 1.6)), ratios


def test_newton_s_steps_find_a_bounded_optimum_and_give_up_on_a_far_goal():
    def search(goal):
        seen = []

        def valley(x):
            residuals, slopes = (
                np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
                np.array([[-20 * x[0], 10], [-1, 0]]),
            )
            seen.append((100 * residuals @ residuals, *x))
            return newton.Local(seen[-1][0], 200 * residuals @ slopes, 200 * slopes.T @ slopes)

        bounds = np.array([[-2, -2], [0.5, 2]])
        newton.minimise(valley, np.array([-1.2, 1]), bounds, newton.Limits(200, 1e-9, goal))
        return seen

    assert min(search(math.inf)) == pytest.approx((25, 0.5, 0.25), abs=1e-4)
    assert len(search(-1e9)) == 1


def test_deviances_differ_as_restricted_likelihoods_do(rng):
    """The noise has no prior, so the kernel's priors cancel."""
    x, y = draw(rng, 40, lengths := (0.3, 0.6), 0.1)

    def restricted(noise):
        """−2 ln likelihood of the contrasts of y, at the best amplitude, up to a constant."""
        contrasts = np.diff(np.eye(len(y)), axis=0)
        covariance, z = contrasts @ (matern(x, lengths) + noise * np.eye(len(y))) @ contrasts.T, np.diff(y)
        return len(z) * np.log(z @ np.linalg.solve(covariance, z)) + np.linalg.slogdet(covariance)[1]

    noises = (1e-4, 1e-2, 1.0)
    deviances = [tune(start_at(lengths, noise), [sample_of(x, y)], 0).deviance for noise in noises]
    assert np.diff(deviances) == pytest.approx(np.diff([restricted(noise) for noise in noises]), abs=1e-6)


@pytest.mark.parametrize("start", [start_at((1.0, 1.0), 1e-4), start_at((0.05, 0.05), 0.3)])
def test_the_lengths_and_noise_of_a_draw_are_recovered(start, rng):
    tuned = tune(start, [sample_of(*draw(rng, 300, (0.15, 0.5), 0.1))], 60)
    assert tuned.kernel.terms[0].lengths == pytest.approx((0.15, 0.5), rel=0.3)
    assert math.sqrt(tuned.noise) == pytest.approx(0.1, rel=0.4)
    assert tuned.kernel.warpings == pytest.approx((0, 0), abs=0.7)


def test_zero_noise_and_an_idle_input_stay_as_they_are(rng):
    x, y = draw(rng, 30, (0.3,), 0)
    start, groups = start_at((1.0, math.inf), 0.0), [sample_of(np.c_[x, np.full(len(x), 0.5)], y)]
    tuned = tune(start, groups, 30)
    assert (tuned.noise, tuned.kernel.terms[0].lengths[1]) == (0, math.inf)
    assert tuned.deviance < tune(start, groups, 0).deviance


def test_the_output_s_units_only_shift_the_deviance(rng):
    x, y = draw(rng, 40, (0.3, 0.6), 0.1)
    plain, scaled = (tune(start_at((1.0, 1.0), 0.1), [sample_of(x, size * y)], 20) for size in (1, 1024))
    assert scaled.kernel == plain.kernel
    assert scaled.deviance - plain.deviance == pytest.approx(2 * 39 * math.log(1024))
