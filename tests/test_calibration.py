"""Variance calibration, on residuals whose distribution is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from interpolet._fitting import calibrating
from interpolet._fitting.model import OutputGroup
from interpolet._grids.free import ScatteredSet
from interpolet._inputs.box import Box
from interpolet._posterior.calibration import HeldOut, Validation
from interpolet._posterior.interface import Selection
from interpolet._posterior.observations import Observations
from interpolet._posterior.transforms import Transform

MANY = 20_000


def claiming(std, noise=0.0):
    """A posterior with the mean zero, and the same `std` everywhere."""
    posterior = SimpleNamespace(
        hyperparameters=SimpleNamespace(transform=Transform.IDENTITY),
        mean=lambda x: np.zeros((len(x), 1)),
        std=lambda x: np.full((len(x), 1), std),
        noise=lambda: np.array([noise]),
        error_estimate=lambda: np.array([std]),
    )
    return OutputGroup([0], posterior)


def observed(values):
    x = np.linspace(0, 1, len(values))[:, None]
    return Observations.of(ScatteredSet(Box([(0, 1)]), x), np.reshape(values, (len(x), -1)))


def cross_validated(residuals, std, noise=0.0, given=False):
    data, rows = observed(residuals), np.arange(len(residuals))
    ones = np.ones_like(data.values)
    held = HeldOut(rows, data.points.unit, data.values, 0 * ones, std * ones, noise * ones)
    validation = Validation(held, rows, data.values, 0)
    return calibrating.by_cross_validation(data, claiming(std, noise), validation, given=given)


def by_other_runs(residuals, std):
    return calibrating.by_other_runs(observed(residuals), claiming(std), np.ones(len(residuals), bool))


@pytest.mark.parametrize("calibrate", [cross_validated, by_other_runs])
@pytest.mark.parametrize("factor", [1, 3, 100])
def test_normal_residuals_give_their_standard_deviation(calibrate, factor, rng):
    result = calibrate(rng.normal(0, 0.2 * factor, MANY), 0.2)
    assert result.calibration.scale == pytest.approx([factor], rel=0.02)
    assert result.calibration.error == pytest.approx([0.2 * factor], rel=0.03)
    assert result.calibration.floor == [0]


@pytest.mark.parametrize("calibrate", [cross_validated, by_other_runs])
def test_two_bars_cover_rare_large_residuals(calibrate):
    # A tenth lie 3.2 times their RMS from zero, so bars of that RMS would cover only 90%.
    residuals = np.tile([5.0, -5.0] + [0.0] * 18, 50)
    assert calibrate(residuals, 1.0).expected == pytest.approx(2.5, rel=0.01)


def test_few_checks_widen_the_bars():
    few, many = (cross_validated(np.resize([1.0, -1.0], count), 1.0) for count in (10, 1000))
    assert few.calibration.scale == pytest.approx([1.5])
    assert many.calibration.scale == pytest.approx([1.005])


def test_small_residuals_narrow_the_bars_only_so_far(rng):
    calibration = cross_validated(rng.normal(0, 0.01, MANY), 1.0).calibration
    assert calibration.scale == pytest.approx([0.6], rel=1e-3)
    assert calibration.error == pytest.approx([0.01], rel=0.02)


def test_a_given_kernel_keeps_its_bars_but_not_its_error(rng):
    calibration = cross_validated(rng.normal(0, 3, MANY), 1.0, given=True).calibration
    assert (calibration.scale, calibration.floor) == ([1], [0])
    assert calibration.error == pytest.approx([3], rel=0.02)


def test_noise_is_no_part_of_the_error(rng):
    calibration = cross_validated(rng.normal(0, np.hypot(0.1, 1), MANY), 0.1, noise=1.0).calibration
    assert calibration.noise == pytest.approx([1], rel=0.02)
    assert calibration.error == pytest.approx([0.1], rel=0.02)


def test_what_the_noise_cannot_explain_becomes_a_floor(rng):
    # The noise may grow by a quarter, which leaves √(2² − 1.25²) of the residuals.
    calibration = cross_validated(rng.normal(0, 2, MANY), 1e-3, noise=1.0).calibration
    assert calibration.noise == pytest.approx([1.25], rel=1e-4)
    assert calibration.floor == pytest.approx([1.561], rel=0.04)


def test_bars_of_zero_get_a_floor(rng):
    assert by_other_runs(rng.normal(0, 2, MANY), 0.0).calibration.floor == pytest.approx([2], rel=0.02)


def test_without_checks_the_posterior_is_believed():
    data = observed([1.0, 2.0, 4.0])
    calibration, checks = calibrating.combined(
        data, [calibrating.by_other_runs(data, claiming(0.3))], Selection((), ())
    )
    assert np.ravel(calibration[:5]) == pytest.approx([1, 0, 0.3, 0, 1])
    assert checks is None


def test_each_output_keeps_its_calibration_and_checks():
    data = observed(np.c_[[1.0, -1.0, 1.0, -1.0], [7.0] * 4])
    varying = calibrating.by_other_runs(data, claiming(1.0), np.array([False, True, False, True]))
    calibration, checks = calibrating.combined(
        data, [varying, calibrating.of_constant(data, 1)], Selection((), ())
    )
    assert calibration.error == pytest.approx([1, 0])
    assert checks.points.ravel() == pytest.approx([1 / 3, 1])
    assert np.array_equal(checks.predicted, [[0, np.nan]] * 2, equal_nan=True)
