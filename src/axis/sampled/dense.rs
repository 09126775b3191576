//! A dense level of a sampled kernel, from the inverse of its matrix in double-doubles.

use super::samples::{Around, Samples, refuse_slopes};
use crate::axis::scheme::{Part, Quantity, Scheme, Taps};
use crate::base::dense::rounded;
use crate::base::error::Result;
use crate::base::{Wide, max_abs, wide, wide_dot};

pub(super) struct Dense {
    samples: Samples,
    /// σ² K⁻¹.
    inverse: Vec<Wide>,
    logdet: f64,
    error: f64,
}

impl Dense {
    pub fn new(mut samples: Samples, anchored: bool) -> Result<Self> {
        samples.sample_band()?;
        let size = samples.nodes.len();
        let factor = samples.factor(size, |a, b| samples.between(a, b))?;
        let (mut inverse, mut logdet) = (factor.inverse(), factor.logdet());
        samples.variance = max_abs(&rounded(&inverse)).recip();
        if anchored {
            logdet += anchor(&mut inverse, size).ln();
        }
        inverse.iter_mut().for_each(|value| *value *= wide(samples.variance));
        Ok(Self { error: samples.error(0.0)?, samples, inverse, logdet })
    }

    /// Every `step`-th entry of σ² K⁻¹ `vector`, from `first` on.
    fn times(&self, vector: &[Wide], first: usize, step: usize) -> Vec<Wide> {
        let rows = self.inverse.chunks(vector.len()).skip(first).step_by(step);
        rows.map(|row| wide_dot(row.iter().copied().zip(vector.iter().copied()))).collect()
    }

    /// P² = κ(x, x) − Σ λ_b (κ(x, b) + r_b) − rᵀK⁻¹r: the variance of what λ misses, less what the nodes
    /// explain of it.
    fn square(&self, around: &Around) -> f64 {
        let (residuals, unit) = (self.samples.residuals(around), wide(self.samples.variance));
        let terms = around.stencil.clone().zip(&around.weights);
        let missed = wide_dot(terms.map(|(b, &w)| (w, around.towards(b) + residuals[b] * unit)));
        let explained = wide_dot(residuals.iter().copied().zip(self.times(&residuals, 0, 1)));
        (around.prior() - missed - explained * unit).0
    }
}

/// Takes K⁻¹11ᵀK⁻¹ / 1ᵀK⁻¹1 from the `inverse` of K, and returns that denominator.
fn anchor(inverse: &mut [Wide], size: usize) -> f64 {
    let sum = |values: &[Wide]| values.iter().fold(Wide::ZERO, |sum, &value| sum + value);
    let sums: Vec<Wide> = inverse.chunks(size).map(sum).collect();
    let total = sum(&sums);
    for (i, value) in inverse.iter_mut().enumerate() {
        *value -= sums[i / size] * sums[i % size] / total;
    }
    total.0
}

impl Scheme for Dense {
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
        let f: Vec<Wide> = f.iter().map(|&f| wide(f)).collect();
        Ok(rounded(&self.times(&f, 0, 1)))
    }

    /// The cardinal functions are λ + K⁻¹r.
    fn taps(&self, x: &[f64], part: Part, quantity: Quantity) -> Result<Taps> {
        refuse_slopes(quantity)?;
        let size = self.samples.nodes.len();
        let (first, step) = part.places(size);
        let rows = self.samples.each(x, |around| {
            let polynomial = |a: usize| {
                around.weights.get(a.wrapping_sub(around.stencil.start)).copied().unwrap_or(Wide::ZERO)
            };
            let rests = self.times(&self.samples.residuals(around), first, step);
            Ok((first..)
                .step_by(step)
                .zip(rests)
                .map(|(a, rest)| (polynomial(a) + rest).0)
                .collect::<Vec<_>>())
        })?;
        let mut taps = Taps::whole(0, (size - first).div_ceil(step));
        taps.values = rows.concat();
        Ok(taps)
    }

    fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.samples.each(x, |around| Ok(self.square(around).max(0.0)))
    }

    fn logdet(&self) -> Result<f64> {
        Ok(self.logdet)
    }
}
