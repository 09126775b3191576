"""The library's own exceptions and warnings."""

import importlib
import inspect
import warnings
from types import ModuleType

import numpy as np
from numpy.typing import NDArray


class _WithRuns(Exception):
    """An error that can end a `fit`, which then leaves the finished runs in it."""

    points: NDArray[np.float64] = np.empty((0, 0))
    values: NDArray[np.float64] = np.empty(0)


class PrecisionError(_WithRuns, ArithmeticError):
    """The tolerance cannot be met in floating point. The message names what would work.

    Attributes:
        points: If it comes from `fit`, the runs that had finished, of shape (m, n).
        values: Their results, of shape (m,) or (m, k).
    """


class SimulationError(_WithRuns, RuntimeError):
    """The function being fitted failed, or returned something that is not finite.

    Args:
        message: What happened.
        point: Where.

    Attributes:
        point: Where it failed.
        points: The runs that had finished, of shape (m, n).
        values: Their results, of shape (m,) or (m, k).
    """

    def __init__(self, message: str, point: NDArray[np.float64] | None = None) -> None:
        super().__init__(message)
        self.point = point


class DataWarning(UserWarning):
    """A remark on the data. It names the rows or columns, what was done, and the option that changes it."""


class ReleasedDataWarning(DataWarning, RuntimeWarning):
    """One that users' filters may know as a `RuntimeWarning`."""


def warn(remark: Warning) -> None:
    """At the line of the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(remark, stacklevel=level)


def optional(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{module.partition(".")[0]} is needed for this: pip install "interpolet[{extra}]", '
            f'or pip install ".[{extra}]" in a checkout'
        ) from error
