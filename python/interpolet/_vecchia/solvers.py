"""Chooses the solver. That of a user's kernel is exact, or checked against a coarser one."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._errors import PrecisionError
from .._kernels import terms
from .._kernels.kernels import AnyKernel
from .._scattered.sites import Sample
from .hyperparameters import FieldHyperparameters
from .posterior import DENSE, STATE_SPACE, FieldPosterior, Solver, kernel_of

# The most sites of a dense process with a learnt kernel.
DENSE_SITES = 4096
# The same with a user's kernel. Its matrix then takes 4.6 GB.
GIVEN_DENSE_SITES = 24_000
# With its target a neighbourhood then fills whole vector registers.
_SPARSE = Solver("vecchia", 31)
# Coarse solvers, each with the finer one that it checks.
_PAIRS = ((_SPARSE, Solver("vecchia", 63)), (Solver("low rank", 640), Solver("low rank", 1280)))
# The two must agree in mean and standard deviation to this share of the latter, as an RMS over the probes.
_STD_SHARE = 0.1
# And in the log-likelihood, to this for each site.
_LIKELIHOOD_EACH = 1e-3
# The probes lie in the box, and as many among the sites.
_PROBES = 100


def quick_solver(sample: Sample, hyper: FieldHyperparameters, given: Sequence[AnyKernel]) -> Solver:
    if _core.has_state_space(sample.unit.shape[1], terms.for_core(kernel_of(hyper, given))):
        return STATE_SPACE
    return DENSE if len(sample) <= DENSE_SITES else _SPARSE


def conditioned(
    sample: Sample, hyper: FieldHyperparameters, given: Sequence[AnyKernel], groups: int
) -> FieldPosterior:
    """So many `groups` share the memory."""
    solver = quick_solver(sample, hyper, given)
    if not given or solver != _SPARSE:
        return FieldPosterior(sample, hyper, given, solver)
    if len(sample) <= GIVEN_DENSE_SITES / math.sqrt(groups):
        with contextlib.suppress(MemoryError):
            return FieldPosterior(sample, hyper, given, DENSE)
    tried = []
    for pair in _PAIRS:
        # The sparse factor breaks down under the smoothest kernels, which have a low rank.
        with contextlib.suppress(PrecisionError):
            coarse, fine = (FieldPosterior(sample, hyper, given, solver) for solver in pair)
            tried.append((_disagreement(coarse, fine), fine))
            if tried[-1][0] <= 1:
                return fine
    if not tried:
        return FieldPosterior(sample, hyper, given, DENSE)
    best = min(tried, key=lambda result: result[0])[1]
    best.limited = True
    return best


def _disagreement(coarse: FieldPosterior, fine: FieldPosterior) -> float:
    """Over what is allowed."""
    sites = fine.sample.unit
    probes = np.concatenate([sites[:_PROBES], np.random.default_rng(0).random((_PROBES, sites.shape[1]))])
    std = np.maximum(fine.std(probes), np.finfo(float).tiny)
    changes = np.array([fine.mean(probes) - coarse.mean(probes), std - coarse.std(probes)]) / std
    of_likelihood = np.abs(fine.log_likelihood() - coarse.log_likelihood()).max() / len(sites)
    return float(
        max(np.sqrt(np.mean(changes**2, axis=1)).max() / _STD_SHARE, of_likelihood / _LIKELIHOOD_EACH)
    )
