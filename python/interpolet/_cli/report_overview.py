"""The report's first two tables: what each output comes to, and how far to trust the model of it."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from .._base.checks import Array
from .._posterior.observations import spread_of
from .._surrogate.answers import tails_of
from .._surrogate.model import Surrogate, contents_of
from .curve_facts import BAND
from .markup import folded, note, table
from .sensitivity import indices_of, overall
from .summary import is_of_rows
from .wording import percent

_IN_VIEW = 6  # the most rows of a table, before the rest are folded away
_LEADERS = 3  # the most inputs that are named as mattering
_NOTABLE = 0.005  # the least share of one of those
# What a model serves for, up to each ratio of its error to the spread.
_VERDICTS = {
    0.01: "accurate",
    0.1: "good for comparing designs; confirm a close call with a run",
    0.3: "good for trends only",
    math.inf: "too poor to rely on",
}


class Overview:
    """Each of the `groups` is one row. A curve has means over its places."""

    def __init__(self, model: Surrogate, groups: dict[str, list[int]]) -> None:
        self._model, self._groups = model, groups
        self._spreads = np.sqrt(np.ravel(model.variance()))
        scales, self._whose = self._spreads, "the"
        if is_of_rows(model):
            columns = map(contents_of(model).fitted.data.column, range(len(scales)))
            scales, self._whose = np.array(list(map(spread_of, columns))), "the rows'"
        self._errors, self._scales = self._over_places(model.error_estimate), self._over_places(scales)
        self._shares = self._errors / np.where(self._scales > 0, self._scales, np.inf)

    def _over_places(self, statistic: Any) -> Array:
        columns = np.ravel(statistic)
        return np.array([math.hypot(*columns[at]) / math.sqrt(len(at)) for at in self._groups.values()])

    def results(self) -> list[str]:
        model, rows = self._model, []
        means, totals = np.ravel(model.mean()), overall(indices_of(model))
        lows, highs = np.quantile(tails_of(model).plain.values, [BAND[0], BAND[-1]], axis=0)
        for (name, at), spread in zip(self._groups.items(), self._over_places(self._spreads), strict=True):
            weights = (self._spreads[at] / (self._spreads[at].max() or 1)) ** 2
            leaders = _leaders(model.grid.names, weights @ totals[at] / (weights.sum() or 1))
            low, high = (to_spread(end, spread) for end in (lows[at].min(), highs[at].max()))
            mean = to_spread(means[at[0]], spread)
            if len(at) > 1:
                name, mean = f"{name} (a curve)", f"{means[at].min():.4g} to {means[at].max():.4g}"
            rows.append((name, mean, f"{spread:.3g}", f"{low} to {high}", leaders))
        header = ("Output", "Mean", "Spread (std)", f"{percent(BAND[-1] - BAND[0])} lie from", "Matters most")
        return _with_rest(header, rows, rows[:_IN_VIEW], "the first")

    def verdict(self, *, has_warnings: bool) -> str:
        """On the least accurate output."""
        if not self._scales.any():
            return "Every run gave the same result, so the model is constant."
        worst = int(np.argmax(np.nan_to_num(self._shares, nan=np.inf)))
        if not math.isfinite(share := float(self._shares[worst])):
            return "<strong>The runs are too few to tell how good the model is.</strong>"
        verdict = next(words for most, words in _VERDICTS.items() if share <= most)
        verdict += ", but mind what follows" * (has_warnings and share <= min(_VERDICTS))
        subject = "Its typical error is"
        if len(self._groups) > 1:
            subject = f"Its typical error is largest for {escape(list(self._groups)[worst])}, at"
        hedge = "By its own estimate, the" if self._model.checks is None else "The"
        size = f"{percent(share)} of {self._whose} spread"
        return f"<strong>{hedge} model is {verdict}.</strong> {subject} {size}."

    def trust(self) -> list[str]:
        """Of many outputs, the least accurate are in view."""
        model, shares = self._model, zip(self._shares, self._scales, strict=True)
        columns = {
            "Output": list(self._groups),
            "Typical (RMS) error": [f"{error:.2g}" for error in self._errors],
            f"Share of {self._whose} spread": [
                percent(s) if scale > 0 else "constant" for s, scale in shares
            ],
        }
        notes = ["Every run lies on the grid, so the error is only extrapolated, and may be far too small."]
        if (checks := model.checks) is not None:
            values, predicted, std = (part.reshape(len(checks.points), -1) for part in checks[1:])
            columns["Runs within their error bars"] = [
                _covered(np.abs(values - predicted)[:, at], std[:, at]) for at in self._groups.values()
            ]
            notes = [
                "The error is measured on runs that each prediction did not use, usually to a factor of two "
                "or three. About 95% of those should lie within ± 2 std."
            ]
        notes.append("No error estimate can see a feature that no run has touched.")
        if np.any(model.noise):
            columns["Noise"] = [f"{noise:.2g}" for noise in self._over_places(model.noise)]
            notes.append("The error is that of the function without its noise.")
        if contents_of(model).fitted.limited:
            notes.append(
                "There are too many rows for an exact fit, and the approximation limits the accuracy."
            )
        rows = list(zip(*columns.values(), strict=True))
        worst = [rows[at] for at in np.argsort(-self._shares, kind="stable")[:_IN_VIEW]]
        return [*_with_rest(list(columns), rows, worst, "the least accurate"), note(" ".join(notes))]


def to_spread(value: float, spread: float) -> str:
    """With the digits that a sample of the output can vouch for: to about a hundredth of its `spread`."""
    if not (value and 0 < spread < math.inf and math.isfinite(value)):
        return f"{value:.6g}"
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 3, 3), 15)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def _covered(residuals: Array, std: Array) -> str:
    is_known = np.isfinite(residuals)
    return f"{np.mean(residuals[is_known] <= 2 * std[is_known]):.0%}" if is_known.any() else "not checked"


def _leaders(names: Sequence[str], totals: Array) -> str:
    order = np.argsort(-totals, kind="stable")[:_LEADERS]
    return ", ".join(f"{names[axis]} {totals[axis]:.0%}" for axis in order if totals[axis] >= _NOTABLE)


def _with_rest(
    header: Sequence[str], rows: Sequence[Sequence[str]], chosen: Sequence[Sequence[str]], which: str
) -> list[str]:
    if len(rows) <= _IN_VIEW:
        return [table(header, rows)]
    title = f"These are {which} of {len(rows):,} outputs. Show all."
    return [table(header, chosen), folded(title, table(header, rows))]
