"""What every engine answers. Nothing above this folder asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from .._base.checks import Array
from .._grids.points import Arrays
from .._kernels.carrier import Checks
from .._kernels.kernels import AnyKernel


class Moments(ABC):
    """The integrals of a model of k outputs and n independent inputs."""

    @abstractmethod
    def mean(self, tilts: Sequence[float]) -> Array:
        """Each output's mean, where input i's density gains a factor like exp(tilts[i] × u)."""

    @abstractmethod
    def variance(self) -> Array:
        """Each output's."""

    @abstractmethod
    def sobol(self) -> tuple[Array, Array]:
        """The first-order and the total indices, each of shape (k, n)."""

    @abstractmethod
    def interactions(self) -> Array:
        """The second-order indices, of shape (k, n, n)."""

    @abstractmethod
    def effect(self, axis: int, unit: Array) -> Array:
        """The means with one input held at each of m unit coordinates, of shape (m, k)."""


class Piece(ABC):
    """A model of k outputs on the unit cube of n inputs. Queries have shape (m, n)."""

    @abstractmethod
    def values(self, unit: Array) -> Array:
        """Of shape (m, k)."""

    @abstractmethod
    def gradients(self, unit: Array) -> Array:
        """Of shape (m, k, n)."""

    @abstractmethod
    def std(self, unit: Array) -> Array:
        """The error bars, of shape (m, k)."""

    @abstractmethod
    def likelihood(self) -> tuple[Array, Array]:
        """Each output's amplitude, and its log-likelihood at that amplitude."""

    @abstractmethod
    def noise(self) -> Array:
        """The standard deviation of each output's noise, as an RMS over the runs."""

    @property
    def exact_moments(self) -> Moments | None:
        """The formulas for the same outputs on the user's scale, if there are any."""
        return None

    def predictor(self) -> dict[str, Any]:
        """All that the Rust crate needs to predict as this does, as JSON with arrays among it."""
        return {}


class Engine(Piece):
    """A whole model, on the user's scale.

    Attributes:
        kernels: One for each input. With the same points and values they give the same engine.
        checks: Its results and predictions have a column for each output.
        limited: Whether an approximation limits its accuracy, more than the data do.
    """

    kernels: tuple[AnyKernel, ...]
    checks: Checks | None = None
    limited: bool = False

    def for_output(self, output: int) -> "Engine":
        """One whose predictions are right for that output, and which may skip the work for the others."""
        return self

    def noise_at(self, unit: Array) -> Array:
        """The standard deviation of a new measurement's noise, to be broadcast against (m, k)."""
        return self.noise()

    @abstractmethod
    def error(self) -> Array:
        """The estimated RMS error of each output."""

    @property
    @abstractmethod
    def moments(self) -> Moments:
        """For unit coordinates that are uniform, whatever the inputs' distributions."""

    @abstractmethod
    def convergence(self, output: int) -> tuple[list[int], list[float]]:
        """Falling numbers of runs, from all of them, and the estimated error of a model of that many."""

    @abstractmethod
    def data(self) -> Array:
        """The values that were fitted, a row for each point, read-only."""

    @abstractmethod
    def stored(self) -> Arrays:
        """The arrays from which `build.restore` makes the engine again."""
