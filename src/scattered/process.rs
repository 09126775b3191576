//! What a fitted process answers, and the sum of kernel translates that most of them predict with.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::matrix::{BLOCK, Matrix};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::dot;

/// What a batch of queries asks for.
#[derive(Clone, Copy)]
pub(crate) enum Question {
    /// The posterior mean of each output.
    Values,
    /// Its derivatives, output by output.
    Gradients,
    /// The posterior variance at amplitude one, which all outputs share.
    Variances,
}

/// Points with their values, and the variance of each one's noise at amplitude one.
#[derive(Clone, Copy)]
pub(crate) struct Data<'a> {
    pub points: &'a [f64],
    pub values: &'a [f64],
    pub noise: &'a [f64],
}

pub(crate) trait Process: Send + Sync {
    /// The numbers of inputs and outputs.
    fn shape(&self) -> (usize, usize);

    /// About the multiply-adds that a query takes.
    fn cost(&self, question: Question) -> usize;

    /// Answers a few queries, a row each.
    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()>;

    fn answer(&self, question: Question, queries: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let width = match question {
            Question::Values => outputs,
            Question::Gradients => outputs * dim,
            Question::Variances => 1,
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
                Question::Values => outputs,
                Question::Gradients => outputs * dim,
                Question::Variances => size / 2,
            })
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
            self.kernel.slopes(&x, &self.centres, &mut slopes)?;
            for (out, coefficients) in out.chunks_exact_mut(dim).zip(self.coefficients.columns()) {
                for (axis, slopes) in slopes.chunks_exact(size).enumerate() {
                    out[axis] = stretches[axis] * dot(slopes, coefficients);
                }
            }
        }
        Ok(())
    }
}
