//! How much a run would reduce a posterior's integrated variance.

use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{combine, dot};

/// Columns that one thread updates at a time.
const COLUMNS: usize = 128;

/// A posterior covariance S among some candidates, which also serve as quadrature points.
///
/// A run at candidate j takes S(·, j) S(j, ·) / (Sⱼⱼ + noise) off it, whatever its result. Its *gain* is the
/// weighted sum of that matrix's diagonal. We keep the rows scaled by the roots of their weights.
pub(crate) struct VarianceReduction {
    scaled: Vec<f64>,
    roots: Vec<f64>,
    noise: f64,
    gains: Vec<f64>,
}

impl VarianceReduction {
    /// `weights` are positive, and `noise` is the variance of a new run's.
    pub fn new(covariance: &[f64], weights: &[f64], noise: f64) -> Result<Self> {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let mut scaled = covariance.to_vec();
        for column in scaled.chunks_exact_mut(roots.len()) {
            column.iter_mut().zip(&roots).for_each(|(entry, root)| *entry *= root);
        }
        let mut reduction = Self { scaled, gains: Vec::new(), roots, noise };
        reduction.subtract(&vec![0.0; weights.len()], 0.0)?;
        Ok(reduction)
    }

    pub fn gains(&self) -> &[f64] {
        &self.gains
    }

    /// Counts candidate `j` as run.
    pub fn take(&mut self, j: usize) -> Result<()> {
        let column = self.scaled[j * self.roots.len()..][..self.roots.len()].to_vec();
        self.subtract(&column, 1.0 / ((column[j] / self.roots[j]).max(0.0) + self.noise))
    }

    /// Takes `scale` times the outer square of a column off S, and works out the gains.
    fn subtract(&mut self, taken: &[f64], scale: f64) -> Result<()> {
        let (roots, noise, size) = (&self.roots, self.noise, self.roots.len());
        let gains = parallel::chunks(&mut self.scaled, COLUMNS * size, |start, block| {
            let gain = |(j, column): (usize, &mut [f64])| {
                combine(column, &[-scale * taken[j] / roots[j]], taken, 0);
                dot(column, column) / ((column[j] / roots[j]).max(0.0) + noise)
            };
            Ok((start / size..).zip(block.chunks_exact_mut(size)).map(gain).collect::<Vec<f64>>())
        })?;
        self.gains = gains.concat();
        Ok(())
    }
}
