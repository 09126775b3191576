//! What a fitted process answers, and the sum of kernel translates that most of them predict with.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::matrix::{BLOCK, Matrix};
use super::summands::Summands;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::dot;
use crate::posterior::Question;
use crate::posterior::joint::normalised;

/// What rounding leaves in a posterior covariance, over the prior variance. Correlations count it as white noise,
/// which keeps them positive definite.
pub(crate) const ROUNDING: f64 = 32.0 * f64::EPSILON;

/// Points with their values, and the variance of each one's noise at amplitude one.
#[derive(Clone, Copy)]
pub(crate) struct Data<'a> {
    pub points: &'a [f64],
    pub values: &'a [f64],
    pub noise: &'a [f64],
}

/// A Gaussian process at amplitude one. Its outputs share their variance.
pub(crate) trait Process: Send + Sync {
    fn kernel(&self) -> &dyn Covariance;

    /// The numbers of inputs and outputs.
    fn shape(&self) -> (usize, usize);

    /// About the multiply-adds that a query takes.
    fn cost(&self, question: Question) -> usize;

    /// Answers a few queries, a row each.
    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()>;

    /// The posterior covariance, with a row for each of `x`.
    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>>;

    /// Unless its mean is no sum over points.
    fn summands(&self) -> Option<Summands>;

    fn correlation(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let covariance = self.covariance(x, z)?;
        let variances = |queries: &[f64]| -> Result<Vec<f64>> {
            let points = self.kernel().place(queries);
            let posterior = match x == z {
                true => covariance.iter().copied().step_by(points.len() + 1).collect(),
                false => self.answer(Question::Variance, queries)?,
            };
            let with_rounding =
                |i: usize| Ok(posterior[i].max(0.0) + ROUNDING * self.kernel().variance(&points.point(i))?);
            (0..points.len()).map(with_rounding).collect()
        };
        let (at_x, at_z) = (variances(x)?, variances(z)?);
        Ok(normalised(covariance, (x, &at_x), (z, &at_z)))
    }

    fn answer(&self, question: Question, queries: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let width = match question {
            Question::Mean => outputs,
            Question::Gradient => outputs * dim,
            Question::Variance => 1,
        };
        parallel::by_point((queries, dim), width, BLOCK, |queries, out| {
            self.answer_batch(question, queries, out)
        })
    }
}

/// For each output, offset + Σ coefficientᵢ k(x, centre i).
pub(super) struct Expansion {
    pub kernel: Arc<dyn Covariance>,
    pub centres: Points,
    pub coefficients: Matrix,
    pub offsets: Vec<f64>,
}

impl Expansion {
    /// About the multiply-adds of one kernel value, for each input.
    const KERNEL_COST: usize = 20;

    pub fn shape(&self) -> (usize, usize) {
        (self.kernel.dim(), self.offsets.len())
    }

    pub fn cost(&self, question: Question) -> usize {
        let ((dim, outputs), size) = (self.shape(), self.centres.len());
        size * (Self::KERNEL_COST * dim
            + match question {
                Question::Mean => outputs,
                Question::Gradient => outputs * dim,
                Question::Variance => size / 2,
            })
    }

    pub fn summands(&self) -> Summands {
        let weights = self.coefficients.columns().map(<[f64]>::to_vec).collect();
        Summands { offsets: self.offsets.clone(), ..Summands::new(self.centres.clone(), weights, None) }
    }

    pub fn values(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let (queries, mut row) = (self.kernel.place(queries), vec![0.0; self.centres.len()]);
        for (i, out) in out.chunks_exact_mut(self.offsets.len()).enumerate() {
            self.kernel.row(&queries.point(i), &self.centres, 0, &mut row)?;
            for ((out, coefficients), offset) in
                out.iter_mut().zip(self.coefficients.columns()).zip(&self.offsets)
            {
                *out = offset + dot(&row, coefficients);
            }
        }
        Ok(())
    }

    pub fn gradients(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let ((dim, outputs), size) = (self.shape(), self.centres.len());
        let mut slopes = vec![0.0; dim * size];
        for (query, out) in queries.chunks_exact(dim).zip(out.chunks_exact_mut(outputs * dim)) {
            let (x, stretches): (Vec<f64>, Vec<f64>) =
                query.iter().enumerate().map(|(axis, &unit)| self.kernel.coordinate(axis, unit)).unzip();
            self.kernel.gradient(&x, &self.centres, &mut slopes)?;
            for (out, coefficients) in out.chunks_exact_mut(dim).zip(self.coefficients.columns()) {
                for (axis, slopes) in slopes.chunks_exact(size).enumerate() {
                    out[axis] = stretches[axis] * dot(slopes, coefficients);
                }
            }
        }
        Ok(())
    }
}
