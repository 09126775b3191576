"""The priors on a learnt kernel's parameters."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array

# A skewed input's prior on its warping has a second mode, with this share of its skew as the deviation.
_SKEW_PRIOR = 0.3
# Student priors with these degrees of freedom pull a term's ln ℓ and logit γ to their own means.
_PRIOR_DEGREES = 3
# The scale of that prior on logit γ.
SHARE_PRIOR = 2.0


class Priors(NamedTuple):
    """Their scales.

    Attributes:
        warping: Of the normal prior on each warping.
        length: Of the Student prior on each ln ℓ, about their mean.
        mean: Of the normal prior on such a mean, which matters only with very few rows.
    """

    warping: float
    length: float
    mean: float


WEAK = Priors(warping=0.7, length=1.2, mean=3.0)


def warping_prior(warpings: Array, skew: Array, scale: float) -> tuple[float, Array, Array]:
    """−2 ln prior, and two derivatives. An input is nearly straight, or about as warped as its `skew`."""
    scales = np.maximum(_SKEW_PRIOR * np.abs(skew), scale)
    straight = (warpings / scale) ** 2
    skewed = ((warpings - skew) / scales) ** 2 + 2 * np.log(scales / scale)
    is_skewed = skewed < straight
    curvatures = 2 / np.where(is_skewed, scales, scale) ** 2
    slopes = curvatures * (warpings - skew * is_skewed)
    return float(np.minimum(straight, skewed).sum()), slopes, curvatures


def pull(values: Array, scale: float, of_mean: float) -> tuple[float, Array]:
    """−2 ln prior = (ν + 1) Σ ln(1 + (v − mean)² / ν scale²) + (mean / of_mean)², and its gradient."""
    if not len(values):
        return 0.0, values
    mean = float(values.sum()) / len(values)
    gaps, width = values - mean, _PRIOR_DEGREES * scale**2
    gradient = 2 * (_PRIOR_DEGREES + 1) * gaps / (width + gaps**2)
    penalty = (_PRIOR_DEGREES + 1) * float(np.log1p(gaps**2 / width).sum()) + (mean / of_mean) ** 2
    return penalty, gradient + (2 * mean / of_mean**2 - gradient.sum()) / len(values)


def pull_curvature(values: Array, scale: float, of_mean: float) -> Array:
    """That of the parabola which touches `pull` from above, as in reweighted least squares."""
    count = len(values)
    weights = 2 * (_PRIOR_DEGREES + 1) / (_PRIOR_DEGREES * scale**2 + (values - values.sum() / count) ** 2)
    common = (weights.sum() + 2 / of_mean**2) / count**2
    return np.asarray(np.diag(weights) - np.add.outer(weights, weights) / count + common)
