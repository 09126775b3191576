"""Error bars that a page can afford, for any engine: a regression on `model.std`, and how close it comes.

    ln std = ln |prediction| (if the output was fitted on that scale) + a sum of small tables

The tables' variables are the unit coordinates, and those of `Surroundings`. In few inputs one more table,
over all of them, holds what the others have missed. Bars that would often be too narrow are widened.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._inputs.box import Box
from ..._surrogate.model import Surrogate, contents_of
from .kriging import Kriging
from .probes import Probes, Reach, relative_outputs
from .surroundings import NEAREST, SOFTENING, Surroundings
from .tables import Mesh, Table

_FITTED_POINTS = 3072
_TEST_POINTS = 1024
# Bars are widened until only this share of the test points has one narrower than the model's by `_NARROW`.
_NARROW_SHARE = 0.01
_NARROW = 1.25
# The page states how much too wide they are at this share of the test points.
_WIDE_SHARE = 0.9
# No bar is narrower than this share of an output's median one, since the logarithm has no end at a run.
_FLOOR = 0.05
# Outputs beyond this many metrics share their mean.
_MOST_METRICS = 16
# A browser factors a matrix of the runs for each metric: of this many runs, if there is only one.
_MOST_KRIGED = 900
_AXIS_NODES = 65  # of the table of one coordinate
_FEWEST_AXIS_NODES = 3
_MOST_AXIS_NODES = 264  # of all those together
_DISTANCE_NODES = 7  # along a variable of the surroundings
_RIDGE = 1e-2
_FEW_INPUTS = 3
_CELLS = 4225  # of the table over all inputs
_MOST_NUMBERS = 200_000  # in that table, for all outputs
_FEWEST_NODES = 9  # along each of its continuous inputs


class _Group(NamedTuple):
    """Outputs that share their surroundings."""

    columns: list[int]
    surroundings: Surroundings
    tables: list[Table]

    def logs(self, probes: Probes) -> Array:
        variables = self.surroundings.variables(probes)
        return np.asarray(sum(table.at(variables) for table in self.tables))

    def to_json(self) -> dict[str, Any]:
        return {
            "columns": self.columns,
            "metric": self.surroundings.metric.tolist(),
            "centre": self.surroundings.centre.tolist(),
            "kriging": self.surroundings.kriging and self.surroundings.kriging.to_json(),
            "tables": [table.to_json() for table in self.tables],
        }


def bars_of(model: Surrogate, reach: Reach) -> dict[str, Any]:
    """For bars.js. "narrowest" and "widest" are ratios to the model's own, at points not fitted."""
    box, rng = contents_of(model).fitted.box, np.random.default_rng(0)
    fitted, tested = (Probes.at(model, reach.points(count, rng)) for count in (_FITTED_POINTS, _TEST_POINTS))
    relative = fitted.std / fitted.sizes
    is_exact = ~relative.any(axis=0)
    # The median is zero if most points are runs. An output without any error bar needs no floor.
    usual = np.maximum(np.median(relative, axis=0), _FLOOR * relative.mean(axis=0))
    floors = np.where(is_exact, 1.0, _FLOOR * usual)
    whole = _whole_mesh(model)
    at_nodes = Probes.at(model, _placed(whole, reach.start)) if whole else None
    groups, errors = [], np.zeros(tested.std.shape)
    for columns, surroundings in _surroundings(model, reach.runs):
        wanted = fitted.logs(floors)[:, columns]
        group = _Group(columns, surroundings, _regression(box, surroundings.variables(fitted), wanted))
        if whole and at_nodes:
            logs = at_nodes.logs(floors)[:, columns]
            corrected = group._replace(tables=[*group.tables, Table(whole, logs - group.logs(at_nodes))])
            group = _closest([group, corrected, group._replace(tables=[Table(whole, logs)])], fitted, wanted)
        groups.append(group)
        errors[:, columns] = group.logs(tested) - tested.logs(floors)[:, columns]
    widening = np.maximum(-np.quantile(errors, _NARROW_SHARE, axis=0) - np.log(_NARROW), 0)
    ratios = np.exp(errors + widening)
    return {
        "groups": [group.to_json() for group in groups],
        "nearest": NEAREST,
        "softening": SOFTENING,
        "relative": relative_outputs(model).tolist(),
        "exact": is_exact.tolist(),
        "widening": np.exp(widening).tolist(),
        "narrowest": ratios.min(axis=0).tolist(),
        "widest": np.quantile(ratios, _WIDE_SHARE, axis=0).tolist(),
        "share": _WIDE_SHARE,
        "tested": _TEST_POINTS,
    }


def _closest(candidates: list[_Group], probes: Probes, wanted: Array) -> _Group:
    return min(candidates, key=lambda group: float(np.mean((group.logs(probes) - wanted) ** 2)))


def _surroundings(model: Surrogate, runs: Array) -> Iterator[tuple[list[int], Surroundings]]:
    """With the outputs that share them."""
    fitted, metrics = contents_of(model).fitted, _metrics(model)
    is_affordable = len(metrics) * len(runs) ** 3 <= _MOST_KRIGED**3
    for columns, metric in metrics:
        groups = fitted.for_output(*columns).groups
        kriging = Kriging.like(groups[0].posterior, runs) if groups and is_affordable else None
        yield columns, Surroundings(fitted.box, runs, metric, kriging)


def _metrics(model: Surrogate) -> list[tuple[list[int], Array]]:
    """Sets of outputs, each with the weights of the inputs, of which the largest is one."""
    fitted = contents_of(model).fitted
    metrics = np.ones((fitted.data.outputs, fitted.box.dim))
    for group in fitted.groups:
        metrics[group.outputs] = group.posterior.metric()
    metrics /= np.maximum(metrics.max(axis=1, keepdims=True), np.finfo(float).tiny)
    distinct, places = np.unique(metrics, axis=0, return_inverse=True)
    if len(distinct) > _MOST_METRICS:
        return [(list(range(len(metrics))), metrics.mean(axis=0))]
    return [(np.flatnonzero(places == at).tolist(), metric) for at, metric in enumerate(distinct)]


def _regression(box: Box, variables: Array, logs: Array) -> list[Table]:
    meshes, level = list(_meshes(box, variables)), logs.mean(axis=0)
    basis = np.hstack([mesh.basis(variables) for mesh in meshes])
    values = np.linalg.solve(basis.T @ basis + _RIDGE * np.eye(basis.shape[1]), basis.T @ (logs - level))
    # A mesh's weights sum to one, so any table can hold the constant.
    values[: meshes[0].size] += level
    parts = np.split(values, np.cumsum([mesh.size for mesh in meshes])[:-1])
    return list(map(Table, meshes, parts))


def _meshes(box: Box, variables: Array) -> Iterator[Mesh]:
    lows, highs = variables.min(axis=0), variables.max(axis=0)

    def over(which: list[int], count: int) -> Mesh:
        ends = np.where(highs > lows, highs, lows + 1)
        return Mesh(which, lows[which].tolist(), ends[which].tolist(), [count] * len(which))

    nearest, nearest_few, outward, risk, kriged = range(box.dim, box.dim + 5)
    yield over([nearest], 3 * _DISTANCE_NODES)
    yield over([nearest_few, outward], _DISTANCE_NODES)
    yield from (over([at], 3 * _DISTANCE_NODES) for at in (risk, kriged) if highs[at] > lows[at])
    nodes = int(np.clip(_MOST_AXIS_NODES // box.dim, _FEWEST_AXIS_NODES, _AXIS_NODES))
    for axis, item in enumerate(box.inputs):
        if not item.is_fixed:
            yield over([axis], len(item.labels) or int(min(nodes, item.count)))


def _whole_mesh(model: Surrogate) -> Mesh | None:
    """Over all inputs that vary, if they are few. A discrete input has a node at each value."""
    fitted = contents_of(model).fitted
    box, cells = fitted.box, min(_CELLS, _MOST_NUMBERS // fitted.data.outputs)
    axes = [axis for axis, item in enumerate(box.inputs) if not item.is_fixed]
    if not 0 < len(axes) <= _FEW_INPUTS:
        return None
    counts = np.array([box.inputs[axis].count for axis in axes])
    is_even = np.isinf(counts)
    nodes = int((cells / counts[~is_even].prod()) ** (1 / max(is_even.sum(), 1)))
    if nodes < (_FEWEST_NODES if is_even.any() else 1):
        return None
    lows, highs = box.to_unit(model.limits.T)[:, axes]
    lows[~is_even], highs[~is_even] = 0, 1
    return Mesh(axes, lows.tolist(), highs.tolist(), np.where(is_even, nodes, counts).astype(int).tolist())


def _placed(mesh: Mesh, start: Array) -> Array:
    unit = np.tile(start, (mesh.size, 1))
    unit[:, mesh.variables] = mesh.nodes()
    return unit
