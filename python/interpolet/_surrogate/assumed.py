"""The inputs that a model's answers assume, and what has been worked out under them."""

import copy
from functools import cached_property
from typing import Any, Self

from .. import _core
from .._answers.dependent import moments_in_scores
from .._answers.moments import SampledMoments
from .._answers.reach import warn_of_reach
from .._answers.remarks import Remarks
from .._answers.shapley import shapley_effects
from .._answers.tails import Tails
from .._answers.under import ModelUnder
from .._base.checks import Array
from .._fitting.model import FittedModel
from .._grids.grids import Grid
from .._inputs.box import Box
from .._inputs.restating import assumed_under
from .._posterior.history import Record
from .._posterior.interface import Moments
from .outputs import Outputs
from .storage import Contents


class AssumedInputs:
    """The part of `Surrogate` that its answers share."""

    grid: Grid
    _fitted: FittedModel
    _record: Record | None
    _outputs: Outputs
    _box: Box
    # The inputs that `under` has put in the place of the box.
    _under: Box | None

    @property
    def _contents(self) -> Contents:
        return Contents(self.grid, self._fitted, self._outputs, self._record, self._under)

    @cached_property
    def _model(self) -> FittedModel:
        """On the unit cube of the inputs that the answers assume."""
        return self._fitted if self._under is None else ModelUnder.of(self._fitted, self._under)

    @cached_property
    def _searched(self) -> FittedModel:
        """On the unit cube in which optima are sought."""
        return self._model.for_search() if isinstance(self._model, ModelUnder) else self._model

    @cached_property
    def _risk(self) -> _core.FailureRisk:
        """The model has the runs that this needs."""
        raise NotImplementedError

    @cached_property
    def _uniform_moments(self) -> Moments:
        """For unit coordinates that are uniform, whatever the inputs' distributions."""
        model = self._model
        exact = model.exact_moments() if self._under is None else None
        return exact or SampledMoments(model.mean, model.box.evened(), model.error_estimate)

    @cached_property
    def _moments(self) -> Moments:
        model, box = self._model, self._model.box
        if box.is_dependent:
            return moments_in_scores(model)
        return (
            self._uniform_moments if box.is_uniform else SampledMoments(model.mean, box, model.error_estimate)
        )

    @cached_property
    def _shapley(self) -> Array:
        return shapley_effects(self._model)

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self._model)

    @cached_property
    def _remarks(self) -> Remarks:
        return Remarks(self._model, self._risk)

    @cached_property
    def _search_remarks(self) -> Remarks:
        return self._remarks if self._under is None else Remarks(self._searched, self._risk)

    def _names(self, output: int | str | None = None) -> dict[int, str]:
        """Those of the chosen outputs, by column."""
        labels = self._outputs.labels
        return {column: labels[column] for column in self._outputs.chosen(output)[0]}

    def under(self, inputs: Any) -> Self:
        """The same predictions, with answers under other inputs. It needs no runs and no refit.

        It gives a `DataWarning` where they reach beyond the runs. Beyond its limits, answers continue the
        model along its slope.

        Args:
            inputs: A `Joint` or a `Sample`, of all inputs or of some by name. Or a dict that gives some
                inputs another range or distribution, or holds them at a value or a label. Dependent inputs
                then keep their rank correlations, and follow their distribution given those that are held.

        Returns:
            A new model, with these `bounds`. This one stays as it is.

        Raises:
            ValueError: For an unknown input or label, or another kind of value than the input takes.

        Examples:
            >>> model = ip.fit(lambda x: x[:, 0] * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=4)
            >>> print(f"{model.under({'a': (0.5, 1), 'b': 0.4}).mean():.3f}")
            0.300
        """
        box = assumed_under(self._box, self._model.box, inputs)
        warn_of_reach(ModelUnder.of(self._fitted, box), self._model.box)
        (other := copy.copy(self))._under = box
        return other
