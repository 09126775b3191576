//! A fine level of a sampled kernel: solves with its compressed matrix, and evaluation from a window.

use super::samples::{Samples, refuse_slopes};
use super::window::{self, TARGET, WINDOWS};
use crate::axis::scheme::{DENSE_LEVEL, Part, Quantity, Scheme, Taps};
use crate::base::dense::rounded;
use crate::base::error::{Error, Result};
use crate::base::{Wide, parallel, simd, wide_dot};
use crate::compress::{CompressOptions, CompressedMatrix, FULL_ACCURACY};
use crate::interpolets::node_count;

/// Conditional variances take this many nodes on each side: as many as the narrowest window holds.
const NEIGHBOURS: usize = WINDOWS[0] / 2 - 1;
/// The error of a value, in tolerances of the matrix.
const MATRIX_GAIN: f64 = 3.0;

pub(super) struct Compressed {
    samples: Samples,
    matrix: CompressedMatrix,
    /// For an anchored kernel, K⁻¹1.
    constant: Option<Vec<f64>>,
    error: f64,
}

impl Compressed {
    pub fn new(
        mut samples: Samples,
        level: usize,
        anchored: bool,
        options: &CompressOptions,
    ) -> Result<Self> {
        let tail = window::choose(&mut samples)?.max(window::far_residuals(&samples)?);
        let options =
            CompressOptions { tol: Some(TARGET), compression: None, best_effort: true, ..options.clone() };
        let matrix =
            CompressedMatrix::new(samples.kernel.clone(), level, &options).map_err(|error| match error {
                Error::Precision { .. } => samples.out_of_digits(),
                other => other,
            })?;
        samples.sample_band()?;
        let constant = if anchored {
            Some(matrix.solve(&vec![1.0; samples.nodes.len()], FULL_ACCURACY)?.coefficients)
        } else {
            None
        };
        let error = samples.error(MATRIX_GAIN * matrix.tol() + tail)?;
        Ok(Self { samples, matrix, constant, error })
    }
}

/// `prior` − kᵀK⁻¹k: the variance of an unknown given the nodes `known`, with k its `covariance` with each.
fn conditional(
    samples: &Samples,
    known: &[usize],
    prior: Wide,
    covariance: impl Fn(usize) -> Wide,
) -> Result<f64> {
    let factor = samples.factor(known.len(), |i, j| samples.between(known[i], known[j]))?;
    let mut solved: Vec<Wide> = known.iter().map(|&a| covariance(a)).collect();
    factor.solve_in_place(&mut solved);
    Ok((prior - wide_dot(known.iter().zip(solved).map(|(&a, w)| (w, covariance(a))))).0)
}

/// ln det K less that of the level below: each new node given its neighbours that come before it.
fn logdet_increment(samples: &Samples) -> Result<f64> {
    let size = samples.nodes.len();
    let logs = parallel::map(size / 2, |k| {
        let i = 2 * k + 1;
        let known: Vec<usize> = (i.saturating_sub(NEIGHBOURS)..size.min(i + NEIGHBOURS + 1))
            .filter(|&a| a < i || a % 2 == 0)
            .collect();
        let variance = conditional(samples, &known, samples.between(i, i), |a| samples.between(a, i))?;
        if variance > 0.0 { Ok(variance.ln()) } else { Err(samples.out_of_digits()) }
    })?;
    Ok(logs.iter().sum())
}

/// The plain ln det K of a fine level, from every other node and so on down to a dense level.
fn plain_logdet(samples: &Samples) -> Result<f64> {
    let nodes: Vec<f64> = samples.nodes.iter().step_by(2).copied().collect();
    let (size, mut below) = (nodes.len(), Samples::new(&samples.kernel, nodes, samples.noise));
    let coarser = if size <= node_count(DENSE_LEVEL) {
        below.sample_band()?;
        below.factor(size, |a, b| below.between(a, b))?.logdet()
    } else {
        below.window = WINDOWS[0];
        below.sample_band()?;
        plain_logdet(&below)?
    };
    Ok(coarser + logdet_increment(samples)?)
}

impl Scheme for Compressed {
    fn variance(&self) -> f64 {
        self.samples.variance
    }

    fn error(&self) -> f64 {
        self.error
    }

    fn midpoints(&self, held: &[f64]) -> Result<Vec<f64>> {
        self.samples.midpoints(held, |x| self.taps(x, Part::All, Quantity::Value))
    }

    fn solve(&self, f: &[f64]) -> Result<Vec<f64>> {
        let mut u = self.matrix.solve(f, FULL_ACCURACY)?.coefficients;
        if let Some(constant) = &self.constant {
            let mean = simd::dot(constant, f) / constant.iter().sum::<f64>();
            simd::combine(&mut u, &[-mean], constant, 0);
        }
        Ok(u.iter().map(|u| u * self.samples.variance).collect())
    }

    fn taps(&self, x: &[f64], _: Part, quantity: Quantity) -> Result<Taps> {
        refuse_slopes(quantity)?;
        let samples = &self.samples;
        let rows = samples.each(x, |around| {
            let starts = [around.stencil.start, samples.nodes.len() + around.window.start];
            Ok((starts, [rounded(&around.weights), rounded(&samples.residuals(around))].concat()))
        })?;
        let mut taps = Taps::runs(rows.iter().map(|row| row.0).collect(), [samples.stencil, samples.window]);
        taps.values = rows.into_iter().flat_map(|row| row.1).collect();
        Ok(taps)
    }

    fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        let samples = &self.samples;
        samples.each(x, |around| {
            let cell = around.stencil.start + samples.stencil / 2 - 1;
            let known: Vec<usize> =
                samples.span(cell, 2 * NEIGHBOURS).filter(|a| around.window.contains(a)).collect();
            Ok(conditional(samples, &known, around.prior(), |a| around.towards(a))?.max(0.0))
        })
    }

    fn logdet(&self) -> Result<f64> {
        Ok(plain_logdet(&self.samples)? + self.constant.as_ref().map_or(0.0, |u| u.iter().sum::<f64>().ln()))
    }
}
