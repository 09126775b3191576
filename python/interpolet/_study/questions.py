"""Runs aimed at one question: an optimum, a front, a probability or a calibration."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict, Unpack

from numpy.typing import ArrayLike

from .._answers.results import BestFit, Front, Optimum, Probability
from .._base.files import FilePath
from .._design.aiming import Question
from .._design.goals.boundary import Boundary
from .._design.goals.front import Pareto
from .._design.goals.matching import Matching
from .._design.goals.optimum import Maximum, Minimum
from .._inputs.box import Bounds, Box
from .._surrogate.model import Surrogate
from .fit import Options, answer_to
from .study import output_names


class _RunOptions(TypedDict, total=False):
    """Those of `fit` that every question takes, apart from `noise`."""

    budget: int | None
    rtol: float | None
    outputs: Iterable[str] | None
    named: bool
    vectorized: bool
    store: FilePath | None
    executor: Executor | None
    workers: int | None
    failures: str
    progress: bool | None
    coarse: Surrogate | None


_DEFAULTS: dict[str, Any] = dict.fromkeys(_RunOptions.__annotations__) | {
    "named": False,
    "vectorized": True,
    "failures": "raise",
}


def _answered(
    question: Question, f: Callable[..., Any], bounds: Bounds, noise: ArrayLike | None, given: _RunOptions
) -> Any:
    if unknown := sorted(set(given) - set(_DEFAULTS)):
        raise TypeError(f"{question.name}() got an unexpected keyword argument {unknown[0]!r}")
    if given.get("budget") is None and given.get("rtol") is None:
        raise ValueError(f"{question.name} needs a budget of runs, or rtol, or both")
    box = Box(bounds)
    settings: dict[str, Any] = _DEFAULTS | given
    if settings["outputs"] is not None:
        settings["outputs"] = output_names(settings["outputs"], box)
    options = Options(level=None, design=None, noise=noise, **settings)
    return answer_to(question, options.function(f, box), box, options)


def minimize(
    f: Callable[..., Any],
    bounds: Bounds,
    *,
    output: int | str | None = None,
    where: str | Sequence[str] | None = None,
    noise: ArrayLike | None = None,
    **options: Unpack[_RunOptions],
) -> Optimum:
    """Aims every run of `f` at the least value of one output.

    Args:
        f: As for `fit`.
        bounds: As for `fit`.
        output: By name or index. It may be left out if there is only one.
        where: Conditions, as for `Surrogate.minimize`. No run breaks one that names only inputs. Pass
            `outputs` too, and a wrong name is refused before the first run; otherwise, after it.
        noise: As for `fit`.
        **options: `budget`, `rtol`, `outputs`, `named`, `vectorized`, `store`, `executor`, `workers`,
            `failures`, `progress` and `coarse`, as for `fit`. Here `rtol` bounds the gain still expected,
            over the output's spread.

    Returns:
        The best feasible run: its point `x`, `value`, all `outputs` by name, and whether it is `feasible`.
        Under noise the values are estimates from all runs, and `std` is that of the `value`. `model` is a
        `Surrogate` of all runs. If none is feasible, there is a warning.

    Raises:
        ValueError: For an unknown output, or a condition that cannot be read or that no inputs meet.
        SimulationError: As for `fit`.

    Examples:
        >>> def can(r, h):
        ...     return {"area": 2 * np.pi * r * (r + h), "volume": np.pi * r**2 * h}
        >>> bounds = {"r": (1, 10), "h": (1, 20)}
        >>> best = ip.minimize(can, bounds, named=True, budget=30, output="area", where="volume >= 330")
        >>> print(f"{best.value:.0f}", best.feasible)
        264 True
    """
    answer: Optimum = _answered(Minimum(output=output, where=where), f, bounds, noise, options)
    return answer


def maximize(
    f: Callable[..., Any],
    bounds: Bounds,
    *,
    output: int | str | None = None,
    where: str | Sequence[str] | None = None,
    noise: ArrayLike | None = None,
    **options: Unpack[_RunOptions],
) -> Optimum:
    """Aims every run of `f` at the greatest value of one output.

    Args:
        f: As for `fit`.
        bounds: As for `fit`.
        output: As for `minimize`.
        where: As for `minimize`.
        noise: As for `fit`.
        **options: As for `minimize`.

    Returns:
        As for `minimize`.

    Raises:
        ValueError: As for `minimize`.
        SimulationError: As for `fit`.

    Examples:
        >>> print(ip.maximize(lambda x: np.sin(x[:, 0]), [(0, 3)], budget=12).x.round(2))
        [1.57]
    """
    answer: Optimum = _answered(Maximum(output=output, where=where), f, bounds, noise, options)
    return answer


def pareto(
    f: Callable[..., Any],
    bounds: Bounds,
    *,
    minimize: Any = None,
    maximize: Any = None,
    where: str | Sequence[str] | None = None,
    noise: ArrayLike | None = None,
    **options: Unpack[_RunOptions],
) -> Front:
    """Aims every run of `f` at the best compromises between two or more outputs.

    Args:
        f: As for `fit`.
        bounds: As for `fit`.
        minimize: An output's name or index, or a list of them.
        maximize: Likewise.
        where: As for `minimize`.
        noise: As for `fit`.
        **options: As for `minimize`. Here `rtol` bounds the volume that one more run is expected to add, as a
            share of the box around the front.

    Returns:
        The feasible runs that no other beats in every objective, sorted by the first: their points `x`, of
        shape (m, n), and all outputs' `values`, of shape (m, k). `feasible` and `model` are as for
        `minimize`.

    Raises:
        ValueError: With fewer than two objectives, and as for `minimize`.
        SimulationError: As for `fit`.

    Examples:
        >>> front = ip.pareto(lambda x: np.c_[x**2, (x - 1) ** 2], [(-2, 2)], minimize=[0, 1], budget=20)
        >>> print(front.x[[0, -1], 0].round(1) + 0)
        [0. 1.]
    """
    answer: Front = _answered(
        Pareto(minimize=minimize, maximize=maximize, where=where), f, bounds, noise, options
    )
    return answer


def probability(
    f: Callable[..., Any],
    bounds: Bounds,
    *,
    above: float | None = None,
    below: float | None = None,
    output: int | str | None = None,
    where: str | Sequence[str] | None = None,
    noise: ArrayLike | None = None,
    **options: Unpack[_RunOptions],
) -> Probability:
    """Aims every run of `f` at the probability of an event, such as a failure.

    Args:
        f: As for `fit`.
        bounds: As for `fit`. A range counts as uniform.
        above: The event is that the `output`, without noise, lies above this.
        below: Likewise. With both, it lies between them.
        output: As for `minimize`.
        where: The event as a condition, as for `Surrogate.minimize`. With `above` or `below`, all must hold.
        noise: As for `fit`.
        **options: As for `minimize`. Here `rtol` bounds the interval's width, over the value.

    Returns:
        Its `value`, and a 95% interval from `low` to `high` that covers the model's own error as well as
        sampling. `model` is a `Surrogate` of all runs.

    Raises:
        ValueError: Without an event, and as for `minimize`.
        SimulationError: As for `fit`.

    Examples:
        >>> from scipy.stats import norm
        >>> chance = ip.probability(lambda x: x.sum(axis=1), [norm(), norm()], above=5, budget=20)
        >>> print(f"{chance.value:.0e}")
        2e-04
    """
    answer: Probability = _answered(
        Boundary(above=above, below=below, output=output, where=where), f, bounds, noise, options
    )
    return answer


def calibrate(
    f: Callable[..., Any], bounds: Bounds, measured: Any, *, noise: Any = None, **options: Unpack[_RunOptions]
) -> BestFit:
    """Aims every run of `f` at the inputs whose results match some measurements.

    Args:
        f: As for `fit`.
        bounds: As for `fit`. They are the prior.
        measured: In the shape of one result, or a dict by output. NaN is a gap.
        noise: That of the measurements, as for `Surrogate.calibrate`. Any noise of `f` itself is learnt.
        **options: As for `minimize`. Here `rtol` bounds the model's error over the posterior, in standard
            deviations of the noise.

    Returns:
        The best fit `x`; `samples` of the posterior, of shape (m, n), which allow for the model's own error;
        and the `noise`. `model` is a `Surrogate` of all runs.

    Raises:
        ValueError: If `measured` or `noise` has another shape or an unknown name.
        SimulationError: As for `fit`.

    Examples:
        >>> t = np.arange(5)
        >>> fit = ip.calibrate(lambda k: np.exp(-k * t), [(0, 2)], [1.01, 0.60, 0.37, 0.22, 0.14], budget=12)
        >>> print(fit.x.round(2))
        [0.5]
    """
    answer: BestFit = _answered(Matching(measured=measured, noise=noise), f, bounds, None, options)
    return answer
