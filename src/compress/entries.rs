//! Entries ⟨ψ, 𝒦ψ′⟩ of the kernel matrix in the wavelet basis.
//!
//! An entry is of size h^(2ν) and its terms are of size 1, so they are summed in double-doubles.

use std::sync::OnceLock;

use super::sampled::{self, Request};
use crate::base::error::Result;
use crate::base::{Wide, two_to, wide, wide_dot};
use crate::interpolets::{Interpolets, MAX_ORDER};
use crate::kernel::{Kernel, Matern, SERIES_LIMIT, as_matern};

pub(super) struct Entries<'a> {
    pub basis: &'a Interpolets,
    kernel: &'a dyn Kernel,
    table: Option<Table<'a>>,
}

impl<'a> Entries<'a> {
    /// A sampled kernel that is stationary on the regular grid comes with its values `by_distance`.
    pub fn new(basis: &'a Interpolets, kernel: &'a dyn Kernel, by_distance: Option<&'a [f64]>) -> Self {
        let profile = as_matern(kernel).map(Profile::Matern).or(by_distance.map(Profile::Sampled));
        Self {
            basis,
            kernel,
            table: profile
                .filter(|_| basis.is_regular())
                .map(|profile| Table::new(basis, profile, kernel.nu())),
        }
    }

    /// Whether they come from a Matérn kernel's tables, which have no rounding to speak of and no hidden kink.
    pub fn is_analytic(&self) -> bool {
        self.table.as_ref().is_some_and(|table| matches!(table.profile, Profile::Matern(_)))
    }

    /// Whether entries away from the ends depend only on two levels and an offset.
    pub fn is_stationary(&self) -> bool {
        self.table.is_some()
    }

    /// The requested entries one after another, for rows on level `coarse` and columns on level `fine` ≥ `coarse`.
    pub fn compute(&self, coarse: usize, fine: usize, requests: &[Request]) -> Result<Vec<f64>> {
        let mut values = match &self.table {
            Some(table) => requests.iter().flat_map(|request| table.entries(coarse, fine, request)).collect(),
            None => sampled::entries(self.basis, self.kernel, (coarse, fine), requests)?,
        };
        let factor = self.basis.factor(coarse) * self.basis.factor(fine);
        values.iter_mut().for_each(|value| *value *= factor);
        Ok(values)
    }
}

/// Numbers that are each computed on first use. Few ever are, so their pages are made on first use too.
struct Memo(Vec<OnceLock<Box<[OnceLock<Wide>; Self::PAGE]>>>);

impl Memo {
    /// The numbers on a page.
    const PAGE: usize = 64;

    fn new(count: usize) -> Self {
        Self((0..count.div_ceil(Self::PAGE)).map(|_| OnceLock::new()).collect())
    }

    fn get(&self, at: usize, compute: impl FnOnce() -> Wide) -> Wide {
        let page = self.0[at / Self::PAGE].get_or_init(|| Box::new([const { OnceLock::new() }; Self::PAGE]));
        *page[at % Self::PAGE].get_or_init(compute)
    }
}

/// A stationary kernel.
#[derive(Clone, Copy)]
enum Profile<'a> {
    Matern(&'a Matern),
    /// By distance in nodes.
    Sampled(&'a [f64]),
}

/// Look-ups for a stationary kernel on the regular grid, filled as they are needed.
struct Table<'a> {
    basis: &'a Interpolets,
    profile: Profile<'a>,
    nu: f64,
    /// By distance in nodes: a Matérn kernel, less the terms that the wavelets annihilate.
    reduced: Memo,
    /// 𝒦ψ for a wavelet away from the ends, at 2^j + the distance in nodes of its level j.
    potentials: Memo,
}

impl<'a> Table<'a> {
    fn new(basis: &'a Interpolets, profile: Profile<'a>, nu: f64) -> Self {
        let size = basis.nodes().len();
        Self { basis, profile, nu, reduced: Memo::new(size), potentials: Memo::new(2 * size) }
    }

    fn entries(&self, coarse: usize, fine: usize, request: &Request) -> Vec<f64> {
        let (basis, shift) = (self.basis, self.basis.level() - fine);
        let row: Vec<(usize, f64)> = basis.member(coarse, request.row).collect();
        // At such an order the potential has the entry's own size, so nothing is left to cancel.
        let benign = basis.order() as f64 > 2.0 * self.nu + 1.0;
        let entry = |&k: &u32| {
            let k = k as usize;
            if basis.is_irregular(fine, k) {
                return wide_dot(row.iter().map(|&(node, w)| (wide(w), self.potential(fine, k, node)))).0;
            }
            let centre = basis.centre(fine, k);
            let potential = |node: usize| {
                self.potentials
                    .get((1 << fine) + (node.abs_diff(centre) >> shift), || self.potential(fine, k, node))
            };
            if benign {
                row.iter().map(|&(node, w)| w * potential(node).0).sum()
            } else {
                wide_dot(row.iter().map(|&(node, w)| (wide(w), potential(node)))).0
            }
        };
        request.columns.iter().map(entry).collect()
    }

    /// 𝒦ψ at `node`, for member `k` of `level`.
    fn potential(&self, level: usize, k: usize, node: usize) -> Wide {
        let basis = self.basis;
        let (low, high) = basis.hull(level, k);
        let farthest = (level > basis.coarsest_level()).then(|| node.abs_diff(low).max(node.abs_diff(high)));
        // By ascending distance, so that mirror images round alike whichever is computed first.
        let mut terms = [(0, 0.0); MAX_ORDER + 1];
        let mut count = 0;
        for (at, weight) in basis.member(level, k) {
            terms[count] = (at.abs_diff(node), weight);
            count += 1;
        }
        terms[..count].sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        wide_dot(terms[..count].iter().map(|&(distance, w)| (wide(w), self.value(distance, farthest))))
    }

    /// The kernel at a `distance` in nodes. Under a wavelet that reaches to `farthest`, it may lack a polynomial.
    fn value(&self, distance: usize, farthest: Option<usize>) -> Wide {
        let matern = match self.profile {
            Profile::Matern(matern) => matern,
            Profile::Sampled(values) => return wide(values[distance]),
        };
        let (spacing, dropped) = (matern.rate() / two_to(self.basis.level()), self.basis.order() / 2);
        let z = |distance: usize| wide(spacing) * wide(distance as f64);
        let reduced = self.reduced.get(distance, || matern.precise(z(distance), dropped));
        let whole = farthest.is_none_or(|farthest| z(farthest).0 > SERIES_LIMIT);
        if whole && z(distance).0 <= SERIES_LIMIT {
            reduced + matern.leading(z(distance), dropped)
        } else {
            reduced
        }
    }
}
