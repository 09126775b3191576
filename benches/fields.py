"""Long series and spatial fields, beside celerite2, statsmodels and GPBoost in the same run.

The satellite temperatures of Heaton et al. (2019) are not ours to ship. Save them as an .npz file with the
places `x`, the values `y` and their mask `train`, and name that file with --satellite.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import interpolet as ip
import numpy as np
from problems import Array
from scipy import linalg, optimize, stats

# The series' drift and its length, and its cycle's size, period and quality.
SERIES = (1, 800, 0.7, 40, 30)
# The years that are hidden of the CO₂ record.
HIDDEN_YEARS = {"gaps": range(1968, 1997, 7), "forecast": range(1999, 2002)}


class Case(NamedTuple):
    x: Array
    y: Array
    queries: Array
    exact: Array

    @classmethod
    def hiding(cls, x: Array, y: Array, is_hidden: Array) -> "Case":
        return cls(x[~is_hidden], y[~is_hidden], x[is_hidden], y[is_hidden])

    def error(self, predicted: Array) -> float:
        return float(np.sqrt(np.mean((predicted - self.exact) ** 2)))


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def oscillator(t: Array, parameters: Array, noise: float) -> Any:
    import celerite2

    drift, length, size, period, quality = parameters
    kernel = celerite2.terms.Matern32Term(sigma=drift, rho=length)
    kernel += celerite2.terms.SHOTerm(sigma=size, rho=period, Q=quality)
    return celerite2.GaussianProcess(kernel, t=t, diag=np.full(len(t), noise**2))


def long_series(count: int) -> Case:
    """At random times, with 50 gaps of two periods. The values in those have no noise."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, count, count))
    truth = oscillator(t, np.array(SERIES), 1e-3).dot_tril(rng.standard_normal(count))
    case = Case.hiding(t, truth, np.abs(t % (count / 50) - count / 100) < SERIES[3])
    return case._replace(y=case.y + 0.3 * rng.standard_normal(len(case.y)))


def celerite_fit(case: Case) -> Any:
    """It is told the kernel's form, and starts near the truth."""

    def process(logs: Array) -> Any:
        return oscillator(case.x, np.exp(logs[:-1]), np.exp(logs[-1]))

    start = np.log([0.5, 400, 0.5, 44, 10, 0.5])
    limits = optimize.Bounds(start - 2, start + 2)
    return process(
        optimize.minimize(
            lambda logs: -process(logs).log_likelihood(case.y) / len(case.y), start, bounds=limits
        ).x
    )


def series() -> Iterator[str]:
    case = long_series(200_000)
    (model, seconds), (peer, peer_seconds) = timed(ip.fit_data, case.x, case.y), timed(celerite_fit, case)
    within = np.mean(np.abs(model(case.queries) - case.exact) < 2 * model.std(case.queries))
    yield (
        f"Series: error {case.error(model(case.queries)):.3f} in {seconds:.1f} s, {within:.0%} within 2 std; "
        f"celerite2 {case.error(peer.predict(case.y, case.queries)):.3f} in {peer_seconds:.1f} s"
    )


def structural(case: Case) -> Array:
    """A smooth trend, three harmonics of the year and an autoregression, on a weekly lattice."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    known, asked = ((dates - case.x[0]) // np.timedelta64(7, "D") for dates in (case.x, case.queries))
    weekly = np.full(max(known.max(), asked.max()) + 1, np.nan)
    weekly[known] = case.y
    seasons = [{"period": 365.25 / 7, "harmonics": 3}]
    model = UnobservedComponents(weekly, "smooth trend", freq_seasonal=seasons, autoregressive=1)
    return np.asarray(model.fit(disp=False, maxiter=200).smoother_results.smoothed_forecasts[0, asked])


def co2() -> Iterator[str]:
    """Keeling and Whorf's weekly record from Mauna Loa."""
    from statsmodels.datasets import co2

    record = co2.load_pandas().data["co2"].dropna()
    for name, years in HIDDEN_YEARS.items():
        case = Case.hiding(record.index.to_numpy(), record.to_numpy(), record.index.year.isin(years))
        (model, seconds), (peer, peer_seconds) = timed(ip.fit_data, case.x, case.y), timed(structural, case)
        within = np.mean(np.abs(model(case.queries) - case.exact) < 2 * model.std(case.queries, noise=True))
        yield (
            f"CO₂, {name}: error {case.error(model(case.queries)):.3f} in {seconds:.1f} s, "
            f"{within:.0%} within 2 std; statsmodels {case.error(peer):.3f} in {peer_seconds:.1f} s"
        )


def turned() -> Iterator[str]:
    """A sum of 500 random waves on a disc, ten times longer than wide."""
    rng = np.random.default_rng(0)
    places = np.sqrt(rng.random(4000)) * np.exp(2j * np.pi * rng.random(4000))
    along, across = rng.standard_t(5, (2, 500)) * [[1.5], [15]]
    phases = np.outer(places.real, along) + np.outer(places.imag, across) + 2 * np.pi * rng.random(500)
    truth, noise = np.cos(phases).sum(axis=1) / np.sqrt(250), 0.05 * rng.standard_normal(2000)
    for degrees in (0, 45):
        at = places * np.exp(1j * np.radians(degrees))
        case = Case.hiding(np.c_[at.real, at.imag], truth, np.arange(4000) >= 2000)
        model, seconds = timed(ip.fit_data, case.x, case.y + noise)
        yield f"Field turned by {degrees}°: error {case.error(model(case.queries)):.4f} in {seconds:.1f} s"


def given() -> Iterator[str]:
    """A given kernel on 20,000 noisy rows, beside a dense solve."""
    rng, kernel, noise = np.random.default_rng(0), ip.Matern(1.5, 0.1), 0.1
    for dim in (1, 2):
        x, queries = rng.random((20_000, dim)), rng.random((200, dim))
        y = np.sin(20 * x).sum(axis=1) + noise * rng.standard_normal(len(x))
        model, seconds = timed(ip.fit_data, x, y, bounds=[(0, 1)] * dim, kernel=kernel, noise=noise)

        def rows(points: Array, x: Array = x, size: float = model.amplitude) -> Array:
            return np.array([size**2 * kernel(point, x).prod(axis=1) for point in points])

        matrix = rows(x)
        matrix[np.diag_indices(len(x))] += noise**2
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, y, check_finite=False)
        exact = -y @ weights / 2 - np.log(factor[0].diagonal() * np.sqrt(2 * np.pi)).sum()
        worst = np.max(np.abs(model(queries) - rows(queries) @ weights) / model.std(queries))
        yield (
            f"Given kernel, {dim} input(s): {seconds:.1f} s, mean within {worst:.0e} std, "
            f"log-likelihood within {abs(model.log_likelihood - exact):.0e}"
        )


def cost_of_fit(dim: int, count: int) -> tuple[float, float]:
    """Seconds, and the peak of memory in GiB."""
    if dim == 1:
        x, y, *_ = long_series(count)
    else:
        rng = np.random.default_rng(0)
        x, waves = rng.random((count, dim)), 20 * rng.standard_t(3, (1000, dim))
        y = sum(np.cos(x @ wave + 7 * rng.random()) for wave in waves) / 3 + rng.standard_normal(count)
    seconds = timed(ip.fit_data, x, y)[1]
    # Unlike `ru_maxrss`, this does not start from the peak of the parent.
    kibibytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return seconds, int(kibibytes) / 2**20


def scaling() -> Iterator[str]:
    for dim in (1, 2):
        costs = []
        for count in (100_000, 1_000_000):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                costs.append(fresh.submit(cost_of_fit, dim, count).result())
        (seconds, memory), (more_seconds, more_memory) = costs
        yield (
            f"From 100,000 rows to a million, {dim} input(s): {seconds:.1f} to {more_seconds:.1f} s, "
            f"{memory:.2f} to {more_memory:.2f} GiB"
        )


def scores(case: Case, mean: Array, std: Array) -> str:
    """Those of Heaton et al., for 95% intervals."""
    errors, reach = np.abs(mean - case.exact), stats.norm.isf(0.025) * std
    crps = errors * (2 * stats.norm.cdf(errors / std) - 1) + std * (
        2 * stats.norm.pdf(errors / std) - np.pi**-0.5
    )
    interval = 2 * reach + 2 / 0.05 * (errors - reach).clip(0)
    return (
        f"MAE {errors.mean():.3f}, RMSE {case.error(mean):.3f}, CRPS {crps.mean():.3f}, "
        f"interval score {interval.mean():.2f}, coverage {np.mean(errors <= reach):.1%}"
    )


def ours_on_field(case: Case) -> tuple[Array, Array]:
    model = ip.fit_data(case.x, case.y)
    return model(case.queries), model.std(case.queries, noise=True)


def gpboost_on_field(case: Case) -> tuple[Array, Array]:
    """An exponential kernel and a linear trend."""
    import gpboost

    known, asked = (np.c_[np.ones(len(at)), at - case.x.mean(axis=0)] for at in (case.x, case.queries))
    model = gpboost.GPModel(gp_coords=case.x, cov_function="exponential", gp_approx="vecchia")
    answer = model.fit(y=case.y, X=known).predict(gp_coords_pred=case.queries, X_pred=asked, predict_var=True)
    return answer["mu"], np.sqrt(answer["var"])


def satellite(path: str) -> Iterator[str]:
    stored = np.load(path)
    case = Case.hiding(stored["x"], stored["y"].astype(float), ~stored["train"])
    for name, predict in (("ours", ours_on_field), ("GPBoost", gpboost_on_field)):
        answer, seconds = timed(predict, case)
        yield f"Satellite, {name}: {scores(case, *answer)} in {seconds:.0f} s"


def main() -> None:
    parts = {part.__name__: part for part in (series, co2, turned, given, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--satellite", metavar="FILE")
    options = parser.parse_args()
    reports = [parts[name]() for name in options.only]
    for report in [*reports, satellite(options.satellite) if options.satellite else ()]:
        for line in report:
            print(line, flush=True)


if __name__ == "__main__":
    main()
