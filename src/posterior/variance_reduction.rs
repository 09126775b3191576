//! How much a run would reduce a posterior's integrated variance.

use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{combine, dot};

/// Columns that one thread updates at a time.
const COLUMNS: usize = 32;

/// A posterior covariance S among some candidates, which also serve as quadrature points.
///
/// A run at candidate j takes S(·, j) S(j, ·) / (Sⱼⱼ + noise) off it, whatever its result. Its *gain* is the
/// weighted sum of that matrix's diagonal. We keep the rows scaled by the roots of their weights.
///
/// A column is only brought up to date when its gain is asked for, and then for all runs since in one pass.
pub(crate) struct VarianceReduction {
    columns: Vec<Column>,
    roots: Vec<f64>,
    noise: f64,
    /// For each run j, the scaled S(·, j) / √(Sⱼⱼ + noise).
    taken: Vec<f64>,
}

struct Column {
    scaled: Vec<f64>,
    /// The runs that it knows of.
    runs: usize,
}

impl VarianceReduction {
    /// `weights` are positive, and `noise` is the variance of a new run's.
    pub fn new(covariance: &[f64], weights: &[f64], noise: f64) -> Self {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let column = |column: &[f64]| Column {
            scaled: column.iter().zip(&roots).map(|(entry, root)| entry * root).collect(),
            runs: 0,
        };
        let columns = covariance.chunks_exact(roots.len()).map(column).collect();
        Self { columns, roots, noise, taken: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.roots.len()
    }

    /// About the multiply-adds that the gains of these `candidates` take.
    pub fn cost(&self, candidates: &[usize]) -> usize {
        candidates.iter().map(|&j| self.taken.len() + self.len() - self.columns[j].runs * self.len()).sum()
    }

    /// Those of some ascending `candidates`.
    pub fn gains(&mut self, candidates: &[usize]) -> Result<Vec<f64>> {
        let Self { columns, roots, noise, taken } = self;
        let is_asked = |(j, _): &(usize, &mut Column)| candidates.binary_search(j).is_ok();
        let mut asked: Vec<_> = columns.iter_mut().enumerate().filter(is_asked).collect();
        let gain = |(j, column): &mut (usize, &mut Column)| {
            let missed = &taken[column.runs * roots.len()..];
            let shares: Vec<f64> = missed.chunks_exact(roots.len()).map(|run| -run[*j] / roots[*j]).collect();
            combine(&mut column.scaled, &shares, missed, roots.len());
            column.runs += shares.len();
            dot(&column.scaled, &column.scaled) / ((column.scaled[*j] / roots[*j]).max(0.0) + *noise)
        };
        Ok(parallel::chunks(&mut asked, COLUMNS, |_, some| {
            Ok(some.iter_mut().map(gain).collect::<Vec<_>>())
        })?
        .concat())
    }

    /// Counts candidate `j` as run.
    pub fn take(&mut self, j: usize) -> Result<()> {
        self.gains(&[j])?;
        let column = &self.columns[j].scaled;
        let scale = ((column[j] / self.roots[j]).max(0.0) + self.noise).sqrt().recip();
        self.taken.extend(column.iter().map(|entry| scale * entry));
        Ok(())
    }
}
