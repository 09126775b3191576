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
        let band = self.width - 1;
        for i in 0..x.len() {
            let (row, reach) = (self.row(i), band.min(i));
            let rest =
                row[band - reach..].iter().zip(&x[i - reach..i]).fold(x[i], |rest, (l, x)| rest - l * x);
            x[i] = rest * row[band];
        }
        for i in (0..x.len()).rev() {
            let (row, reach) = (self.row(i), band.min(i));
            let value = x[i] * row[band];
            x[i] = value;
            x[i - reach..i].iter_mut().zip(&row[band - reach..]).for_each(|(x, l)| *x -= l * value);
        }
    }

    /// ln det G.
    pub fn logdet(&self, size: usize) -> f64 {
        let (stored, log) = (self.rows.len() / self.width, |i| -2.0 * self.row(i)[self.width - 1].ln());
        (0..stored).map(log).sum::<f64>() + (size - stored) as f64 * log(stored)
    }
}
