//! What polynomial interpolation misses of each kernel translate.
//!
//! With λ(x) the Lagrange weights on a few nodes around x, the interpolant is
//! s(x) = Σ λ_b f_b + Σ u_a r_a(x), where r_a(x) = κ(x, a) − Σ λ_b κ(b, a) and u = K⁻¹f. Each r_a is
//! as small as u is large, and it decays quickly with the distance. So this sum cancels nothing.

use std::ops::Range;

use crate::base::dense::Lagrange;
use crate::base::simd::dispatch;
use crate::base::{Wide, wide, wide_dot, wide_product};
use crate::kernel::{Matern, SERIES_LIMIT};

/// The kernel without the terms that λ reproduces, and whole.
type Sample = [Wide; 2];

pub(crate) struct Residuals<'a> {
    kernel: &'a Matern,
    spacing: f64,
    unit: Wide,
    /// The number of nodes under λ.
    pub stencil: usize,
    lagrange: Lagrange,
    at_nodes: Vec<Sample>,
}

/// The kernel from one place within a cell to the nodes on its left and right, nearest first.
pub(crate) struct Place {
    t: Wide,
    left: Vec<Sample>,
    right: Vec<Sample>,
}

/// λ at a place in one cell.
pub(crate) struct Functional<'a> {
    residuals: &'a Residuals<'a>,
    place: &'a Place,
    /// The node on the cell's left; −1 left of the first.
    cell: isize,
    /// The first node under λ.
    pub first: usize,
    pub weights: Vec<Wide>,
}

impl<'a> Residuals<'a> {
    /// For nodes up to `reach` apart, in units of `variance`.
    pub fn new(kernel: &'a Matern, spacing: f64, variance: f64, stencil: usize, reach: usize) -> Self {
        let (unit, lagrange) = (wide(variance).recip(), Lagrange::regular(stencil));
        let mut this = Self { kernel, spacing, unit, stencil, lagrange, at_nodes: Vec::new() };
        this.at_nodes = this.samples((0..=reach).map(|k| wide(k as f64)));
        this
    }

    /// The fraction `t` of a cell, for cells up to `cells`.
    pub fn place(&self, t: Wide, cells: usize) -> Place {
        self.place_within(t, cells, self.at_nodes.len())
    }

    /// The same, for no more than `ahead` nodes on its right.
    pub fn place_within(&self, t: Wide, cells: usize, ahead: usize) -> Place {
        let left = self.samples((0..cells).map(|k| t + wide(k as f64)));
        Place { t, left, right: self.samples((1..=ahead).map(|k| wide(k as f64) - t)) }
    }

    /// λ for a `cell` in the left half of the grid.
    pub fn functional(&'a self, place: &'a Place, cell: isize) -> Functional<'a> {
        let first = (cell + 1 - self.stencil.div_ceil(2) as isize).max(0);
        let weights = self.lagrange.weights(place.t + wide((cell - first) as f64));
        Functional { residuals: self, place, cell, first: first as usize, weights }
    }

    /// The rounding error of one kernel value, at the largest distance.
    pub fn noise(&self) -> f64 {
        let z = self.spacing * self.at_nodes.len() as f64;
        let farthest = self.at_nodes[self.at_nodes.len() - 1][0].0.abs();
        if z > SERIES_LIMIT { 3e-29 * self.unit.0 } else { 1e-31 * farthest * z.exp().sqrt() }
    }

    fn samples(&self, distances: impl Iterator<Item = Wide>) -> Vec<Sample> {
        let mut z: Vec<Wide> = distances.collect();
        dispatch!(_FMA => for z in &mut z {
            *z = wide_product(*z, wide(self.spacing));
        });
        let mut samples = self.kernel.precise_and_whole(&z, self.stencil.div_ceil(2));
        dispatch!(_FMA => for value in samples.as_flattened_mut() {
            *value = wide_product(*value, self.unit);
        });
        samples
    }

    /// Which half of a [`Sample`] a sum over distances up to `farthest` takes.
    fn half(&self, farthest: usize) -> usize {
        usize::from(self.spacing * (farthest + 2) as f64 > SERIES_LIMIT)
    }
}

impl Functional<'_> {
    /// That of the cell `shift` places to the left, if the end is as far from both.
    pub fn moved_left(&self, shift: usize) -> Self {
        Self {
            cell: self.cell - shift as isize,
            first: self.first - shift,
            weights: self.weights.clone(),
            ..*self
        }
    }

    /// r_a for each of `nodes`.
    pub fn residuals(&self, nodes: Range<usize>) -> Vec<Wide> {
        let last = self.first + self.weights.len() - 1;
        nodes
            .map(|a| self.residual(a, self.residuals.half(a.abs_diff(self.first).max(a.abs_diff(last)))))
            .collect()
    }

    /// The variance of f(x) − Σ λ_b f_b.
    pub fn variance(&self) -> f64 {
        let half = self.residuals.half(self.weights.len());
        let terms = (self.first..)
            .zip(&self.weights)
            .map(|(b, &w)| (w, self.towards(b)[half] + self.residual(b, half)));
        (self.residuals.at_nodes[0][half] - wide_dot(terms)).0
    }

    fn residual(&self, a: usize, half: usize) -> Wide {
        let terms = (self.first..)
            .zip(&self.weights)
            .map(|(b, &w)| (w, self.residuals.at_nodes[a.abs_diff(b)][half]));
        self.towards(a)[half] - wide_dot(terms)
    }

    fn towards(&self, node: usize) -> Sample {
        let gap = node as isize - self.cell;
        if gap > 0 { self.place.right[gap as usize - 1] } else { self.place.left[gap.unsigned_abs()] }
    }
}
