//! Chooses the points that most reduce a process' integrated variance.

use super::covariance::lower;
use super::dense::Dense;
use super::matrix::Matrix;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{combine, dot};

/// Columns that one thread updates at a time.
const COLUMNS: usize = 128;

/// A process' posterior covariance S among some candidates, which also serve as quadrature points.
///
/// A run at candidate j takes S(·, j) S(j, ·) / (Sⱼⱼ + noise) off it, whatever its result. Its *gain* is the
/// weighted sum of that matrix's diagonal. We keep the rows scaled by the roots of their weights.
pub(crate) struct Outlook {
    scaled: Matrix,
    roots: Vec<f64>,
    noise: f64,
    gains: Vec<f64>,
}

impl Outlook {
    /// `weights` are positive, and `noise` is that of a new run.
    pub fn new(process: &Dense, candidates: &[f64], weights: &[f64], noise: f64) -> Result<Self> {
        let kernel = &*process.expansion.kernel;
        let points = kernel.place(candidates);
        let (whitened, of_constant) = process.explained(&points)?;
        let mut scaled = lower(kernel, &points, &vec![0.0; points.len()])?;
        scaled.add_gram(-1.0, whitened.view().transpose())?;
        scaled.mirror();
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        for j in 0..points.len() {
            for ((entry, c), root) in scaled.column_mut(j).iter_mut().zip(&of_constant).zip(&roots) {
                *entry = (*entry + c * of_constant[j]) * root;
            }
        }
        let mut outlook = Self { scaled, gains: vec![0.0; roots.len()], roots, noise };
        outlook.subtract(&vec![0.0; points.len()], 0.0)?;
        Ok(outlook)
    }

    pub fn gains(&self) -> &[f64] {
        &self.gains
    }

    /// Counts candidate `j` as run.
    pub fn take(&mut self, j: usize) -> Result<()> {
        let column = self.scaled.column(j).to_vec();
        self.subtract(&column, 1.0 / ((column[j] / self.roots[j]).max(0.0) + self.noise))
    }

    /// Takes `scale` times the outer square of a column off S, and works out the gains.
    fn subtract(&mut self, taken: &[f64], scale: f64) -> Result<()> {
        let (roots, noise, size) = (&self.roots, self.noise, self.roots.len());
        let gains = parallel::chunks(self.scaled.data_mut(), COLUMNS * size, |start, block| {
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
