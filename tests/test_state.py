"""Nothing that was worked out for some observations is believed of others, and nothing stated is lost."""

import copy
import json
import pickle
import pickletools
import threading
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from interpolet._design import covering
from scipy import stats

SQUARE = [(0, 1)] * 2
RELEASED = Path(__file__).with_name("samples") / "release-2"
X = np.random.default_rng(0).random((40, 2))


def f(x):
    return np.sin(3 * x[:, 0]) * np.exp(x[:, 1]) - 1


def noisy(x):
    return f(x) + np.random.default_rng(len(x)).normal(0, 0.1, len(x))


def error(model):
    x = np.random.default_rng(1).uniform(0.05, 0.95, (300, 2))
    return np.sqrt(np.mean((model(x) - f(x)) ** 2))


@pytest.fixture(scope="module")
def model():
    return ip.fit_data(X, f(X), bounds=SQUARE)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_has_its_own_output_names(model, copied):
    (other := copied(model)).output_names = "drag"
    assert (model.output_names, other.output_names) == (None, ("drag",))


def test_output_names_must_be_one_for_each_output(model):
    with pytest.raises(ValueError, match="one for each output"):
        model.output_names = ["lift", "drag"]


def test_the_likelihood_is_a_density_of_the_users_values():
    x = X[:20]
    y = np.exp(5 * x[:, 0] + np.sin(3 * x[:, 1]))
    plain = ip.fit_data(x, y)
    scaled = ip.Surrogate(plain.grid, 1000 * y, kernel=plain.kernels)
    assert plain.log_likelihood - scaled.log_likelihood == pytest.approx(20 * np.log(1000), rel=1e-3)


def test_a_calibration_is_kept_only_for_the_same_points_values_and_bounds(model):
    assert ip.fit_data(X, f(X), bounds=SQUARE, kernel=model.kernels).error_estimate == model.error_estimate
    wider = ip.fit_data(X, f(X), bounds=[(-10, 10)] * 2, kernel=model.kernels)
    assert error(wider) < 10 * wider.error_estimate
    larger = ip.Surrogate(model.grid, 1000 * f(X), kernel=model.kernels)
    assert larger.error_estimate > 100 * model.error_estimate


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_failures_stay_with_their_own_runs(model):
    old = ip.fit(lambda x: np.where(x[:, 0] > 0.7, np.nan, f(x)), SQUARE, budget=15, failures="fill")
    same = ip.Surrogate(old.grid, old.values, kernel=old.kernels)
    assert np.array_equal(same.std(X), old.std(X))
    assert np.array_equal(same.failed, old.failed)
    new = ip.fit_data(X, f(X), bounds=SQUARE, kernel=old.kernels)
    assert not len(new.failed)
    assert np.all(new.std(old.failed) <= 10 * model.std(old.failed))


def test_the_noise_of_each_row_stays_with_it(tmp_path):
    noise = np.repeat([1e-3, 1], 20)
    first = ip.fit_data(X, f(X) + np.random.default_rng(0).normal(0, noise), bounds=SQUARE, noise=noise)
    with pytest.raises(ValueError, match="noise of other rows"):
        ip.fit_data(X[::-1], first.values[::-1], bounds=SQUARE, kernel=first.kernels)
    first.refine(f, budget=42, store=tmp_path / "s.db").save(tmp_path / "m")
    for later in (ip.Study(tmp_path / "s.db").model(), ip.load(tmp_path / "m").refine(f, budget=43)):
        assert error(later) < 3 * error(first) < 0.1


def test_refining_beside_a_kernel_goes_on_learning_the_noise():
    first = ip.fit_data(X, noisy(X), bounds=SQUARE, kernel=ip.Matern(2.5))
    assert first.refine(noisy, budget=42).noise == pytest.approx(0.1, rel=0.4)


def test_a_study_keeps_its_noise(tmp_path):
    ip.fit(noisy, SQUARE, budget=6, noise=0.2, store=tmp_path / "s.db")
    assert ip.fit(noisy, SQUARE, budget=8, store=tmp_path / "s.db").noise == pytest.approx(0.2)
    assert ip.fit(noisy, SQUARE, level=2, store=tmp_path / "s.db").noise == 0


def test_a_header_is_strict_json(tmp_path):
    ip.fit(lambda x: x[:, 0], [stats.truncnorm(0, np.inf)], level=2).save(tmp_path / "m")
    content = (tmp_path / "m").read_bytes()
    json.loads(content[20 : 20 + int.from_bytes(content[12:20], "little")], parse_constant=pytest.fail)
    assert ip.load(tmp_path / "m").bounds[0].args == (0, np.inf)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.pickle")), ids=lambda path: path.stem)
def test_new_pickles_name_only_public_paths(path):
    content = pickle.dumps(thawed := pickle.loads(path.read_bytes()))
    texts = {text for _, text, _ in pickletools.genops(content) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("interpolet")} <= {"interpolet", "interpolet.sklearn"}
    assert type(pickle.loads(content)) is type(thawed)


def test_planning_holds_no_lock_and_yields_to_a_quicker_plan(tmp_path, monkeypatch):
    study, plan = ip.Study(tmp_path / "s.db", bounds=SQUARE, design="grid"), covering.plan
    first, others = study.ask(9), []

    def meanwhile():
        study.tell(first.ids, f(first.points))
        others.append(study.ask(3))

    def interrupted(*arguments):
        monkeypatch.setattr(covering, "plan", plan)
        (thread := threading.Thread(target=meanwhile, daemon=True)).start()
        thread.join(60)
        assert others, "tell or ask had to wait for the planner"
        return plan(*arguments)

    monkeypatch.setattr(covering, "plan", interrupted)
    later = study.ask(3)
    alone = ip.Study(tmp_path / "alone.db", bounds=SQUARE, design="grid")
    alone.tell(alone.ask(9).ids, f(first.points))
    assert np.array_equal(np.r_[others[0].points, later.points], alone.ask(6).points)
