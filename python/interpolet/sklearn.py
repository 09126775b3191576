"""A scikit-learn estimator over `fit_data`. It needs the `sklearn` extra."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.checks import Array
from ._base.frames import Frame, Source, check_same_rows, frame_of
from ._base.labels import labels_of
from ._errors import DataWarning, optional, warn
from ._inputs.box import Box
from ._inputs.times import holds_times
from ._inspection.remarks import listed
from ._kernels.kernels import Kernels
from ._surrogate.from_data import fit_rows, user_rows
from ._surrogate.model import contents_of
from ._surrogate.tabular import choice_in

_validation = optional("sklearn.utils.validation", "sklearn")
if TYPE_CHECKING:
    _Estimator = object
else:
    _base = optional("sklearn.base", "sklearn")

    class _Estimator(_base.MultiOutputMixin, _base.RegressorMixin, _base.BaseEstimator):
        pass


__all__ = ["Regressor"]


class Regressor(_Estimator):
    """A regressor that needs no tuning and no scaling of its columns, and has error bars.

    Args:
        noise: As for `fit_data`.
        kernel: As for `fit_data`.
        tol: As for `fit_data`.

    Attributes:
        model_: The `Surrogate`, once fitted.

    Examples:
        >>> from interpolet.sklearn import Regressor
        >>> x = np.linspace(0, 1, 20)[:, None]
        >>> print(Regressor().fit(x, x[:, 0] ** 2).predict([[0.3]]).round(3))
        [0.09]
    """

    def __init__(self, *, noise: Any = None, kernel: Kernels | None = None, tol: float = 1e-8) -> None:
        self.noise, self.kernel, self.tol = noise, kernel, tol

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "Regressor":
        """Learns the model.

        Args:
            X: Of shape (N, n). Columns may hold dates or durations, and those of a frame labels.
            y: Of shape (N,) or (N, k).
            sample_weight: How many measurements each row stands for: the variance of its noise is divided by
                this. Zero leaves a row out, and a row that is there twice has the weight two.

        Returns:
            This regressor.

        Raises:
            ValueError: For NaN, infinities, fewer than two rows, or a negative weight.
        """
        options = {"multi_output": True, "y_numeric": True, "ensure_min_samples": 2, "dtype": np.float64}
        check_same_rows({"X": X, "y": y, "noise": self.noise, "sample_weight": sample_weight})
        frame, names = _frame_in(X), (labels_of(_frame_in(X)), labels_of(_frame_in(y)))
        # scikit-learn would refuse labels, count each time in its own unit, and drop its zone.
        columns = [frame[name] for name in frame.names] if frame else [X]
        is_ours = any(holds_times(column) or (frame and choice_in("X", column)) for column in columns)
        X, y = _validation.validate_data(self, X, y, skip_check_array=is_ours, **options)
        if not is_ours:
            X, y = _named(X, names[0]), _named(y, names[1])
        rows = user_rows(X, y, None, self.noise, None)
        weights = _weights(sample_weight, len(rows.inputs.values))
        self.model_ = fit_rows(rows._replace(weights=weights), self.kernel, self.tol, progress=False)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predicts anywhere. Far from the data the error bars grow to the output's whole range, or beyond.

        Args:
            X: Of shape (m, n).
            return_std: Whether to return the error bars too. They leave out the noise.

        Returns:
            The predictions, or a pair of them and their standard deviations.

        Raises:
            ValueError: If `X` has other columns than in `fit`.
        """
        _validation.check_is_fitted(self)
        _, model, outputs, *_ = contents_of(self.model_)
        box, frame = model.box, _frame_in(X)
        is_ours = bool(box.temporal) or any(box.label_counts)
        array = _validation.validate_data(self, X, reset=False, skip_check_array=is_ours, dtype=np.float64)
        # scikit-learn checks the order of names only if they are a frame's, and text.
        is_in_order = frame is None or frame.names == box.names
        if frame is not None and frame.is_counted:
            is_in_order = not frame.has(box.names)
        points = checks.finite("X", box.points_in(array if is_in_order else X)[0]).reshape(-1, box.dim)
        _warn_of_new_constants(box, points)
        unit = box.to_unit(points)
        shape = (len(unit), *outputs.shape)
        values = model.mean(unit).reshape(shape)
        return (values, model.std(unit).reshape(shape)) if return_std else values


def _frame_in(table: Any) -> Frame | None:
    """scikit-learn takes no dict, but for a sparse matrix that is one too."""
    return None if isinstance(table, Mapping) else frame_of(table)


def _named(array: Any, names: tuple[str, ...] | None) -> Any:
    """With the names that scikit-learn's checks have dropped."""
    if names is None:
        return array
    return Frame(names, dict(zip(names, array.T, strict=True)).__getitem__, Source.TABLE)


def _weights(sample_weight: ArrayLike | None, count: int) -> Array:
    weights = checks.finite("sample_weight", np.asarray(1.0 if sample_weight is None else sample_weight))
    if weights.shape not in ((), (count,)):
        raise ValueError(
            f"sample_weight must have one number for each of the {count} rows, got shape {weights.shape}"
        )
    if np.any(weights < 0):
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}")
    return np.broadcast_to(weights, count)


def _warn_of_new_constants(box: Box, points: Array) -> None:
    """No row says what such a column does, nor by how much it would have to change to do anything."""
    is_new = np.asarray(box.outside(points).any(axis=0))
    if names := [
        f"{item.name} ({item})" for item, new in zip(box.inputs, is_new, strict=True) if new and item.is_fixed
    ]:
        what = f"X has new values of {listed(names)}, which never varied in fit"
        warn(DataWarning(f"{what}. Predictions and error bars ignore that; fit on rows in which it varies"))
