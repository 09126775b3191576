//! A Matérn matrix on a regular grid, made well-conditioned by differencing.
//!
//! With δ the spacing in units of z, ρ = e^(−δ) and m = ⌈ν⌉, the data become y = T f, where
//! yᵢ = (1 − ρB)^min(i, m) fᵢ and B steps one node back. Past its first m rows G = T K Tᵀ is Toeplitz,
//! and banded at half-integer ν. Its symbol is close to |1 − ρe^(iω)|^(−2β) with β = ν + ½ − m,
//! so |β| ≤ ½ and doubles suffice for G, whatever the level and the length scale.

use std::f64::consts::PI;

use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result};
use crate::base::simd::dispatch;
use crate::base::{Wide, horner, wide, wide_madd};
use crate::kernel::{Kernel, Matern, SERIES_LIMIT};

/// Entries up to this far past the order come from sums of kernel values, the rest from an integral.
const NEAR: usize = 4;
/// A smaller σ² would leave the covariances no room above underflow.
const LEAST_VARIANCE: f64 = 1e-280;
/// A term of the integral that is damped by e^(−this) does not show.
const DAMPED: f64 = 60.0;

pub(crate) struct Differences {
    /// m.
    pub order: usize,
    /// δ.
    pub spacing: f64,
    /// β.
    pub excess: f64,
    /// The unit σ² of all covariances here: about the least eigenvalue of K.
    pub variance: f64,
    decay: Wide,
    /// The factors that give the first m rows of T the variance of the others.
    scales: Vec<f64>,
    /// By the two orders, then by the offset.
    near: Vec<Vec<Vec<f64>>>,
    /// The (s, weight) of a quadrature for the far entries, Σ weight × e^(−s(k − m) − δk).
    far: Vec<(f64, f64)>,
}

impl Differences {
    pub fn new(kernel: &Matern, spacing: f64, size: usize) -> Result<Self> {
        let (nu, order, decay) = (kernel.nu(), kernel.nu().ceil() as usize, wide(-spacing).exp());
        let mut this = Self {
            order,
            spacing,
            excess: nu + 0.5 - order as f64,
            variance: 1.0,
            decay,
            scales: vec![1.0; order + 1],
            near: near_entries(kernel, spacing, decay, order),
            far: if kernel.is_markov() { Vec::new() } else { far_quadrature(nu, spacing, size) },
        };
        this.variance = this.symbol(PI) / (1.0 + decay.0).powi(2 * order as i32);
        this.scales = (0..=order).map(|a| (this.near[order][order][0] / this.near[a][a][0]).sqrt()).collect();
        if this.variance > LEAST_VARIANCE && this.scales.iter().all(|scale| scale.is_finite()) {
            return Ok(this);
        }
        Err(Error::precision(
            "the kernel is flat to the last digit",
            "use a shorter length scale or a smaller nu",
        ))
    }

    /// G at row `i` and column `j` ≤ `i`.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let (a, b) = (i.min(self.order), j.min(self.order));
        let unscaled =
            self.near[a][b].get(i - j).copied().unwrap_or_else(|| self.far_entry(b, (i - j) as f64));
        unscaled * self.scales[a] * self.scales[b] / self.variance
    }

    /// The Toeplitz part of G, at an offset.
    pub fn toeplitz(&self, offset: usize) -> f64 {
        self.entry(self.order + offset, self.order)
    }

    /// The dense Cholesky factor of G on `size` nodes, if rounding leaves it positive definite.
    pub fn factor(&self, size: usize) -> Option<Cholesky> {
        let toeplitz: Vec<f64> = (0..size).map(|k| self.toeplitz(k)).collect();
        Cholesky::new(size, |i, j| if j < self.order { self.entry(i, j) } else { toeplitz[i - j] })
    }

    /// The symbol of the Toeplitz part.
    pub fn symbol(&self, omega: f64) -> f64 {
        let (near, m) = (&self.near[self.order][self.order], self.order);
        let first = near.len() as f64;
        let (now, before, half) = ((first * omega).cos(), ((first - 1.0) * omega).cos(), (0.5 * omega).sin());
        let close: f64 = near.iter().enumerate().skip(1).map(|(k, g)| g * (k as f64 * omega).cos()).sum();
        let geometric = |&(s, weight): &(f64, f64)| {
            let gap = -(-s - self.spacing).exp_m1();
            let sum = (now - (1.0 - gap) * before) / (gap * gap + 4.0 * (1.0 - gap) * half * half);
            self.far_term(s, weight, m, first) * sum
        };
        (near[0] + 2.0 * (close + self.far.iter().map(geometric).sum::<f64>())) / self.variance
    }

    /// The Fourier coefficients of the logarithm of the symbol, less that of its fractional factor.
    pub fn cepstrum(&self, samples: usize, count: usize) -> Vec<f64> {
        let (gap, rho) = (self.gap(), self.decay.0);
        let angle = |i: usize| PI * (i as f64 + 0.5) / samples as f64;
        let factor = |omega: f64| gap * gap + 4.0 * rho * (0.5 * omega).sin().powi(2);
        let logs: Vec<f64> =
            (0..samples).map(angle).map(|w| self.symbol(w).ln() + self.excess * factor(w).ln()).collect();
        let coefficient =
            |k: usize| logs.iter().enumerate().map(|(i, log)| log * (k as f64 * angle(i)).cos()).sum::<f64>();
        (0..count).map(|k| coefficient(k) / samples as f64).collect()
    }

    /// ln det K from ln det G, on `size` nodes.
    pub fn logdet(&self, of_differences: f64, size: usize) -> f64 {
        let scaling: f64 = self.scales.iter().take(size).map(|scale| scale.ln()).sum();
        of_differences + size as f64 * self.variance.ln() - 2.0 * scaling
    }

    /// f ← T f.
    pub fn apply(&self, f: &mut [f64]) {
        let gap = self.gap();
        dispatch!(_FMA => for pass in 1..(self.order + 1).min(f.len()) {
            let f = &mut f[pass - 1..];
            for i in (1..f.len()).rev() {
                f[i] = (f[i] - f[i - 1]) + gap * f[i - 1];
            }
        });
        f.iter_mut().zip(&self.scales).for_each(|(f, scale)| *f *= scale);
    }

    /// T f, for an f whose differences cancel many digits.
    pub fn apply_wide(&self, mut f: Vec<Wide>) -> Vec<f64> {
        let factor = -self.decay;
        dispatch!(_FMA => for pass in 1..=self.order {
            for i in (pass..f.len()).rev() {
                f[i] = wide_madd(factor, f[i - 1], f[i]);
            }
        });
        f.iter().enumerate().map(|(i, f)| f.0 * self.scales[i.min(self.order)]).collect()
    }

    /// w ← Tᵀ w.
    pub fn apply_transposed(&self, w: &mut [f64]) {
        w.iter_mut().zip(&self.scales).for_each(|(w, scale)| *w *= scale);
        let gap = self.gap();
        dispatch!(_FMA => for pass in (1..(self.order + 1).min(w.len())).rev() {
            let w = &mut w[pass - 1..];
            for i in 0..w.len() - 1 {
                w[i] = (w[i] - w[i + 1]) + gap * w[i + 1];
            }
        });
    }

    /// T applied to a constant one, with no digit lost.
    pub fn of_ones(&self, size: usize) -> Vec<f64> {
        let rows: Vec<f64> = (0..).zip(&self.scales).map(|(a, scale)| self.gap().powi(a) * scale).collect();
        (0..size).map(|i| rows[i.min(self.order)]).collect()
    }

    /// 1 − ρ.
    fn gap(&self) -> f64 {
        (Wide::ONE - self.decay).0
    }

    fn far_entry(&self, order: usize, offset: f64) -> f64 {
        let relevant = self.far.iter().take_while(|node| node.0 * (offset - self.order as f64) < DAMPED);
        relevant.map(|&(s, weight)| self.far_term(s, weight, order, offset)).sum()
    }

    fn far_term(&self, s: f64, weight: f64, order: usize, offset: f64) -> f64 {
        let earlier = (-(-s - 2.0 * self.spacing).exp_m1()).powi(order as i32);
        weight * earlier * (-s * (offset - self.order as f64) - self.spacing * offset).exp()
    }
}

/// The covariances of differences of any two orders, at small offsets.
///
/// The kernel's polynomial part is differenced coefficient by coefficient, which cancels nothing.
fn near_entries(kernel: &Matern, spacing: f64, decay: Wide, m: usize) -> Vec<Vec<Vec<f64>>> {
    let split = spacing * (2 * m + NEAR) as f64 <= SERIES_LIMIT;
    let even = if split { kernel.polynomial() } else { &[] };
    let z: Vec<Wide> = (0..=2 * m + NEAR).map(|k| wide(spacing) * wide(k as f64)).collect();
    let samples = kernel.precise_and_whole(&z, even.len());
    // `rest[m + k]` and `polynomial` at k add up to the covariance at offset k.
    let mut rest: Vec<Wide> = (0..=3 * m + NEAR).map(|i| samples[i.abs_diff(m)][0]).collect();
    let (mut polynomial, mut power) = (Vec::new(), Wide::ONE);
    for &e in even {
        polynomial.extend([e * power, Wide::ZERO]);
        power *= wide(0.25 * spacing) * wide(spacing);
    }
    let mut near = vec![Vec::new(); m + 1];
    for _ in 0..=m {
        let (mut rest_a, mut polynomial_a) = (rest.clone(), polynomial.clone());
        for of_order in &mut near {
            let at = |k: usize| horner(polynomial_a.iter().copied(), wide(k as f64));
            of_order.push((0..=m + NEAR).map(|k| (rest_a[m + k] + at(k)).0).collect());
            (1..rest_a.len()).rev().for_each(|i| rest_a[i] = rest_a[i] - decay * rest_a[i - 1]);
            difference(&mut polynomial_a, decay, -1.0);
        }
        (1..rest.len()).for_each(|i| rest[i - 1] = rest[i - 1] - decay * rest[i]);
        difference(&mut polynomial, decay, 1.0);
    }
    near
}

/// p(x) ← p(x) − ρ p(x + `step`).
fn difference(polynomial: &mut [Wide], decay: Wide, step: f64) {
    for k in 0..polynomial.len() {
        let (mut change, mut binomial) = (Wide::ZERO, 1.0);
        for (j, &coefficient) in polynomial.iter().enumerate().skip(k + 1) {
            binomial = binomial * step * j as f64 / (j - k) as f64;
            change += coefficient * wide(binomial);
        }
        polynomial[k] = polynomial[k] * (Wide::ONE - decay) - decay * change;
    }
}

/// Far from the diagonal κ(δk) = C δ^(2ν) ∫ e^(−tk) (t² − δ²)^(−ν−½) dt over t > δ, with
/// C = 2 Γ(ν + ½) cos(πν) / (√π Γ(ν)). The differences go under the integral as factors of one sign,
/// which also make it converge. This is the trapezoidal rule in ln s, s = t − δ.
fn far_quadrature(nu: f64, spacing: f64, size: usize) -> Vec<(f64, f64)> {
    /// The step of the rule, in ln s.
    const STEP: f64 = 0.25;
    let (m, alpha) = (nu.ceil(), nu + 0.5);
    // (−1)^m cos(πν), exact next to the half-integers.
    let sign = (PI * (alpha - m)).sin();
    let front = 2.0 * sign / PI.sqrt() * (libm::lgamma(alpha) - libm::lgamma(nu)).exp() * STEP;
    // Towards zero the integrand falls like s^(m − α + 1), and e^(−36) is the precision of a double.
    let lowest = spacing.min(1.0 / size as f64).ln() - 36.0 / (m - alpha + 1.0);
    let node = |i: i32| {
        let s = (f64::from(i) * STEP).exp();
        let density =
            (2.0 * nu * spacing.ln() - alpha * (s + 2.0 * spacing).ln()).exp() * s.powf(1.0 - alpha + m);
        (s, front * density * (-(-s).exp_m1() / s).powf(m))
    };
    ((lowest / STEP) as i32..12).map(node).collect()
}
