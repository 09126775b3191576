"""The engine of a campaign: for each output the lattice's model or a process, whichever misses less."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base import checks
from .._base.checks import Array, Mask
from .._grids import nodes
from .._grids.free import ScatteredSet
from .._grids.history import History, Role, State
from .._grids.lattices import Lattice
from .._grids.nodes import Positions
from .._grids.points import PointSet
from .._inputs.box import Box
from .._kernels.carrier import CONSTANT, Knowledge, fingerprint
from .._kernels.kernels import AnyKernel
from .._kernels.learnt import GridRecipe, Recipe, Scale
from .._learning import outputs
from .._learning.outputs import Choice, Data
from . import assessing, scattered
from .assessing import Measured
from .joined import JoinedEngine, Part
from .lattice import lattice_at

# Up to this many outputs each have kernels of their own on a lattice.
_OWN_KERNELS = 8


@dataclass
class Terms:
    """How a campaign's runs are to be modelled.

    Attributes:
        given: The user's kernels; empty to learn them.
        noise: Its standard deviation for all outputs or for each; `None` to learn it.
        bends: The coordinates of the lattice.
        logarithmic: The outputs whose logarithm the lattice fits.
        earlier: Recipes of fewer runs, by output, from which searches may start.
        lattice_only: Whether the runs off the lattice only serve as checks.
    """

    given: Sequence[AnyKernel] = ()
    noise: Array | None = None
    tol: float = 1e-8
    bends: tuple[float, ...] = ()
    logarithmic: Sequence[int] = ()
    earlier: Mapping[int, Recipe] = field(default_factory=dict)
    lattice_only: bool = False


class Contest:
    """The two kinds of model on the usable runs of `history`, which lie in `box`."""

    def __init__(
        self, box: Box, history: History, terms: Terms, tick: Callable[[], None] = lambda: None
    ) -> None:
        self._box, self._terms, self._tick = box, terms, tick
        self._runs, values = (
            history.runs.take(history.usable),
            checks.read_only(history.values[history.usable]),
        )
        arrays = {"failures": box.to_unit(history.runs.points[history.where(State.FAILED)])}
        if self._runs.is_on_lattice.any():
            arrays["lattice"] = self._runs.positions.astype(float)
        # Runs that the user brought are data like any, until a twin can speak of their noise.
        is_data = (
            Role.ADDED in self._runs.roles and Role.TWIN not in self._runs.roles and not terms.lattice_only
        )
        self._known = Knowledge(stated=terms.noise, designed=not is_data, arrays=arrays)
        self._points = ScatteredSet(box, self._runs.points)
        self.data: Data = scattered.data_of(self._points, values, terms.given, self._known)

    def engine(self, regular: Lattice | None = None) -> tuple[PointSet, JoinedEngine]:
        """The best model, and the points that it uses. The runs on the lattice may be a `regular` one's."""
        choice, parts, found = self.on_lattice()
        served = choice.recipe_of != CONSTANT
        constant = np.array([self._is_constant(output) for output in range(len(served))])
        if self._terms.lattice_only and np.all(served | constant) and self._runs.is_on_lattice.any():
            return self._of_lattice_alone(choice, parts, found, regular)

        own = scattered.learn(self.data, self._terms.given, self._tick, self._terms.earlier)
        own_parts = self._fit(own)
        own_found = scattered.measure(self.data, own, own_parts, self._tick)
        wins = served & (errors_of(found, len(served)) < errors_of(own_found, len(served)))
        if wins.any() and np.all(wins | constant):
            return self._of_lattice_alone(choice, parts, found, regular)
        if wins.any():
            own.recipe_of[wins] = len(own.recipes) + choice.recipe_of[wins]
            own.recipes += choice.recipes
            own_parts = self._fit(own)
            own_found += [_of_outputs(part, wins) for part in found]
        engine = scattered.engine_of(
            self._points, self.data, own, own_parts, self._terms.given, self._known, own_found
        )
        return self._points, engine

    def on_lattice(self) -> tuple[Choice, list[Part], list[Measured]]:
        """The lattice's models. An output that has none counts as constant."""
        is_on, count = self._runs.is_on_lattice, self.data.values.shape[1]
        choice, shared = Choice([], [], np.full(count, CONSTANT)), dict[object, int]()
        is_on = is_on & (self._terms.lattice_only or not self._terms.given)
        for output in range(count):
            if not (is_on & self.data.rows(output)).any() or self._is_constant(output):
                continue
            scale = (
                Scale.logarithm_for(self.data.columns([output])[0])
                if output in self._terms.logarithmic
                else None
            )
            key = (scale, self.data.rows(output).tobytes(), output if count <= _OWN_KERNELS else None)
            if key not in shared:
                shared[key] = len(choice.recipes)
                bends = self._terms.bends or (0.0,) * self._box.dim
                choice.recipes.append(GridRecipe(bends, None, self._terms.tol, scale or Scale.PLAIN))
            choice.recipe_of[output] = shared[key]
        parts, found = self._fit(choice), []
        for part in parts:
            rows = np.flatnonzero(~is_on & self.data.rows(part.outputs[0]) & (self._runs.roles != Role.TWIN))
            found.append(assessing.of_lattice(self.data, part, rows, self._runs.roles[rows] == Role.EVEN))
        return choice, parts, found

    def _is_constant(self, output: int) -> bool:
        return not self._terms.given and outputs.is_constant(self.data.columns([output])[0])

    def _fit(self, choice: Choice) -> list[Part]:
        terms = self._terms
        return scattered.fit_parts(
            self._points, self.data, choice, terms.given, self._known, terms.tol, self._tick
        )

    def _of_lattice_alone(
        self, choice: Choice, parts: list[Part], found: list[Measured], regular: Lattice | None
    ) -> tuple[PointSet, JoinedEngine]:
        """Its points are those on the lattice, and the other runs are its checks."""
        found = found + [
            assessing.of_constant(self.data, own)
            for own in np.flatnonzero(choice.recipe_of == CONSTANT).tolist()
        ]
        calibration, checked = assessing.combined(found, self._runs.points, self.data.values)
        runs, values = self._runs.take(self._runs.is_on_lattice), self.data.values[self._runs.is_on_lattice]
        arrays, given = {"failures": self._known.arrays["failures"]}, self._terms.given
        points: PointSet
        if any(self._terms.bends) or np.isnan(values).any():
            points, arrays["lattice"] = ScatteredSet(self._box, runs.points), runs.positions.astype(float)
        elif (
            regular is not None
            and regular.size == runs.size
            and len(order := _order_on(regular, runs.positions))
        ):
            points, values = regular, values[order]
        else:
            points = lattice_at(self._box, runs.positions)
        known = dataclasses.replace(
            self._known,
            recipes=tuple(choice.recipes),
            recipe_of=tuple(choice.recipe_of.tolist()),
            fingerprint=fingerprint(*points.defining_arrays(), values),
            calibration=calibration,
            checks=checked,
            arrays=arrays,
        )
        # Fitted again from the recipes alone, it is to the last bit what loading it will give.
        return points, scattered.fit(points, values, given, known, self._terms.tol)


def errors_of(found: Sequence[Measured], count: int) -> Array:
    """Each output's; infinite where there is no model."""
    errors = np.full(count, np.inf)
    for own in found:
        errors[own.outputs] = own.calibration.error
    return errors


def _of_outputs(found: Measured, wanted: Mask) -> Measured:
    own = wanted[found.outputs]
    calibration = type(found.calibration)(*(part[own] for part in found.calibration))
    kept = np.array(found.outputs)[own].tolist()
    return Measured(kept, calibration, found.rows, found.predicted[:, own], found.expected[:, own])


def _order_on(regular: Lattice, positions: Positions) -> checks.Indices:
    """Which of the `positions` each of the lattice's points is; empty if one is missing."""
    order = nodes.Lookup(nodes.keys_of(positions))(nodes.keys_of(regular.positions()))
    return order if np.all(order >= 0) else order[:0]
