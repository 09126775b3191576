"""Proposes cycles, from bands in which a periodogram stands above its background."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array

# A period must repeat this often within the rows, or it cannot be told from a slow drift.
_FEWEST_CYCLES = 3
# The periodogram has this many frequencies for each independent one.
_OVERSAMPLING = 4
# Places are rounded to at most this many cells for each row.
_CELLS_EACH = 4
# A band is at most this share of its frequency wide. Anything wider is no cycle.
_WIDEST = 0.25
# The background is the median power within bands of this ratio.
_BACKGROUND_BAND = 2.0


class Peak(NamedTuple):
    """Its angular frequency, the distance over which it keeps its phase, and the deviance to be gained."""

    frequency: float
    coherence: float
    gain: float


def usual_gap(places: Array) -> float:
    return float(np.median(np.diff(np.unique(places))))


def search_penalty(places: Array) -> float:
    """The deviance that the best of all frequencies gains in white noise."""
    return 2 * math.log(len(np.unique(places)))


def highest_peak(places: Array, values: Array) -> Peak | None:
    """By Whittle's likelihood: n frequencies with m times the background's power gain 2 n (m − 1 − ln m)."""
    from scipy import fft

    span = float(np.ptp(places))
    cells = max(round(min(span / usual_gap(places), _CELLS_EACH * len(places))), 1)
    sums = np.bincount(
        np.rint((places - places.min()) / span * cells).astype(np.int64), values - values.mean()
    )
    size = fft.next_fast_len(_OVERSAMPLING * cells, real=True)
    power, first = np.abs(fft.rfft(sums, size)) ** 2, _FEWEST_CYCLES * _OVERSAMPLING
    if len(power) <= 2 * first or not power.any():
        return None
    totals, peaks = np.concatenate([[0], np.cumsum(power / _background(power, first))]), []
    for width in (1, *(_OVERSAMPLING << np.arange(1, int(math.log2(len(power)))))):
        starts = np.arange(max(first, int(width / _WIDEST)), len(power) - width, max(width // 4, 1))
        if len(starts):
            means = (totals[starts + width] - totals[starts]) / width
            mean, bins = max(float(means.max()), 1.0), max(width / _OVERSAMPLING, 1)
            frequency = 2 * math.pi * (starts[means.argmax()] + (width - 1) / 2) * cells / (size * span)
            peaks.append(Peak(float(frequency), span / bins, 2 * bins * (mean - 1 - math.log(mean))))
    return max(peaks, key=lambda peak: peak.gain)


def _background(power: Array, first: int) -> Array:
    """The mean power around each frequency. Power is exponential, so that is the median over ln 2."""
    count = math.ceil(math.log(len(power) / first, _BACKGROUND_BAND))
    centres = np.geomspace(first, len(power), count + 1)
    medians = [np.median(power[int(at / _BACKGROUND_BAND) : int(at * _BACKGROUND_BAND)]) for at in centres]
    logs = np.log(np.maximum(medians, np.finfo(float).eps * power.max()) / math.log(2))
    return np.asarray(np.exp(np.interp(np.log(np.arange(len(power)) + 0.5), np.log(centres), logs)))
