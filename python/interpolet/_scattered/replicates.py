"""Tells noise from detail that the runs have not resolved, by pairs of runs that lie very close.

A likelihood alone cannot tell the two apart, and detail that is taken for noise would not count as error.
"""

import math

import numpy as np

from .._base.checks import Array, Indices, Mask
from .sites import Sample
from .tuning import Tuned, process_of

# A near replicate differs from its run by this much along each continuous input. A solver that reads six
# digits still sees it.
OFFSET = 1e-4
# That of a question's. Near an optimum, noise matters that is far below what the slopes elsewhere explain.
FINE_OFFSET = 1e-6
# With m pairs, noise is refuted if they differ by less than this to the power 1/m of what it would give.
# That is about the probability of refuting real noise.
_SIGNIFICANCE = 0.02
# The sites from which the function's own change across a pair is predicted.
_SITES = 600
# Pairs are looked for by so many means of the coordinates.
_MEANS = 4


def replicate_of(unit: Array, continuous: Mask, offset: float | Array = OFFSET) -> Array:
    return unit + continuous * np.where(unit < 0.5, offset, -offset)


def pairs(unit: Array) -> Indices:
    """The places of each run and its near replicate, of shape (m, 2)."""
    from scipy.spatial import KDTree

    varying = np.ascontiguousarray(unit[:, np.ptp(unit, axis=0) > 0])
    # A tree cannot split a lattice's equal coordinates. Their random means differ, but by no more.
    means = varying @ np.random.default_rng(0).dirichlet(np.ones(varying.shape[1]), _MEANS).T
    near = np.asarray(KDTree(means).query_pairs(1.01 * OFFSET, math.inf, output_type="ndarray"), np.int64)
    gaps = np.abs(varying[near[:, 0]] - varying[near[:, 1]])
    is_offset = np.all((np.abs(gaps - OFFSET) < 1e-4 * OFFSET) | (gaps == 0), axis=1)
    return np.asarray(near[is_offset | np.all(gaps < 2 * FINE_OFFSET, axis=1)])


def confirm_noise(tuned: Tuned, sample: Sample, paired: Indices) -> bool:
    """Whether `paired` sites differ about as the `tuned` noise says, beyond the function's own change."""
    if not len(paired):
        return False
    rows = sample.take(np.union1d(np.arange(min(_SITES, len(sample))), paired))
    process = process_of(tuned, rows)
    degrees, _, [quadratic_form] = process.evidence()
    residuals = sample.z[paired, 0] - process.mean(sample.unit[paired.ravel()]).reshape(paired.shape)
    observed = np.sqrt(np.mean(np.diff(residuals) ** 2) / 2)
    expected = math.sqrt(tuned.noise * quadratic_form / degrees)
    return bool(observed > min(_SIGNIFICANCE ** (1 / len(paired)), 0.3) * expected)
