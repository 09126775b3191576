//! A table's interpolant with a product of the user's kernels. Each axis is solved on its own.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::base::error::{Result, require};
use crate::base::simd::combine;
use crate::base::{parallel, zeros};
use crate::posterior::joint::normalised;
use crate::posterior::{Posterior, Question, outer};
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::given::{Given, Side};
use crate::scattered::process::{Data, Process, ROUNDING};

/// A batch of queries holds about this many partial sums.
const BATCH_NUMBERS: usize = 1 << 18;
/// It has at most this many queries, so that threads share the work.
const LARGEST_BATCH: usize = 256;

pub(crate) struct KroneckerPosterior {
    /// For each axis, its number of nodes and the process on them.
    axes: Vec<(usize, Dense)>,
    /// In C order, with the outputs last.
    cells: Vec<f64>,
    amplitudes: Vec<f64>,
}

impl KroneckerPosterior {
    /// From each axis' kernel and nodes.
    pub fn fit(axes: Vec<(Side, Vec<f64>)>, cells: Vec<f64>, amplitudes: Vec<f64>) -> Result<Self> {
        let count = axes.iter().map(|(_, nodes)| nodes.len()).fold(amplitudes.len(), usize::saturating_mul);
        require!(count > 0 && count == cells.len(), "cells", "must fill the table");
        let fit = |(side, nodes): (Side, Vec<f64>)| {
            let nothing = vec![0.0; nodes.len()];
            let data = Data { points: &nodes, values: &nothing, noise: &nothing };
            Ok((nodes.len(), Dense::fit(Arc::new(Given(vec![side])), data, Trend::Zero)?))
        };
        Ok(Self { axes: axes.into_iter().map(fit).collect::<Result<_>>()?, cells, amplitudes })
    }

    fn along(&self, x: &[f64], axis: usize) -> Vec<f64> {
        x.iter().skip(axis).step_by(self.axes.len()).copied().collect()
    }

    /// By point and output: the mean, or its derivative along one axis.
    fn contract(&self, x: &[f64], differentiated: Option<usize>) -> Result<Vec<f64>> {
        let ((dim, outputs), width) = (self.shape(), self.cells.len() / self.axes[0].0);
        let batch = (BATCH_NUMBERS / width).clamp(1, LARGEST_BATCH);
        parallel::by_point((x, dim), outputs, batch, |x, out| {
            let weights =
                |axis: usize| self.axes[axis].1.weights(&self.along(x, axis), differentiated == Some(axis));
            let (points, first, mut partial) = (x.len() / dim, weights(0)?, zeros(x.len() / dim * width)?);
            let (left, right) = (
                MatRef::from_row_major_slice(&first, points, self.axes[0].0),
                MatRef::from_row_major_slice(&self.cells, self.axes[0].0, width),
            );
            matmul(
                MatMut::from_row_major_slice_mut(&mut partial, points, width),
                Accum::Replace,
                left,
                right,
                1.0,
                Par::Seq,
            );
            for (axis, &(count, _)) in self.axes.iter().enumerate().skip(1) {
                let (mut sums, rest) = (vec![0.0; partial.len() / count], partial.len() / count / points);
                let rows = sums.chunks_mut(rest).zip(partial.chunks(rest * count));
                rows.zip(weights(axis)?.chunks(count))
                    .for_each(|((sums, rows), weights)| combine(sums, weights, rows, rest));
                partial = sums;
            }
            out.copy_from_slice(&partial);
            Ok(())
        })
    }

    /// Π kᵢ − Π (kᵢ − Cᵢ), from each axis' prior k and posterior C. It is summed, so that nothing cancels.
    fn telescoped(&self, of_axis: impl Fn(usize, &Dense) -> Result<[Vec<f64>; 2]>) -> Result<[Vec<f64>; 2]> {
        let [mut prior, mut posterior] = of_axis(0, &self.axes[0].1)?;
        for (axis, (_, process)) in self.axes.iter().enumerate().skip(1) {
            let [k, c] = of_axis(axis, process)?;
            for i in 0..prior.len() {
                posterior[i] = posterior[i] * k[i] + (prior[i] - posterior[i]) * c[i];
                prior[i] *= k[i];
            }
        }
        Ok([prior, posterior])
    }

    /// The prior's, and the posterior's.
    fn variances(&self, x: &[f64]) -> Result<[Vec<f64>; 2]> {
        self.telescoped(|axis, process| {
            let along = self.along(x, axis);
            let prior = along.iter().map(|&w| process.kernel().variance(&[w])).collect::<Result<_>>()?;
            Ok([prior, process.answer(Question::Variance, &along)?])
        })
    }
}

impl Posterior for KroneckerPosterior {
    fn shape(&self) -> (usize, usize) {
        (self.axes.len(), self.amplitudes.len())
    }

    fn cost(&self, _: Question) -> usize {
        self.cells.len()
            + self.axes.iter().map(|(_, process)| process.cost(Question::Variance)).sum::<usize>()
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.contract(x, None)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        let by_axis =
            (0..self.axes.len()).map(|axis| self.contract(x, Some(axis))).collect::<Result<Vec<_>>>()?;
        Ok((0..by_axis[0].len())
            .flat_map(|at| by_axis.iter().map(move |derivatives| derivatives[at]))
            .collect())
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let [_, variances] = self.variances(x)?;
        Ok(outer(
            &variances.iter().map(|variance| variance.max(0.0).sqrt()).collect::<Vec<_>>(),
            &self.amplitudes,
        ))
    }

    fn correlation(&self, x: &[f64], z: &[f64], _: usize) -> Result<Vec<f64>> {
        let [_, covariance] = self.telescoped(|axis, process| {
            let (x, z) = (self.along(x, axis), self.along(z, axis));
            Ok([process.prior_covariance(&x, &z)?, process.covariance(&x, &z)?])
        })?;
        let with_rounding = |points: &[f64]| -> Result<Vec<f64>> {
            let [prior, posterior] = self.variances(points)?;
            Ok(prior.iter().zip(posterior).map(|(prior, posterior)| posterior + ROUNDING * prior).collect())
        };
        Ok(normalised(covariance, (x, &with_rounding(x)?), (z, &with_rounding(z)?)))
    }
}
