//! Adds the noise after the kernel has been factored (Schäfer, Katzfuss and Owhadi, 2021).
//!
//! With U Uᵀ the kernel's precision and D the noise, the function at the rows has the precision A = U Uᵀ + D⁻¹ and
//! the mean A⁻¹ D⁻¹ y. An incomplete Cholesky factor V of A, on U's pattern, preconditions conjugate gradients for
//! that mean, and gives the variances and the determinant.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::factor::{Pattern, Triangle};
use crate::base::error::{Error, Result};
use crate::base::parallel;
use crate::base::simd::dot;

/// Conjugate gradients stop once the mean is within about this many posterior standard deviations, at all rows together.
const MEAN_ERROR: f64 = 1e-5;
/// Or once rounding leaves this share of the first residual.
const ROUNDING: f64 = 1e-13;
/// They give up after this many steps.
const MOST_STEPS: usize = 1000;
/// In a variance, terms below this share of the root of its sum so far are not passed on to predecessors.
const NEGLIGIBLE: f64 = 1e-4;
/// The points between two looks for Ctrl-C.
const STRETCH: usize = 1 << 12;

pub(super) struct Precision {
    pub pattern: Pattern,
    /// U.
    prior: Triangle,
    /// D.
    noise: Vec<f64>,
    /// V.
    posterior: Triangle,
}

impl Precision {
    /// From each point's innovation variance d as the `diagonal`, and its weights b as the `entries`.
    ///
    /// Points are eliminated from fine to coarse. M is what the data have added to the precision of those that are
    /// left. Eliminating point i adds (b bᵀ Mᵢᵢ + b mᵀ + m bᵀ − d m mᵀ) / (1 + d Mᵢᵢ) to it, where m is its column,
    /// and in this form nothing cancels. What falls outside the pattern is dropped. That can make M indefinite,
    /// and the updates would then grow without bound. So m is held to |Mᵢⱼ| ≤ √(Mᵢᵢ Mⱼⱼ), as the exact M is.
    pub fn new(pattern: Pattern, conditionals: Triangle, noise: Vec<f64>) -> Result<Self> {
        let (width, mut prior) = (pattern.width, conditionals);
        let mut added = Triangle {
            diagonal: noise.iter().map(|variance| variance.recip()).collect(),
            entries: vec![0.0; prior.entries.len()],
        };
        let mut places = vec![u32::MAX; noise.len()];
        let mut update = vec![0.0; width * width];
        for i in (0..noise.len()).rev() {
            if i.is_multiple_of(STRETCH) {
                parallel::checkpoint()?;
            }
            let (ranks, (earlier, column)) = (pattern.of(i), added.entries.split_at_mut(i * width));
            let (b, m) = (&mut prior.entries[i * width..][..ranks.len()], &mut column[..ranks.len()]);
            let (d, count) = (prior.diagonal[i], ranks.len());
            let information = added.diagonal[i].max(0.0);
            for (m, &rank) in m.iter_mut().zip(ranks) {
                let most = (information * added.diagonal[rank as usize].max(0.0)).sqrt();
                *m = m.min(most).max(-most);
            }
            let shrink = (1.0 + d * information).recip();
            for (k, row) in update.chunks_mut(width).enumerate().take(count) {
                let (with_b, with_m) = (shrink * (b[k] * information + m[k]), shrink * (b[k] - d * m[k]));
                row.iter_mut()
                    .zip(b.iter().zip(&*m))
                    .for_each(|(entry, (b, m))| *entry = with_b * b + with_m * m);
            }
            ranks.iter().zip(0..).for_each(|(&rank, place)| places[rank as usize] = place);
            for (k, &rank) in ranks.iter().enumerate() {
                for (&other, entry) in
                    pattern.of(rank as usize).iter().zip(&mut earlier[rank as usize * width..])
                {
                    let j = places[other as usize] as usize;
                    if j < count {
                        *entry += update[k * width + j];
                    }
                }
            }
            for (k, (&rank, row)) in ranks.iter().zip(update.chunks(width)).enumerate() {
                added.diagonal[rank as usize] += row[k];
                places[rank as usize] = u32::MAX;
            }
            let (root, pivot) = (d.sqrt().recip(), (d.recip() + information).sqrt());
            for (b, m) in b.iter_mut().zip(m) {
                (*m, *b) = ((*m - *b / d) / pivot, -*b * root);
            }
            (prior.diagonal[i], added.diagonal[i]) = (root, pivot);
        }
        Ok(Self { pattern, prior, noise, posterior: added })
    }

    /// ln det (K + D) = ln det A + ln det D − ln det U Uᵀ.
    pub fn logdet(&self) -> f64 {
        let ratios = self.posterior.diagonal.iter().zip(&self.prior.diagonal).map(|(v, u)| v / u);
        ratios.zip(&self.noise).map(|(ratio, noise)| (ratio * ratio * noise).ln()).sum()
    }

    /// Uᵀ f.
    fn innovations(&self, f: &[f64]) -> Vec<f64> {
        let of = |i: usize| {
            self.prior.diagonal[i] * f[i]
                + self.pattern.column(i, &self.prior.entries).map(|(j, u)| u * f[j]).sum::<f64>()
        };
        (0..f.len()).map(of).collect()
    }

    /// A f.
    fn apply(&self, f: &[f64]) -> Vec<f64> {
        let mut out: Vec<f64> = f.iter().zip(&self.noise).map(|(f, noise)| f / noise).collect();
        for (i, innovation) in self.innovations(f).into_iter().enumerate() {
            out[i] += self.prior.diagonal[i] * innovation;
            self.pattern.column(i, &self.prior.entries).for_each(|(j, u)| out[j] += u * innovation);
        }
        out
    }

    /// (V Vᵀ)⁻¹ r.
    fn precondition(&self, residual: &[f64]) -> Vec<f64> {
        let (Triangle { diagonal, entries }, mut x) = (&self.posterior, residual.to_vec());
        for i in (0..x.len()).rev() {
            x[i] /= diagonal[i];
            let solved = x[i];
            self.pattern.column(i, entries).for_each(|(j, v)| x[j] -= v * solved);
        }
        for i in 0..x.len() {
            x[i] = (x[i] - self.pattern.column(i, entries).map(|(j, v)| v * x[j]).sum::<f64>()) / diagonal[i];
        }
        x
    }

    /// The posterior mean at the rows.
    pub fn mean(&self, y: &[f64]) -> Result<Vec<f64>> {
        let mut residual: Vec<f64> = y.iter().zip(&self.noise).map(|(y, noise)| y / noise).collect();
        let (mut mean, mut direction) = (vec![0.0; y.len()], self.precondition(&residual));
        let mut square = dot(&residual, &direction);
        let enough = MEAN_ERROR.powi(2).max(ROUNDING.powi(2) * square);
        for _ in 0..MOST_STEPS {
            if square <= enough {
                return Ok(mean);
            }
            parallel::checkpoint()?;
            let image = self.apply(&direction);
            let step = square / dot(&direction, &image);
            mean.iter_mut().zip(&direction).for_each(|(mean, along)| *mean += step * along);
            residual.iter_mut().zip(image).for_each(|(residual, image)| *residual -= step * image);
            let (preconditioned, before) = (self.precondition(&residual), square);
            square = dot(&residual, &preconditioned);
            direction
                .iter_mut()
                .zip(preconditioned)
                .for_each(|(along, new)| *along = new + square / before * *along);
        }
        Err(Error::precision("the sparse factor cannot take this noise", "use a smaller nu, or fewer rows"))
    }

    /// A vector whose squared length is yᵀ (K + D)⁻¹ y, from `y` and its `mean`. Errors in that count only squared.
    pub fn whitened(&self, y: &[f64], mean: &[f64]) -> Vec<f64> {
        let residuals =
            y.iter().zip(mean).zip(&self.noise).map(|((y, mean), noise)| (y - mean) / noise.sqrt());
        self.innovations(mean).into_iter().chain(residuals).collect()
    }

    /// V⁻¹ b for some sparse weights, by descending rank. Its squared length is the variance of their sum.
    pub fn spread(&self, ranks: &[usize], weights: &[f64]) -> Vec<(usize, f64)> {
        let mut pending: FxHashMap<usize, f64> = ranks.iter().copied().zip(weights.iter().copied()).collect();
        let (mut queue, mut terms, mut sum) = (BinaryHeap::from(ranks.to_vec()), Vec::new(), 0.0);
        while let Some(i) = queue.pop() {
            let term = pending[&i] / self.posterior.diagonal[i];
            sum += term * term;
            terms.push((i, term));
            if term * term < NEGLIGIBLE * NEGLIGIBLE * sum {
                continue;
            }
            for (j, v) in self.pattern.column(i, &self.posterior.entries) {
                *pending.entry(j).or_insert_with(|| {
                    queue.push(j);
                    0.0
                }) -= v * term;
            }
        }
        terms
    }
}
