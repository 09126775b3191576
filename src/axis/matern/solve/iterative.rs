//! Conjugate gradients with G, for a ν that is not a half-integer.

use super::differences::Differences;
use super::pyramid::{Accuracy, Pyramid, Workspace, smooth_sequence};
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{max_abs, simd, zeros};

/// The preconditioner nearly inverts G, so a solve that takes this long is stuck.
const MAX_ITERATIONS: usize = 300;
/// The frequencies from which the preconditioner's cepstrum is taken. It need not be accurate.
const CEPSTRUM_SAMPLES: usize = 64;

/// G, and as preconditioner Wᵀ W, where the causal filter W would whiten the
/// differences on an endless grid.
pub(crate) struct Iterative {
    toeplitz: Pyramid,
    /// The first m columns.
    border: Vec<Vec<f64>>,
    corner: Cholesky,
    whiten: Pyramid,
    whiten_transposed: Pyramid,
}

impl Iterative {
    pub fn new(differences: &Differences, size: usize) -> Result<Self> {
        let m = differences.order;
        let border =
            (0..m).map(|j| smooth_sequence(size, &|i| differences.entry(i.max(j), i.min(j)))).collect();
        let corner = Cholesky::new(m, |i, j| differences.entry(i, j)).ok_or(Error::Indefinite)?;
        let filter = whitening_filter(differences);
        let reach = m as isize / 2;
        // G is needed to rounding, but a few digits do for W. Higher differences reach further.
        let exact = Accuracy { order: 16, reach: 20 + reach, tol: 2e-14 };
        let rough = Accuracy { order: 6, reach: 12 + 4 * reach, tol: 1e-6 };
        Ok(Self {
            toeplitz: Pyramid::new(size - m, exact, |k| differences.toeplitz(k.unsigned_abs())),
            whiten: Pyramid::new(size - m, rough, &filter),
            whiten_transposed: Pyramid::new(size - m, rough, |k| filter(-k)),
            border,
            corner,
        })
    }

    /// G⁻¹ y, with errors up to `accuracy` × max |y|.
    pub fn solve(&self, y: &[f64], accuracy: f64) -> Result<Vec<f64>> {
        let mut system = Iteration {
            matrix: self,
            work: self.toeplitz.workspace()?,
            filter_work: self.whiten.workspace()?,
            white: zeros(y.len() - self.border.len())?,
        };
        Ok(pcg::solve(&mut system, y, Goal::Entrywise(accuracy * max_abs(y)), MAX_ITERATIONS)?.coefficients)
    }
}

/// The weight of W at each lag. W is (1 − ρB)^β times the short filter exp(−c₀/2 − Σ c_k B^k), from the
/// cepstrum c. The weights of the first factor are ρ^k Γ(k − β) / (Γ(−β) k!).
fn whitening_filter(differences: &Differences) -> impl Fn(isize) -> f64 {
    let cepstrum = differences.cepstrum(CEPSTRUM_SAMPLES, 12 + 4 * differences.order);
    let mut short = vec![(-0.5 * cepstrum[0]).exp()];
    for k in 1..cepstrum.len() {
        short.push(-(1..=k).map(|j| j as f64 * cepstrum[j] * short[k - j]).sum::<f64>() / k as f64);
    }
    let (beta, gamma) = (differences.excess, libm::tgamma(-differences.excess));
    let fractional = move |k: f64| {
        let log = libm::lgamma(k - beta) - libm::lgamma(k + 1.0) - differences.spacing * k;
        if k == 0.0 { 1.0 } else { log.exp() / gamma }
    };
    move |k: isize| (0..=k).rev().zip(&short).map(|(k, c)| c * fractional(k as f64)).sum::<f64>()
}

struct Iteration<'a> {
    matrix: &'a Iterative,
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
