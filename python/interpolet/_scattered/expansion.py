"""A learnt kernel as a formula. src/scattered/learnt.rs computes the same one."""

from collections.abc import Sequence

from .._expansion.forms import CENTRE, QUERY
from .._expansion.formulas import Formula, clipped, product, total, variables
from .._expansion.kernels import radial
from .._expansion.place import rounded, warped
from .hyperparameters import Sum, Term


def coordinates_of(kernel: Sum, unit: Sequence[Formula]) -> list[Formula]:
    """Warped ones, and the index of a label."""
    return [
        rounded(u * (labels - 1)) if labels else warped(u, warping, continued=kernel.continued)
        for u, warping, labels in zip(unit, kernel.warpings, kernel.label_counts, strict=True)
    ]


def gaps_of(kernel: Sum) -> list[Formula]:
    """Between query and centre. Any two labels are one apart."""
    dim = len(kernel.warpings)
    pairs = zip(variables(QUERY, dim), variables(CENTRE, dim), kernel.label_counts, strict=True)
    return [clipped(w - c, -1, 1) if labels else w - c for w, c, labels in pairs]


def factors_of(term: Term, gaps: Sequence[Formula]) -> list[Formula]:
    """Those of a term that has shares."""
    return [
        share * radial(term.nu, [rate * gap]) + (1 - share)
        for gap, rate, share in zip(gaps, term.rates, term.shares or (), strict=True)
    ]


def kernel_formula(kernel: Sum) -> Formula:
    gaps = gaps_of(kernel)

    def of_term(term: Term) -> Formula:
        if term.shares:
            return product([term.variance, *factors_of(term, gaps)])
        return term.variance * radial(
            term.nu, [r * gap for r, gap in zip(term.rates, gaps, strict=True) if r]
        )

    return total(map(of_term, kernel.terms))
