//! Functions tabulated cell by cell: a short polynomial plus the singular terms of the two end nodes.
//!
//! Only the left half of the interval is stored; the right half is its mirror image.

use std::f64::consts::PI;

use crate::base::error::Result;
use crate::base::simd::{self, combine_with, dispatch};
use crate::base::{max_abs, parallel};
use crate::kernel::{Kernel, Matern};

/// The next singularities are a cell away, so each term gains a factor of 3 + √8.
const MAX_TERMS: usize = 18;
/// Above this spacing the kernel's singular part grows too large, and the kernel itself stands in.
const WIDE_SPACING: f64 = 3.0;

/// The cell of `x` counted from the nearer end, the place within it, and whether that is the right end.
#[inline(always)]
pub(super) fn locate(x: f64, cells: usize) -> (usize, f64, bool) {
    let position = x.min(1.0 - x) * cells as f64;
    let cell = (position as u32 as usize).min(cells / 2 - 1);
    (cell, position - cell as f64, x > 0.5)
}

#[derive(Clone)]
pub(super) struct Cells {
    kernel: Matern,
    spacing: f64,
    variance: f64,
    cells: usize,
    /// The number of cells stored. Later ones repeat the last.
    kinds: usize,
    pub columns: usize,
    /// Powers of 2t − 1, then none or two singular terms.
    terms: (usize, usize),
    /// By kind, term and column.
    data: Vec<f64>,
}

/// The functions to tabulate.
pub(super) struct Source<'a> {
    pub kinds: usize,
    pub columns: usize,
    /// The values at the fraction t of the cell, by kind and column.
    pub sample: &'a (dyn Fn(f64) -> Vec<f64> + Sync),
    /// The coefficients of κ(·, node)/σ² for the left (0) or right (1) node of a kind of cell.
    pub translates: &'a dyn Fn(usize, usize) -> Vec<f64>,
    /// The degree of the polynomials among them, plus one.
    pub stencil: usize,
}

impl Cells {
    pub fn new(kernel: &Matern, spacing: f64, variance: f64, cells: usize, source: &Source) -> Result<Self> {
        let &Source { kinds, columns, .. } = source;
        let smooth = kernel.is_markov() && spacing <= WIDE_SPACING;
        let extra =
            (1..MAX_TERMS).find(|&k| (1..=k).map(|i| 0.25 * spacing / i as f64).product::<f64>() < 1e-14);
        let count = extra.filter(|_| smooth).map_or(MAX_TERMS, |k| (2.0 * kernel.nu()) as usize + k);
        let (count, singular) = (count.max(source.stencil).min(MAX_TERMS), if smooth { 0 } else { 2 });
        let terms = (count, singular);
        let mut this = Self {
            kernel: kernel.clone(),
            spacing,
            variance,
            cells,
            kinds,
            columns,
            terms,
            data: Vec::new(),
        };

        let angle = |i: usize| PI * (i as f64 + 0.5) / count as f64;
        let translates: Vec<Vec<f64>> = (0..singular)
            .map(|side| (0..kinds).flat_map(|kind| (source.translates)(kind, side)).collect())
            .collect();
        let samples = parallel::map(count, |i| {
            let t = 0.5 + 0.5 * angle(i).cos();
            let mut values = (source.sample)(t);
            for (coefficients, distance) in translates.iter().zip([t, 1.0 - t]) {
                simd::combine(&mut values, &[-this.singular(distance).0], coefficients, 0);
            }
            Ok(values)
        })?
        .concat();
        let size = kinds * columns;
        let mut chebyshev = vec![0.0; count * size];
        for (k, row) in chebyshev.chunks_mut(size).enumerate() {
            let scale = if k == 0 { 1.0 } else { 2.0 } / count as f64;
            let weights: Vec<f64> = (0..count).map(|i| scale * (k as f64 * angle(i)).cos()).collect();
            simd::combine(row, &weights, &samples, size);
        }
        // What is only the samples' rounding would grow in the monomial basis.
        let floor = 4e-15 * max_abs(&samples).max(1.0);
        let count = 1 + chebyshev.chunks(size).rposition(|row| max_abs(row) > floor).unwrap_or(0);
        (this.terms.0, this.data) = (count, vec![0.0; (count + singular) * size]);
        let monomials = monomials(count);
        for (i, row) in this.data.chunks_mut(columns).enumerate() {
            let (at, term) = (i / (count + singular) * columns, i % (count + singular));
            match term.checked_sub(count) {
                None => simd::combine(row, &monomials[term], &chebyshev[at..], size),
                Some(side) => row.copy_from_slice(&translates[side][at..at + columns]),
            }
        }
        Ok(this)
    }

    /// The table of every `step`-th column from `first` on.
    pub fn select(&self, first: usize, step: usize) -> Self {
        let data: Vec<f64> = self
            .data
            .chunks(self.columns)
            .flat_map(|row| row[first..].iter().step_by(step))
            .copied()
            .collect();
        Self { kernel: self.kernel.clone(), columns: (self.columns - first).div_ceil(step), data, ..*self }
    }

    /// Adds to `out` the functions, or their derivatives, at each `x`. Mirroring reverses the columns
    /// before `split` and those after it.
    pub fn evaluate(&self, x: &[f64], derivative: bool, split: usize, out: &mut [f64]) {
        // Narrow tables are the common ones, and there the loops cost more than the arithmetic.
        match (derivative, self.columns) {
            (true, _) => dispatch!(FMA => self.evaluate_with::<FMA, true, 0>(x, split, out)),
            _ if split > 0 => dispatch!(FMA => self.evaluate_with::<FMA, false, 0>(x, split, out)),
            (_, 1) => dispatch!(FMA => self.evaluate_with::<FMA, false, 1>(x, split, out)),
            (_, 2) => dispatch!(FMA => self.evaluate_with::<FMA, false, 2>(x, split, out)),
            (_, 4) => dispatch!(FMA => self.evaluate_with::<FMA, false, 4>(x, split, out)),
            (_, 8) => dispatch!(FMA => self.evaluate_with::<FMA, false, 8>(x, split, out)),
            _ => dispatch!(FMA => self.evaluate_with::<FMA, false, 0>(x, split, out)),
        }
    }

    /// `WIDTH` is the number of columns, or zero for any.
    #[inline(always)]
    fn evaluate_with<const FMA: bool, const SLOPE: bool, const WIDTH: usize>(
        &self,
        x: &[f64],
        split: usize,
        out: &mut [f64],
    ) {
        let (powers, terms) = (self.terms.0, self.terms.0 + self.terms.1);
        let (columns, mut features) = (if WIDTH == 0 { self.columns } else { WIDTH }, [0.0; MAX_TERMS + 2]);
        for (&x, out) in x.iter().zip(out.chunks_exact_mut(columns)) {
            let (cell, t, mirrored) = locate(x, self.cells);
            let (rate, mut power) = (if mirrored { -1.0 } else { 1.0 } * self.cells as f64, 1.0);
            for (k, feature) in features[..powers].iter_mut().enumerate().skip(usize::from(SLOPE)) {
                *feature = if SLOPE { 2.0 * rate * k as f64 * power } else { power };
                power *= 2.0 * t - 1.0;
            }
            if terms > powers {
                let (left, right) = (self.singular(t), self.singular(1.0 - t));
                (features[powers], features[powers + 1]) =
                    if SLOPE { (rate * left.1, -rate * right.1) } else { (left.0, right.0) };
            }
            let table = &self.data[cell.min(self.kinds - 1) * terms * columns..][..terms * columns];
            combine_with::<FMA>(out, &features[..terms], table, columns);
            if mirrored {
                let (first, second) = out.split_at_mut(if WIDTH == 0 { split } else { 0 });
                first.reverse();
                second.reverse();
            }
        }
    }

    /// The singular term and its derivative, at the fraction `t` of a cell from its node.
    fn singular(&self, t: f64) -> (f64, f64) {
        let (value, slope) = if self.spacing > WIDE_SPACING {
            let (value, slope) = self.kernel.profile(self.spacing * t);
            (value, self.spacing * slope)
        } else {
            self.kernel.singular(self.spacing, t)
        };
        (value / self.variance, slope / self.variance)
    }
}

/// For each power, its coefficient in the first `count` Chebyshev polynomials.
fn monomials(count: usize) -> Vec<Vec<f64>> {
    let mut table = vec![vec![0.0; count]; count];
    for k in 0..count {
        for power in 0..=k {
            table[power][k] = match (k, power) {
                (0 | 1, _) => f64::from(u8::from(power == k)),
                (_, 0) => -table[0][k - 2],
                _ => 2.0 * table[power - 1][k - 1] - table[power][k - 2],
            };
        }
    }
    table
}
