"""What another sample of the same size might have given: the parametric bootstrap (Efron, 1979).

Rows are drawn from the fitted mixture, and it is fitted to them again. A sample fixes the form of its tails
no better than its skewness and kurtosis, so each replicate also takes on those that its rows have by chance.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .distributions import below, scores_of
from .mixture import Mixture, fitted

# So many replicates give a standard error to within a tenth.
_REPLICATES = 64
# Those of a larger sample may have only this many rows, as errors shrink with the root of the size.
MOST_ROWS = 1000
# A rule for means over a normal score.
_NODES = np.linspace(-8, 8, 161)[:, None]
_WEIGHTS = np.exp(-(_NODES[:, 0] ** 2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Replicate(NamedTuple):
    """A refitted `mixture`, and for each variable the `skews` ε and the `stretches` η of its tails."""

    mixture: Mixture
    skews: Array
    stretches: Array

    def _bent(self, scores: Array) -> Array:
        """z becomes sinh(exp(η) asinh z + ε) (Jones and Pewsey, 2009)."""
        return np.asarray(np.sinh(np.exp(self.stretches) * np.arcsinh(scores) + self.skews))

    def reshaped(self, probabilities: Array) -> Array:
        """Their normal scores keep their mean and variance."""
        mean = _WEIGHTS @ (at_nodes := self._bent(_NODES))
        return below(
            (self._bent(scores_of(probabilities)) - mean) / np.sqrt(_WEIGHTS @ (at_nodes - mean) ** 2)
        )


def replicates_of(mixture: Mixture, size: int) -> list[Replicate]:
    rng, dim, z = np.random.default_rng(0), mixture.means.shape[1], _NODES
    # To first order, z + h(z) has the skewness 3 E[(z² − 1) h] and the excess kurtosis 4 E[(z³ − 3z) h].
    per_skew = 3 * _WEIGHTS @ ((z**2 - 1) * np.hypot(1, z))
    per_stretch = 4 * _WEIGHTS @ ((z**3 - 3 * z) * np.hypot(1, z) * np.arcsinh(z))
    replicates = []
    for _ in range(_REPLICATES):
        rows = mixture.completed(rng.standard_normal((size, dim)), np.zeros(dim, bool), rng.random(size))
        scores = scores_of(mixture.below(rows))
        scores = (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), np.finfo(float).tiny)
        skewness, kurtosis = (
            np.mean(scores**3, axis=0),
            np.mean(scores**4, axis=0) - 3 * (size - 1) / (size + 1),
        )
        refitted = fitted(rows, mixture.memberships(rows))[0]
        replicates.append(Replicate(refitted, skewness / per_skew, kurtosis / per_stretch))
    return replicates
