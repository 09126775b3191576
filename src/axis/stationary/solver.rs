//! O(N) solves with the differenced matrix G of a fine level.

use super::differences::Differences;
use super::pyramid::{Pyramid, Workspace, smooth_sequence};
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{max_abs, simd, zeros};

pub(super) enum Solver {
    Banded(Banded),
    Compressed(Box<Compressed>),
}

impl Solver {
    pub fn new(differences: &Differences, size: usize, banded: bool) -> Result<Self> {
        Ok(if banded {
            Self::Banded(Banded::new(differences, size))
        } else {
            Self::Compressed(Box::new(Compressed::new(differences, size)?))
        })
    }

    /// G⁻¹ y, with errors up to `accuracy` × max |y|.
    pub fn solve(&self, mut y: Vec<f64>, accuracy: f64) -> Result<Vec<f64>> {
        match self {
            Self::Banded(banded) => {
                banded.solve_in_place(&mut y);
                Ok(y)
            }
            Self::Compressed(matrix) => {
                let mut system = Iteration {
                    matrix,
                    work: matrix.toeplitz.workspace()?,
                    filter_work: matrix.whiten.workspace()?,
                    white: zeros(y.len() - matrix.border.len())?,
                };
                let goal = Goal::Entrywise(accuracy * max_abs(&y));
                Ok(pcg::solve(&mut system, &y, goal, 300)?.coefficients)
            }
        }
    }
}

/// The Cholesky factor at half-integer ν. Its rows converge geometrically, so the last one stored
/// stands for all that follow.
pub(super) struct Banded {
    width: usize,
    /// A row is the m − 1 entries left of the diagonal, then the reciprocal of the diagonal.
    rows: Vec<f64>,
}

impl Banded {
    fn new(differences: &Differences, size: usize) -> Self {
        let width = differences.order;
        let mut rows = vec![0.0; size.min(24 * width) * width];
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

    fn solve_in_place(&self, x: &mut [f64]) {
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

    pub fn logdet(&self, size: usize) -> f64 {
        let (stored, log) = (self.rows.len() / self.width, |i| -2.0 * self.row(i)[self.width - 1].ln());
        (0..stored).map(log).sum::<f64>() + (size - stored) as f64 * log(stored)
    }
}

/// G for any other ν, and as preconditioner Wᵀ W, where the causal filter W would whiten the
/// differences on an endless grid.
pub(super) struct Compressed {
    toeplitz: Pyramid,
    /// The first m columns.
    border: Vec<Vec<f64>>,
    corner: Cholesky,
    whiten: Pyramid,
    whiten_transposed: Pyramid,
}

impl Compressed {
    fn new(differences: &Differences, size: usize) -> Result<Self> {
        let m = differences.order;
        let border =
            (0..m).map(|j| smooth_sequence(size, &|i| differences.entry(i.max(j), i.min(j)))).collect();
        let corner = Cholesky::new(m, |i, j| differences.entry(i, j)).ok_or(Error::Indefinite)?;
        // W is (1 − ρB)^β times the short filter exp(−c₀/2 − Σ c_k B^k), from the cepstrum c.
        let cepstrum = differences.cepstrum(64, 12 + 4 * m);
        let mut short = vec![(-0.5 * cepstrum[0]).exp()];
        for k in 1..cepstrum.len() {
            short.push(-(1..=k).map(|j| j as f64 * cepstrum[j] * short[k - j]).sum::<f64>() / k as f64);
        }
        let (beta, gamma) = (differences.excess, libm::tgamma(-differences.excess));
        let fractional = |k: f64| {
            let log = libm::lgamma(k - beta) - libm::lgamma(k + 1.0) - differences.spacing * k;
            if k == 0.0 { 1.0 } else { log.exp() / gamma }
        };
        let filter = |k: isize| (0..=k).rev().zip(&short).map(|(k, c)| c * fractional(k as f64)).sum::<f64>();
        let reach = m as isize / 2;
        Ok(Self {
            toeplitz: Pyramid::new(size - m, 16, 20 + reach, 2e-14, |k| {
                differences.toeplitz(k.unsigned_abs())
            }),
            whiten: Pyramid::new(size - m, 6, 12 + 4 * reach, 1e-6, filter),
            whiten_transposed: Pyramid::new(size - m, 6, 12 + 4 * reach, 1e-6, |k| filter(-k)),
            border,
            corner,
        })
    }
}

struct Iteration<'a> {
    matrix: &'a Compressed,
    work: Workspace,
    filter_work: Workspace,
    white: Vec<f64>,
}

impl System for Iteration<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let m = self.matrix.border.len();
        self.matrix.toeplitz.apply(&x[m..], &mut out[m..], &mut self.work)?;
        for (j, column) in self.matrix.border.iter().enumerate() {
            simd::combine(&mut out[m..], &x[j..=j], &column[m..], 0);
            out[j] = simd::dot(column, x);
        }
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        let m = self.matrix.border.len();
        out[..m].copy_from_slice(&residual[..m]);
        self.matrix.corner.solve_in_place(&mut out[..m]);
        self.matrix.whiten.apply(&residual[m..], &mut self.white, &mut self.filter_work)?;
        self.matrix.whiten_transposed.apply(&self.white, &mut out[m..], &mut self.filter_work)
    }
}
