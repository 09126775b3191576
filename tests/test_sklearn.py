"""The scikit-learn estimator."""

import numpy as np
import pytest
from interpolet.sklearn import Regressor
from sklearn.datasets import make_friedman1
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learn_finds_no_failure():
    results = check_estimator(Regressor(), on_fail=None)
    assert [(own["check_name"], own["exception"]) for own in results if own["status"] == "failed"] == []
    assert len(results) > 40


def test_in_a_pipeline_under_cross_validation():
    x, y = make_friedman1(150, 5, noise=0.1, random_state=0)
    assert cross_val_score(make_pipeline(StandardScaler(), Regressor()), x, y, cv=3).min() > 0.99


def test_it_predicts_anywhere_and_knows_that_it_is_guessing():
    x = np.linspace(0, 1, 30)[:, None]
    values, std = Regressor().fit(x, np.sin(6 * x[:, 0])).predict([[0.5], [50]], return_std=True)
    assert values[0] == pytest.approx(np.sin(3), abs=1e-4)
    assert std[0] < 1e-3 < abs(values[1] - np.sin(300)) < 3 * std[1]
