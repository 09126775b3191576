//! A process on M inducing points, fitted to N ≫ M rows in O(N M²) time and O(M²) memory.
//!
//! With L Lᵀ their kernel matrix, a point has the features v = L⁻¹ k. Their weights have the prior
//! N(0, I), so with the noise D the posterior precision is A = I + V D⁻¹ Vᵀ, and the mean A⁻¹ V D⁻¹ y. What
//! the inducing points leave of the kernel, k(x, x) − vᵀv, counts as noise, at its average.

use std::sync::Arc;

use faer::MatRef;

use super::covariance::{Covariance, Points, cross, factor};
use super::matrix::{BLOCK, Factor, Matrix};
use super::process::{Data, Expansion, Process};
use super::summands::Summands;
use super::trend::Evidence;
use crate::base::error::Result;
use crate::base::simd::dot;
use crate::posterior::Question;

/// Rows whose features are held at once.
const STREAM: usize = 16 * BLOCK;
/// Inducing points are chosen among this many rows for each of them.
const CANDIDATES_EACH: usize = 5;
/// Rounding errors in a factorisation, over the kernel's variance, for each inducing point.
const ROUNDING: f64 = 4e-15;

pub(crate) struct LowRank {
    expansion: Expansion,
    prior: Factor,
    posterior: Factor,
    /// The mean of k(x, x) − vᵀv.
    pub unexplained: f64,
    /// By Woodbury's identity: ln det D + ln det A, and Yᵀ D⁻¹ Y − Bᵀ A⁻¹ B with B = V D⁻¹ Y.
    pub evidence: Evidence,
}

impl LowRank {
    /// Takes `most` inducing points, or fewer once they leave only `enough` of the variance on average.
    /// The first rows must be a fair sample of all.
    pub fn fit(kernel: Arc<dyn Covariance>, data: Data, most: usize, enough: f64) -> Result<Self> {
        let (dim, rows) = (kernel.dim(), data.noise.len());
        let candidates = kernel.place(&data.points[..dim * rows.min(CANDIDATES_EACH * most)]);
        let rounding = ROUNDING * most as f64 * kernel.variance(&candidates.point(0))?;
        let (chosen, unexplained) = pivots(&*kernel, &candidates, most, enough.max(rounding), rounding)?;
        let (centres, rank) = (candidates.subset(&chosen), chosen.len());
        let prior = factor(&*kernel, &centres, &vec![rounding; rank])?;

        let outputs = data.values.len() / rows;
        let values = MatRef::from_column_major_slice(data.values, rows, outputs);
        let (mut precision, mut weights) = (Matrix::zeros(rank, rank)?, Matrix::zeros(rank, outputs)?);
        (0..rank).for_each(|j| precision.column_mut(j)[j] = 1.0);
        let mut gram = Matrix::zeros(outputs, outputs)?;
        for (index, points) in data.points.chunks(STREAM * dim).enumerate() {
            let (first, points) = (index * STREAM, kernel.place(points));
            let scale = |j: usize| (data.noise[first + j] + unexplained + rounding).sqrt().recip();
            let mut features = Matrix::filled(rank, points.len(), |j, column| {
                kernel.row(&points.point(j), &centres, 0, column)?;
                let scale = scale(j);
                column.iter_mut().for_each(|k| *k *= scale);
                Ok(())
            })?;
            prior.whiten(&mut features)?;
            let scaled = faer::Mat::from_fn(points.len(), outputs, |j, o| scale(j) * values[(first + j, o)]);
            precision.add_gram(1.0, features.view())?;
            weights.add_product(1.0, features.view(), scaled.as_ref())?;
            gram.add_product(1.0, scaled.transpose(), scaled.as_ref())?;
        }

        let posterior = Factor::new(precision)?;
        posterior.whiten(&mut weights)?;
        gram.add_product(-1.0, weights.view().transpose(), weights.view())?;
        let of_noise: f64 = data.noise.iter().map(|noise| (noise + unexplained + rounding).ln()).sum();
        let evidence = Evidence { logdet: of_noise + posterior.logdet(), gram: gram.into_columns() };
        posterior.back_substitute(&mut weights)?;
        prior.back_substitute(&mut weights)?;
        let expansion = Expansion { kernel, centres, coefficients: weights, offsets: vec![0.0; outputs] };
        Ok(Self { expansion, prior, posterior, unexplained, evidence })
    }

    pub fn rank(&self) -> usize {
        self.prior.size()
    }

    /// k(x, x) − vᵀv + vᵀA⁻¹v.
    fn variances(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let Expansion { kernel, centres, .. } = &self.expansion;
        let queries = kernel.place(queries);
        let mut features = cross(&**kernel, centres, &queries)?;
        self.prior.whiten(&mut features)?;
        for (i, v) in features.columns().enumerate() {
            out[i] = (kernel.variance(&queries.point(i))? - dot(v, v)).max(0.0);
        }
        self.posterior.whiten(&mut features)?;
        out.iter_mut().zip(features.columns()).for_each(|(out, v)| *out += dot(v, v));
        Ok(())
    }
}

/// Pivoted Cholesky, a block at a time: the chosen candidates, and the mean variance that they leave.
///
/// Each block is drawn in proportion to the variance that is left (Chen, Epperly, Tropp and Webber, 2022),
/// which unlike the largest variances alone does not spend them on outliers.
fn pivots(
    kernel: &dyn Covariance,
    candidates: &Points,
    most: usize,
    enough: f64,
    rounding: f64,
) -> Result<(Vec<usize>, f64)> {
    let count = candidates.len();
    let mut left = (0..count).map(|i| kernel.variance(&candidates.point(i))).collect::<Result<Vec<_>>>()?;
    let (mut chosen, mut columns) = (Vec::new(), Matrix::zeros(count, most)?);
    loop {
        let (mean, before) = (left.iter().sum::<f64>() / (count - chosen.len()).max(1) as f64, chosen.len());
        if before > 0 && (mean <= enough || before == most.min(count)) {
            return Ok((chosen, mean));
        }
        let drawn = draw(&left, (2 * BLOCK).min(most - before));
        let mut block = cross(kernel, candidates, &candidates.subset(&drawn))?;
        let earlier = columns.view().subcols(0, before);
        let of_drawn = faer::Mat::from_fn(before, drawn.len(), |c, j| earlier[(drawn[j], c)]);
        block.add_product(-1.0, earlier, of_drawn.as_ref())?;
        for (j, &pivot) in drawn.iter().enumerate() {
            let column = block.column_mut(j);
            // Others of the block may have explained it meanwhile.
            if left[pivot] <= rounding.max(USEFUL * mean) {
                continue;
            }
            for earlier in (before..chosen.len()).map(|c| columns.column(c)) {
                column.iter_mut().zip(earlier).for_each(|(entry, other)| *entry -= earlier[pivot] * other);
            }
            let scale = (left[pivot] + rounding).sqrt().recip();
            for ((kept, entry), left) in
                columns.column_mut(chosen.len()).iter_mut().zip(column).zip(&mut left)
            {
                *kept = scale * *entry;
                *left = (*left - *kept * *kept).max(0.0);
            }
            left[pivot] = 0.0;
            chosen.push(pivot);
        }
        if chosen.len() == before {
            return Ok((chosen, mean));
        }
    }
}

/// A drawn candidate is skipped once it has less than this share of the mean variance left.
const USEFUL: f64 = 1e-3;

/// Up to `count` distinct places, evenly spaced along the running sum of `weights`, the heaviest first.
fn draw(weights: &[f64], count: usize) -> Vec<usize> {
    let step = weights.iter().sum::<f64>() / count as f64;
    let (mut drawn, mut ahead) = (Vec::new(), 0.5 * step);
    for (i, weight) in weights.iter().enumerate() {
        ahead -= weight;
        if ahead < 0.0 && drawn.len() < count {
            drawn.push(i);
            ahead = ahead.rem_euclid(step);
        }
    }
    drawn.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    drawn
}

impl Process for LowRank {
    fn kernel(&self) -> &dyn Covariance {
        &*self.expansion.kernel
    }

    fn shape(&self) -> (usize, usize) {
        self.expansion.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.expansion.cost(question)
    }

    fn summands(&self) -> Option<Summands> {
        Some(self.expansion.summands())
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        match question {
            Question::Mean => self.expansion.values(queries, out),
            Question::Gradient => self.expansion.gradients(queries, out),
            Question::Variance => self.variances(queries, out),
        }
    }

    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (points, others) = (self.kernel().place(x), self.kernel().place(z));
        let mut matrix = cross(self.kernel(), &others, &points)?;
        let mut features = cross(self.kernel(), &self.expansion.centres, &points)?;
        let mut other_features = cross(self.kernel(), &self.expansion.centres, &others)?;
        for (sign, factor) in [(-1.0, &self.prior), (1.0, &self.posterior)] {
            factor.whiten(&mut features)?;
            factor.whiten(&mut other_features)?;
            matrix.add_product(sign, other_features.view().transpose(), features.view())?;
        }
        Ok(matrix.into_columns())
    }
}
