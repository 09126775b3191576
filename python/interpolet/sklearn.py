"""A scikit-learn estimator over `fit_data`. It needs the `sklearn` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._errors import optional
from ._inputs.times import holds_times
from ._kernels.kernels import Kernels
from ._surrogate.from_data import fit_data
from ._surrogate.model import contents_of
from ._surrogate.tabular import each_column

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

    def fit(self, X: ArrayLike, y: ArrayLike) -> "Regressor":
        """Learns the model.

        Args:
            X: Of shape (N, n). Columns may hold dates or durations.
            y: Of shape (N,) or (N, k).

        Returns:
            This regressor.

        Raises:
            ValueError: For NaN, infinities, or fewer than two rows.
        """
        options = {"multi_output": True, "y_numeric": True, "ensure_min_samples": 2, "dtype": np.float64}
        # scikit-learn would count each time in its own unit, and drop its zone.
        has_times = any(map(holds_times, each_column(X)))
        X, y = _validation.validate_data(self, X, y, skip_check_array=has_times, **options)
        self.model_ = fit_data(X, y, noise=self.noise, kernel=self.kernel, tol=self.tol, progress=False)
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
        _, model, outputs, _ = contents_of(self.model_)
        box, has_times = model.box, bool(model.box.temporal)
        X = _validation.validate_data(self, X, reset=False, skip_check_array=has_times, dtype=np.float64)
        unit = box.to_unit(checks.finite("X", box.points_in(X)[0]).reshape(-1, box.dim))
        shape = (len(unit), *outputs.shape)
        values = model.mean(unit).reshape(shape)
        return (values, model.std(unit).reshape(shape)) if return_std else values
