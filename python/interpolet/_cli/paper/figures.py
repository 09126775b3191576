"""The paper's figures, drawn from our tables."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ... import plot
from ..._base.checks import Array
from ..._compress.build import compress
from ..._compress.matrix import Compression
from ..._errors import optional
from .experiments import KERNEL, Row

# The constants of the paper's guide lines C N^(−r) (ln N)^(n−1), for n = 1 to 8.
_GUIDES = {
    "l2": (0.06, 0.32, 0.65, 0.5, 0.28, 0.11, 0.035, 0.009),
    "l2_interior": (0.05, 1.5, 13, 40, 80, 120, 90, 80),
}
_PANELS = {
    "l2": ("L² error on [0, 1]ⁿ", "27/16"),
    "l2_interior": ("L² error on [0.2, 0.8]ⁿ", "19/8"),
    "max": ("L∞ error on [0, 1]ⁿ", "19/16"),
    "max_interior": ("L∞ error on [0.2, 0.8]ⁿ", "19/8"),
}


def figures(tables: dict[str, list[Row]]) -> Iterator[tuple[str, Any]]:
    new = optional("matplotlib.figure", "plot").Figure

    figure = new(figsize=(10, 4), layout="constrained")
    for ax, order in zip(figure.subplots(1, 2, sharey=True), (4, 6), strict=True):
        for nu, rows in _groups([row for row in tables["condition_numbers"] if row["order"] == order], "nu"):
            [line] = ax.semilogy(_column(rows, "level"), _column(rows, "computed"), label=f"ν = {nu:g}")
            ax.plot(
                _column(rows, "level"),
                _column(rows, "published"),
                "o",
                color=line.get_color(),
                fillstyle="none",
            )
        ax.set(
            title=f"Order {order}: computed (lines), published (circles)",
            xlabel="level",
            ylabel="condition number",
        )
    figure.axes[0].legend()
    yield "condition_numbers", figure

    figure = new(figsize=(5.6, 4.6), layout="constrained")
    plot.pattern(compress(KERNEL, 8, order=4, compression=Compression()), ax=figure.subplots())
    yield "pattern", figure

    figure, rows = new(figsize=(10, 3.8), layout="constrained"), tables["assembly"]
    points = _column(rows, "points")
    for ax, name, label in zip(
        figure.subplots(1, 2), ("seconds", "nonzeros"), ("seconds to compress", "nonzeros"), strict=True
    ):
        ax.loglog(points, _column(rows, name), "o-")
        ax.plot(points[4:], points[4:] * rows[-1][name] / points[-1], "k--", linewidth=0.8, label="O(N)")
        ax.set(xlabel="points N", ylabel=label)
        ax.legend()
    yield "assembly", figure

    figure = new(figsize=(10, 8), layout="constrained")
    for ax, (name, (title, rate)) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        for dim, rows in _groups(tables["errors"], "n"):
            points, errors = _column(rows, "points"), _column(rows, name)
            ax.loglog(points, errors, "o-", markersize=3, label=f"n = {dim:g}")
            guide = points[3:] ** -float(Fraction(rate)) * np.log(points[3:]) ** (dim - 1)
            # The paper draws no guides for L∞, so ours pass through the last point.
            scale = _GUIDES[name][int(dim) - 1] if name in _GUIDES else errors[-1] / guide[-1]
            ax.plot(points[3:], scale * guide, "k--", linewidth=0.6)
        ax.set(title=f"{title}; dashed: $N^{{-{rate}}} \\ln^{{n-1}} N$", xlabel="points N", ylim=(None, 3))
    figure.axes[0].legend(ncols=2, fontsize="small")
    yield "errors", figure

    figure = new(figsize=(10, 4), layout="constrained")
    for ax, name, title in zip(
        figure.subplots(1, 2, sharey=True),
        ("surrogate", "combination"),
        ("Surrogate", "combination_technique, the paper's rule"),
        strict=True,
    ):
        for dim, rows in _groups(tables["fit_times"], "n"):
            ax.loglog(
                _column(rows, "points"),
                _column(rows, f"{name}_seconds"),
                "o-",
                markersize=3,
                label=f"n = {dim:g}",
                color="black" if dim == 12 else None,
            )
        ends = np.array([1e2, max(ax.get_xlim()[1] / 2, 1e3)])
        ax.plot(ends, 1.5e-5 * ends, "k--", linewidth=0.8, label="the paper's guide")
        ax.set(title=title, xlabel="points N", ylabel="seconds to fit")
    figure.axes[1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    yield "fit_times", figure


def _groups(rows: Sequence[Row], key: str) -> list[tuple[float, list[Row]]]:
    return [
        (value, [row for row in rows if row[key] == value]) for value in sorted({row[key] for row in rows})
    ]


def _column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] for row in rows], float)
