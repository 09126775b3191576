//! Direct solves with G at half-integer ν, where it is banded.

use super::differences::Differences;
use crate::base::simd;

/// After this many rows for each order of differences, the factor's rows have converged to rounding.
const ROWS_PER_ORDER: usize = 24;

/// The Cholesky factor at half-integer ν. Its rows converge geometrically, so the last one stored
/// stands for all that follow.
pub(crate) struct Banded {
    width: usize,
    /// A row is the m − 1 entries left of the diagonal, then the reciprocal of the diagonal.
    rows: Vec<f64>,
}

impl Banded {
    pub fn new(differences: &Differences, size: usize) -> Self {
        let width = differences.order;
        let mut rows = vec![0.0; size.min(ROWS_PER_ORDER * width) * width];
        for i in 0..rows.len() / width {
            let (done, row) = rows.split_at_mut(i * width);
            for slot in (width - 1).saturating_sub(i)..width {
                let j = i + slot + 1 - width;
                let other = if j < i { &done[j * width + width - 1 - slot..][..=slot] } else { &*row };
                let rest = differences.entry(i, j) - simd::dot(&row[..slot], other);
                row[slot] = if j < i { rest * other[slot] } else { rest.sqrt().recip() };
            }
        }
        Self { width, rows }
    }

    fn row(&self, i: usize) -> &[f64] {
        &self.rows[(i * self.width).min(self.rows.len() - self.width)..][..self.width]
    }

    pub fn solve_in_place(&self, x: &mut [f64]) {
        // The usual smoothnesses keep their recurrence in registers.
        match self.width {
            2 => simd::dispatch!(FMA => self.solve_with::<FMA, 1>(x)),
            3 => simd::dispatch!(FMA => self.solve_with::<FMA, 2>(x)),
            4 => simd::dispatch!(FMA => self.solve_with::<FMA, 3>(x)),
            _ => self.solve_with::<false, 0>(x),
        }
    }

    /// `BAND` is the number of entries left of the diagonal, or zero for any.
    #[inline(always)]
    fn solve_with<const FMA: bool, const BAND: usize>(&self, x: &mut [f64]) {
        let band = self.width - 1;
        // From this row on all are alike, and so are the rows that refer to them.
        let steady = if BAND > 0 { x.len().min(self.rows.len() / self.width) } else { x.len() };
        for i in 0..steady {
            let (row, reach) = (self.row(i), band.min(i));
            let rest =
                row[band - reach..].iter().zip(&x[i - reach..i]).fold(x[i], |rest, (l, x)| rest - l * x);
            x[i] = rest * row[band];
        }
        if steady < x.len() {
            let (head, tail) = x.split_at_mut(steady);
            self.recur::<FMA, BAND>(*simd::load(head, steady - BAND), tail.iter_mut());
            self.recur::<FMA, BAND>([0.0; BAND], tail.iter_mut().rev());
            (steady..x.len().min(steady + band)).for_each(|i| self.spread(i, steady, x));
        }
        for i in (0..steady).rev() {
            x[i] *= self.row(i)[band];
            self.spread(i, steady, x);
        }
    }

    /// Takes the solved `x[i]` off those before it that are below `end`.
    fn spread(&self, i: usize, end: usize, x: &mut [f64]) {
        let (band, value) = (self.width - 1, x[i]);
        let (row, reach) = (self.row(i), band.min(i));
        x[i - reach..i.min(end)].iter_mut().zip(&row[band - reach..]).for_each(|(x, l)| *x -= l * value);
    }

    /// Substitution with the last row, after the solved numbers `before`. Each step waits for one multiply-add.
    #[inline(always)]
    fn recur<'a, const FMA: bool, const BAND: usize>(
        &self,
        mut before: [f64; BAND],
        x: impl Iterator<Item = &'a mut f64>,
    ) {
        let row = &self.rows[self.rows.len() - self.width..];
        let weights: [f64; BAND] = std::array::from_fn(|k| -row[k] * row[BAND]);
        for x in x {
            *x *= row[BAND];
            for k in 0..BAND {
                *x = simd::madd::<FMA>(weights[k], before[k], *x);
            }
            before = std::array::from_fn(|k| if k + 1 < BAND { before[k + 1] } else { *x });
        }
    }

    /// ln det G.
    pub fn logdet(&self, size: usize) -> f64 {
        let (stored, log) = (self.rows.len() / self.width, |i| -2.0 * self.row(i)[self.width - 1].ln());
        (0..stored).map(log).sum::<f64>() + (size - stored) as f64 * log(stored)
    }
}
