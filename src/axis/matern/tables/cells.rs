//! Functions tabulated cell by cell: a short polynomial plus the singular terms of the two end nodes.
//!
//! Only the cells at the left end are stored. Those at the right are their mirror images, and any between repeat the last.

use std::f64::consts::PI;

use crate::axis::scheme::Quantity;
use crate::base::error::Result;
use crate::base::simd::{self, combine_with, dispatch, load, madd};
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

/// The cell of `x`, the place within it, and whether both are counted from the right end, as they are in the last
/// `mirrored` cells.
#[inline(always)]
pub(crate) fn locate(x: f64, cells: usize, mirrored: usize) -> (usize, f64, bool) {
    let (from_left, middle) = (x * cells as f64, (cells - mirrored) as f64);
    let position = std::hint::select_unpredictable(from_left > middle, cells as f64 - from_left, from_left);
    let cell = (position as u32 as usize).min(cells - mirrored - 1);
    (cell, position - cell as f64, from_left > middle)
}

pub(crate) struct Cells {
    kernel: Matern,
    spacing: f64,
    variance: f64,
    cells: usize,
    /// The number of cells stored.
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
        this.store(&chebyshev_series(samples, count), &translates);
        Ok(this)
    }

    /// The functions less their singular terms at `count` Chebyshev points: by point, kind and column.
    fn sample_smooth_parts(
        &self,
        source: &Source,
        translates: &[Vec<f64>],
        count: usize,
    ) -> Result<Vec<f64>> {
        let (sample, size) = (source.sample, self.kinds * self.columns);
        let mut samples = vec![0.0; count * size];
        parallel::chunks(&mut samples, size, |start, values| {
            let t = 0.5 + 0.5 * chebyshev_angle(start / size, count).cos();
            values.copy_from_slice(&sample(t));
            for (coefficients, distance) in translates.iter().zip([t, 1.0 - t]) {
                simd::combine(values, &[-self.singular(distance).0], coefficients, 0);
            }
            Ok(())
        })?;
        Ok(samples)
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

    /// Sets the zeros in `out` to the functions, or their derivatives, at each `x`. Mirroring reverses the columns
    /// before `split` and those after it.
    pub fn evaluate(&self, x: &[f64], quantity: Quantity, split: usize, out: &mut [f64]) {
        // In a narrow table the loops cost more than the arithmetic, unless their lengths are constants.
        macro_rules! by_width {
            ($($least:literal),+) => {
                match (quantity, self.sides, self.columns) {
                    (Quantity::Slope, ..) => dispatch!(FMA => self.evaluate_with::<FMA, true>(x, split, out)),
                    $((_, 0, $least) => dispatch!(FMA => self.horner::<FMA, $least>($least, x, split, out)),)+
                    $((_, 0, columns) if columns > $least => dispatch!(FMA => self.horner::<FMA, $least>(columns, x, split, out)),)+
                    _ => dispatch!(FMA => self.evaluate_with::<FMA, false>(x, split, out)),
                }
            };
        }
        by_width!(32, 16, 8, 4, 2, 1)
    }

    /// The values of polynomials with no singular term, `N` at a time. The last `N` may overlap those before.
    #[inline(always)]
    fn horner<const FMA: bool, const N: usize>(
        &self,
        columns: usize,
        x: &[f64],
        split: usize,
        out: &mut [f64],
    ) {
        let (&Self { cells, kinds, powers, .. }, data) = (self, &self.data[..]);
        let size = powers * columns;
        for (&x, out) in x.iter().zip(out.chunks_exact_mut(columns)) {
            let (cell, t, mirrored) = locate(x, cells, kinds);
            let table = &data[cell.min(kinds - 1) * size..][..size];
            // A dense level mirrors half of all points, which cannot be predicted, so nothing branches on that.
            let reversed = usize::from(mirrored & (split == 0));
            for first in (0..columns).step_by(N).map(|first| first.min(columns - N)) {
                let mut sums = [0.0; N];
                for power in (0..powers).rev() {
                    let row = load::<N>(table, power * columns + first);
                    for column in 0..N {
                        sums[column] = madd::<FMA>(sums[column], 2.0 * t - 1.0, row[column]);
                    }
                }
                let both = [sums, std::array::from_fn(|column| sums[N - 1 - column])];
                out[[first, columns - N - first][reversed]..][..N].copy_from_slice(&both[reversed]);
            }
            if mirrored & (split > 0) {
                mirror(out, split);
            }
        }
    }

    #[inline(always)]
    fn evaluate_with<const FMA: bool, const SLOPE: bool>(&self, x: &[f64], split: usize, out: &mut [f64]) {
        let (powers, terms) = (self.powers, self.powers + self.sides);
        let (columns, mut features) = (self.columns, [0.0; MAX_TERMS + 2]);
        for (&x, out) in x.iter().zip(out.chunks_exact_mut(columns)) {
            let (cell, t, mirrored) = locate(x, self.cells, self.kinds);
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
                mirror(out, split);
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

/// Reverses the `values` before `split`, and those after it.
fn mirror(values: &mut [f64], split: usize) {
    let (first, second) = values.split_at_mut(split);
    first.reverse();
    second.reverse();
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
fn chebyshev_series(mut samples: Vec<f64>, count: usize) -> Vec<f64> {
    /// Columns are transformed in place, this many at a time.
    const TILE: usize = 128;
    let weight = |at: usize| {
        let (k, i) = (at / count, at % count);
        (k as f64 * chebyshev_angle(i, count)).cos() * (if k == 0 { 1.0 } else { 2.0 } / count as f64)
    };
    let size = samples.len() / count;
    let weights: Vec<f64> = (0..count * count).map(weight).collect();
    let (floor, mut tile) = (SAMPLE_NOISE * max_abs(&samples).max(1.0), Vec::new());
    for first in (0..size).step_by(TILE) {
        let width = TILE.min(size - first);
        tile.clear();
        tile.resize(count * width, 0.0);
        for (row, weights) in tile.chunks_mut(width).zip(weights.chunks(count)) {
            simd::combine(row, weights, &samples[first..], size);
        }
        for (row, part) in samples.chunks_mut(size).zip(tile.chunks(width)) {
            row[first..first + width].copy_from_slice(part);
        }
    }
    let kept = 1 + samples.chunks(size).rposition(|row| max_abs(row) > floor).unwrap_or(0);
    samples.truncate(kept * size);
    samples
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
