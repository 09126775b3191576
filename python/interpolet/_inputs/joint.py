"""The `bounds` of inputs that depend on each other."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.frames import check_same_rows, frame_of, title_of
from .._base.numerals import labels_among
from .._errors import DataWarning, warn
from .bounds import Range, Ranges, inputs_in, ranges_of, stored_input
from .copula import Copula
from .correlation import copula_of, normal_copula
from .inputs import Input
from .kinds import Choice
from .smoothing import smoothed
from .times import holds_times

# A sample needs this many rows more than it has columns, or its covariance is barely defined.
_SPARE_ROWS = 3


class Parts(NamedTuple):
    """The inside of a `Joint` or a `Sample`."""

    inputs: list[Input]
    named: bool
    copula: Copula | None

    def to_json(self) -> dict[str, Any]:
        stored = {"named": self.named, "inputs": [item.to_json() for item in self.inputs]}
        return stored | ({"copula": self.copula.to_json()} if self.copula else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Parts":
        inputs = list(map(stored_input, stored["inputs"]))
        copula = Copula.from_json(stored["copula"], len(inputs)) if stored.get("copula") else None
        return cls(inputs, bool(stored["named"]), copula)


class Dependent:
    """What `Joint` and `Sample` share."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def __len__(self) -> int:
        """As for other `bounds`.

        Returns:
            The number of inputs.
        """
        return len(self._parts.inputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dependent) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(tuple(item.name for item in self._parts.inputs))

    def __getstate__(self) -> dict[str, Any]:
        return self._parts.to_json()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._parts = Parts.from_json(state)


class Joint(Dependent):
    """Inputs with their own distributions and rank correlations, as `bounds` or for `Surrogate.under`.

    They are joined as normal variables would be: by a Gaussian copula.

    Args:
        inputs: As `bounds`. Or a frozen `scipy.stats.multivariate_normal`, without `correlation`.
        correlation: Spearman's, as a matrix or as a dict such as `{("a", "b"): 0.8}`. Pairs go by name or
            index, and those that are left out count as 0.

    Raises:
        ValueError: If no inputs can have these correlations. It names those that contradict each other.

    Examples:
        >>> joint = ip.Joint({"a": (0, 1), "b": (0, 1)}, {("a", "b"): 0.5})
        >>> model = ip.fit(lambda x: x[:, 0] + x[:, 1], joint, budget=20)
        >>> print(f"{model.variance():.3f}")
        0.250
    """

    def __init__(self, inputs: Ranges | Any, correlation: Any = None) -> None:
        if _is_multivariate_normal(inputs):
            if correlation is not None:
                raise TypeError("a multivariate normal has its own correlations, so leave out correlation")
            super().__init__(_of_normal(inputs))
            return
        marginals, named = inputs_in("inputs", inputs)
        if correlation is None:
            raise TypeError('Joint needs correlation: a matrix, or a dict such as {("a", "b"): 0.8}')
        super().__init__(Parts(marginals, named, copula_of(correlation, marginals)))

    @property
    def inputs(self) -> list[Range] | dict[str, Range]:
        """Each input's own range or distribution."""
        return ranges_of(self._parts.inputs, self._parts.named)

    @property
    def correlation(self) -> Array:
        """The rank correlations, as a matrix."""
        copula = self._parts.copula
        return copula.rank_correlation(len(self)) if copula else np.eye(len(self))

    def __repr__(self) -> str:
        inputs = ", ".join(f"{item.name}: {item}" for item in self._parts.inputs)
        return f"<Joint of {inputs}>"


class Sample(Dependent):
    """Measured parts, smoothed into a joint distribution, as `bounds` or for `Surrogate.under`.

    It follows skewed columns, batches and curved dependence, and has tails beyond the rows. The interval of a
    probability allows for how few the rows are. A column of labels or of a few values keeps their shares.

    Args:
        rows: A frame or a dict of columns, or an array of shape (m, n). Rows with gaps are left out, with a
            `DataWarning`.

    Raises:
        ValueError: For too few rows, infinities, or labels that never repeat.
        TypeError: For dates or durations.

    Examples:
        >>> parts = np.random.default_rng(0).multivariate_normal([5, 3], [[1, 0.8], [0.8, 1]], 200)
        >>> model = ip.fit(lambda x: x[:, 0] - x[:, 1], ip.Sample(parts), budget=20)
        >>> value, low, high = model.probability(below=0)
        >>> print(low < 0.00078 < high)
        True
    """

    def __init__(self, rows: Any) -> None:
        columns, named = _columns_of(rows)
        choices = {name: choice for name, x in columns.items() if (choice := _choice_in(name, x))}
        table = np.column_stack([_numbers(name, x, choices.get(name)) for name, x in columns.items()])
        gaps = np.isnan(table)
        complete, lacking = table[~gaps.any(axis=1)], np.array(list(columns))[gaps.any(axis=0)].tolist()
        if len(complete) < (needed := len(columns) + _SPARE_ROWS):
            hint = f" without a gap in {lacking}" if lacking else ""
            raise ValueError(
                f"a Sample of {len(columns)} column(s) needs at least {needed} rows, "
                f"got {len(complete)}{hint}"
            )
        if lacking:
            left_out = np.flatnonzero(gaps.any(axis=1))
            warn(
                DataWarning(
                    f"{len(left_out):,} row(s) of the sample, from row {left_out[0]} on, have a gap in "
                    f"{lacking} and were left out; fill the gaps, or leave out those columns"
                )
            )
        inputs, copula = smoothed(dict(zip(columns, complete.T, strict=True)), choices)
        super().__init__(Parts(inputs, named, copula))

    def __repr__(self) -> str:
        assert self._parts.copula is not None
        names = ", ".join(item.name for item in self._parts.inputs)
        return f"<Sample of {self._parts.copula.size:,} rows of {names}>"


def is_joint(bounds: object) -> bool:
    return isinstance(bounds, Dependent) or _is_multivariate_normal(bounds)


def parts_of(name: str, bounds: object) -> Parts:
    """Of any `bounds`, which errors call `name`."""
    if isinstance(bounds, Dependent):
        return bounds._parts
    return _of_normal(bounds) if _is_multivariate_normal(bounds) else Parts(*inputs_in(name, bounds), None)


def bounds_of(parts: Parts) -> Any:
    """The inverse of `parts_of`."""
    if parts.copula is None:
        return ranges_of(parts.inputs, parts.named)
    bounds = Dependent.__new__(Joint if parts.copula.size is None else Sample)
    Dependent.__init__(bounds, parts)
    return bounds


def _is_multivariate_normal(given: object) -> bool:
    return type(given).__name__ == "multivariate_normal_frozen"


def _of_normal(normal: Any) -> Parts:
    from scipy import stats

    spreads = np.sqrt(np.diagonal(normal.cov))
    pairs = zip(normal.mean.tolist(), spreads.tolist(), strict=True)
    inputs, _ = inputs_in(
        "bounds", [stats.norm(mean, spread) if spread else (mean, mean) for mean, spread in pairs]
    )
    scales = np.where(spreads > 0, spreads, 1)
    return Parts(inputs, False, normal_copula(normal.cov / np.outer(scales, scales)))


def _columns_of(rows: Any) -> tuple[dict[str, Any], bool]:
    """With whether they have names."""
    if (frame := frame_of(rows)) is not None:
        check_same_rows({"rows": (columns := frame.columns("rows"))})
        given, names = list(columns.values()), None if frame.is_counted else list(columns)
    else:
        cells, title = np.asarray(rows, None if hasattr(rows, "dtype") else object), title_of(rows)
        if cells.ndim not in (1, 2):
            raise TypeError(f"rows must be a frame, a dict or an array of shape (m, n); got {rows!r:.80}")
        given, names = list(cells.T) if cells.ndim == 2 else [cells], [title] if title else None
    if not given or any(np.ndim(x) != 1 or len(x) != len(given[0]) for x in given):
        shapes = [np.shape(x) for x in given]
        raise ValueError(f"rows must have columns that are 1-D and equally long, got the shapes {shapes}")
    return dict(zip(names or [f"x{axis}" for axis in range(len(given))], given, strict=True)), bool(names)


def _is_gap(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or type(cell).__name__ == "NAType" or cell != cell


def _choice_in(name: str, column: Any) -> Choice | None:
    if holds_times(column):
        raise TypeError(f"rows[{name!r}] has dates or durations, which a Sample does not take; leave it out")
    if np.asarray(column).dtype.kind not in "OUT":
        return None
    cells = [cell for cell in np.array(column, object).tolist() if not _is_gap(cell)]
    if not (texts := [cell for cell in cells if isinstance(cell, str)]):
        return None
    if len(texts) < len(cells) or not labels_among(texts):
        raise TypeError(f"rows[{name!r}] must hold either numbers or labels, but has the text {texts[0]!r}")
    if len(set(texts)) == len(texts) > 1:
        raise ValueError(
            f"rows[{name!r}] has labels that never repeat, so it only names the rows; leave it out"
        )
    return Choice(sorted(set(texts)))


def _numbers(name: str, column: Any, choice: Choice | None) -> Array:
    """With NaN for a gap, and indices for labels."""
    if (cells := np.asarray(column)).dtype.kind in "OUT":
        indices = {label: index for index, label in enumerate(choice.labels if choice else ())}
        column = [math.nan if _is_gap(cell) else indices.get(cell, cell) for cell in np.array(column, object)]
        cells = np.asarray(column)
    return checks.with_holes(f"rows[{name!r}]", cells.astype(float) if cells.dtype == bool else column)
