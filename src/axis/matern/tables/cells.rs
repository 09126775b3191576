//! Functions tabulated cell by cell: a short polynomial plus the singular terms of the two end nodes.
//!
//! Only the left half of the interval is stored; the right half is its mirror image.

use std::f64::consts::PI;

use crate::axis::scheme::Quantity;
use crate::base::error::Result;
use crate::base::simd::{self, combine_with, dispatch, madd};
use crate::base::{max_abs, parallel};
use crate::kernel::{Kernel, Matern};

/// The next singularities are a cell away, so each term gains a factor of 3 + √8.
const MAX_TERMS: usize = 18;
/// Above this spacing the kernel's singular part grows too large, and the kernel itself stands in.
const WIDE_SPACING: f64 = 3.0;
/// A smooth function's series ends with the first term below this.
const LAST_TERM: f64 = 1e-14;
/// A Chebyshev coefficient below this share of the samples is only their rounding.
const SAMPLE_NOISE: f64 = 4e-15;

/// The cell of `x` counted from the nearer end, the place within it, and whether that is the right end.
#[inline(always)]
pub(crate) fn locate(x: f64, cells: usize) -> (usize, f64, bool) {
    let position = x.min(1.0 - x) * cells as f64;
    let cell = (position as u32 as usize).min(cells / 2 - 1);
    (cell, position - cell as f64, x > 0.5)
}

#[derive(Clone)]
pub(crate) struct Cells {
    kernel: Matern,
    spacing: f64,
    variance: f64,
    cells: usize,
    /// The number of cells stored. Later ones repeat the last.
    kinds: usize,
    pub columns: usize,
    /// The first terms are this many powers of 2t − 1.
    powers: usize,
    /// Then come singular terms for none or both of the nodes.
    sides: usize,
    /// By kind, term and column.
    data: Vec<f64>,
}

/// The functions to tabulate.
pub(crate) struct Source<'a> {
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
    /// Tabulates `source` for a grid of `cells` cells, `spacing` apart in units of z, whose σ² is `variance`.
    pub fn new(kernel: &Matern, spacing: f64, variance: f64, cells: usize, source: &Source) -> Result<Self> {
        let &Source { kinds, columns, .. } = source;
        let smooth = kernel.is_markov() && spacing <= WIDE_SPACING;
        let needed = if smooth { smooth_terms(kernel.nu(), spacing) } else { MAX_TERMS };
        let (count, sides) = (needed.max(source.stencil).min(MAX_TERMS), if smooth { 0 } else { 2 });
        let mut this = Self {
            kernel: kernel.clone(),
            spacing,
            variance,
            cells,
            kinds,
            columns,
            powers: 0,
            sides,
            data: Vec::new(),
        };
        let translates: Vec<Vec<f64>> = (0..sides)
            .map(|side| (0..kinds).flat_map(|kind| (source.translates)(kind, side)).collect())
            .collect();
        let samples = this.sample_smooth_parts(source, &translates, count)?;
        this.store(&chebyshev_series(&samples, count), &translates);
        Ok(this)
    }

    /// The functions less their singular terms at `count` Chebyshev points: by point, kind and column.
    fn sample_smooth_parts(
        &self,
        source: &Source,
        translates: &[Vec<f64>],
        count: usize,
    ) -> Result<Vec<f64>> {
        let sample = source.sample;
        let samples = parallel::map(count, |i| {
            let t = 0.5 + 0.5 * chebyshev_angle(i, count).cos();
            let mut values = sample(t);
            for (coefficients, distance) in translates.iter().zip([t, 1.0 - t]) {
                simd::combine(&mut values, &[-self.singular(distance).0], coefficients, 0);
            }
            Ok(values)
        })?;
        Ok(samples.concat())
    }

    /// Fills the table with the `chebyshev` series as powers, followed by the singular terms' `translates`.
    fn store(&mut self, chebyshev: &[f64], translates: &[Vec<f64>]) {
        let (columns, size) = (self.columns, self.kinds * self.columns);
        self.powers = chebyshev.len() / size;
        let (terms, monomials) = (self.powers + self.sides, monomials(self.powers));
        self.data = vec![0.0; terms * size];
        for (i, row) in self.data.chunks_mut(columns).enumerate() {
            let (at, term) = (i / terms * columns, i % terms);
            match term.checked_sub(self.powers) {
                None => simd::combine(row, &monomials[term], &chebyshev[at..], size),
                Some(side) => row.copy_from_slice(&translates[side][at..at + columns]),
            }
        }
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

    /// Sets the zeros in `out` to the functions, or their derivatives, at each `x`. Mirroring reverses the columns
    /// before `split` and those after it.
    pub fn evaluate(&self, x: &[f64], quantity: Quantity, split: usize, out: &mut [f64]) {
        // Narrow tables are the common ones, and there the loops cost more than the arithmetic.
        match self.columns {
            1 => self.evaluate_narrow::<1>(x, quantity, split, out),
            2 => self.evaluate_narrow::<2>(x, quantity, split, out),
            4 => self.evaluate_narrow::<4>(x, quantity, split, out),
            8 => self.evaluate_narrow::<8>(x, quantity, split, out),
            16 => self.evaluate_narrow::<16>(x, quantity, split, out),
            32 => self.evaluate_narrow::<32>(x, quantity, split, out),
            _ => self.evaluate_any(x, quantity, split, out),
        }
    }

    fn evaluate_narrow<const WIDTH: usize>(
        &self,
        x: &[f64],
        quantity: Quantity,
        split: usize,
        out: &mut [f64],
    ) {
        match (quantity, split, self.sides) {
            (Quantity::Value, 0, 0) => dispatch!(FMA => self.horner::<FMA, WIDTH>(x, out)),
            (Quantity::Value, 0, _) => {
                dispatch!(FMA => self.evaluate_with::<FMA, false, WIDTH>(x, split, out))
            }
            _ => self.evaluate_any(x, quantity, split, out),
        }
    }

    fn evaluate_any(&self, x: &[f64], quantity: Quantity, split: usize, out: &mut [f64]) {
        match quantity {
            Quantity::Slope => dispatch!(FMA => self.evaluate_with::<FMA, true, 0>(x, split, out)),
            Quantity::Value => dispatch!(FMA => self.evaluate_with::<FMA, false, 0>(x, split, out)),
        }
    }

    /// The values of `WIDTH` polynomials, with no singular term. A random point's side cannot be predicted, so
    /// nothing branches on it.
    #[inline(always)]
    fn horner<const FMA: bool, const WIDTH: usize>(&self, x: &[f64], out: &mut [f64]) {
        let rows = self.data.as_chunks::<WIDTH>().0;
        for (&x, out) in x.iter().zip(out.as_chunks_mut::<WIDTH>().0) {
            let ((cell, t, mirrored), mut sums) = (locate(x, self.cells), [0.0; WIDTH]);
            for row in rows[cell.min(self.kinds - 1) * self.powers..][..self.powers].iter().rev() {
                for column in 0..WIDTH {
                    sums[column] = madd::<FMA>(sums[column], 2.0 * t - 1.0, row[column]);
                }
            }
            let both = [sums, std::array::from_fn(|column| sums[WIDTH - 1 - column])];
            *out = both[usize::from(mirrored)];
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
        let (powers, terms) = (self.powers, self.powers + self.sides);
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

/// The terms for a Markov kernel, which within a cell is a polynomial of degree below 2ν times e^(±δt).
/// The Chebyshev coefficients of that exponential are about (δ/4)^k / k!.
fn smooth_terms(nu: f64, spacing: f64) -> usize {
    let coefficient = |k: usize| (1..=k).map(|i| 0.25 * spacing / i as f64).product::<f64>();
    (1..MAX_TERMS).find(|&k| coefficient(k) < LAST_TERM).map_or(MAX_TERMS, |k| (2.0 * nu) as usize + k)
}

/// θᵢ, whose cosine is point `i` of `count`.
fn chebyshev_angle(i: usize, count: usize) -> f64 {
    PI * (i as f64 + 0.5) / count as f64
}

/// The rows c_k = (2/n) Σ cos(k θᵢ) fᵢ, with c₀ halved, from n = `count` rows of `samples`.
/// Trailing ones that are only rounding are left out, since they would grow in the monomial basis.
fn chebyshev_series(samples: &[f64], count: usize) -> Vec<f64> {
    let (size, mut series) = (samples.len() / count, vec![0.0; samples.len()]);
    for (k, row) in series.chunks_mut(size).enumerate() {
        let scale = if k == 0 { 1.0 } else { 2.0 } / count as f64;
        let weights: Vec<f64> =
            (0..count).map(|i| scale * (k as f64 * chebyshev_angle(i, count)).cos()).collect();
        simd::combine(row, &weights, samples, size);
    }
    let floor = SAMPLE_NOISE * max_abs(samples).max(1.0);
    let kept = 1 + series.chunks(size).rposition(|row| max_abs(row) > floor).unwrap_or(0);
    series.truncate(kept * size);
    series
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
