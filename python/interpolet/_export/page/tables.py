"""Functions of a few variables that are linear between even nodes. bars.js evaluates the same."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array, Indices
from .packing import packed


class Mesh(NamedTuple):
    """For each of some `variables`, `counts` nodes from `lows` to `highs`. Beyond those nothing changes."""

    variables: list[int]
    lows: list[float]
    highs: list[float]
    counts: list[int]

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    def nodes(self) -> Array:
        """A row for each, with the last variable changing fastest."""
        lines = map(np.linspace, self.lows, self.highs, self.counts)
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(self.size, -1)

    def corners(self, variables: Array) -> Iterator[tuple[Indices, Array]]:
        """For each corner of a cell: the node of every row of `variables`, and its weight."""
        last = np.subtract(self.counts, 1)
        shares = (variables[:, self.variables] - self.lows) / np.subtract(self.highs, self.lows)
        places = np.clip(shares, 0, 1) * last
        cells = np.minimum(places.astype(np.int64), last - 1)
        for corner in itertools.product((0, 1), repeat=len(self.counts)):
            nodes = np.ravel_multi_index(tuple((cells + corner).T), self.counts)
            yield np.asarray(nodes), np.prod(1 - np.abs(cells + corner - places), axis=1)

    def basis(self, variables: Array) -> Array:
        """Every node's weight, for each row."""
        weights = np.zeros((len(variables), self.size))
        for nodes, weight in self.corners(variables):
            weights[np.arange(len(variables)), nodes] = weight
        return weights


class Table(NamedTuple):
    """Its `values` have a row for each node, and a column for each output."""

    mesh: Mesh
    values: Array

    def at(self, variables: Array) -> Array:
        corners = self.mesh.corners(variables)
        return np.asarray(sum(weight[:, None] * self.values[nodes] for nodes, weight in corners))

    def to_json(self) -> dict[str, Any]:
        return self.mesh._asdict() | {"values": packed(self.values, bits=32)}
